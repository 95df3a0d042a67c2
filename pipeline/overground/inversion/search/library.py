"""The spectra that all stations of a survey are first matched against."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.instrument.base import Response
from overground.inversion.noise.whitening import Whitening
from overground.inversion.objective import Expectation
from overground_solver.common import Array, Complex, Index, Real

ENTRIES_PER_TURN = 2.3  # of phase, along each parameter: a little over the sampling limit
LEAST_ENTRIES, MOST_ENTRIES = 256, 65_536
MAX_VALUES = 8_000_000  # complex numbers, since every worker holds a copy
BATCH_VALUES = 2_000_000  # stations × entries at a time


@dataclass(frozen=True, eq=False)
class Library:
    values: dict[str, Real]  # [entry]
    echoes: Array  # the model's S less S_free, [entry, frequency, trace], in single precision
    is_dense: bool  # whether it is known to hold every turn of phase

    def __len__(self) -> int:
        return len(self.echoes)

    def selection(self, count: int) -> Index:
        """Return at most this many entries, from all over the library."""
        # Sobol points repeat their pattern at powers of two, so the stride is odd.
        return np.arange(0, len(self), max(1, math.ceil(len(self) / count)) | 1)


def wanted_entries(phase_turns: list[float]) -> int:
    """Return the power of two that samples these turns of phase along each parameter."""
    entries = math.prod(ENTRIES_PER_TURN * max(1, turns) for turns in phase_turns)
    return int(max(LEAST_ENTRIES, 2 ** round(math.log2(entries))))


def affordable_entries(values_per_entry: int) -> int:
    return max(LEAST_ENTRIES, min(MOST_ENTRIES, MAX_VALUES // values_per_entry))


@dataclass(frozen=True, eq=False)
class Matcher:
    """A library as the instrument would record it, whitened."""

    library: Library
    response: Response
    whitening: Whitening
    phase_turns: dict[str, float]

    def _whitened(self, spectra: Complex) -> Array:
        whitened = self.whitening.apply(spectra - self.response.direct_term)
        return np.ascontiguousarray(whitened, np.complex64).view(np.float32)

    @cached_property
    def _entries(self) -> Array:
        return self._whitened(self.response.recorded(self.library.echoes))

    def best_entries(self, spectra: Complex, expected: dict[str, Expectation], count: int) -> Index:
        """Return the entries [station, rank] nearest to undistorted spectra, the best first."""
        entries, count = self._entries, min(count, len(self.library))
        data, energies = self._whitened(spectra), np.einsum("er,er->e", entries, entries)
        best = []
        step = max(1, BATCH_VALUES // len(entries))
        for start in range(0, len(data), step):
            rows = slice(start, start + step)
            costs = energies - 2 * data[rows] @ entries.T  # χ², less a constant for each station
            for name in sorted(expected.keys() & self.library.values.keys()):
                costs += self._distance(name, expected[name], rows) * float(np.median(energies))
            shortlist = np.argpartition(costs, count - 1, axis=1)[:, :count]
            order = np.argsort(np.take_along_axis(costs, shortlist, 1), axis=1, kind="stable")
            best.append(np.take_along_axis(shortlist, order, 1))
        return np.concatenate(best)

    def _distance(self, name: str, expected: Expectation, rows: slice) -> Real:
        """Return the squared distance [station, entry] from what is expected, in half turns."""
        values = self.library.values[name]
        half_turn = np.ptp(values) / max(2, 2 * self.phase_turns[name]) + 1e-100
        variance = half_turn**2 + (3 * expected.std[rows, None]) ** 2
        return np.nan_to_num((values - expected.mean[rows, None]) ** 2 / variance)
