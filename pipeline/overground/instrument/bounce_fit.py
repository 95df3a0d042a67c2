"""Least squares for the heights in a bounce recording.

Sweep i is modelled as

    (1 + gᵢ) exp(−sτᵢ) (a₀ + a₁δᵢ + a₂δᵢ² + a₃δᵢ³),    δᵢ = (1 + tᵢ) δ(hᵢ),    s = α + 2πjf.

δ is the model's echo from a plate, and its powers are the repeats between plate and antenna. g and
τ are drift, and t allows for the tilt of a rocking vehicle. Differences in height follow from the
echo's delay. The common offset follows only from how the echo weakens with height, so it is far
less certain.

The terms a are solved for at each frequency, and the steps in (h, g, τ, t) allow for that: this is
variable projection (Kaufman, "A variable projection method for solving separable nonlinear least
squares problems"). The terms have no prior, since any would bias the offset.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from scipy.ndimage import uniform_filter1d

from overground_solver.common import Complex, Real

Echoes = Callable[[Real], Complex]
"""Returns the model's echo from a plate at each height, as [height, frequency, trace]."""

# What is expected before any data:
ROUGH_HEIGHT_STD = 0.08  # of the stated mean height
GAIN_STD = 0.03
DELAY_STD = 20e-12  # s
TILT_STD = 0.01  # at the start; it is then estimated from the data


HEIGHT_SPAN = (0.4, 2.0)  # of the stated mean height; no height is sought outside
POLYNOMIAL_TERMS = 4  # a₀ to a₃
RANK_TOLERANCE = 1e-6  # at low frequencies, a small bounce cannot tell all the terms apart
SKY_SWEEPS = 10  # the sky counts as this many; it is a mean, but was recorded at another time
NUDGE = 1e-6  # m; for derivatives by height
MAX_STEPS = 20
SETTLED = 1e-4  # m; the fit ends when no height moves by more


def height_span(rough_height: float) -> tuple[float, float]:
    """Return the lowest and highest height in m at which `fit_bounce` asks for echoes."""
    return HEIGHT_SPAN[0] * rough_height, HEIGHT_SPAN[1] * rough_height


def within_span(heights: Real, rough_height: float) -> Real:
    low, high = height_span(rough_height)
    return np.clip(heights, low + 2 * NUDGE, high - 2 * NUDGE)


@dataclass(frozen=True, eq=False)
class BounceFit:
    """The state of the fit. Frequencies and traces share one axis, of `values`."""

    measured: Complex  # [sweep, value]
    sky: Complex | None  # [value]
    rates: Complex  # s, [value]
    echoes: Echoes
    rough_height: float
    unknowns: Real  # [sweep, (height, gain, delay, tilt)]
    noise: Real  # [value]
    tilt_std: float = TILT_STD

    @property
    def heights(self) -> Real:
        return self.unknowns[:, 0]

    @property
    def tilts(self) -> Real:
        return self.unknowns[:, 3]

    @property
    def steady(self) -> Complex:
        """The sweeps without their drift."""
        _, gain, delay, _ = self.unknowns.T[..., None]
        return np.asarray(self.measured * np.exp(self.rates * delay) / (1 + gain))

    def echo(self, heights: Real) -> Complex:
        """Return the echoes of an upright antenna, as [height, value]."""
        return self.echoes(heights).reshape(len(heights), -1)

    def tilted_echo(self, raised_by: Real | float = 0.0) -> Complex:
        return np.asarray(self.echo(self.heights + raised_by) * (1 + self.tilts[:, None]))


@dataclass(frozen=True, eq=False)
class Terms:
    """The best terms a for the present heights and drifts."""

    coefficients: Complex  # [term, value]
    basis: Complex  # [value, sweep, term]; orthonormal, and spans what the terms can explain

    def __call__(self, echo: Complex) -> Complex:
        return np.asarray(polynomial.polyval(echo, self.coefficients, tensor=False))

    def slope(self, echo: Complex) -> Complex:
        derivative = polynomial.polyder(self.coefficients)
        return np.asarray(polynomial.polyval(echo, derivative, tensor=False))


def _solve_terms(fit: BounceFit, echo: Complex) -> Terms:
    measured, sweeps = fit.steady, len(echo)
    if fit.sky is not None:
        skies = np.tile(fit.sky, (SKY_SWEEPS, 1))
        measured, echo = np.vstack([measured, skies]), np.vstack([echo, 0 * skies])
    size = abs(echo).max(axis=0)
    basis, singular, right = np.linalg.svd(
        polynomial.polyvander((echo / size).T, POLYNOMIAL_TERMS - 1), full_matrices=False
    )
    basis = basis * (singular > RANK_TOLERANCE * singular[:, :1])[:, None]
    weights = np.einsum("vsk,sv->vk", basis.conj(), measured) / singular.clip(1e-100)
    scaled = np.einsum("vkt,vk->tv", right.conj(), weights)
    return Terms(scaled / size ** np.arange(POLYNOMIAL_TERMS)[:, None], basis[:, :sweeps])


@dataclass(frozen=True, eq=False)
class _Step:
    change: Real  # of the unknowns
    offset_variance: float  # of the mean height
    tilt_std: float  # the next estimate


def _step(fit: BounceFit, terms: Terms, echo: Complex) -> _Step:
    """Return the Gauss–Newton step of the unknowns."""
    count, predicted = len(echo), terms(echo)
    by_height = (fit.tilted_echo(NUDGE) - fit.tilted_echo(-NUDGE)) / (2 * NUDGE)
    by_tilt = echo / (1 + fit.unknowns[:, 3:])
    by_echo = terms.slope(echo)
    slopes = [by_echo * by_height, predicted, -fit.rates * predicted, by_echo * by_tilt]
    whitened = np.stack(slopes, axis=-1) / fit.noise[:, None]

    # Each height's prior is so wide that only their mean feels it.
    height_std = ROUGH_HEIGHT_STD * fit.rough_height * np.sqrt(count)
    prior_std = np.array([height_std, GAIN_STD, DELAY_STD, fit.tilt_std])
    precision = 0.5 / prior_std**2  # a complex residual has half its variance in each part
    own = np.einsum("svi,svj->sij", whitened.conj(), whitened).real + np.diag(precision)
    gradient = np.einsum("svi,sv->si", whitened.conj(), (fit.steady - predicted) / fit.noise).real
    gradient -= precision * (fit.unknowns - [fit.rough_height, 0, 0, 0])

    # The terms couple the sweeps. With them eliminated, the normal matrix is own − W Wᵀ, which
    # the Woodbury identity inverts. W is [sweep, unknown, real and imaginary parts of the terms].
    coupling = np.einsum("svi,vsj->sivj", whitened.conj(), terms.basis).reshape(count, 4, -1)
    coupling = np.concatenate([coupling.real, -coupling.imag], axis=-1)
    spread = np.linalg.solve(own, coupling).reshape(4 * count, -1)
    reduced = np.eye(spread.shape[1]) - coupling.reshape(4 * count, -1).T @ spread

    def solve(right: Real) -> Real:
        shared = spread @ np.linalg.solve(reduced, spread.T @ right.ravel())
        return np.asarray(np.linalg.solve(own, right[..., None])[..., 0] + shared.reshape(-1, 4))

    change = solve(gradient)
    mean_height = np.tile([1 / count, 0, 0, 0], (count, 1))
    # The tilts' spread, allowing for how well the data fix each (MacKay, "Bayesian interpolation").
    determined = np.sum(1 - precision[3] * np.linalg.inv(own)[:, 3, 3])
    tilt_std = np.linalg.norm(fit.unknowns[:, 3] + change[:, 3]) / np.sqrt(max(determined, 1e-9))
    offset_variance = 0.5 * np.sum(mean_height * solve(mean_height))
    return _Step(change, float(offset_variance), float(np.clip(tilt_std, 1e-4, 0.3)))


def _noise(residuals: Complex, measured: Complex) -> Real:
    """Return the rms at each value, with a floor that keeps noiseless data solvable."""
    variance = uniform_filter1d(np.mean(abs(residuals) ** 2, axis=0), 5)
    return np.asarray(np.sqrt(np.maximum(variance, (1e-5 * abs(measured).max()) ** 2)))


def settled(fit: BounceFit) -> tuple[BounceFit, Terms, float]:
    """Return the converged fit, its terms, and the variance of its mean height."""
    for _ in range(MAX_STEPS):
        echo = fit.tilted_echo()
        terms = _solve_terms(fit, echo)
        fit = replace(fit, noise=_noise(fit.steady - terms(echo), fit.measured))
        step = _step(fit, terms, echo)
        unknowns = fit.unknowns + step.change
        unknowns[:, 0] = within_span(unknowns[:, 0], fit.rough_height)
        fit = replace(fit, unknowns=unknowns, tilt_std=step.tilt_std)
        if abs(step.change[:, 0]).max() < SETTLED:
            break
    return fit, _solve_terms(fit, fit.tilted_echo()), step.offset_variance
