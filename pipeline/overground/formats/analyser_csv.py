"""The CSV exports of network analysers and field solvers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from overground.formats.analyser import Block, Hints, canonical_name, ports_of
from overground.formats.analyser_columns import MAGNITUDES_ONLY, join_parts, sort_columns
from overground.formats.analyser_headings import s_parameter_in
from overground.formats.analyser_tables import s_parameter_of_title, split_tables
from overground.formats.tables import Table
from overground.formats.text import read_text
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Complex, Real

_HEADINGS_OF_FREQUENCY = (r"^\W*freq", r"freq", r"hz\b|stimulus")  # the best first
_OTHER_SWEEPS = {
    "time": r"^\W*time|[(\[/] ?([mµμunp]?s|sec)\b",
    "distance": r"^\W*dist|[(\[/] ?([cm]?m|ft)\b",
    "power": r"^\W*power|dbm\b",
}
# Lines above a table, whose cells are joined by commas: "! Trace 1: S21".
_TRACE_LINE = re.compile(
    r"(?im)^\W*(?:(?:trace|meas(?:urement)?|(?:s-?)?param(?:eter)?) ?\d*\W+)?(S[1-9][1-9])\W*$"
)
_REFERENCE_LINE = re.compile(
    r"(?im)^\W*(?:(?:system|port|ref\w*)\W+)?(?:z ?[0o]|impedance)\W*(?:ohms?\W*)?"
    r"(\d+(?:[.,]\d+)?)[ ,]*(?:ohms?|Ω)?$"
)
_UNIT_LINE = re.compile(r"(?im)^\W*freq(?:uency)?\W+units?\W+([kmg]?hz)\W*$")
_SAME_TRACE = 1e-3  # relative; two displays of one measurement differ only by their rounding


def _frequency_index(table: Table) -> int:
    """Return the column of the frequency: the first, unless a heading says otherwise."""
    headings = [heading.lower() for heading in table.headings]
    matches = (
        index
        for pattern in _HEADINGS_OF_FREQUENCY
        for index, heading in enumerate(headings)
        if re.search(pattern, heading)
    )
    column = next(matches, 0)
    if headings and "hz" not in headings[column]:
        for quantity, pattern in _OTHER_SWEEPS.items():
            if re.search(pattern, headings[column]):
                raise InputError(
                    f"it is a sweep in {quantity} ({table.headings[column]!r}), not in frequency; "
                    "export a sweep in frequency"
                )
    return column


def frequency_column(table: Table, stated_unit: str | None) -> tuple[int, Real]:
    """Return which column holds the frequency, and its values in Hz."""
    column = _frequency_index(table)
    heading = table.headings[column].lower() if table.headings else ""
    match = re.search(r"[kmgt]?hz(?![a-z])", heading)
    in_title = _UNIT_LINE.search(table.title)
    unit = match[0] if match else in_title[1].lower() if in_title else stated_unit
    if not unit:
        raise InputError(
            'the frequency has no unit; put it in the heading, as "Frequency (MHz)", '
            "or set data.frequency_unit"
        )
    values = table.complex_numbers(column).real  # NumPy saves every column as complex, or none
    known = np.isfinite(values)
    if not known.all():
        line, _ = table.rows[known.argmin()]
        raise InputError(f"line {line} has no frequency; complete or remove it")
    return column, values * to_si(f"1 {unit}", "Hz")


def _name_by_s_parameter(traces: dict[str, Complex], unusable: dict[str, str]) -> None:
    """Rename "TRC1 S11" as "S11", unless several different traces are all of S11."""
    for name in list(unusable):
        unusable[s_parameter_in(name) or name] = unusable.pop(name)
    claims: dict[str, list[str]] = {}
    for name in traces:
        if s_parameter := s_parameter_in(name):
            claims.setdefault(s_parameter, []).append(name)
    for s_parameter, names in claims.items():
        live = [name for name in names if "MEM" not in name] or names  # not a stored trace
        first = traces[live[0]]
        if all(np.allclose(traces[name], first, _SAME_TRACE, equal_nan=True) for name in live):
            if len(names) == 1:
                del traces[live[0]]
            traces[s_parameter] = first
            continue
        if s_parameter in traces:
            traces[f"{s_parameter}.0"] = traces.pop(s_parameter)
        choices = [name if name != s_parameter else f"{name}.0" for name in live]
        unusable[s_parameter] = (
            f"stands {len(live)} times, as {', '.join(map(repr, choices[:4]))}; choose one with "
            "data.traces, or put the sweeps below one another with a column station"
        )


def _name_in_title(table: Table) -> str | None:
    """Return the name of a table's trace, if the lines above it give one."""
    numbered = re.search(r"(?i)\btrace ?(\d+)", table.title)
    return s_parameter_of_title(table) or (f"TRACE {numbered[1]}" if numbered else None)


def _check_other_frequencies(table: Table, others: list[int]) -> None:
    """Refuse traces that each have their own column of frequencies, unless those agree."""
    first = _frequency_index(table)

    def without_digits(column: int) -> str:
        return re.sub(r"[\W\d]", "", table.headings[column])

    for column in others:
        if without_digits(column) != without_digits(first):
            continue
        if table.cells(column) != table.cells(first):
            raise InputError(
                f"its column {table.headings[column]!r} has other frequencies than the first; "
                "export each trace on its own"
            )


def _block(table: Table, hints: Hints, *, is_one_of_several: bool) -> Block:
    columns = sort_columns(table, _frequency_index(table), hints.format)
    traces: dict[str, Complex] = {}
    unusable: dict[str, str] = {}
    doubts: list[str] = []
    for name, parts in columns.parts.items():
        if is_one_of_several and len(columns.parts) == 1 and not s_parameter_in(name):
            name = _name_in_title(table) or name
        elif not name and len(columns.parts) == 1 and (stated := _TRACE_LINE.search(table.title)):
            name = stated[1].upper()
        try:
            traces[name], new_doubts = join_parts(parts, hints.format)
            doubts += new_doubts
        except InputError as error:
            unusable[name] = str(error)
    if not is_one_of_several and not traces and set(unusable.values()) == {MAGNITUDES_ONLY}:
        raise InputError(f"it {MAGNITUDES_ONLY}")
    _name_by_s_parameter(traces, unusable)

    _check_other_frequencies(table, columns.others)
    if columns.reference is None and (ohms := _REFERENCE_LINE.search(table.title)):
        columns.reference = np.full(len(table.rows), float(ohms[1].replace(",", ".")), complex)
    channel = re.search(r"(?i)\b(?:begin ch|channel )(\d+)", table.title)
    return Block(
        frequency_column(table, hints.frequency_unit)[1],
        traces,
        unusable,
        reference=None if columns.reference is None else columns.reference[:, None],
        labels={table.headings[index]: table.cells(index) for index in columns.others},
        channel=int(channel[1]) if channel else None,
        doubts=tuple(doubts),
    )


def _names_of_rows(block: Block) -> list[str] | None:
    """Return each row's S-parameter, if a column gives it rather than the headings."""
    for cells in block.labels.values():
        if all(ports_of(cell) for cell in set(cells)):
            return [canonical_name(cell) for cell in cells]
    ports = [block.labels.get(heading, []) for heading in ("port_out", "port_in")]
    if all(ports):
        return [canonical_name(f"S{out}_{into}") for out, into in zip(*ports, strict=True)]
    return None


def _by_s_parameter(block: Block) -> list[Block]:
    """Return a block for each S-parameter of a table that lists them below one another."""
    names = _names_of_rows(block)
    if names is None:
        return [block]
    blocks = []
    for s_parameter in dict.fromkeys(names):
        rows = np.flatnonzero(np.array(names) == s_parameter)
        traces = {
            s_parameter if len(block.traces) == 1 else f"{name} {s_parameter}": trace[rows]
            for name, trace in block.traces.items()
        }
        blocks.append(
            replace(
                block,
                frequencies=block.frequencies[rows],
                traces=traces,
                reference=None if block.reference is None else block.reference[rows],
                labels={key: [cells[row] for row in rows] for key, cells in block.labels.items()},
            )
        )
    return blocks


def _with_reference_of_each_port(block: Block) -> Block:
    """Return the block with its one column of impedances standing for every port."""
    if block.reference is None:
        return block
    if not (block.reference.real > 0).all():
        raise InputError("a reference impedance is missing or is not above 0; export it again")
    ports = 1 + max(max(ports_of(name) or (0, 0)) for name in [*block.traces, ""])
    return replace(block, reference=np.repeat(block.reference, ports, axis=1))


def read_analyser_csv(path: Path, hints: Hints) -> list[Block]:
    """Return the blocks of any delimited text. This is an `AnalyserFormat`."""
    text = read_text(path)
    if text.lstrip().startswith("CITIFILE"):
        raise InputError("it is a CITIfile, which is not read; export Touchstone or CSV")
    tables = split_tables(text)
    blocks = [_block(table, hints, is_one_of_several=len(tables) > 1) for table in tables]
    return [
        _with_reference_of_each_port(part) for block in blocks for part in _by_s_parameter(block)
    ]
