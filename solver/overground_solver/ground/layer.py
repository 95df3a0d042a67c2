"""One named layer: its properties, and the uniform slices that stand for it in a `Stack`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from overground_solver.errors import InputError
from overground_solver.ground.grading import staircase
from overground_solver.ground.materials import TINY, Material, Property, Values
from overground_solver.ground.variables import Quantity

THICKNESS = Property(unit="m")
ROUGHNESS = Property(0, "m")
PERMEABILITY = Property(1, limits=(TINY, math.inf))
BOTTOM = "_bottom"  # the ending of a graded property's second value

# Serves until `slicing.with_slices` has fitted the count to a band and a tolerance.
PROVISIONAL_SLICES = 32


class Slices(NamedTuple):
    """Each field broadcasts to [slice, case]."""

    permittivity: Any
    permeability: Any
    thickness: Any


@dataclass(frozen=True)
class Layer:
    """A layer's build. Its methods take `values`, which maps each of its properties to a value.

    finite:  False for a half-space, which has no thickness.
    rough:   whether it has a `roughness`.
    graded:  the properties that run linearly from their own value to `<property>_bottom`.
    slices:  how many uniform slices stand for it if it is graded.
    """

    name: str
    material: Material
    finite: bool
    rough: bool = False
    graded: tuple[str, ...] = ()
    slices: int = PROVISIONAL_SLICES

    @property
    def gradable(self) -> dict[str, Property]:
        """The properties of the medium, as against those of its shape."""
        return self.material.properties | {"mu_r": PERMEABILITY}

    @cached_property
    def properties(self) -> dict[str, Property]:
        properties = self.gradable
        if self.finite:
            properties["thickness"] = THICKNESS
        if self.rough:
            properties["roughness"] = ROUGHNESS
        for name in self.graded:
            properties[name + BOTTOM] = replace(properties[name], default=None)
        return properties

    @property
    def slice_count(self) -> int:
        return self.slices if self.graded else 1

    @cached_property
    def parameters(self) -> dict[str, str]:
        """Property -> the name that it has among the ground's parameters."""
        return {name: f"{self.name}_{name}" for name in self.properties}

    def select(self, parameters: Values) -> dict[str, Any]:
        """Return this layer's values by property, from a ground's values by parameter."""
        return {name: parameters[parameter] for name, parameter in self.parameters.items()}

    def at_depth(self, values: Values, depth: Any) -> dict[str, Any]:
        """Return the values at a depth that runs from 0 at the top to 1 at the bottom."""
        graded = {
            name: (1 - depth) * values[name] + depth * values[name + BOTTOM] for name in self.graded
        }
        return {**values, **graded}

    def _ends(self, values: Values) -> list[Values]:
        """The top and the bottom. What is possible at both is possible between them."""
        return [values, self.at_depth(values, 1)] if self.graded else [values]

    def _is_passive(self, frequency: float, values: Values) -> Any:
        eps = np.asarray(self.material.permittivity(frequency, values))
        return (eps.real > 0) & (eps.imag <= 0)

    def is_possible(self, frequency: float, values: Values) -> Any:
        """Return a mask of the cases that have no conflict and no gain."""
        possible = np.True_
        for end in self._ends(values):
            for conflict in self.material.conflicts(end):
                possible = possible & np.logical_not(conflict.occurs)
            with np.errstate(invalid="ignore"):
                possible = possible & self._is_passive(frequency, end)
        return possible

    def check_conflicts(self, values: Values) -> None:
        """Raise an InputError if any case's properties contradict one another."""
        for end in self._ends(values):
            for conflict in self.material.conflicts(end):
                if np.any(conflict.occurs):
                    raise InputError(conflict.message)

    def check_passive(self, frequency: float, values: Values) -> None:
        """Raise an InputError if any case is a medium with gain."""
        if not all(np.all(self._is_passive(frequency, end)) for end in self._ends(values)):
            raise InputError(
                f"some of these values give a medium with gain or with ε′ ≤ 0 at {frequency:g} Hz; "
                "narrow them (a relaxation needs eps_static ≥ eps_inf)"
            )

    def sliced(self, frequency: complex, values: Values) -> Slices:
        """Return the uniform slices that stand for the layer."""
        thickness = values.get("thickness", 0)
        if not self.graded:
            eps, mu = self.material.permittivity(frequency, values), values["mu_r"]
        else:
            stairs = staircase(self.slices)
            inside = self.at_depth(values, stairs.depths)
            eps = stairs.levels(self.material.permittivity(frequency, inside))
            mu = stairs.levels(inside["mu_r"])
            thickness = stairs.widths * thickness
        if self.graded or frequency.imag:
            # The kernels' square root needs ε″ ≥ 0. A slice's correction, or damping in a model
            # that is not causal, can take an almost lossless medium just past that.
            eps = np.real(eps) + 1j * np.minimum(np.imag(eps), 0)
        return Slices(eps, mu, thickness)

    def rates(self, frequency: complex, values: Values, name: str) -> tuple[Quantity, Any]:
        """Return the quantity that a property of the medium or the thickness moves in each slice.

        The second result is the rate at which it does so, and broadcasts to [slice, case].
        """
        if name == "thickness":
            return Quantity.THICKNESS, staircase(self.slices).widths if self.graded else 1.0
        varied = name.removesuffix(BOTTOM)
        quantity = Quantity.PERMEABILITY if varied == "mu_r" else Quantity.PERMITTIVITY
        if not self.graded:
            return quantity, self._slope(frequency, values, varied)
        stairs = staircase(self.slices)
        slopes = self._slope(frequency, self.at_depth(values, stairs.depths), varied)
        if varied in self.graded:
            slopes = slopes * (1 - stairs.depths if name == varied else stairs.depths)
        return quantity, stairs.levels(slopes)

    def _slope(self, frequency: complex, values: Values, name: str) -> Any:
        return 1.0 if name == "mu_r" else self.material.slope(frequency, values, name)
