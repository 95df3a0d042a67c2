"""Quantities that follow from a ground's parameters, and are often known better than they are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from overground_solver.common import LIGHT_SPEED, Real
from overground_solver.ground.layer import Layer
from overground_solver.ground.materials import Snow, Values


class Derived(NamedTuple):
    values: Real
    unit: str
    description: str


def optical_thickness(layer: Layer, frequency: float, values: Values) -> Any:
    """Return Re ∫ √(εμ) dz through a layer in m, for values that are numbers or [case]."""
    slices = layer.sliced(frequency, values)
    paths = np.sqrt(slices.permittivity * slices.permeability).real * slices.thickness
    return paths.sum(axis=0) if layer.graded else paths


def derived_quantities(
    layers: Sequence[Layer], frequency: float, parameters: Values
) -> dict[str, Derived]:
    """Return each finite layer's depth, two-way time and, for snow, water equivalent.

    Each has the shape to which the parameters broadcast.
    """
    shape = np.broadcast_shapes(*map(np.shape, parameters.values()))
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in parameters.items()}
    derived = {}
    depth = np.zeros(shape)
    for layer in layers:
        if not layer.finite:
            continue
        values = layer.select(flat)
        depth = depth + values["thickness"].reshape(shape)
        derived[f"{layer.name}_depth"] = Derived(
            np.asarray(depth), "m", f"depth of the bottom of {layer.name}"
        )
        time = 2 * optical_thickness(layer, frequency, values) / LIGHT_SPEED
        derived[f"{layer.name}_time"] = Derived(
            time.reshape(shape), "s", f"two-way time through {layer.name}"
        )
        if isinstance(layer.material, Snow):
            # The water is linear in both properties, so a graded layer's mean is at its middle.
            water = values["thickness"] * Snow.water_fraction(layer.at_depth(values, 0.5))
            derived[f"{layer.name}_water_equivalent"] = Derived(
                water.reshape(shape), "m", f"water equivalent of {layer.name}"
            )
    return derived
