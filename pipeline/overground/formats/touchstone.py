"""Touchstone 1 and 2, tidied and then parsed by scikit-rf's text reader (its `Network` would try pickle)."""

import io
import re
from pathlib import Path

import numpy as np
from skrf.io.touchstone import Touchstone
from skrf.network import renormalize_s

from overground.formats.text import read_text
from overground_solver import InputError
from overground_solver.common import Array

_OPTIONS = (("hz", "khz", "mhz", "ghz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_PLAIN_ROW = re.compile(r"[-+\d.eE\s]*")


def _option_line(line: str, number: int, stated_unit: str | None) -> str:
    """The options in their standard order, which the format leaves free."""
    text = line[1:].lower()
    resistance = re.search(r"\br\s*([\d.,e+]+)", text)
    words = re.findall(r"[^\s,;]+", text.replace(resistance[0], " ") if resistance else text)
    if stray := set(words) - {word for choices in _OPTIONS for word in choices} - {"ohm", "ohms"}:
        raise InputError(
            f"line {number}: {min(stray)!r} is not a Touchstone option; write it like '# GHz S RI R 50'"
        )
    unit, kind, form = (
        next((word for word in words if word in choices), None) for choices in _OPTIONS
    )
    if not (unit := unit or stated_unit):
        raise InputError(
            f"line {number}: the frequency has no unit; add it to the option line, or set data.frequency_unit"
        )
    return f"# {unit} {kind or 's'} {form or 'ma'} r {resistance[1].strip(',').replace(',', '.') if resistance else 50}"


def _numbers(line: str, number: int) -> list[str]:
    if not _PLAIN_ROW.fullmatch(line):
        line = line.replace('"', " ").strip(" ,;")
        decimal_commas = "." not in line and re.search(r"\d[\s;]+[-+\d]", line)
        line = line.replace(",", "." if decimal_commas else " ").replace(";", " ")
    cells = line.split()
    try:
        list(map(float, cells))
    except ValueError:
        raise InputError(
            f"line {number}: {line!r:.60} is not a row of numbers; start a comment with !"
        ) from None
    return cells


def _tidied(text: str, ports: int | None, stated_unit: str | None) -> str:
    """The text with titles and noise rows dropped, numbers plain, and whole records in order of frequency."""
    head: list[str] = []
    records: list[
        tuple[list[str], list[str]]
    ] = []  # numbers, and the port impedances that solvers add
    size, version_two, in_data, options = 1 + 2 * (ports or 0) ** 2, False, False, False
    for number, full in enumerate(text.split("\n"), 1):
        line = full.partition("!")[0].strip(' \t",;')
        keyword = line.lower()
        if not line:
            if records and full.strip().lower().startswith("! port impedance"):
                records[-1][1].append(full.strip())
        elif line[0] == "#":
            if not options and (re.search(r"(?i)hz\b|\b(ri|ma|db)\b", line) or line == "#"):
                head.append(_option_line(line, number, stated_unit))
                options, in_data = True, not version_two
        elif line[0] == "[":
            if keyword.startswith(("[noise data]", "[end]")):
                break
            version_two, in_data = True, keyword.startswith("[network data]")
            if keyword.startswith("[number of ports]"):
                ports = int(float(_numbers(line.partition("]")[2], number)[0]))
                size = 1 + 2 * ports**2
            if re.match(r"\[matrix format\]\s*(lower|upper)", keyword) and ports:
                size = 1 + ports * (ports + 1)
            if not keyword.startswith("[number of noise"):
                head.append(line)
        elif not in_data:
            head += (
                [" ".join(_numbers(line, number))] if version_two else []
            )  # [Reference] may span lines
        elif records or re.match(r"[-+.\d]", line):
            cells = _numbers(line, number)
            if not records or len(records[-1][0]) == size:
                if (
                    ports == 2
                    and not version_two
                    and records
                    and len(cells) == 5
                    and float(cells[0]) <= float(records[-1][0][0])
                ):
                    break  # noise parameters follow
                records.append(([], []))
            records[-1][0].extend(cells)
            if len(records[-1][0]) > size or len(records[-1][0]) % 2 == 0 or len(cells) < 2:
                cause = (
                    "; it holds magnitudes only" if len(cells) == 2 and len(records) == 1 else ""
                )
                raise InputError(
                    f"line {number}: a frequency of {ports or 'n'} ports needs {size} numbers{cause}; "
                    "check the line and the file's ending (.s1p, .s2p)"
                )
    if not options:
        raise InputError(
            "it has no option line, so the frequency has no unit; add one like '# GHz S RI R 50'"
        )
    if not records or len(records[-1][0]) < size:
        raise InputError(
            "its data are missing or end in the middle of a frequency; export it again"
        )
    records.sort(key=lambda record: float(record[0][0]))
    return (
        "\n".join(head + [line for cells, notes in records for line in (" ".join(cells), *notes)])
        + "\n"
    )


def read_touchstone(
    path: Path, stated_unit: str | None, impedances: list[float] | None
) -> tuple[Array, dict[str, Array | None]]:
    """Frequencies, and traces by name.

    With `impedances`, the first ports are referred to those and any others to the last of them.
    """
    ending = re.fullmatch(r"\.[syz](\d+)p", path.suffix.lower())
    text = _tidied(read_text(path), int(ending[1]) if ending else None, stated_unit)
    # scikit-rf scales all of version 1's normalised data as impedances. Admittances read as those give −S.
    if re.match(r"# \w+ [gh] ", text):
        raise InputError("Touchstone 1 with G or H data is not read; export S, Z or Y")
    text, admittances = re.subn(r"\A(# \w+) y ", r"\1 z ", text)
    stream = io.StringIO(text)
    stream.name = f"data.s{ending[1]}p" if ending else "data.ts"
    try:
        parsed = Touchstone(stream)
        frequencies, s = parsed.get_sparameter_arrays()
        reference = np.broadcast_to(parsed.z0, s.shape[:2]).astype(complex)
    except Exception as error:  # its parser raises whatever the damage leads to
        raise InputError(f"not valid Touchstone ({error}); export it again") from None
    s = -s if admittances else s
    unmeasured = (abs(s) <= 1.01e-10).all(axis=0)
    if impedances:
        wanted = (
            np.broadcast_to(
                (impedances + impedances[-1:] * s.shape[1])[: s.shape[1]], reference.shape
            )
            + 0j
        )
        if not np.allclose(reference, wanted):
            if unmeasured.diagonal()[(~unmeasured).any(axis=0) | (~unmeasured).any(axis=1)].any():
                raise InputError(
                    f"it lacks a port's reflection, so it cannot be referred to {wanted[0, 0].real:g} Ω; "
                    f"set the antenna's impedance to the file's {reference[0, 0].real:g} Ω"
                )
            s = np.where(unmeasured, 0, renormalize_s(s, reference, wanted))
    ports = range(s.shape[1])
    return frequencies, {
        f"S{i + 1}{'_' * (len(ports) > 9)}{j + 1}": s[:, i, j] for i in ports for j in ports
    }
