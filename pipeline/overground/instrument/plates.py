"""Sweeps over a metal plate and in free space, and what they reveal about their own errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from overground.instrument.error_model import TERMS, TINY, ErrorModel, fit_error_model
from overground_solver.common import LIGHT_SPEED, Complex, Real

REACH = 4  # standard deviations within which heights and the offset are sought
SCAN_REACH = 3  # standard deviations within which each height is scanned
SCAN_STEPS_PER_WAVELENGTH = 10
MAX_SCAN_STEPS = 50  # on each side
INDEPENDENT_VALUES = 30  # errors are far from white, so the sweeps count as this many, not hundreds
LEAST_RESIDUAL = 1e-7  # about the model's own error
GAIN_STD = 0.03  # the drift expected between sweeps
DELAY_STD = 20e-12  # s
DRIFT_EVIDENCE = 1.5  # drift is removed if that divides the residual's power by this much


@dataclass(frozen=True)
class HeightPriors:
    """How well the stated heights are known, in m."""

    height_std: float  # of each height alone
    offset_std: float  # of the way from the stated heights to the antenna's origin
    least_offset: float  # any less would put the antenna into the ground


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The calibration sweeps: the plates first, then free space if it was measured."""

    measured: Complex  # [sweep, frequency, trace]
    heights: Real  # [plate], as stated
    plate_echoes: Callable[[Real], Complex]  # heights -> the model's δ [height, frequency, trace]
    s_free: Complex
    noise: Real  # [frequency, trace], the rms of one sweep
    gate: Complex | None  # orthonormal [frequency, kept]

    def gated(self, spectra: Complex) -> Complex:
        """Return what the gate keeps, scaled so that white noise keeps its size."""
        if self.gate is None:
            return spectra
        frequencies, kept = self.gate.shape
        return np.asarray(self.gate @ (self.gate.conj().T @ spectra) * np.sqrt(frequencies / kept))

    def with_free_space(self, plate_echoes: Complex) -> Complex:
        """Return the echoes of all sweeps."""
        return np.concatenate([plate_echoes, np.zeros_like(self.measured[len(self.heights) :])])

    def error_model(self, plate_echoes: Complex) -> ErrorModel:
        echoes = self.with_free_space(plate_echoes)
        return fit_error_model(echoes, self.measured, self.s_free, self.noise)

    def residuals(self, plate_echoes: Complex) -> Complex:
        """Return the sweeps less the best error model, within the gate."""
        predicted = self.error_model(plate_echoes).measured(self.with_free_space(plate_echoes))
        return self.gated(self.measured - predicted)

    def left_out_errors(self, plate_echoes: Complex) -> Real:
        """Return the fraction of each plate's echo that the other sweeps fail to predict."""
        echoes = self.with_free_space(plate_echoes)
        errors = np.full(len(self.heights), np.nan)
        if len(echoes) == 1:
            return errors
        for plate in range(len(errors)):
            others = np.arange(len(echoes)) != plate
            model = fit_error_model(echoes[others], self.measured[others], self.s_free, self.noise)
            miss = self.gated(self.measured[plate] - model.measured(echoes[plate]))
            echo = self.gated(self.measured[plate] - model.a)
            errors[plate] = np.linalg.norm(miss) / (np.linalg.norm(echo) + TINY)
        return errors


def _power(residuals: Complex) -> float:
    return float(np.mean(abs(residuals) ** 2)) + TINY


def _fit_with_unit_priors(
    residuals: Callable[[Real], Complex], start: Real, low: Real | float = -np.inf
) -> Real:
    """Return the best numbers, each of which is unit normal beforehand and at most REACH.

    The size of the residuals is unknown, so it is estimated again after each of three descents.
    """
    solution = np.clip(start, np.add(low, 1e-9), REACH)
    for _ in range(3):
        level = max(np.sqrt(_power(residuals(solution)) / 2), LEAST_RESIDUAL)

        def weighted(trial: Real, level: float = level) -> Real:
            return np.append(residuals(trial).ravel().view(float) / level, trial)

        solution = least_squares(weighted, solution, bounds=(low, REACH), ftol=1e-7, max_nfev=40).x
    return np.asarray(solution)


def _scanned_shifts(sweeps: Sweeps, height_std: float, wavelength: float) -> Real:
    """Return the best shift of each plate on a grid: there is a minimum every half wavelength."""
    wanted = SCAN_STEPS_PER_WAVELENGTH * SCAN_REACH * height_std / wavelength
    each_side = int(np.clip(wanted, 1, MAX_SCAN_STEPS))
    shifts = height_std * np.linspace(-SCAN_REACH, SCAN_REACH, 2 * each_side + 1)
    plates = np.arange(len(sweeps.heights))
    echoes = sweeps.plate_echoes((sweeps.heights[:, None] + shifts).ravel())
    echoes = echoes.reshape(len(plates), len(shifts), *sweeps.s_free.shape)

    chosen = np.full(len(plates), each_side)
    for plate in np.tile(plates, 3):  # each plate's best depends on the others', so go round again
        trials = [np.where(plates == plate, step, chosen) for step in range(len(shifts))]
        powers = [_power(sweeps.residuals(echoes[plates, trial])) for trial in trials]
        costs = INDEPENDENT_VALUES * np.log(powers) + (shifts / height_std) ** 2
        chosen = trials[np.argmin(costs)]
    return np.asarray(shifts[chosen])


def refine_heights(
    sweeps: Sweeps, priors: HeightPriors, top_frequency: float
) -> tuple[Real, float]:
    """Return the correction to each stated height, and the offset to the antenna's origin."""
    plates = len(sweeps.heights)
    stds = np.append(np.full(plates, priors.height_std), priors.offset_std)
    sought = stds > 0
    start = np.zeros(plates + 1)
    if priors.height_std:
        start[:-1] = _scanned_shifts(sweeps, priors.height_std, LIGHT_SPEED / top_frequency)

    def in_metres(scaled: Real) -> Real:
        shifts = np.zeros(plates + 1)
        shifts[sought] = scaled * stds[sought]
        return shifts

    def residuals(scaled: Real) -> Complex:
        shifts = in_metres(scaled)
        return sweeps.residuals(sweeps.plate_echoes(sweeps.heights + shifts[:-1] + shifts[-1]))

    low = np.append(np.full(plates, -REACH), priors.least_offset / (priors.offset_std or 1))
    best = in_metres(_fit_with_unit_priors(residuals, start[sought] / stds[sought], low[sought]))
    shifts, offset = best[:-1], float(best[-1])
    if priors.height_std and priors.offset_std:
        # The data see only the sums, so the priors alone divide a common shift between the two.
        common = shifts.mean() + offset
        ratio = priors.height_std**2 / (plates * priors.offset_std**2)
        divided = max(common / (1 + ratio), priors.least_offset)
        return shifts + offset - divided, float(divided)
    return shifts, offset


def without_drift(sweeps: Sweeps, plate_echoes: Complex, rates: Complex) -> Sweeps:
    """Return the sweeps with each one's gain and delay removed, if they plainly drifted.

    `rates` is α + jω [frequency]. It takes spare sweeps, and a direct term stronger than the noise.
    """
    count = len(sweeps.measured)
    direct_term = sweeps.gated(sweeps.error_model(plate_echoes).a)
    before = _power(sweeps.residuals(plate_echoes))
    if count <= TERMS or GAIN_STD**2 * _power(direct_term) * len(rates) < before:
        return sweeps

    def steadied(scaled: Real) -> Sweeps:
        # The mean drift belongs to the error model. Left free, it would shrink every residual.
        gains, delays = (part - part.mean() for part in scaled.reshape(2, count, 1))
        factors = (1 + GAIN_STD * gains) * np.exp(-rates * DELAY_STD * delays)
        return replace(sweeps, measured=sweeps.measured / factors[..., None])

    best = _fit_with_unit_priors(
        lambda scaled: steadied(scaled).residuals(plate_echoes), np.zeros(2 * count), -REACH
    )
    steady = steadied(best)
    spare = 2 * sweeps.s_free.size * (count - TERMS)
    by_chance = spare / max(spare - 2 * count, 1)
    after = _power(steady.residuals(plate_echoes))
    return steady if before > DRIFT_EVIDENCE * by_chance * after else sweeps
