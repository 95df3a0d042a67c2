"""A graded layer as a staircase of uniform slices.

A gradient reflects as ∫ ε′(z) exp(−2j k_z z) dz, and a staircase turns that integral into a sum
over its steps. Putting the steps at Gauss's nodes, with Gauss's weights as their heights, makes the
sum as exact as so many steps allow. See equation (9) in docs/method.md.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

from overground_solver.common import Array, Real


@dataclass(frozen=True, eq=False)
class Staircase:
    """Arrays are [slice, 1], with the layer's thickness as the unit of length.

    widths:   each slice's thickness.
    depths:   where in the layer its material is taken from. The first is 0 and the last is 1.
    offsets:  what the material's second derivative in depth adds to the slice's level.
    """

    widths: Real
    depths: Real
    offsets: Real

    def levels(self, samples: Array) -> Array:
        """Return each slice's ε or μ as [slice, case], given the layer's at `depths`."""
        levels = samples + np.zeros_like(self.depths)
        gradients = np.diff(levels, axis=0) / np.diff(self.depths, axis=0)
        curvatures = 2 * np.diff(gradients, axis=0) / (self.depths[2:] - self.depths[:-2])
        levels[1:-1] += self.offsets[1:-1] * curvatures
        return np.asarray(levels)


@lru_cache(maxsize=64)
def staircase(slices: int) -> Staircase:
    """Return the staircase with this many slices, which is at least two."""
    nodes, weights = roots_legendre(slices - 1)
    steps, heights = (nodes + 1) / 2, weights / 2
    widths = np.diff(steps, prepend=0, append=1)
    depths = np.concatenate([[0], np.cumsum(heights[:-1]), [1]])
    # A level is Σ heights·ε′(steps) over the steps above. For ε = z²/2 that is depth²/2 + offset.
    offsets = np.concatenate([[0], np.cumsum(heights * steps)]) - depths**2 / 2
    return Staircase(widths[:, None], depths[:, None], offsets[:, None])
