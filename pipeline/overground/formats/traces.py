"""Measured traces from Touchstone or CSV, on a sorted grid of distinct frequencies."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from overground.formats.analyser_csv import read_analyser_csv
from overground.messages import about
from overground_solver import InputError
from overground_solver.common import Array


@dataclass(frozen=True)
class TraceReader:
    """`impedances` are those to refer Touchstone data to; None takes a file as it is."""

    names: tuple[str, ...] = ("S11",)
    impedances: list[float] | None = None
    frequency_unit: str | None = None
    format: str | None = None
    conjugate: bool = False

    def __call__(self, path: Path) -> tuple[Array, Array]:
        """Frequencies in Hz, and values [frequency, trace]. Repeats of a frequency are averaged."""
        with about(path):
            if re.fullmatch(r"\.([syz]\d+p|ts)", path.suffix.lower()):
                from overground.formats.touchstone import (
                    read_touchstone,  # scikit-rf is slow to import
                )

                frequencies, traces = read_touchstone(path, self.frequency_unit, self.impedances)
            else:
                frequencies, traces = read_analyser_csv(path, self.frequency_unit, self.format)
            values = np.column_stack([self._chosen(traces, name) for name in self.names])
        grid, position, repeats = np.unique(frequencies, return_inverse=True, return_counts=True)
        merged = np.zeros((len(grid), len(self.names)), complex)
        np.add.at(merged, position, values.conj() if self.conjugate else values)
        return grid, merged / repeats[:, None]

    def _chosen(self, traces: dict[str, Array | None], name: str) -> Array:
        only = next(iter(traces))
        if len(traces) == len(self.names) == 1 and not re.fullmatch(r"S\d\d", only):
            name = only
        if name.upper() not in traces:
            raise InputError(
                f"it has no trace {name}, only {' '.join(map(repr, traces))}; set data.s_parameters or data.traces"
            )
        trace = traces[name.upper()]
        if trace is None:
            raise InputError(
                f"{name} holds magnitudes only; export real and imaginary parts, or dB and angle"
            )
        if is_placeholder(trace):
            raise InputError(
                f"{name} is a placeholder (zeros or −200 dB), not a measurement; choose a measured trace"
            )
        if not trace.imag.any() and len(trace) > 2 and np.ptp(trace.real) > 0:
            raise InputError(
                f"{name} holds magnitudes only (its phase is zero throughout); export the phase too"
            )
        return trace


def is_placeholder(trace: Array) -> bool:
    return bool((abs(trace) <= 1.01e-10).all())


def looks_conjugated(trace: Array) -> bool:
    """In exp(+jωt) a causal response curls clockwise as the frequency rises."""
    steps = np.diff(trace[np.isfinite(trace)])
    if len(steps) < 6:
        return False
    curl = np.vdot(steps[:-1], steps[1:])
    return bool(0.02 < np.angle(curl) < 2 and abs(curl) > 0.5 * np.vdot(steps, steps).real)


def positions_in(grid: Array, wanted: Array) -> Array | None:
    """Where each wanted frequency lies in a grid, or None if one is not there."""
    nearest = nearest_in(grid, wanted)
    return (
        nearest if (abs(grid[nearest] - wanted) <= 5e-6 * wanted).all() else None
    )  # files may print six digits


def nearest_in(grid: Array, wanted: Array) -> Array:
    order = np.argsort(grid)
    return np.asarray(order[np.searchsorted((grid[order][1:] + grid[order][:-1]) / 2, wanted)])
