"""The prepared forward model that sweeps, samples, inversions and users' own code all call."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from overground.forward.problem import Problem
from overground.messages import unknown
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.coupling.evaluator import Evaluator

if TYPE_CHECKING:
    from overground_solver.coupling.bands import Banded

ERROR_CAUSES = ("reduction", "quadrature", "truncation", "interpolation", "mesh")
_BATCH = 8192  # cases at a time, so that working memory stays in the cache


@dataclass(frozen=True, eq=False)
class Prepared:
    """One frequency. An unreduced evaluator is too large to send, and is made again where it is needed."""

    s_free: Array
    error_estimates: dict[str, float]
    reduced: "Banded | None" = None


def unreduced(problem: Problem, frequency: float, *, estimate: bool = False) -> Evaluator:
    if problem.route == "fullwave":
        from overground_solver.coupling.fullwave import FullWave

        return FullWave(problem.radiator, frequency, problem.ports)
    gsm = problem.solutions.at(frequency)
    return problem.spherical.dense(gsm) if estimate else problem.spherical.coupled(gsm)


class ForwardModel:
    """S-parameters as a function of the ground's parameters. `overground.forward_model` makes one.

    `frequencies` (Hz) and `ports` label the result, `s_free` is its value in free space, `ranges` maps each
    parameter to the (low, high) that it may take, and `errors` maps each estimated cause to its largest error.
    """

    def __init__(self, problem: Problem, prepared: list[Prepared]) -> None:
        self._problem, self._prepared = problem, prepared
        self._unreduced: dict[int, Evaluator] = {}
        self.frequencies, self.ports, self.ranges = (
            problem.frequencies,
            problem.ports,
            dict(problem.ground.ranges),
        )
        self.s_free = np.array([one.s_free for one in prepared])
        estimated = [
            cause for cause in ERROR_CAUSES if all(cause in one.error_estimates for one in prepared)
        ]
        self.errors = {
            cause: float(np.max([one.error_estimates[cause] for one in prepared]))
            for cause in estimated
        }
        self.errors["interpolation"] = (
            problem.solutions.interpolant.error if problem.solutions.interpolant else 0.0
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_unreduced": {}}

    @overload
    def __call__(
        self,
        parameters: Mapping[str, ArrayLike] = ...,
        /,
        *,
        derivatives: Literal[False] = ...,
        **named: ArrayLike,
    ) -> Array: ...

    @overload
    def __call__(
        self,
        parameters: Mapping[str, ArrayLike] = ...,
        /,
        *,
        derivatives: Literal[True],
        **named: ArrayLike,
    ) -> tuple[Array, dict[str, Array]]: ...

    def __call__(
        self,
        parameters: Mapping[str, ArrayLike] = {},
        /,
        *,
        derivatives: bool = False,
        **named: ArrayLike,
    ) -> Array | tuple[Array, dict[str, Array]]:
        """s[..., frequency, port_out, port_in] for SI values that broadcast together, in exp(+jωt).

        A parameter that is left out keeps its value in [ground]. With derivatives, the result is s and a dict
        of ∂s/∂parameter for each parameter given.
        """
        given = {
            name: np.asarray(values, float) for name, values in {**parameters, **named}.items()
        }
        self._check(given)
        shape = np.broadcast_shapes(*(values.shape for values in given.values()))
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in given.items()}
        if not derivatives:
            return spectra(self, flat, math.prod(shape)).reshape(*shape, *self.s_free.shape)
        if fixed := [name for name in given if not np.ptp(self._problem.ground.span(name))]:
            raise InputError(
                f"{fixed[0]} has no range in the study, so no derivative was prepared for it"
            )
        s, slopes = with_derivatives(self, flat, math.prod(shape), list(given))
        full = (*shape, *self.s_free.shape)
        return s.reshape(full), {
            name: slope.reshape(full) for name, slope in zip(given, slopes, strict=True)
        }

    def _check(self, given: dict[str, Array]) -> None:
        ground = self._problem.ground
        if missing := ground.valueless - given.keys():
            raise InputError(f"{min(missing)} has no value in [ground]; pass it in the call")
        for name, values in (
            {name: np.asarray(ground.fixed[name]) for name in self.ranges} | given
        ).items():
            if name not in ground.fixed:
                raise unknown("parameter", name, ground.fixed)
            low, high = ground.span(name)
            inside = (values >= low - 1e-12 * abs(low)) & (values <= high + 1e-12 * abs(high))
            if not inside.all():
                raise InputError(
                    f"{name} = {values[~inside].flat[0]:g} is outside {low:g} to {high:g}, "
                    "the range that the model was prepared "
                    "for; widen it in the study's [sweep], [sample] or [invert] table"
                )

    def _evaluator(self, index: int) -> Evaluator:
        found = self._prepared[index].reduced or self._unreduced.get(index)
        if found is None:
            if len(self._unreduced) * self._problem.memory > 1e9:
                self._unreduced = {}
            found = self._unreduced[index] = unreduced(
                self._problem, float(self.frequencies[index])
            )
        return found


def spectra(
    model: ForwardModel,
    values: Mapping[str, Array],
    count: int,
    heights: Array | None = None,
    band: slice = slice(None),
) -> Array:
    """s[case, frequency, out, in], unchecked. With `heights`, s[height, case, ...] for each of them."""
    ground, indices = model._problem.ground, range(len(model.frequencies))[band]
    rows = 1 if heights is None else len(heights)
    result = np.empty((rows, count, len(indices), *model.s_free.shape[1:]), complex)
    for start in range(0, count, _BATCH):
        part = {name: column[start : start + _BATCH] for name, column in values.items()}
        size = min(_BATCH, count - start)
        levels = np.broadcast_to(
            ground.heights(part if heights is None else {ground.vertical: heights[:, None]}),
            (rows, size),
        )
        for column, index in enumerate(indices):
            stack = ground.stack(float(model.frequencies[index]), part, size)
            result[:, start : start + size, column] = model._evaluator(index)(stack, levels)
    return result[0] if heights is None else result


def with_derivatives(
    model: ForwardModel, values: Mapping[str, Array], count: int, names: Sequence[str]
) -> tuple[Array, Array]:
    """s, and ∂s/∂name indexed [name, case, frequency, out, in]."""
    ground = model._problem.ground
    if not model._problem.reduced:
        return spectra(model, values, count), np.array(
            [_difference(model, values, count, name) for name in names]
        )
    result = np.empty((1 + len(names), count, *model.s_free.shape), complex)
    for start in range(0, count, _BATCH):
        part = {name: column[start : start + _BATCH] for name, column in values.items()}
        size = min(_BATCH, count - start)
        heights = np.broadcast_to(ground.heights(part), size)
        for index, (frequency, prepared) in enumerate(
            zip(model.frequencies.tolist(), model._prepared, strict=True)
        ):
            assert prepared.reduced
            moves = [ground.slope(frequency, part, name) for name in names]
            stack, out = ground.stack(frequency, part, size), result[:, start : start + size, index]
            prepared.reduced.with_derivatives(
                stack, heights, [variable for variable, _ in moves], out
            )
            for slope, (_, rate) in zip(out[1:], moves, strict=True):
                if np.ndim(rate) or rate != 1:
                    slope *= np.asarray(rate)[..., None, None]
    return result[0], result[1:]


def _difference(model: ForwardModel, values: Mapping[str, Array], count: int, name: str) -> Array:
    low, high = model.ranges[name]
    step = 1e-5 * np.minimum(high - low, abs(values[name]) + 1e-3 * (high - low))
    below, above = np.maximum(values[name] - step, low), np.minimum(values[name] + step, high)
    rise = spectra(model, {**values, name: above}, count) - spectra(
        model, {**values, name: below}, count
    )
    return np.asarray(rise / (above - below)[:, None, None, None])


def method_attrs(problem: Problem, errors: Mapping[str, float]) -> dict[str, Any]:
    """How a result was computed, and its errors by cause."""
    attrs = {"route": problem.route, "evaluation": "reduced" if problem.reduced else "dense"}
    return attrs | problem.solutions.attrs | error_attrs(errors)


def error_attrs(errors: Mapping[str, float]) -> dict[str, Any]:
    return {f"error_{cause}": errors.get(cause, "not estimated") for cause in ERROR_CAUSES}
