"""What every method gives for one frequency."""

from abc import ABC, abstractmethod

import numpy as np

from overground_solver.common import Array
from overground_solver.ground.stack import Stack


class Evaluator(ABC):
    s_free: Array
    """Γ in free space."""

    error_estimates: dict[str, float]
    """Estimates of the largest error in an S-parameter, by cause. A cause that is absent was not estimated."""

    @abstractmethod
    def __call__(self, stack: Stack, heights: Array) -> Array:
        """Γᶜ[i, case, out, in] of stack[case] at heights[i, case]."""


class CaseByCase(Evaluator):
    @abstractmethod
    def solve(self, stack: Stack, height: float) -> Array:
        """Γᶜ over one ground."""

    def __call__(self, stack: Stack, heights: Array) -> Array:
        result = np.empty((*heights.shape, *self.s_free.shape), complex)
        for row, case in np.ndindex(heights.shape):
            result[row, case] = self.solve(stack[case : case + 1], float(heights[row, case]))
        return result
