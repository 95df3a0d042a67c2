"""A bounce recording, in which the antenna moves above a plate and nobody measures its height."""

from dataclasses import dataclass, replace

import numpy as np

from overground.instrument.bounce_fit import (
    POLYNOMIAL_TERMS,
    ROUGH_HEIGHT_STD,
    BounceFit,
    Echoes,
    Terms,
    height_span,
    settled,
    within_span,
)
from overground.messages import log, warn
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Complex, Index, Real

__all__ = ["Bounce", "fit_bounce", "height_span"]

LEAST_OFFSET_STD = 0.003  # of the height: no antenna's echo weakens exactly as the model's does
MIN_SWEEPS = 2 * POLYNOMIAL_TERMS
MIN_FREQUENCIES = 8
MERGED_SWEEPS = 24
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


def _inflation(tilts: Real) -> float:
    """Return the factor on the offset's variance for tilts that last for several sweeps."""
    correlation = np.sum(tilts[1:] * tilts[:-1]) / (np.sum(tilts**2) + np.finfo(float).tiny)
    correlation = np.clip(correlation, 0, 0.95)
    return float((1 + correlation) / (1 - correlation))


def _merged(fit: BounceFit, terms: Terms, offset_std: float, shape: tuple[int, ...]) -> Bounce:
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


def _report(fit: BounceFit, offset_std: float, recorded: int) -> None:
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
    if len(sweeps) < MIN_SWEEPS:
        raise InputError(
            f"it holds {len(sweeps)} usable trace(s), and a bounce needs at least {MIN_SWEEPS}; "
            "give a recording at one known height in plates"
        )
    if len(frequencies) < MIN_FREQUENCIES:
        raise InputError(
            f"{len(frequencies)} frequencies cannot tell the heights; widen [frequency] to at "
            f"least {MIN_FREQUENCIES}, or leave it out"
        )
    heights = _first_heights(sweeps, frequencies, sky)
    if heights.std() < LEAST_MOVEMENT * LIGHT_SPEED / frequencies.mean():
        return _as_one_plate(sweeps, rough_height)
    measured = sweeps.reshape(len(sweeps), -1)
    unknowns = np.zeros((len(sweeps), 4))
    unknowns[:, 0] = within_span(rough_height + heights, rough_height)
    rates = np.repeat(damping + 2j * np.pi * frequencies, sweeps.shape[2])
    noise = np.ones(len(rates))  # until the first residuals give it
    flat_sky = None if sky is None else sky.ravel()
    fit, terms, variance = settled(
        BounceFit(measured, flat_sky, rates, echoes, rough_height, unknowns, noise)
    )

    power = np.mean(abs((fit.steady - terms(fit.tilted_echo())) / fit.noise) ** 2, axis=1)
    if not (kept := power <= STRAY * max(np.median(power), 0.1)).all():
        fit = replace(fit, measured=fit.measured[kept], unknowns=fit.unknowns[kept])
        fit, terms, variance = settled(fit)
    variance *= _inflation(fit.tilts)
    offset_std = float(np.hypot(np.sqrt(variance), LEAST_OFFSET_STD * fit.heights.mean()))
    offset_std = min(offset_std, ROUGH_HEIGHT_STD * rough_height)
    _report(fit, offset_std, len(sweeps))
    return _merged(fit, terms, offset_std, sweeps.shape[1:])
