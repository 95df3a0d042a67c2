"""Smaller reduced models for the greater heights of a range, where less of the field returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from overground_solver.common import Array
from overground_solver.coupling.evaluator import Evaluator
from overground_solver.coupling.reduced import Reduced
from overground_solver.ground.stack import Stack


@dataclass(eq=False)
class Banded(Evaluator):
    """bands[n] serves the heights from edges[n − 1] up to edges[n]."""

    bands: list[Reduced]
    edges: Array
    error_estimates: dict[str, float]

    def __post_init__(self) -> None:
        self.s_free = self.bands[0].s_free

    def _shares(self, heights: Array) -> Iterator[tuple[Reduced, Array]]:
        above = [
            np.ones(heights.shape, bool),
            *(heights > edge for edge in self.edges),
            np.zeros(heights.shape, bool),
        ]
        for band, (start, stop) in zip(self.bands, pairwise(above), strict=True):
            if (own := start & ~stop).any():
                yield band, own

    def __call__(self, stack: Stack, heights: Array) -> Array:
        if len(self.bands) == 1:
            return self.bands[0](stack, heights)
        result = np.empty((*heights.shape, *self.s_free.shape), complex)
        for band, own in self._shares(heights):
            cases = np.flatnonzero(own.any(axis=0))
            if len(heights) == 1:
                result[0, cases] = band(stack[cases], heights.take(cases, axis=1))[0]
            else:  # a grid has one height in each row, so none of this box is wasted
                box = np.ix_(np.flatnonzero(own.any(axis=1)), cases)
                result[own] = band(stack[cases], heights[box])[own[box]]
        return result

    def with_derivatives(
        self, stack: Stack, heights: Array, variables: list[int], out: Array
    ) -> None:
        """out[0] becomes Γᶜ[case, out, in], and out[1:] its derivative in each variable."""
        if len(self.bands) == 1:
            out[0], out[1:] = self.bands[0].with_derivatives(stack, heights, variables)
            return
        for band, own in self._shares(heights):
            cases = np.flatnonzero(own)
            out[0, cases], out[1:, cases] = band.with_derivatives(
                stack[cases], heights[cases], variables
            )

    def arrays(self) -> dict[str, Array]:
        """The whole model as plain arrays; `from_arrays` reverses it."""
        named = {"edges": self.edges} | {
            f"error/{cause}": np.array(error) for cause, error in self.error_estimates.items()
        }
        return named | {
            f"{n}/{name}": own
            for n, band in enumerate(self.bands)
            for name, own in band.arrays().items()
        }

    @classmethod
    def from_arrays(cls, named: dict[str, Array]) -> "Banded":
        def under(prefix: str) -> dict[str, Array]:
            return {
                name.removeprefix(prefix): own
                for name, own in named.items()
                if name.startswith(prefix)
            }

        bands = [Reduced.from_arrays(under(f"{n}/")) for n in range(len(named["edges"]) + 1)]
        return cls(
            bands, named["edges"], {cause: float(error) for cause, error in under("error/").items()}
        )
