"""From a file's far fields to the spherical waves that the antenna radiates."""

import math

import numpy as np

from overground.formats.far_fields.pattern import Pattern
from overground.messages import in_hertz, warn
from overground_solver import InputError
from overground_solver.common import wavenumber
from overground_solver.waves.expansion import Expansion, SampledSphere, expand
from overground_solver.waves.modes import MAX_DEGREE, sufficient_degree

# All limits are rms fields, as fractions of the whole pattern's.
ALIASED = 0.02  # so much in the finest waves that a grid resolves means that finer ones are lost
STRONG = 1e-2  # waves above this are taken to tell the antenna's size
POINTLIKE = 1e-3  # with less than this above degree 1, the antenna is a point
NEGLIGIBLE = 1e-4  # waves below this are a solver's noise, which the ground would magnify
NOTABLE_ERROR = 0.01
REFUSED_ERROR = 0.1

LEAST_SIZE = 0.5  # kR of an antenna that has no strong wave above degree 1, but is not a point


def expanded(pattern: Pattern) -> Expansion:
    """Return all the waves that the pattern's grid resolves, if it is fine enough."""
    sphere = pattern.on_sphere()
    if sphere.resolved_degree < 3:
        raise _too_coarse("θ", np.diff(sphere.theta).max())
    expansion = expand(sphere)
    _check_resolved(sphere, expansion)
    return expansion


def _check_resolved(sphere: SampledSphere, expansion: Expansion) -> None:
    # Symmetric antennas radiate only every other degree or order, so two of each are looked at.
    order = sphere.resolved_order
    finest_in_phi = expansion.power_of_order(order) + expansion.power_of_order(order - 1)
    if math.sqrt(finest_in_phi) > ALIASED:
        raise _too_coarse("φ", 2 * np.pi / len(sphere.phi))
    if math.sqrt(expansion.power_above(expansion.l_max - 2)) > ALIASED:
        if sphere.resolved_degree < MAX_DEGREE:
            raise _too_coarse("θ", np.diff(sphere.theta).max())
        raise InputError(
            f"its pattern needs waves above the limit of degree {MAX_DEGREE}; "
            "put the far field's origin at the antenna's centre"
        )


def _too_coarse(angle: str, step: float) -> InputError:
    degrees = math.degrees(step)
    return InputError(
        f"its grid is too coarse for the pattern: {angle} has steps of {degrees:.3g}°; export it "
        f"with steps of {min(degrees / 2, 10):.3g}° or less, about the antenna's centre"
    )


def _degree_for(expansion: Expansion, left_out: float) -> int:
    """Return the least degree above which there is at most this rms field."""
    degrees = range(1, expansion.l_max + 1)
    return next(degree for degree in degrees if expansion.power_above(degree) <= left_out**2)


def guessed_radius(expansion: Expansion, frequency: float) -> float:
    """Return about the least radius (m) of an antenna that radiates these waves."""
    if _degree_for(expansion, POINTLIKE) == 1:
        return 0.0
    return max(_degree_for(expansion, STRONG) - 1, LEAST_SIZE) / wavenumber(frequency)


def within_radius(expansion: Expansion, frequency: float, radius: float) -> Expansion:
    """Return the waves that matter, of those that an antenna of this radius (m) can radiate."""
    possible = sufficient_degree(wavenumber(frequency) * radius)
    kept = expansion.truncated(min(possible, _degree_for(expansion, NEGLIGIBLE)))
    error = math.sqrt(kept.unexplained)
    if expansion.power_above(possible) > expansion.unexplained:
        needed = guessed_radius(expansion, frequency)
        advice = (
            f"the pattern is that of an antenna that reaches about {needed:.2g} m from the far "
            "field's origin; raise radius, or export it about the antenna's centre"
        )
    else:
        advice = "export it on a finer grid, and as the field's θ and φ parts"
    finding = f"spherical waves miss {100 * error:.2g} % of the far field at {in_hertz(frequency)}"
    if error > REFUSED_ERROR:
        raise InputError(f"{finding}; {advice}")
    if error > NOTABLE_ERROR:
        warn(f"{finding}; {advice}")
    return kept
