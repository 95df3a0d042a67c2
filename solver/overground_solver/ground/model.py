"""A ground with named parameters, some of which vary over ranges."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from overground_solver.common import LIGHT_SPEED, Array
from overground_solver.errors import InputError
from overground_solver.ground.materials import TINY, Material, Property, Values
from overground_solver.ground.stack import Stack, Wall

_THICKNESS = Property(unit="m")
_PERMEABILITY = Property(1, limits=(TINY, math.inf))


@dataclass(frozen=True)
class Layer:
    name: str
    material: Material
    finite: bool

    @property
    def properties(self) -> dict[str, Property]:
        return (
            self.material.properties
            | {"mu_r": _PERMEABILITY}
            | ({"thickness": _THICKNESS} if self.finite else {})
        )

    def own(self, values: Values) -> dict[str, Any]:
        return {name: values[f"{self.name}_{name}"] for name in self.properties}


@dataclass(frozen=True)
class Ground:
    """`fixed` holds a value for every parameter. The height is the parameter `vertical` plus `lift`."""

    layers: tuple[Layer, ...]
    wall: Wall
    fixed: dict[str, float]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    vertical: str = "height"
    lift: float = 0.0
    valueless: frozenset[str] = frozenset()  # parameters whose place in `fixed` only stands in

    @cached_property
    def owners(self) -> dict[str, tuple[int, str]]:
        """Parameter -> its layer's index and its property's name."""
        return {
            f"{layer.name}_{name}": (index, name)
            for index, layer in enumerate(self.layers)
            for name in layer.properties
        }

    def unit(self, parameter: str) -> str:
        if parameter == self.vertical:
            return "m"
        index, name = self.owners[parameter]
        return self.layers[index].properties[name].unit

    def span(self, parameter: str) -> tuple[float, float]:
        return self.ranges.get(parameter) or (self.fixed[parameter],) * 2

    @property
    def height_span(self) -> tuple[float, float]:
        low, high = self.span(self.vertical)
        return low + self.lift, high + self.lift

    def above(self, height: float) -> "Ground":
        return replace(
            self,
            ranges=self.ranges | {self.vertical: (height - self.lift, self.span(self.vertical)[1])},
        )

    def heights(self, values: Values) -> Array:
        return np.asarray(values.get(self.vertical, self.fixed[self.vertical]) + self.lift)

    def stack(self, frequency: float, values: Values, count: int) -> Stack:
        values = {**self.fixed, **values}
        shape = (len(self.layers), count)
        stack = Stack(np.empty(shape, complex), np.empty(shape), np.empty(shape), self.wall)
        for index, layer in enumerate(self.layers):
            own = layer.own(values)
            try:
                stack.permittivity[index] = layer.material.permittivity(frequency, own)
            except InputError as error:
                raise InputError(f"layer {layer.name}: {error}") from None
            stack.permeability[index], stack.thickness[index] = own["mu_r"], own.get("thickness", 0)
        return stack

    def check_passive(self, frequency: float) -> None:
        try:
            stack = self.draw(frequency, 128, seed=0)[0]
        except InputError as error:
            raise InputError(
                f"{error}{' (every mix of values within the ranges counts)' * bool(self.ranges)}"
            ) from None
        for layer, eps in zip(self.layers, stack.permittivity, strict=True):
            if not ((eps.real > 0) & (eps.imag <= 0)).all():
                raise InputError(
                    f"layer {layer.name}: some of these values give a medium with gain or with ε′ ≤ 0 at "
                    f"{frequency:g} Hz; narrow them (a relaxation needs eps_static ≥ eps_inf)"
                )

    def draw(self, frequency: float, count: int, seed: int) -> tuple[Stack, Array]:
        """Stacks and heights that cover the ranges: the corners first, then faces and the inside.

        Wide ranges are drawn in the logarithm half of the time, because their low end is the varied one.
        """
        count = count if self.ranges else 1
        random = np.random.default_rng(seed)
        corners = min(2 ** len(self.ranges), count // 8)
        picked = random.choice(2 ** min(len(self.ranges), 62), corners, replace=False)
        values = {}
        for axis, (name, (low, high)) in enumerate(sorted(self.ranges.items())):
            share = np.clip(random.uniform(-0.12, 1.12, count), 0, 1)
            share[:corners] = picked >> (axis % 62) & 1
            ratio = high / low if low > 0 else 1e5
            if ratio > 1.5:
                share = np.where(
                    random.random(count) < 0.5, (ratio**share - 1) / (ratio - 1), share
                )
            values[name] = low + share * (high - low)
        return self.stack(frequency, values, count), np.broadcast_to(self.heights(values), count)

    def cycles(self, frequency: float, parameter: str) -> float:
        """How many turns a parameter's range gives the phase of the deepest echo: about its number of minima."""
        values: dict[str, Any] = {name: high for name, (_, high) in self.ranges.items()}
        values[parameter] = np.array(self.span(parameter))
        return float(2 * np.ptp(self.optical_depth(frequency, values, 2)) * frequency / LIGHT_SPEED)

    def optical_depth(self, frequency: float, values: Values, count: int) -> Array:
        """The distance in air that delays as much as the way to the deepest interface."""
        stack = self.stack(frequency, values, count)
        indices = np.sqrt(stack.permittivity * stack.permeability).real
        return np.asarray(self.heights(values) + (indices * stack.thickness).sum(axis=0))

    def slope(self, frequency: float, values: Values, parameter: str) -> tuple[int, Any]:
        """The kernel's variable that a parameter moves, and at what rate.

        Variable 0 is the height; ε, μ and the thickness of each layer follow.
        """
        if parameter == self.vertical:
            return 0, 1.0
        index, name = self.owners[parameter]
        if name in ("mu_r", "thickness"):
            return 3 * index + (2 if name == "mu_r" else 3), 1.0
        layer = self.layers[index]
        return 3 * index + 1, layer.material.slope(
            frequency, layer.own({**self.fixed, **values}), name
        )
