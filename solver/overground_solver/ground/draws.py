"""Random grounds that cover a study's ranges. Paths and reduced models are fitted to them."""

from collections.abc import Mapping

import numpy as np

from overground_solver.common import Real
from overground_solver.errors import InputError
from overground_solver.ground.layer import Layer
from overground_solver.ground.materials import Values

Ranges = Mapping[str, tuple[float, float]]

DRAWS_PER_CORNER = 8  # at most one draw in this many is a corner
OVERSHOOT = 0.12  # draws reach this far past each end and are clipped, so a tenth lie on each face
WIDE_RATIO = 1.5  # a range with a larger high/low is also drawn in the logarithm
RATIO_FROM_ZERO = 1e5  # the five decades that stand for a range which starts at zero
CORNER_BITS = 62  # a corner is numbered by the bits of a signed 64-bit integer
ANCHOR_DRAWS = 4096  # enough to hit a possible region that fills a thousandth of the ranges
BISECTIONS = 30  # finds the edge of the possible region to 1e-9 of the ranges


def draw_values(ranges: Ranges, count: int, seed: int) -> dict[str, Real]:
    """Return `count` values of each parameter: the corners first, then faces and the inside.

    Wide ranges are drawn in the logarithm half of the time, because the echo changes fastest at
    their low end.
    """
    random = np.random.default_rng(seed)
    corner_count = min(2 ** len(ranges), count // DRAWS_PER_CORNER)
    corners = random.choice(2 ** min(len(ranges), CORNER_BITS), corner_count, replace=False)
    values = {}
    for axis, (name, (low, high)) in enumerate(sorted(ranges.items())):
        fraction = np.clip(random.uniform(-OVERSHOOT, 1 + OVERSHOOT, count), 0, 1)
        fraction[:corner_count] = (corners >> (axis % CORNER_BITS)) & 1
        ratio = high / low if low > 0 else RATIO_FROM_ZERO
        if ratio > WIDE_RATIO:
            logarithmic = (ratio**fraction - 1) / (ratio - 1)
            fraction = np.where(random.random(count) < 0.5, logarithmic, fraction)
        values[name] = low + fraction * (high - low)
    return values


def made_possible(
    layer: Layer, frequency: float, values: Values, fixed: Values, ranges: Ranges
) -> dict[str, Real]:
    """Return the layer's parameters, with each impossible draw moved to the edge of the possible.

    It moves in a straight line towards a possible layer. The possible region is convex, so the
    moved draws cover its edge, as corners and faces cover that of the ranges.
    """
    drawn = layer.select({**fixed, **values})
    possible = layer.is_possible(frequency, drawn)
    if np.all(possible):
        return {}
    anchor = _possible_layer(layer, frequency, fixed, ranges)

    def part_way(fraction: Real) -> dict[str, Real]:
        return {name: anchor[name] + fraction * (drawn[name] - anchor[name]) for name in drawn}

    inside = np.where(possible, 1.0, 0.0)
    outside = np.ones_like(inside)
    for _ in range(BISECTIONS):
        middle = (inside + outside) / 2
        holds = layer.is_possible(frequency, part_way(middle))
        inside = np.where(holds, middle, inside)
        outside = np.where(holds, outside, middle)
    return {
        layer.parameters[name]: np.where(possible, drawn[name], moved)
        for name, moved in part_way(inside).items()
    }


def _possible_layer(layer: Layer, frequency: float, fixed: Values, ranges: Ranges) -> Values:
    """The mean of the possible layers among many draws."""
    drawn = layer.select({**fixed, **draw_values(ranges, ANCHOR_DRAWS, seed=0)})
    possible = np.broadcast_to(layer.is_possible(frequency, drawn), ANCHOR_DRAWS)
    if not possible.any():
        layer.check_conflicts(drawn)
        layer.check_passive(frequency, drawn)
        raise InputError("none of these values is possible; check them")
    return {
        name: values[possible].mean() if np.ndim(values) else values
        for name, values in drawn.items()
    }
