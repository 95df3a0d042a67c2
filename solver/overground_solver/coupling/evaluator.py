"""What every method gives for one frequency: S-parameters over any ground, and their slopes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from overground_solver.common import Complex, Real
from overground_solver.ground.materials import Values
from overground_solver.ground.model import Ground
from overground_solver.ground.slicing import REFINEMENT_GAIN, refined
from overground_solver.ground.stack import Stack
from overground_solver.ground.variables import HEIGHT, Quantity, Variable

# A central difference takes this fraction of a variable, plus this fraction of SIZE_AT_ZERO.
RELATIVE_STEP = 1e-5
SIZE_AT_ZERO = 1e-3  # a millimetre, for a thickness or a roughness

_STACK_FIELDS = {
    Quantity.PERMITTIVITY: "permittivity",
    Quantity.PERMEABILITY: "permeability",
    Quantity.THICKNESS: "thickness",
    Quantity.ROUGHNESS: "roughness",
}


class Evaluator(ABC):
    """An antenna at one frequency. A new method needs only `__call__` and the two attributes."""

    s_free: Complex
    """Γ[out, in] in free space."""

    error_estimates: dict[str, float]
    """The largest error in an S-parameter, by cause. A cause that is absent was not estimated."""

    trial_grounds: ClassVar[int] = 256
    """How many grounds an error estimate can afford."""

    @abstractmethod
    def __call__(self, stack: Stack, heights: Real) -> Complex:
        """Return Γᶜ[row, case, out, in] of stack[case] with the origin at heights[row, case]."""

    def with_derivatives(
        self, stack: Stack, heights: Real, variables: list[Variable], out: Complex
    ) -> None:
        """Fill out[0] with Γᶜ[case, out, in] at heights[case], and out[1:] with its slopes.

        These are central differences. A method that knows its derivatives overrides this.
        """
        out[0] = self(stack, heights[None])[0]
        for slope, variable in zip(out[1:], variables, strict=True):
            slope[:] = self._difference(stack, heights, variable)

    def _difference(self, stack: Stack, heights: Real, variable: Variable) -> Complex:
        if variable == HEIGHT:
            step = RELATIVE_STEP * heights
            above, below = self(stack, np.stack([heights + step, heights - step]))
        else:
            name = _STACK_FIELDS[variable.quantity]
            rows = getattr(stack, name)
            if rows is None:  # Γᶜ is even in a roughness, so it has no slope at zero
                return np.zeros_like(self.s_free)
            step = RELATIVE_STEP * (abs(rows[variable.layer]) + SIZE_AT_ZERO)
            change = np.zeros(rows.shape)
            change[variable.layer] = step
            above = self(replace(stack, **{name: rows + change}), heights[None])[0]
            below = self(replace(stack, **{name: rows - change}), heights[None])[0]
        return np.asarray((above - below) / (2 * step[:, None, None]))

    def with_parameter_derivatives(
        self, ground: Ground, frequency: float, values: Values, names: Sequence[str], out: Complex
    ) -> None:
        """Fill out[0] with Γᶜ[case, out, in], and out[1:] with its slopes in these parameters."""
        count = out.shape[1]
        stack = ground.stack(frequency, values, count)
        heights = np.broadcast_to(ground.heights(values), count)
        moves = [ground.move(frequency, values, name) for name in names]
        if all(len(move.variables) == 1 for move in moves):
            self.with_derivatives(stack, heights, [move.variables[0] for move in moves], out)
            for slope, move in zip(out[1:], moves, strict=True):
                if np.ndim(move.rates) or move.rates != 1:
                    slope *= np.asarray(move.rates)[..., None, None]
            return
        # The two ends of a graded property move the same slices, which are differentiated once.
        variables = sorted({variable for move in moves for variable in move.variables})
        by_variable = np.empty((1 + len(variables), *out.shape[1:]), complex)
        self.with_derivatives(stack, heights, variables, by_variable)
        out[0] = by_variable[0]
        for slope, move in zip(out[1:], moves, strict=True):
            first = 1 + variables.index(move.variables[0])
            slices = by_variable[first : first + len(move.variables)]
            rates = np.broadcast_to(move.rates, slices.shape[:2])
            slope[:] = np.einsum("vc,vcoi->coi", rates, slices)

    def slicing_error(self, ground: Ground, frequency: float) -> dict[str, float]:
        """Return {"slicing": the largest error from slicing graded layers}, or {} if none is."""
        if not any(layer.graded for layer in ground.layers):
            return {}
        stack, heights = ground.draw(frequency, self.trial_grounds, seed=5)
        finer, _ = refined(ground).draw(frequency, self.trial_grounds, seed=5)
        # The error is largest close to the ground.
        lowest = np.full((1, len(heights)), ground.height_span[0])
        change = abs(self(finer, lowest) - self(stack, lowest)).max()
        return {"slicing": float(change) / REFINEMENT_GAIN}


class CaseByCase(Evaluator):
    """A method that solves a large system for each ground."""

    trial_grounds: ClassVar[int] = 8

    @abstractmethod
    def solve(self, stack: Stack, height: float) -> Complex:
        """Return Γᶜ[out, in] over a stack of one case."""

    def __call__(self, stack: Stack, heights: Real) -> Complex:
        s = np.empty((*heights.shape, *self.s_free.shape), complex)
        for row, case in np.ndindex(heights.shape):
            s[row, case] = self.solve(stack[case : case + 1], float(heights[row, case]))
        return s
