"""A ground with named parameters, some of which vary over ranges."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from overground_solver.common import LIGHT_SPEED, Real
from overground_solver.errors import InputError
from overground_solver.ground.derived import Derived, derived_quantities, optical_thickness
from overground_solver.ground.draws import draw_values, made_possible
from overground_solver.ground.layer import ROUGHNESS, Layer
from overground_solver.ground.materials import Property, Values
from overground_solver.ground.roughness import Growth, RoughInterface
from overground_solver.ground.stack import Stack, Wall
from overground_solver.ground.variables import HEIGHT, Move, Quantity, variables_of
from overground_solver.hashing import digest

PASSIVITY_DRAWS = 128  # every corner of four ranges, and faces enough for more


class _Naming:
    """Puts a layer's name before a complaint. A generator would do, but slows small batches."""

    def __init__(self, layer: Layer) -> None:
        self.name = layer.name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"layer {self.name}: {error}") from None


@dataclass(frozen=True)
class Ground:
    """Layers, and the values and ranges of their parameters.

    A parameter is `<layer>_<property>`, or `vertical`. Methods take `values`, which maps some
    parameters to numbers or to arrays [case]; the others keep their values in `fixed`.

    fixed:       a value for every parameter, in SI units.
    ranges:      (low, high) of the parameters that a job varies.
    vertical:    "height" or "clearance". The antenna's origin is `lift` metres above it.
    valueless:   parameters that the study gave no value; theirs in `fixed` only stands in.
    rough_wall:  the name of the wall, if that has a roughness.
    listed:      the ranges only enclose a list of cases, so their corners may be impossible.
    damping:     α in 1/s. The ground is evaluated at ω − jα, as traces times exp(−αt) need.
    """

    layers: tuple[Layer, ...]
    wall: Wall
    fixed: dict[str, float]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    vertical: str = "height"
    lift: float = 0.0
    valueless: frozenset[str] = frozenset()
    rough_wall: str | None = None
    listed: bool = False
    damping: float = 0.0

    @cached_property
    def owners(self) -> dict[str, tuple[int, str]]:
        """Parameter -> its layer's index and its property's name. A wall follows the last layer."""
        owners = {
            parameter: (index, name)
            for index, layer in enumerate(self.layers)
            for name, parameter in layer.parameters.items()
        }
        if self.rough_wall:
            owners[f"{self.rough_wall}_roughness"] = (len(self.layers), "roughness")
        return owners

    @cached_property
    def roughnesses(self) -> dict[str, int]:
        """Each roughness that can be above zero -> the index of the layer that it tops."""
        return {
            parameter: index
            for parameter, (index, name) in self.owners.items()
            if name == "roughness" and self.span(parameter)[1] > 0
        }

    @cached_property
    def _first_rows(self) -> list[int]:
        """The row of a `Stack` at which each layer starts, and then the number of rows."""
        return [0, *accumulate(layer.slice_count for layer in self.layers)]

    @property
    def slice_count(self) -> int:
        """The uniform layers that each evaluation works through."""
        return self._first_rows[-1]

    def property_of(self, parameter: str) -> Property:
        index, name = self.owners[parameter]
        return ROUGHNESS if name == "roughness" else self.layers[index].properties[name]

    def unit(self, parameter: str) -> str:
        return "m" if parameter == self.vertical else self.property_of(parameter).unit

    def span(self, parameter: str) -> tuple[float, float]:
        """Return a parameter's least and greatest value."""
        return self.ranges.get(parameter) or (self.fixed[parameter],) * 2

    @property
    def height_span(self) -> tuple[float, float]:
        """The least and greatest height of the antenna's origin, in m."""
        low, high = self.span(self.vertical)
        return low + self.lift, high + self.lift

    def heights(self, values: Values) -> Real:
        """Return the height of the antenna's origin in each case, in m."""
        return np.asarray(values.get(self.vertical, self.fixed[self.vertical]) + self.lift)

    def above(self, height: float) -> "Ground":
        """Return the ground with its range of heights starting at `height`."""
        upper_part = (height - self.lift, self.span(self.vertical)[1])
        return replace(self, ranges=self.ranges | {self.vertical: upper_part})

    def identity(self) -> dict[str, Any]:
        """Return what a store must share with this ground to be resumed. Ranges are the job's."""
        layers = [f"{layer.name}: {layer.material.key}" for layer in self.layers]
        identity: dict[str, Any] = {"layers": [*layers, self.wall]}
        for parameter, value in self.fixed.items():
            is_roughness = parameter != self.vertical and self.owners[parameter][1] == "roughness"
            if parameter not in self.ranges and not (is_roughness and value == 0):
                identity[parameter] = value
        if self.damping:
            identity["damping"] = self.damping
        return identity

    def cache_key(self) -> str:
        """Return a hash of everything here on which a prepared model depends."""
        identity, ranges = sorted(self.identity().items()), sorted(self.ranges.items())
        return digest(identity, ranges, self._first_rows, self.vertical, self.lift, self.listed)

    def _damped(self, frequency: float) -> complex:
        return frequency - 1j * self.damping / (2 * math.pi) if self.damping else frequency

    def stack(self, frequency: float, values: Values, count: int) -> Stack:
        """Return the uniform layers of `count` cases at a frequency in Hz."""
        values = {**self.fixed, **values}
        shape = (self.slice_count, count)
        eps, mu, thickness = np.empty(shape, complex), np.empty(shape), np.empty(shape)
        for layer, first in zip(self.layers, self._first_rows, strict=False):
            properties = layer.select(values)
            with _Naming(layer):
                layer.check_conflicts(properties)
                if self.listed:  # otherwise the whole of the ranges was checked at the start
                    layer.check_passive(frequency, properties)
                slices = layer.sliced(self._damped(frequency), properties)
            rows = slice(first, first + layer.slice_count)
            eps[rows], mu[rows], thickness[rows] = slices
        roughness = None
        if self.roughnesses:
            roughness = np.zeros((self.slice_count + (self.wall is not None), count))
            for parameter, index in self.roughnesses.items():
                roughness[self._first_rows[index]] = values[parameter]
        return Stack(eps, mu, thickness, self.wall, roughness, self.damping)

    def move(self, frequency: float, values: Values, parameter: str) -> Move:
        """Return the variables of `stack` that a parameter moves, and at what rates."""
        if parameter == self.vertical:
            return Move((HEIGHT,), 1.0)
        index, name = self.owners[parameter]
        first = self._first_rows[index]
        if name == "roughness":
            return Move(variables_of(Quantity.ROUGHNESS, first, 1), 1.0)
        layer = self.layers[index]
        properties = layer.select({**self.fixed, **values})
        quantity, rates = layer.rates(self._damped(frequency), properties, name)
        return Move(variables_of(quantity, first, layer.slice_count), rates)

    def draw_values(self, frequency: float, count: int, seed: int) -> dict[str, Real]:
        """Return `count` cases that cover the ranges, corners first."""
        return self.made_possible(frequency, draw_values(self.ranges, count, seed))

    def made_possible(self, frequency: float, values: dict[str, Real]) -> dict[str, Real]:
        """Return cases from within the ranges, moved if need be to where they are possible."""
        if self.listed:
            for layer in self.layers:
                with _Naming(layer):
                    moved = made_possible(layer, frequency, values, self.fixed, self.ranges)
                values = {name: moved.get(name, column) for name, column in values.items()}
        return values

    def draw(self, frequency: float, count: int, seed: int) -> tuple[Stack, Real]:
        """Return stacks and heights [case] that cover the ranges; one case if there are none."""
        count = count if self.ranges else 1
        values = self.draw_values(frequency, count, seed)
        return self.stack(frequency, values, count), np.broadcast_to(self.heights(values), count)

    def check_possible(self, frequency: float, values: Values) -> None:
        """Raise an InputError if any of these cases contradicts itself or has gain."""
        for layer in self.layers:
            properties = layer.select({**self.fixed, **values})
            with _Naming(layer):
                layer.check_conflicts(properties)
                layer.check_passive(frequency, properties)

    def check_passive(self, frequency: float) -> None:
        """Raise an InputError unless the whole of the ranges is possible."""
        values = self.draw_values(frequency, PASSIVITY_DRAWS, seed=0)
        try:
            self.check_possible(frequency, values)
        except InputError as error:
            if not self.ranges or self.listed:
                raise
            raise InputError(f"{error} (every mix of values within the ranges counts)") from None

    def roughness_growth(self) -> Growth:
        """Return the worst that the ranges allow for each rough interface."""
        interfaces = []
        for parameter, index in self.roughnesses.items():
            depth = sum(self.span(f"{layer.name}_thickness")[0] for layer in self.layers[:index])
            interfaces.append(RoughInterface(parameter, self.span(parameter)[1], depth))
        return Growth(tuple(interfaces))

    def optical_depth(self, frequency: float, values: Values, count: int) -> Real:
        """Return [case] the distance in air that delays as much as the way to the last layer."""
        values = {**self.fixed, **values}
        depth = np.zeros(count)
        for layer in self.layers:
            depth += optical_thickness(layer, frequency, layer.select(values))
        return np.asarray(self.heights(values) + depth)

    def cycles(self, frequency: float, parameter: str) -> float:
        """Return how many turns a parameter's range gives the phase of the deepest echo.

        That is about the number of minima that a misfit has along the range.
        """
        values: dict[str, Any] = {name: high for name, (_, high) in self.ranges.items()}
        values[parameter] = np.array(self.span(parameter))
        return float(2 * np.ptp(self.optical_depth(frequency, values, 2)) * frequency / LIGHT_SPEED)

    def derived(self, frequency: float, values: Values) -> dict[str, Derived]:
        """Return each layer's depth, two-way time at this frequency, and water equivalent."""
        return derived_quantities(self.layers, frequency, {**self.fixed, **values})
