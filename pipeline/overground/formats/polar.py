"""Values written as a magnitude and a phase, and the slips that people make with them."""

import numpy as np

from overground_solver.common import Real

_FEWEST_ROWS = 8  # fewer show no pattern
_ROUNDING = 0.01  # rad: π may be printed as 3.15
# A ripple changes its sign, and is larger than the rounding of a magnitude to 0.01 dB.
_FEWEST_SIGN_CHANGES = 3
_LEAST_RIPPLE = 1e-3
# Read as degrees, radians move 57 times too little. True phases move at least about as much as
# the logarithm of the magnitude, so this limit lies well between the two.
_SLUGGISH = 0.08
_FROZEN = 0.004  # less than even radians would give: a made-up phase, such as a pure delay


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _wraps_at_pi(phase: Real) -> bool:
    """Return whether the phase fills one turn of 2π, and jumps by most of a turn and no less."""
    centred = abs(phase).max() <= np.pi + _ROUNDING
    positive = phase.min() >= 0 and phase.max() <= 2 * np.pi + _ROUNDING
    if not (centred or positive) or np.ptp(phase) < 1.5 * np.pi:
        return False
    # Noise of a few degrees also fills that range, but its steps share no direction.
    steps = np.diff(phase)
    return bool(abs(steps).max() > np.pi and abs(np.mean(np.exp(1j * steps))) > 0.5)


def looks_like_radians(magnitude: Real, phase: Real) -> bool:
    """Return whether a phase that is said to be in degrees is plainly in radians.

    `magnitude` is linear, and both are [row]. An echo or noise moves a trace in the complex plane
    with no preferred direction, so it ripples ln|S| and the phase in radians alike.
    """
    usable = np.isfinite(phase) & np.isfinite(magnitude) & (magnitude > 0)
    phase = phase[usable]
    if len(phase) < _FEWEST_ROWS:
        return False
    if _wraps_at_pi(phase):
        return True
    # Second differences remove the cable's delay and the slope of the magnitude.
    magnitude_ripple = np.diff(np.log(magnitude[usable]), 2)
    phase_ripple = np.diff(np.radians(phase), 2)
    sign_changes = np.count_nonzero(magnitude_ripple[1:] * magnitude_ripple[:-1] < 0)
    if sign_changes < _FEWEST_SIGN_CHANGES or _rms(magnitude_ripple) < _LEAST_RIPPLE:
        return False
    return _FROZEN < _rms(phase_ripple) / _rms(magnitude_ripple) < _SLUGGISH


def mostly_negative(values: Real) -> bool:
    """Return whether more values are below zero than above, as with a magnitude in dB."""
    return bool(np.count_nonzero(values < 0) > np.count_nonzero(values > 0))
