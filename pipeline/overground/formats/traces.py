"""The sweeps in an analyser's file of any format, each on an ascending grid of frequencies."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from overground import features
from overground.formats.analyser import (
    AnalyserFormat,
    Block,
    Hints,
    canonical_name,
    is_placeholder,
    ports_of,
)
from overground.formats.impedance import Impedances, constant_impedances, referred
from overground.formats.repeats import split_sweeps
from overground.messages import about
from overground_solver import InputError
from overground_solver.common import Complex, Index, Real

SAME_FREQUENCY = 5e-6  # relative; files may print only six digits

# A trace's sense of turning shows only over several steps, each of a turn (in radians) that is
# neither lost in noise nor so large that it could be an aliased turn the other way.
_FEWEST_STEPS = 6
_LEAST_TURN = 0.02
_GREATEST_TURN = 2.0

_NOT_AN_S_PARAMETER = re.compile(r"\b([ZY] ?(\d,?\d|IN)?|OHMS?|Ω|IMPEDANCE|ADMITTANCE|V?SWR)\b")


@dataclass(frozen=True, eq=False)
class Sweep:
    """One pass of an analyser over its frequencies."""

    frequencies: Real  # Hz, ascending and distinct
    values: Complex  # [frequency, trace], in exp(+jωt)
    # The file's own reference, before any change: whether it states one, and its value unless
    # that is complex or varies with frequency.
    states_reference: bool = False
    impedances: Impedances | None = None
    labels: dict[str, str] = field(default_factory=dict)  # the file's cells, by heading
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class TraceReader:
    """Reads the named traces from analysers' files.

    `impedances` are those to refer the file's ports to, in ohms; None takes a file as it is.
    `average` takes all rows of a file for repeats of one sweep.
    """

    names: tuple[str, ...] = ("S11",)
    impedances: list[float] | None = None
    frequency_unit: str | None = None
    format: str | None = None
    conjugate: bool = False
    channel: int | None = None
    average: bool = False

    def __call__(self, path: Path) -> tuple[Real, Complex]:
        """Return the frequencies in Hz and the values [frequency, trace] of a file's one sweep."""
        sweep = self.sweep(path)
        return sweep.frequencies, sweep.values

    def sweep(self, path: Path) -> Sweep:
        """Return the sweep of a file that must hold just one."""
        sweeps = self.sweeps(path)
        if len(sweeps) > 1:
            raise InputError(
                f"{path}: it holds {len(sweeps)} sweeps, where one is expected; "
                "save each in a file of its own"
            )
        return sweeps[0]

    def sweeps(self, path: Path) -> list[Sweep]:
        """Return all sweeps of a file, in its order."""
        with about(path):
            blocks = self._of_channel(_read_blocks(path, Hints(self.frequency_unit, self.format)))
            return _side_by_side([self._sweeps_of(blocks, name) for name in self.names])

    def _of_channel(self, blocks: list[Block]) -> list[Block]:
        if self.channel is None:
            return blocks
        chosen = [block for block in blocks if (block.channel or 1) == self.channel]
        if not chosen:
            raise InputError(f"it has no channel {self.channel}; correct or remove data.channel")
        return chosen

    def _sweeps_of(self, blocks: list[Block], wanted: str) -> list[Sweep]:
        """Return the sweeps of one trace."""
        name = _name_in_file(blocks, wanted, is_alone=len(self.names) == 1)
        blocks = [block for block in blocks if name in block.traces]
        stated = [block.reference for block in blocks if block.reference is not None]
        impedances = constant_impedances(stated[0]) if stated else None
        for block in blocks:
            _check_measured(name or wanted, block.traces[name])
        if target := self.impedances or impedances:
            blocks = [referred(block, target) for block in blocks]

        frequencies = np.concatenate([block.frequencies for block in blocks])
        trace = np.concatenate([block.traces[name] for block in blocks])
        if self.conjugate:
            trace = trace.conj()
        labels = _common_labels(blocks)
        parts = [np.arange(len(trace))] if self.average else split_sweeps(frequencies, labels)
        channels = sorted({block.channel for block in blocks if block.channel})
        if len(parts) > 1 and len(channels) > 1:
            raise InputError(f"its channels {channels} each hold {wanted}; set data.channel")

        doubts = tuple(doubt for block in blocks for doubt in block.doubts)
        return [
            Sweep(
                *_on_ascending_grid(frequencies[rows], trace[rows]),
                states_reference=bool(stated),
                impedances=impedances,
                labels=_labels_of_sweep(labels, rows),
                doubts=doubts,
            )
            for rows in parts
        ]


def _read_blocks(path: Path, hints: Hints) -> list[Block]:
    for reference in features.ANALYSER_FORMATS:
        read: AnalyserFormat = features.load(reference)
        if blocks := read(path, hints):
            return blocks
    raise InputError("it is in no known format; export Touchstone or CSV")


def _name_in_file(blocks: list[Block], wanted: str, *, is_alone: bool) -> str:
    """Return the name under which the blocks hold a trace, or say why they do not."""
    usable = dict.fromkeys(name for block in blocks for name in block.traces)
    unusable = {name: why for block in blocks for name, why in block.unusable.items()}
    names = list(usable | unusable)
    name = canonical_name(wanted)
    # A file's only trace serves under any name, unless the file says that it is something else.
    if name not in names and is_alone and len(names) == 1 and not ports_of(names[0]):
        name = names[0]
        if _NOT_AN_S_PARAMETER.search(name):
            raise InputError(f"its trace {name!r} is not an S-parameter; export {wanted}")
    if name in usable:
        return name
    if name in unusable:
        raise InputError(f"{name or wanted} {unusable[name]}")
    raise InputError(
        f"it has no trace {wanted}, only {' '.join(map(repr, names))}; "
        "set data.s_parameters or data.traces"
    )


def _check_measured(name: str, trace: Complex) -> None:
    if is_placeholder(trace):
        raise InputError(
            f"{name} is a placeholder (zeros or −200 dB), not a measurement; "
            "choose a measured trace"
        )
    if not trace.imag.any() and len(trace) > 2 and np.ptp(trace.real) > 0:
        raise InputError(
            f"{name} holds magnitudes only (its phase is zero throughout); export the phase too"
        )


def _common_labels(blocks: list[Block]) -> dict[str, list[str]]:
    """Return the other columns that all blocks have, joined."""
    return {
        heading: [cell for block in blocks for cell in block.labels[heading]]
        for heading in blocks[0].labels
        if all(heading in block.labels for block in blocks)
    }


def _labels_of_sweep(labels: dict[str, list[str]], rows: Index) -> dict[str, str]:
    """Return the cell of each column that has one value throughout these rows."""
    distinct = {heading: {cells[row] for row in rows} - {""} for heading, cells in labels.items()}
    return {heading: cells.pop() for heading, cells in distinct.items() if len(cells) == 1}


def _on_ascending_grid(frequencies: Real, trace: Complex) -> tuple[Real, Complex]:
    """Return the distinct frequencies, and the mean [frequency, 1] of the values at each."""
    grid, position, repeats = np.unique(frequencies, return_inverse=True, return_counts=True)
    total = np.zeros(len(grid), complex)
    np.add.at(total, position, trace)
    total /= repeats
    return grid, total[:, None]


def _side_by_side(by_trace: list[list[Sweep]]) -> list[Sweep]:
    """Return sweeps of all traces, from the sweeps of each."""
    complaint = "its traces were not swept together; give them the same frequencies"
    if len({len(sweeps) for sweeps in by_trace}) > 1:
        raise InputError(complaint)
    joined = []
    for sweeps in zip(*by_trace, strict=True):
        first = sweeps[0]
        if not all(np.array_equal(sweep.frequencies, first.frequencies) for sweep in sweeps):
            raise InputError(complaint)
        joined.append(replace(first, values=np.hstack([sweep.values for sweep in sweeps])))
    return joined


def looks_conjugated(trace: Complex) -> bool:
    """Return whether a trace curls anticlockwise. In exp(+jωt) a causal one curls clockwise."""
    steps = np.diff(trace[np.isfinite(trace)])
    if len(steps) < _FEWEST_STEPS:
        return False
    curl = np.vdot(steps[:-1], steps[1:])
    is_steady = abs(curl) > 0.5 * np.vdot(steps, steps).real
    return bool(is_steady and _LEAST_TURN < np.angle(curl) < _GREATEST_TURN)


def nearest_in(grid: Real, wanted: Real) -> Index:
    """Return the index of the frequency in a grid that is nearest to each wanted one."""
    order = np.argsort(grid)
    midpoints = (grid[order][1:] + grid[order][:-1]) / 2
    return np.asarray(order[np.searchsorted(midpoints, wanted)])


def positions_in(grid: Real, wanted: Real) -> Index | None:
    """Return where each wanted frequency lies in a grid, or None if one is not there."""
    nearest = nearest_in(grid, wanted)
    if (abs(grid[nearest] - wanted) <= SAME_FREQUENCY * wanted).all():
        return nearest
    return None
