"""Smaller reduced models for the greater heights of a range, where less of the field returns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from overground_solver.common import Array, Complex, Mask, Real
from overground_solver.coupling.evaluator import Evaluator
from overground_solver.coupling.reduced import Reduced
from overground_solver.ground.stack import Stack
from overground_solver.ground.variables import Variable


def _under(prefix: str, named: dict[str, Array]) -> dict[str, Array]:
    """The arrays whose names start with the prefix, without it."""
    return {
        name.removeprefix(prefix): array for name, array in named.items() if name.startswith(prefix)
    }


@dataclass(eq=False)
class Banded(Evaluator):
    """The fast path. bands[n] serves the heights above edges[n − 1], up to edges[n]."""

    bands: list[Reduced]
    edges: Real
    error_estimates: dict[str, float]

    def __post_init__(self) -> None:
        self.s_free = self.bands[0].s_free

    def _served(self, heights: Real) -> Iterator[tuple[Reduced, Mask]]:
        """Yield each band that is needed, with a mask of the heights that it serves."""
        remaining = np.ones(heights.shape, bool)
        for band, edge in zip(self.bands, [*self.edges, np.inf], strict=True):
            higher = heights > edge
            served = remaining & ~higher
            if served.any():
                yield band, served
            remaining = higher

    def __call__(self, stack: Stack, heights: Real) -> Complex:
        if len(self.bands) == 1:
            return self.bands[0](stack, heights)
        s = np.empty((*heights.shape, *self.s_free.shape), complex)
        for band, served in self._served(heights):
            cases = np.flatnonzero(served.any(axis=0))
            if len(heights) == 1:
                s[0, cases] = band(stack[cases], heights.take(cases, axis=1))[0]
            else:  # a grid has one height in each row, so none of this box is wasted
                box = np.ix_(np.flatnonzero(served.any(axis=1)), cases)
                s[served] = band(stack[cases], heights[box])[served[box]]
        return s

    def with_derivatives(
        self, stack: Stack, heights: Real, variables: list[Variable], out: Complex
    ) -> None:
        if len(self.bands) == 1:
            out[0], out[1:] = self.bands[0].with_derivatives(stack, heights, variables)
            return
        for band, served in self._served(heights):
            cases = np.flatnonzero(served)
            s, slopes = band.with_derivatives(stack[cases], heights[cases], variables)
            out[0, cases] = s
            out[1:, cases] = slopes

    def arrays(self) -> dict[str, Array]:
        """Return the whole model as plain arrays; `from_arrays` reverses this."""
        named: dict[str, Array] = {"edges": self.edges}
        for cause, error in self.error_estimates.items():
            named[f"error/{cause}"] = np.array(error)
        for number, band in enumerate(self.bands):
            named |= {f"{number}/{name}": array for name, array in band.arrays().items()}
        return named

    @classmethod
    def from_arrays(cls, named: dict[str, Array]) -> "Banded":
        edges = named["edges"]
        bands = [Reduced.from_arrays(_under(f"{n}/", named)) for n in range(len(edges) + 1)]
        estimates = {cause: float(error) for cause, error in _under("error/", named).items()}
        return cls(bands, edges, estimates)
