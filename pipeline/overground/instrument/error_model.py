"""From the model's S-parameter to the instrument's: measured = a + bδ/(1 − cδ).

Here δ is the model's echo. This is the three-term error model of a cable and adapter, written about
the free-space value. It also takes up what the model gets wrong about the antenna. Equation numbers
are those of docs/method-inversion.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from overground_solver.common import Complex, Real

TERMS = 3
LOOP_GAIN = 0.3  # the size of cδ expected before any data; it holds c near 0 for a weak echo
MAX_LOOP_GAIN = 0.9  # keeps the pole at cδ = 1 away from every sweep
POOLED_FREQUENCIES = 7  # few sweeps go into each frequency's variance, so neighbours are pooled
TINY = 1e-100  # keeps 0/0 at 0, and is still a normal number when squared


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each term is indexed [frequency, trace]."""

    a: Complex  # the direct term
    b: Complex  # the transmission to the ground and back
    c: Complex  # the reflection that sends an echo down again

    def measured(self, echoes: Complex | float) -> Complex:
        """Return what is recorded for the model's echoes [..., frequency, trace]; eq. (I1)."""
        return np.asarray(self.a + self.b * echoes / (1 - self.c * echoes))

    def regressors(self, recorded_echoes: Complex) -> Complex:
        """Return ∂measured/∂(a, b, c) as [..., frequency, trace, term], for measured − a; (I2)."""
        looped = recorded_echoes / np.where(self.b == 0, TINY, self.b)
        return np.stack([np.ones_like(looped), looped, self.b * looped**2], axis=-1)


def _slope(regressor: Complex, values: Complex) -> Complex:
    """Return the slope of a straight line through the sweeps, which lie along axis 0."""
    centred = regressor - regressor.mean(axis=0)
    spread = np.sum(abs(centred) ** 2, axis=0)
    return np.asarray(np.sum(centred.conj() * values, axis=0) / (spread + TINY))


def _fit_with_loop(echoes: Complex, measured: Complex, c: Complex) -> ErrorModel:
    """Return the best a and b for a given c."""
    looped = echoes / (1 - c * echoes)
    b = _slope(looped, measured)
    return ErrorModel(np.mean(measured - b * looped, axis=0), b, c)


def _loop_term(echoes: Complex, measured: Complex, variance: Real | float) -> Complex:
    """Return c, drawn towards 0 by as much as the noise leaves it open.

    Multiplied by 1 − cδ, the model is linear: measured = a + (b − ac) δ + c · δ · measured.
    """

    def off_the_line(values: Complex) -> Complex:
        line = values.mean(axis=0) + _slope(echoes, values) * (echoes - echoes.mean(axis=0))
        return np.asarray(values - line)

    regressor = off_the_line(echoes * measured)
    largest_echo = abs(echoes).max(axis=0) + TINY
    prior_weight = variance * (largest_echo / LOOP_GAIN) ** 2
    spread = np.sum(abs(regressor) ** 2, axis=0) + prior_weight + TINY
    c = np.sum(regressor.conj() * off_the_line(measured), axis=0) / spread
    return np.asarray(c / np.maximum(1, abs(c) * largest_echo / MAX_LOOP_GAIN))


def residual_variance(residuals: Complex) -> Real:
    """Return the variance [frequency, trace] of one sweep, from the residuals of four or more."""
    variance = np.sum(abs(residuals) ** 2, axis=0) / (len(residuals) - TERMS)
    return np.asarray(uniform_filter1d(variance, POOLED_FREQUENCIES, axis=0).clip(0))


def fit_error_model(
    echoes: Complex, measured: Complex, s_free: Complex, noise: Real | float
) -> ErrorModel:
    """Return as many terms as the sweeps fix.

    echoes, measured:  [sweep, frequency, trace]; free space has the echo 0.
    noise:             the rms noise of a sweep, needed only when there are exactly three.
    """
    zero = np.zeros_like(s_free)
    if len(echoes) == 1 and not echoes.any():  # free space alone can only be subtracted
        return ErrorModel(measured[0], zero + 1, zero)
    if len(echoes) == 1:  # one plate gives a matched cable
        b = measured[0] / (s_free + echoes[0])
        return ErrorModel(b * s_free, b, zero)
    if len(echoes) == 2:
        return _fit_with_loop(echoes, measured, zero)
    variance = noise**2
    if len(echoes) > TERMS:
        unregularised = _fit_with_loop(echoes, measured, _loop_term(echoes, measured, 0.0))
        variance = residual_variance(unregularised.measured(echoes) - measured)
    return _fit_with_loop(echoes, measured, _loop_term(echoes, measured, variance))


def term_covariance(model: ErrorModel, echoes: Complex, noise: Real) -> Complex:
    """Return the covariance of (a, b, c) over that of one sweep; eq. (I3).

    The result is [frequency, trace, term, term]. Terms that the sweeps do not fit get none.
    """
    fitted = min(TERMS, len(echoes))
    regressors = model.regressors(model.measured(echoes) - model.a)[..., :fitted]
    normal = np.einsum("sfti,sftj->ftij", regressors.conj(), regressors)
    if fitted == TERMS:
        normal[..., 2, 2] += (noise * abs(echoes).max(axis=0) / LOOP_GAIN) ** 2
    # The terms differ in size by orders of magnitude, so the matrix is scaled before inverting.
    sizes = np.sqrt(np.diagonal(normal, axis1=-2, axis2=-1).real) + TINY
    scale = sizes[..., :, None] * sizes[..., None, :]
    covariance = np.zeros((*model.a.shape, TERMS, TERMS), complex)
    covariance[..., :fitted, :fitted] = (
        np.linalg.inv(normal / scale + 1e-12 * np.eye(fitted)) / scale
    )
    return covariance
