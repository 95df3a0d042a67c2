"""Finding samples that the receiver clipped, and restoring a few from their neighbours."""

import numpy as np
from scipy import fft

from overground_solver.common import Mask, Real

NEAR_FULL_SCALE = 0.999
PLATEAU = 3  # equal samples at a trace's extreme that suggest clipping below full scale
SHOULDER = 16  # quanta; a rounded peak falls by less within two samples of such a plateau
TOP_HARMONIC = 3  # a pulse has next to no power above this multiple of its centre frequency
MAX_RESTORED = 200  # samples in one trace


def _is_plateau(trace: Real, at_extreme: Mask) -> bool:
    """Return whether the equal samples at the extreme are flat, where a peak would be round."""
    places = np.flatnonzero(at_extreme)
    steps = abs(np.diff(trace))
    if not (np.diff(places) == 1).any() or not steps.any():
        return False
    beside = trace[np.clip([places[0] - 2, places[-1] + 2], 0, len(trace) - 1)]
    return bool(abs(beside - trace[places[0]]).min() > SHOULDER * steps[steps > 0].min())


def _flat_tops(stored: Real) -> Mask:
    """Return which of [trace, sample] lie on a plateau at their trace's maximum."""
    at_top = stored == stored.max(axis=1, keepdims=True)
    flat = np.zeros(stored.shape, bool)
    for row in np.flatnonzero(at_top.sum(axis=1) >= PLATEAU):
        flat[row] = at_top[row] & _is_plateau(stored[row], at_top[row])
    return flat


def clipping_levels(stored: Real, full_scale: tuple[float, float] | None) -> tuple[float, float]:
    """Return the least and greatest value that the receiver passes, as far as these traces show.

    Many receivers saturate well within the range of their numbers.
    """
    low, high = NEAR_FULL_SCALE * np.array(full_scale or (-np.inf, np.inf))
    if stored.min() in stored[_flat_tops(-stored)]:
        low = max(low, stored.min())
    if stored.max() in stored[_flat_tops(stored)]:
        high = min(high, stored.max())
    return float(low), float(high)


def clipped_samples(stored: Real, levels: tuple[float, float]) -> Mask:
    """Return which of [trace, sample] are at the clipping levels, or on any other flat top."""
    at_level = (stored <= levels[0]) | (stored >= levels[1])
    return np.asarray(at_level | _flat_tops(stored) | _flat_tops(-stored))


def restored(trace: Real, clipped: Mask, period: float, max_amplification: float) -> Real | None:
    """Return the trace with the clipped samples that leave it the least power above its band.

    This is band-limited interpolation (Papoulis, "A new algorithm in spectral analysis and
    band-limited extrapolation"), solved directly. The result is None if the restored samples would
    have more than `max_amplification` times the variance of the others. `period` is in samples.
    """
    places = np.flatnonzero(clipped)
    if len(places) > MAX_RESTORED:
        return None
    above_band = fft.rfftfreq(2 * len(trace)) > TOP_HARMONIC / period
    kernel = fft.irfft(above_band.astype(float))
    normal = kernel[abs(places[:, None] - places)]
    if np.linalg.eigvalsh(normal)[0] * max_amplification < 1:
        return None
    excess = fft.irfft(fft.rfft(np.append(trace, trace[::-1])) * above_band)
    result = trace.copy()
    result[places] -= np.linalg.solve(normal, excess[places])
    return result
