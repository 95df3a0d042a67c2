"""The test of a learned antenna: each standard is inverted with that standard left out."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from overground_solver.common import Complex, Real
from overground_solver.coupling.learned.antenna import LearnedAntenna, Outlook
from overground_solver.ground.model import Ground

STEPS = 6
SETTLED = 0.02  # standard deviations
SLOPE_STEP = 1e-5  # of a value's spread
# A trial knows each value only to this fraction. That bounds what the data do not determine.
SPREAD = 0.3
LEAST_CLEARANCE_SPREAD = 0.002  # m


@dataclass(frozen=True, eq=False)
class Trial:
    """One standard's inversion. Each array has a value for each of `parameters`."""

    parameters: list[str]
    estimates: Real
    stds: Real  # predicted, before any inflation
    spreads: Real  # the standard deviations with no data


def tested_parameters(ground: Ground, *, with_clearance: bool) -> list[str]:
    """Return what a trial seeks: each layer's permittivity, or what sets it, and its thickness."""
    names = []
    for layer in ground.layers:
        keys = list(layer.material.properties)[:1]
        if layer.finite:
            keys.append("thickness")
        names += [f"{layer.name}_{key}" for key in keys]
    names = [name for name in names if ground.fixed[name] > 0]
    return [ground.vertical, *names] if with_clearance or not names else names


def _whitening(antenna: LearnedAntenna, outlook: Outlook) -> Complex:
    """Return the matrix that whitens the errors of one ground, with values [trace, frequency]."""
    blocks = []
    for modes, remainder, errors in zip(
        antenna.modes, antenna.remainder, outlook.errors[0].T, strict=True
    ):
        root = np.linalg.cholesky(modes @ modes.conj().T + np.diag(remainder))
        blocks.append(solve_triangular(root, np.diag(1 / errors), lower=True))
    return np.asarray(block_diag(*blocks))


def _limits(ground: Ground, name: str) -> tuple[float, float]:
    return (0.0, np.inf) if name == ground.vertical else ground.property_of(name).limits


def run_trial(
    antenna: LearnedAntenna, ground: Ground, recorded: Complex, names: list[str], drift_std: Real
) -> Trial:
    """Return the values nearest to the ground's own that best explain a recording.

    `recorded` is [frequency, trace]. Its gain and delay are fitted too, with priors `drift_std`.
    """
    start = np.array([ground.fixed[name] for name in names])
    spreads = SPREAD * start
    if names[0] == ground.vertical:
        spreads[0] = max(spreads[0], LEAST_CLEARANCE_SPREAD)
    low, high = np.transpose([_limits(ground, name) for name in names])
    low, high = np.maximum(low, 0.1 * start), high - SLOPE_STEP * spreads
    whitening = _whitening(antenna, antenna.outlook(ground, {}, 1))
    omegas = 2 * np.pi * antenna.grid.frequencies[:, None]
    nudges = np.vstack([0 * spreads, SLOPE_STEP * np.diag(spreads)])

    state = np.zeros(len(names) + 2)  # in prior standard deviations
    for _ in range(STEPS):
        gain, delay = state[-2:] * drift_std
        cases = start + state[:-2] * spreads + nudges
        spectra = antenna.spectra(ground, dict(zip(names, cases.T, strict=True)), len(cases))
        spectra *= np.exp(gain - 1j * omegas * delay)
        by_drift = [drift_std[0] * spectra[0], -1j * drift_std[1] * omegas * spectra[0]]
        slopes = np.concatenate([(spectra[1:] - spectra[0]) / SLOPE_STEP, by_drift])
        jacobian = whitening @ slopes.T.reshape(-1, len(state))
        residual = whitening @ (recorded - spectra[0]).T.ravel()
        covariance = np.linalg.inv(2 * (jacobian.conj().T @ jacobian).real + np.eye(len(state)))
        step = covariance @ (2 * (jacobian.conj().T @ residual).real - state)
        state += step / max(1.0, abs(step[:-2]).max())
        state[:-2] = np.clip(state[:-2], (low - start) / spreads, (high - start) / spreads)
        stds = np.sqrt(np.diag(covariance))
        if (abs(step) < SETTLED * stds).all():
            break
    return Trial(names, start + state[:-2] * spreads, stds[:-2] * spreads, spreads)
