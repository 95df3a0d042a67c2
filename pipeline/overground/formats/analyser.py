"""What the reader of a network analyser's file returns, whatever the format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from overground_solver.common import Complex, Real

# Analysers write zeros or −200 dB for an S-parameter that they did not measure.
PLACEHOLDER_LEVEL = 1.01e-10

_S_NAME = re.compile(r"[Ss](?:([1-9])([1-9])|([1-9]\d*)_([1-9]\d*))")


@dataclass(frozen=True)
class Hints:
    """What the study says of files that do not say it themselves."""

    frequency_unit: str | None = None
    format: str | None = None  # "ri", "ma" or "db"


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of a file that hold the same traces, in the file's order.

    A block may hold several sweeps, or part of one. `TraceReader` finds where each begins.
    """

    frequencies: Real  # [row], Hz
    traces: dict[str, Complex]  # [row], by name in capitals: "S21", or "" if the file gives none
    unusable: dict[str, str] = field(default_factory=dict)  # why each other trace cannot serve
    reference: Complex | None = None  # [row, port], ohms, if the file states it
    waves: str = "power"  # scikit-rf's name of the waves' definition, for a complex reference
    common_modes: tuple[int, ...] = ()  # ports of mixed-mode data, which keep their reference
    labels: dict[str, list[str]] = field(default_factory=dict)  # other columns, by heading
    channel: int | None = None  # the analyser's channel, if the file names it
    doubts: tuple[str, ...] = ()  # what looks wrong, but may be right


AnalyserFormat = Callable[[Path, Hints], list[Block] | None]
"""Reads a file, or returns None if it is not of its format. It is listed in `features.py`."""


def ports_of(name: str) -> tuple[int, int] | None:
    """Return the ports (out, in) of "S21" or "S2_1", counted from 0, or None for another name."""
    match = _S_NAME.fullmatch(name)
    if not match:
        return None
    return int(match[1] or match[3]) - 1, int(match[2] or match[4]) - 1


def s_name(port_out: int, port_in: int) -> str:
    """Return "S21" for the ports (1, 0), and "S12_1" where two digits would not do."""
    separator = "_" if max(port_out, port_in) >= 9 else ""
    return f"S{port_out + 1}{separator}{port_in + 1}"


def canonical_name(name: str) -> str:
    """Return a trace's name as blocks spell it, so that "s2_1" is "S21"."""
    ports = ports_of(name)
    return s_name(*ports) if ports else name.upper()


def is_placeholder(trace: Complex) -> bool:
    """Return whether the trace stands for one that was not measured."""
    return bool(np.all(abs(trace) <= PLACEHOLDER_LEVEL))
