"""From the model's S-parameter to the analyser's: measured = a + bδ/(1 − cδ), with δ the model's echo.

This is the three-term error model of a cable and adapter, written about the free-space value. It also takes up
what the model gets wrong about the antenna.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from overground.inversion.noise import FEW_FREQUENCIES, white_floor
from overground_solver.common import Array

_LOOP_GAIN = (
    0.3  # the size of cδ that is expected before any data; it holds c near 0 when the echo is weak
)
REACH = 4  # standard deviations within which heights and the offset are sought


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each term is indexed [frequency, trace]."""

    a: Array
    b: Array
    c: Array

    def __call__(self, echo: Array) -> Array:
        return np.asarray(self.a + self.b * echo / (1 - self.c * echo))

    def slope(self, echo: Array) -> Array:
        return np.asarray(self.b / (1 - self.c * echo) ** 2)


def _with_loop(echoes: Array, measured: Array, c: Array) -> ErrorModel:
    x = echoes / (1 - c * echoes)
    centred = x - x.mean(axis=0)
    b = (centred.conj() * measured).sum(axis=0) / ((abs(centred) ** 2).sum(axis=0) + 1e-300)
    return ErrorModel((measured - b * x).mean(axis=0), b, c)


def _loop_term(echoes: Array, measured: Array, variance: Array) -> Array:
    """c from measured = a + b′δ + c·δ·measured, drawn towards 0 by as much as the noise leaves it open."""
    centred = echoes - echoes.mean(axis=0)

    def unexplained(values: Array) -> Array:
        slope = (centred.conj() * values).sum(axis=0) / ((abs(centred) ** 2).sum(axis=0) + 1e-300)
        return np.asarray(values - values.mean(axis=0) - slope * centred)

    column, largest = unexplained(echoes * measured), abs(echoes).max(axis=0) + 1e-100
    c = (column.conj() * unexplained(measured)).sum(axis=0) / (
        (abs(column) ** 2).sum(axis=0) + variance * (largest / _LOOP_GAIN) ** 2 + 1e-300
    )
    return np.asarray(c / np.maximum(1, abs(c) * largest / 0.9))


def residual_variance(residuals: Array) -> Array:
    """For each frequency and trace, averaged with its neighbours, since few sweeps go into each."""
    return np.asarray(
        uniform_filter1d((abs(residuals) ** 2).sum(axis=0) / (len(residuals) - 3), 7, axis=0)
    ).clip(0)


def leverage(model: ErrorModel, echoes: Array, noise: Array, typical: Array) -> Array:
    """The variance of the model's value at `typical` echoes, over that of the noise in the sweeps that fixed it."""
    largest, terms = abs(echoes).max(axis=0) + 1e-100, min(3, len(echoes))
    fitted, wanted = ((own / largest)[..., None] ** np.arange(terms) for own in (echoes, typical))
    normal = np.einsum("sfti,sftj->ftij", fitted.conj(), fitted) + 1e-12 * np.eye(terms)
    if terms == 3:
        normal[..., 2, 2] += (noise / (_LOOP_GAIN * abs(model.b) * largest + 1e-100)) ** 2
    return np.asarray(
        np.einsum("sfti,ftij,sftj->ft", wanted, np.linalg.inv(normal), wanted.conj()).real
        / len(typical)
    )


def fit_error_model(echoes: Array, measured: Array, free: Array, noise: float | None) -> ErrorModel:
    """From sweeps [sweep, frequency, trace]; free space has the echo 0. As many terms as the sweeps fix."""
    zero = np.zeros_like(free)
    if len(echoes) == 1 and not echoes.any():
        return ErrorModel(measured[0], zero + 1, zero)
    if len(echoes) == 1:  # one plate: a matched cable
        b = measured[0] / (free + echoes[0])
        return ErrorModel(b * free, b, zero)
    if len(echoes) == 2:
        return _with_loop(echoes, measured, zero)
    if len(echoes) > 3:
        first = _with_loop(echoes, measured, _loop_term(echoes, measured, zero.real))
        variance = residual_variance(first(echoes) - measured)
    else:
        floor = (
            white_floor(measured - measured.mean(axis=0)).min(axis=0)
            if len(free) >= FEW_FREQUENCIES
            else 0
        )
        variance = zero.real + (noise or floor) ** 2
    return _with_loop(echoes, measured, _loop_term(echoes, measured, variance))


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The calibration sweeps: the plates first, then free space if it was measured."""

    measured: Array
    heights: Array
    plate_echoes: Callable[[Array], Array]
    free: Array
    noise: float | None
    gate: Array | None

    def gated(self, values: Array) -> Array:
        """What the gate keeps, scaled so that white noise keeps its size."""
        if self.gate is None:
            return values
        return np.asarray(
            self.gate @ (self.gate.conj().T @ values) * np.sqrt(len(self.gate) / self.gate.shape[1])
        )

    def padded(self, echoes: Array) -> Array:
        return np.concatenate([echoes, np.zeros_like(self.measured[len(self.heights) :])])

    def residuals(self, plate_echoes: Array) -> Array:
        echoes = self.padded(plate_echoes)
        return self.gated(
            fit_error_model(echoes, self.measured, self.free, self.noise)(echoes) - self.measured
        )

    def refined(
        self, height_std: float, offset_std: float, least_offset: float, wavelength: float
    ) -> tuple[Array, float]:
        """Corrections to the stated heights, and the offset to the antenna's origin, with normal priors."""
        stds = np.array([*[height_std] * len(self.heights), offset_std])
        free, shifts = stds > 0, np.zeros(len(stds))
        if (
            height_std
        ):  # a height has a minimum every half wavelength, so each is scanned before the descent
            steps = (
                np.linspace(-3, 3, 2 * int(np.clip(30 * height_std / wavelength, 1, 50)) + 1)
                * height_std
            )
            table = self.plate_echoes((self.heights[:, None] + steps).ravel()).reshape(
                len(self.heights), len(steps), *self.free.shape
            )
            chosen, plates = (
                np.full(len(self.heights), len(steps) // 2),
                np.arange(len(self.heights)),
            )
            for plate in np.tile(plates, 3):
                trials = [np.where(plates == plate, step, chosen) for step in range(len(steps))]
                # Errors are far from white, so a sweep counts as a few independent values and not as hundreds.
                costs = [
                    30 * np.log(np.sum(abs(self.residuals(table[plates, trial])) ** 2) + 1e-300)
                    for trial in trials
                ]
                chosen = trials[np.argmin(costs + (steps / height_std) ** 2)]
            shifts[:-1] = steps[chosen]

        def misfits(scaled: Array) -> Array:
            shifts[free] = scaled * stds[free]
            return (
                self.residuals(self.plate_echoes(self.heights + shifts[:-1] + shifts[-1]))
                .ravel()
                .view(float)
            )

        low = np.append(np.full(len(self.heights), -REACH), least_offset / (offset_std or 1))[free]
        scaled = np.clip(shifts[free] / stds[free], low + 1e-9, REACH)
        for _ in range(3):
            level = max(np.sqrt(np.mean(misfits(scaled) ** 2)), 1e-7)
            scaled = least_squares(
                lambda x, level=level: np.append(misfits(x) / level, x),
                scaled,
                bounds=(low, REACH),
                ftol=1e-7,
                max_nfev=40,
            ).x
        misfits(scaled)
        if height_std and offset_std:
            # The data see only the sums, so the priors alone share out a common shift. That split is exact.
            common = shifts[:-1].mean() + shifts[-1]
            offset = max(
                common / (1 + height_std**2 / (len(self.heights) * offset_std**2)), least_offset
            )
            return shifts[:-1] + shifts[-1] - offset, float(offset)
        return shifts[:-1], float(shifts[-1])

    def left_out(self, plate_echoes: Array) -> Array:
        """For each plate, the share of its echo that a calibration without it fails to predict."""
        echoes, errors = self.padded(plate_echoes), np.full(len(self.heights), np.nan)
        for plate in range(len(errors)) if len(echoes) > 1 else ():
            model = fit_error_model(
                np.delete(echoes, plate, 0),
                np.delete(self.measured, plate, 0),
                self.free,
                self.noise,
            )
            missed, echo = (
                self.gated(self.measured[plate] - own) for own in (model(echoes[plate]), model.a)
            )
            errors[plate] = np.linalg.norm(missed) / (np.linalg.norm(echo) + 1e-300)
        return errors
