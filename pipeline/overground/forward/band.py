"""The evaluators of a whole band: the inside of a `ForwardModel`, which checks no input."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from overground.antennas.base import Prepared
from overground.forward.errors import error_attrs
from overground.forward.problem import Problem
from overground.storage.layout import Constant
from overground_solver.common import Complex, Real
from overground_solver.coupling.evaluator import Evaluator

BATCH = 8192  # cases at a time, so that working memory stays in the processor's cache
MAX_UNREDUCED_BYTES = 1e9  # of the unreduced evaluators that are kept between calls
DIFFERENCE_STEP = 1e-5  # relative; near the cube root of the rounding error


def method_attrs(problem: Problem, errors: Mapping[str, float]) -> dict[str, Any]:
    """Return the attributes that say how a result was computed, and its errors by cause."""
    method = {"route": problem.route, "evaluation": "reduced" if problem.reduced else "dense"}
    return method | problem.antenna.attrs() | error_attrs(errors)


def _batches(
    values: Mapping[str, Real], count: int
) -> Iterator[tuple[slice, int, dict[str, Real]]]:
    """Yield the place, the size and the values of each batch of cases."""
    for start in range(0, count, BATCH):
        cases = slice(start, min(start + BATCH, count))
        yield cases, cases.stop - start, {name: column[cases] for name, column in values.items()}


@dataclass(frozen=True, eq=False)
class PreparedBand:
    """In every method, `values` maps parameters to SI values [case], for `count` cases.

    A parameter that is left out keeps its value in [ground].
    """

    problem: Problem  # whose antenna is ready
    prepared: list[Prepared]  # one for each frequency
    mesh_errors: dict[str, float]  # empty if the mesh's error was not estimated
    _unreduced: dict[int, Evaluator] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_unreduced": {}}

    def s_free(self) -> Complex:
        """Return S in free space, as [frequency, port_out, port_in]."""
        return np.array([frequency.s_free for frequency in self.prepared])

    def errors(self) -> dict[str, float]:
        """Return the largest error in S of each cause that was estimated at every frequency."""
        estimates = [frequency.error_estimates for frequency in self.prepared]
        largest = {
            cause: float(np.max([estimate[cause] for estimate in estimates]))
            for cause in estimates[0]
            if all(cause in estimate for estimate in estimates)
        }
        return largest | self.problem.antenna.band_errors() | self.mesh_errors

    def attrs(self) -> dict[str, Any]:
        """Return the attributes to store with a result."""
        return method_attrs(self.problem, self.errors())

    def constants(self) -> dict[str, Constant]:
        """Return the antenna's arrays to store with a result."""
        return self.problem.antenna.constants()

    def evaluator(self, index: int) -> Evaluator:
        """Return the evaluator of the frequency with this index."""
        evaluator = self.prepared[index].reduced or self._unreduced.get(index)
        if evaluator is None:
            problem = self.problem
            if len(self._unreduced) * problem.memory > MAX_UNREDUCED_BYTES:
                self._unreduced.clear()
            frequency = float(problem.frequencies[index])
            evaluator = problem.antenna.unreduced(problem.workload, frequency)
            self._unreduced[index] = evaluator
        return evaluator

    def spectra(
        self,
        values: Mapping[str, Real],
        count: int,
        heights: Real | None = None,
        band: slice = slice(None),
    ) -> Complex:
        """Return S as [case, frequency, port_out, port_in], for a slice of the frequencies.

        `heights` are values of the ground's vertical parameter. With them the result is
        [height, case, ...], which is much quicker than one case for each height.
        """
        ground, frequencies = self.problem.ground, self.problem.frequencies
        indices = range(len(frequencies))[band]
        rows = 1 if heights is None else len(heights)
        ports = len(self.problem.ports)
        s = np.empty((rows, count, len(indices), ports, ports), complex)
        for cases, size, batch in _batches(values, count):
            vertical = batch if heights is None else {ground.vertical: heights[:, None]}
            origin_heights = np.broadcast_to(ground.heights(vertical), (rows, size))
            for column, index in enumerate(indices):
                stack = ground.stack(float(frequencies[index]), batch, size)
                s[:, cases, column] = self.evaluator(index)(stack, origin_heights)
        return s[0] if heights is None else s

    def with_derivatives(
        self, values: Mapping[str, Real], count: int, names: Sequence[str]
    ) -> tuple[Complex, Complex]:
        """Return S as `spectra` does, and ∂S/∂name as [name, case, frequency, out, in]."""
        problem, ground = self.problem, self.problem.ground
        if not problem.reduced:
            slopes = [self._central_difference(values, count, name) for name in names]
            return self.spectra(values, count), np.array(slopes)
        ports = len(problem.ports)
        result = np.empty((1 + len(names), count, len(problem.frequencies), ports, ports), complex)
        for cases, _, batch in _batches(values, count):
            for index, frequency in enumerate(problem.frequencies.tolist()):
                evaluator, out = self.evaluator(index), result[:, cases, index]
                evaluator.with_parameter_derivatives(ground, frequency, batch, names, out)
        return result[0], result[1:]

    def _central_difference(self, values: Mapping[str, Real], count: int, name: str) -> Complex:
        """Return ∂S/∂name from two evaluations, neither of which leaves the parameter's range."""
        low, high = self.problem.ground.ranges[name]
        scale = np.minimum(high - low, abs(values[name]) + 1e-3 * (high - low))
        below = np.maximum(values[name] - DIFFERENCE_STEP * scale, low)
        above = np.minimum(values[name] + DIFFERENCE_STEP * scale, high)
        s_below = self.spectra({**values, name: below}, count)
        s_above = self.spectra({**values, name: above}, count)
        return np.asarray((s_above - s_below) / (above - below)[:, None, None, None])
