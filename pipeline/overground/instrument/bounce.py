"""The heights of a bounce recording, in which the antenna moves above a plate and nobody measures.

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

from overground.messages import log, warn
from overground_solver.common import LIGHT_SPEED, Complex, Index, Real

Echoes = Callable[[Real], Complex]
"""Returns the model's echo from a plate at each height, as [height, frequency, trace]."""

# What is expected before any data:
ROUGH_HEIGHT_STD = 0.08  # of the stated mean height
GAIN_STD = 0.03
DELAY_STD = 20e-12  # s
TILT_STD = 0.01  # at the start; it is then estimated from the data

HEIGHT_SPAN = (0.4, 2.0)  # of the stated mean height; no height is sought outside
LEAST_OFFSET_STD = 0.003  # of the height: no antenna's echo weakens exactly as the model's does
TERMS = 4
RANK_TOLERANCE = 1e-6  # at low frequencies, a small bounce cannot tell all the terms apart
SKY_SWEEPS = 10  # the sky counts as this many; it is a mean, but was recorded at another time
MIN_SWEEPS = 2 * TERMS
NUDGE = 1e-6  # m; for derivatives by height
MERGED_SWEEPS = 24
MAX_STEPS = 20
SETTLED = 1e-4  # m; the fit ends when no height moves by more
STRAY = 4  # a sweep whose residual power is this many times the usual is left out
LEAST_MOVEMENT = 1 / 100  # rms, in wavelengths; with less, the heights cannot be told apart
DELAY_STEPS = 16  # in a period of the highest frequency, when echoes are first sought


@dataclass(frozen=True, eq=False)
class Bounce:
    """A bounce recording as plates at known heights."""

    sweeps: Complex  # [sweep, frequency, trace], free of drift
    heights: Real  # m
    offset_std: float  # m; of the error that all heights share
    counts: Index  # the recorded sweeps that each one stands for


def height_span(rough_height: float) -> tuple[float, float]:
    """Return the lowest and highest height in m at which `fit_bounce` asks for echoes."""
    return HEIGHT_SPAN[0] * rough_height, HEIGHT_SPAN[1] * rough_height


def _within_span(heights: Real, rough_height: float) -> Real:
    low, high = height_span(rough_height)
    return np.clip(heights, low + 2 * NUDGE, high - 2 * NUDGE)


def _first_heights(sweeps: Complex, frequencies: Real, sky: Complex | None) -> Real:
    """Return each sweep's height above their mean, from the delay of its echo."""
    step = 1 / (DELAY_STEPS * frequencies.max())
    delays = np.arange(0, 1 / np.diff(frequencies).min(), step)
    to_delay = np.exp(2j * np.pi * np.outer(frequencies, delays))
    strongest = sweeps.var(axis=0).sum(axis=0).argmax()
    spectra = (sweeps if sky is None else sweeps - sky)[..., strongest]

    # Without the sky, the echo is the part that changes from sweep to sweep.
    moving = spectra - spectra.mean(axis=0) if sky is None else spectra
    power = np.mean(abs(moving @ to_delay) ** 2, axis=0)
    apart = (delays - delays[power.argmax()] + delays[-1] / 2) % delays[-1] - delays[-1] / 2
    resolution = 1 / np.ptp(frequencies)
    reach = abs(apart[power > power.max() / 4]).max() + 2 * resolution
    near = np.flatnonzero(abs(apart) <= reach)
    peaks = near[abs(spectra @ to_delay[:, near]).argmax(axis=1)]
    heights = apart[peaks] * LIGHT_SPEED / 2
    return np.asarray(heights - heights.mean())


@dataclass(frozen=True, eq=False)
class _Fit:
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
    def steady(self) -> Complex:
        """The sweeps without their drift."""
        _, gain, delay, _ = self.unknowns.T[..., None]
        return np.asarray(self.measured * np.exp(self.rates * delay) / (1 + gain))

    def echo(self, heights: Real) -> Complex:
        """Return the echoes of an upright antenna, as [height, value]."""
        return self.echoes(heights).reshape(len(heights), -1)

    def tilted_echo(self, raised_by: Real | float = 0.0) -> Complex:
        return np.asarray(self.echo(self.heights + raised_by) * (1 + self.unknowns[:, 3:]))


@dataclass(frozen=True, eq=False)
class _Terms:
    """The best terms a for the present heights and drifts."""

    coefficients: Complex  # [term, value]
    basis: Complex  # [value, sweep, term]; orthonormal, and spans what the terms can explain

    def __call__(self, echo: Complex) -> Complex:
        return np.asarray(polynomial.polyval(echo, self.coefficients, tensor=False))

    def slope(self, echo: Complex) -> Complex:
        derivative = polynomial.polyder(self.coefficients)
        return np.asarray(polynomial.polyval(echo, derivative, tensor=False))


def _solve_terms(fit: _Fit, echo: Complex) -> _Terms:
    measured, sweeps = fit.steady, len(echo)
    if fit.sky is not None:
        skies = np.tile(fit.sky, (SKY_SWEEPS, 1))
        measured, echo = np.vstack([measured, skies]), np.vstack([echo, 0 * skies])
    size = abs(echo).max(axis=0)
    basis, singular, right = np.linalg.svd(
        polynomial.polyvander((echo / size).T, TERMS - 1), full_matrices=False
    )
    basis = basis * (singular > RANK_TOLERANCE * singular[:, :1])[:, None]
    weights = np.einsum("vsk,sv->vk", basis.conj(), measured) / singular.clip(1e-100)
    scaled = np.einsum("vkt,vk->tv", right.conj(), weights)
    return _Terms(scaled / size ** np.arange(TERMS)[:, None], basis[:, :sweeps])


@dataclass(frozen=True, eq=False)
class _Step:
    change: Real  # of the unknowns
    offset_variance: float  # of the mean height
    tilt_std: float  # the next estimate


def _step(fit: _Fit, terms: _Terms, echo: Complex) -> _Step:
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


def _settled(fit: _Fit) -> tuple[_Fit, _Terms, float]:
    """Return the converged fit, its terms, and the variance of its mean height."""
    for _ in range(MAX_STEPS):
        echo = fit.tilted_echo()
        terms = _solve_terms(fit, echo)
        fit = replace(fit, noise=_noise(fit.steady - terms(echo), fit.measured))
        step = _step(fit, terms, echo)
        unknowns = fit.unknowns + step.change
        unknowns[:, 0] = _within_span(unknowns[:, 0], fit.rough_height)
        fit = replace(fit, unknowns=unknowns, tilt_std=step.tilt_std)
        if abs(step.change[:, 0]).max() < SETTLED:
            break
    return fit, _solve_terms(fit, fit.tilted_echo()), step.offset_variance


def _inflation(tilts: Real) -> float:
    """Return the factor on the offset's variance for tilts that last for several sweeps."""
    correlation = np.sum(tilts[1:] * tilts[:-1]) / (np.sum(tilts**2) + np.finfo(float).tiny)
    correlation = np.clip(correlation, 0, 0.95)
    return float((1 + correlation) / (1 - correlation))


def _merged(fit: _Fit, terms: _Terms, offset_std: float, shape: tuple[int, ...]) -> Bounce:
    """Average sweeps of about the same height, each moved to their mean height by the model."""
    residuals = fit.steady - terms(fit.echo(fit.heights))
    groups = np.array_split(np.argsort(fit.heights), min(MERGED_SWEEPS, len(residuals)))
    heights = np.array([fit.heights[group].mean() for group in groups])
    sweeps = terms(fit.echo(heights)) + [residuals[group].mean(axis=0) for group in groups]
    counts = np.array([len(group) for group in groups])
    return Bounce(sweeps.reshape(-1, *shape), heights, offset_std, counts)


def _as_one_plate(sweeps: Complex, rough_height: float) -> Bounce:
    warn(
        "the antenna hardly moves in the bounce recording, so it counts as one plate at about the "
        "stated height; rock the antenna through the heights that the survey has"
    )
    mean, heights = sweeps.mean(axis=0, keepdims=True), np.array([rough_height])
    return Bounce(mean, heights, ROUGH_HEIGHT_STD * rough_height, np.array([len(sweeps)]))


def _report(fit: _Fit, offset_std: float, recorded: int) -> None:
    log.info(
        "Bounce: %d of %d traces used, from %.3f to %.3f m; their mean height is %.3f ± %.3f m.",
        *(len(fit.heights), recorded, fit.heights.min(), fit.heights.max()),
        *(fit.heights.mean(), offset_std),
    )
    if abs(fit.heights.mean() / fit.rough_height - 1) > 2 * ROUGH_HEIGHT_STD:
        warn(
            f"the bounce's echo weakens as if from {fit.heights.mean():.3f} m, not the stated "
            f"{fit.rough_height:.3g} m. Heights are those of the antenna's phase centre, so centre "
            "the range of `height` on the former; a plate that is too small has this effect too"
        )


def fit_bounce(
    sweeps: Complex,
    frequencies: Real,
    damping: float,
    rough_height: float,
    echoes: Echoes,
    sky: Complex | None,
) -> Bounce:
    """Return a recording's [sweep, frequency, trace] as a few plates at known heights.

    `rough_height` is about their mean, in m. `echoes` must serve all of `height_span`. `sky` is
    the free-space recording [frequency, trace], if there is one.
    """
    if len(sweeps) < MIN_SWEEPS or len(frequencies) < 4:
        return _as_one_plate(sweeps, rough_height)
    heights = _first_heights(sweeps, frequencies, sky)
    if heights.std() < LEAST_MOVEMENT * LIGHT_SPEED / frequencies.mean():
        return _as_one_plate(sweeps, rough_height)
    measured = sweeps.reshape(len(sweeps), -1)
    unknowns = np.zeros((len(sweeps), 4))
    unknowns[:, 0] = _within_span(rough_height + heights, rough_height)
    rates = np.repeat(damping + 2j * np.pi * frequencies, sweeps.shape[2])
    noise = np.ones(len(rates))  # until the first residuals give it
    flat_sky = None if sky is None else sky.ravel()
    fit, terms, variance = _settled(
        _Fit(measured, flat_sky, rates, echoes, rough_height, unknowns, noise)
    )

    power = np.mean(abs((fit.steady - terms(fit.tilted_echo())) / fit.noise) ** 2, axis=1)
    if not (kept := power <= STRAY * max(np.median(power), 0.1)).all():
        fit = replace(fit, measured=fit.measured[kept], unknowns=fit.unknowns[kept])
        fit, terms, variance = _settled(fit)
    variance *= _inflation(fit.unknowns[:, 3])
    offset_std = float(np.hypot(np.sqrt(variance), LEAST_OFFSET_STD * fit.heights.mean()))
    offset_std = min(offset_std, ROUGH_HEIGHT_STD * rough_height)
    _report(fit, offset_std, len(sweeps))
    return _merged(fit, terms, offset_std, sweeps.shape[1:])
