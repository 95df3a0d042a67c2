"""How many slices a graded layer needs.

The measure is the change in a point dipole's echo, as a fraction of its echo from metal at the same
distance. A passive antenna's echo from metal is at most about 1, so this errs on the safe side.
The error with the real antenna is measured afterwards, by `Evaluator.slicing_error`.
"""

from dataclasses import replace

import numpy as np
from scipy.special import roots_laguerre

from overground_solver.common import Complex, wavenumber
from overground_solver.ground.model import Ground

# Each count is about √2 times the last. Past the last, the error is reported and not reduced.
SLICE_COUNTS = (3, 4, 6, 8, 12, 16, 23, 32, 45, 64, 90, 128, 181, 256, 362, 512)
DRAWS = 64  # eight corners, and the faces of every range
NODES = 6  # an error needs only its first digit, and these end at 2kht = 16, which roughness allows


def refined(ground: Ground) -> Ground:
    """Return the ground with twice the slices, which leaves at most a quarter of the error."""
    layers = tuple(replace(layer, slices=2 * layer.slices) for layer in ground.layers)
    return replace(ground, layers=layers)


REFINEMENT_GAIN = 3 / 4  # the least fraction of the error that `refined` removes


def _with_count(ground: Ground, index: int, slices: int) -> Ground:
    layers = list(ground.layers)
    layers[index] = replace(layers[index], slices=slices)
    return replace(ground, layers=tuple(layers))


def _dipole_echoes(ground: Ground, frequency: float, clearance: float) -> Complex:
    """The echoes [horizontal or vertical dipole, case] over drawn grounds, relative to metal's."""
    k = wavenumber(frequency)
    decay, weights = roots_laguerre(NODES)
    c = 1 - 1j * decay / (2 * k * clearance)
    te, tm = ground.draw(frequency, DRAWS, seed=4)[0].reflection(k, c)
    horizontal = (weights @ te - (weights * c**2) @ tm) / (weights @ (1 + abs(c) ** 2))
    vertical = (weights * (1 - c**2)) @ tm / (weights @ (1 + abs(c) ** 2))
    return np.stack([horizontal, vertical])


def with_slices(
    ground: Ground, frequencies: list[float], clearance: float, tolerance: float
) -> Ground:
    """Return the ground with the fewest slices that keep the tolerance at these frequencies."""
    graded = [index for index, layer in enumerate(ground.layers) if layer.graded]

    def echoes(index: int, slices: int) -> Complex:
        trial = _with_count(ground, index, slices)
        return np.array([_dipole_echoes(trial, frequency, clearance) for frequency in frequencies])

    for index in graded:
        budget = REFINEMENT_GAIN * tolerance / len(graded)
        for slices in SLICE_COUNTS:
            if abs(echoes(index, 2 * slices) - echoes(index, slices)).max() <= budget:
                break
        ground = _with_count(ground, index, slices)
    return ground
