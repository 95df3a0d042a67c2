"""Quantities that follow from a ground's parameters, and are often known better than they are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from overground_solver.common import LIGHT_SPEED, Real
from overground_solver.ground.layer import Layer
from overground_solver.ground.materials import Snow, Values

# Gauss's rule through a graded layer, as [node, 1]. It gives the mean index of water grading into
# air to 4e-7, and that of anything gentler far better.
_RULE = np.array(leggauss(16))[:, :, None]
_DEPTHS, _WEIGHTS = (_RULE[0] + 1) / 2, _RULE[1] / 2


class Derived(NamedTuple):
    values: Real
    unit: str
    description: str


def optical_thickness(layer: Layer, frequency: float, values: Values) -> Any:
    """Return Re ∫ √(εμ) dz through a layer in m, for values that are numbers or [case]."""
    inside = layer.at_depth(values, _DEPTHS)
    indices = np.sqrt(layer.material.permittivity(frequency, inside) * inside["mu_r"]).real
    mean_index = (_WEIGHTS * indices).sum(axis=0) if layer.graded else indices
    return mean_index * values.get("thickness", 0)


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
