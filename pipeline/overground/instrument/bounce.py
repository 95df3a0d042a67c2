"""The heights of a bounce recording, in which the antenna moves above a plate and nobody measures.

Sweep i is modelled as

    (1 + gᵢ) exp(−sτᵢ) [a + b δ(hᵢ)/(1 − c δ(hᵢ))],    s = α + 2πjf,

where δ is the model's echo from a plate. Differences in height follow from the echo's delay. The
common offset follows only from how the echo weakens with height, so it is far less certain.

The terms a, b and c are solved for at each step, and the steps in (hᵢ, gᵢ, τᵢ) allow for that: this
is variable projection (Kaufman, "A variable projection method for solving separable nonlinear least
squares problems").
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from overground.messages import log, warn
from overground_solver.common import LIGHT_SPEED, Complex, Index, Real

Echoes = Callable[[Real], Complex]
"""Returns the model's echo from a plate at each height, as [height, frequency, trace]."""

# What is expected before any data:
ROUGH_HEIGHT_STD = 0.15  # of the stated mean height
GAIN_STD = 0.03
DELAY_STD = 20e-12  # s
LOOP_GAIN = 0.3  # the size of cδ

HEIGHT_SPAN = (0.4, 2.0)  # of the stated mean height; no height is sought outside
LEAST_OFFSET_STD = 0.003  # of the height: no antenna's echo weakens exactly as the model's does
MERGED_SWEEPS = 24
MAX_STEPS = 20
SETTLED = 1e-5  # m; the fit ends when no height moves by more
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
    unknowns: Real  # [sweep, (height, gain, delay)]
    noise: Real  # [value]

    @property
    def heights(self) -> Real:
        return self.unknowns[:, 0]

    @property
    def steady(self) -> Complex:
        """The sweeps without their drift."""
        _, gain, delay = self.unknowns.T[..., None]
        return np.asarray(self.measured * np.exp(self.rates * delay) / (1 + gain))

    def echo(self, heights: Real) -> Complex:
        return self.echoes(heights).reshape(len(heights), -1)


@dataclass(frozen=True, eq=False)
class _Terms:
    """The best a, b and c for the present heights and drifts."""

    a: Complex
    b: Complex
    c: Complex
    slopes: Complex  # ∂prediction/∂(a, b, c), as [sweep, value, 3]
    normal: Complex  # their normal matrices over all sweeps, as [value, 3, 3], whitened

    def __call__(self, echo: Complex) -> Complex:
        return np.asarray(self.a + self.b * echo / (1 - self.c * echo))


def _solve_terms(fit: _Fit, echo: Complex) -> _Terms:
    """Gauss–Newton at each frequency. Its first step, from b = c = 0, is a straight-line fit."""
    measured, sweeps = fit.steady, len(echo)
    if fit.sky is not None:
        measured, echo = np.vstack([measured, fit.sky]), np.vstack([echo, 0 * fit.sky])
    precision_of_c = (abs(echo).max(axis=0) / LOOP_GAIN) ** 2
    terms = np.zeros((3, echo.shape[1]), complex)
    for _ in range(4):
        a, b, c = terms
        repeated = echo / (1 - c * echo)
        slopes = np.stack([np.ones_like(echo), repeated, b * repeated**2], axis=-1)
        weighted = slopes.conj() / fit.noise[:, None] ** 2
        normal = np.einsum("svi,svj->vij", weighted, slopes)
        normal[:, 2, 2] += precision_of_c
        gradient = np.einsum("svi,sv->vi", weighted, measured - a - b * repeated)
        gradient[:, 2] -= precision_of_c * c
        terms = terms + np.linalg.solve(normal, gradient[..., None])[..., 0].T
    return _Terms(terms[0], terms[1], terms[2], slopes[:sweeps], normal)


def _step(fit: _Fit, terms: _Terms, echo: Complex) -> tuple[Real, float]:
    """Return the Gauss–Newton step of the unknowns, and the variance of the mean height."""
    count, predicted = len(echo), terms(echo)
    nudge = np.where(fit.heights > fit.rough_height, -1e-7, 1e-7)  # m; it stays within the span
    by_height = (terms(fit.echo(fit.heights + nudge)) - predicted) / nudge[:, None]
    slopes = np.stack([by_height, predicted, -fit.rates * predicted], axis=-1)
    weighted = slopes.conj() / fit.noise[:, None] ** 2

    # Each height's prior is so wide that only their mean feels it.
    prior_std = np.array([ROUGH_HEIGHT_STD * fit.rough_height * count**0.5, GAIN_STD, DELAY_STD])
    precision = 0.5 / prior_std**2  # a complex residual has half its variance in each part
    own = np.einsum("svi,svj->sij", weighted, slopes).real + np.diag(precision)
    gradient = np.einsum("svi,sv->si", weighted, fit.steady - predicted).real
    gradient -= precision * (fit.unknowns - [fit.rough_height, 0, 0])

    # The terms couple the sweeps. With them eliminated, the normal matrix is own − W N⁻¹ Wᵀ, which
    # the Woodbury identity inverts. W is [sweep, unknown, real and imaginary parts of the terms].
    coupling = np.einsum("svi,svj->sivj", weighted, terms.slopes).reshape(count, 3, -1)
    coupling = np.concatenate([coupling.real, -coupling.imag], axis=-1)
    normal = block_diag(*terms.normal)
    real_normal = np.block([[normal.real, -normal.imag], [normal.imag, normal.real]])
    spread = np.linalg.solve(own, coupling).reshape(3 * count, -1)
    reduced = real_normal - coupling.reshape(3 * count, -1).T @ spread

    def solve(right: Real) -> Real:
        shared = spread @ np.linalg.solve(reduced, spread.T @ right.ravel())
        return np.asarray(np.linalg.solve(own, right[..., None])[..., 0] + shared.reshape(-1, 3))

    mean_height = np.tile([1 / count, 0, 0], (count, 1))
    return solve(gradient), 0.5 * float(np.sum(mean_height * solve(mean_height)))


def _noise(residuals: Complex, measured: Complex) -> Real:
    """Return the rms at each value, with a floor that keeps noiseless data solvable."""
    variance = uniform_filter1d(np.mean(abs(residuals) ** 2, axis=0), 5)
    return np.asarray(np.sqrt(np.maximum(variance, (1e-5 * abs(measured).max()) ** 2)))


def _settled(fit: _Fit) -> tuple[_Fit, _Terms, float]:
    """Return the converged fit, its terms, and the variance of its mean height."""
    low, high = height_span(fit.rough_height)
    for _ in range(MAX_STEPS):
        echo = fit.echo(fit.heights)
        residuals = fit.steady - _solve_terms(fit, echo)(echo)
        fit = replace(fit, noise=_noise(residuals, fit.measured))
        step, variance = _step(fit, _solve_terms(fit, echo), echo)
        unknowns = fit.unknowns + step
        unknowns[:, 0] = np.clip(unknowns[:, 0], low, high)
        fit = replace(fit, unknowns=unknowns)
        if abs(step[:, 0]).max() < SETTLED:
            break
    return fit, _solve_terms(fit, fit.echo(fit.heights)), variance


def _inflation(echoes: Complex, residuals: Complex) -> float:
    """Return the factor on the offset's variance, from whitened [sweep, value].

    A rocking vehicle tilts the antenna too. The echo's strength then scatters by more than noise,
    and alike in neighbouring sweeps.
    """
    scatter = np.sum(echoes.conj() * residuals, axis=1).real / np.linalg.norm(echoes, axis=1)
    variance = np.mean(scatter**2) + np.finfo(float).tiny
    correlation = np.clip(np.mean(scatter[1:] * scatter[:-1]) / variance, 0, 0.95)
    return float(max(2 * variance, 1) * (1 + correlation) / (1 - correlation))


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
    if abs(fit.heights.mean() / fit.rough_height - 1) > ROUGH_HEIGHT_STD:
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
    if len(sweeps) < 4 or len(frequencies) < 4:
        return _as_one_plate(sweeps, rough_height)
    heights = _first_heights(sweeps, frequencies, sky)
    if heights.std() < LEAST_MOVEMENT * LIGHT_SPEED / frequencies.mean():
        return _as_one_plate(sweeps, rough_height)
    measured = sweeps.reshape(len(sweeps), -1)
    unknowns = np.zeros((len(sweeps), 3))
    unknowns[:, 0] = np.clip(rough_height + heights, *height_span(rough_height))
    rates = np.repeat(damping + 2j * np.pi * frequencies, sweeps.shape[2])
    noise = np.full(len(rates), 0.01 * abs(measured).max())
    flat_sky = None if sky is None else sky.ravel()
    fit, terms, variance = _settled(
        _Fit(measured, flat_sky, rates, echoes, rough_height, unknowns, noise)
    )

    def whitened_residuals() -> Complex:
        return np.asarray((fit.steady - terms(fit.echo(fit.heights))) / fit.noise)

    power = np.mean(abs(whitened_residuals()) ** 2, axis=1)
    if not (kept := power <= STRAY * max(np.median(power), 0.1)).all():
        fit = replace(fit, measured=fit.measured[kept], unknowns=fit.unknowns[kept])
        fit, terms, variance = _settled(fit)
    plate = (terms(fit.echo(fit.heights)) - terms.a) / fit.noise
    variance *= _inflation(plate, whitened_residuals())
    offset_std = float(np.hypot(np.sqrt(variance), LEAST_OFFSET_STD * fit.heights.mean()))
    offset_std = min(offset_std, ROUGH_HEIGHT_STD * rough_height)
    _report(fit, offset_std, len(sweeps))
    return _merged(fit, terms, offset_std, sweeps.shape[1:])
