"""What the residuals of many stations say about the study: a missing layer, a wrong fixed value."""

from dataclasses import dataclass

import numpy as np

from overground.inversion.fitting import Fit
from overground.inversion.uncertainty import ErrorBudget, Linearised, gram, stds
from overground.inversion.unexplained import DelayView, Unexplained
from overground.surveys.delays import resolution
from overground_solver.common import Mask, Real

SHARP_SHARE = 0.5  # of a station's unexplained power, within one echo
SHARP_STATIONS = 0.4  # the share of the stations that must show it
LEAST_ECHO = 0.01  # of the ground's; a weaker one changes little
LOUD = 8  # times the noise's power at one delay
STEADY_CELLS = 1  # a layer's echo moves less than this between neighbours
SIGNIFICANCE = 4  # standard deviations, for a fixed value to be called wrong
HARM = 1  # standard deviations by which it must move an answer
DIFFERENCE_STEP = 1e-3  # of a fixed value
LOSS_STEP = 1e-4  # S/m, for a conductivity that is fixed at 0


@dataclass(frozen=True)
class SharpEcho:
    share_of_stations: float
    size: float  # a fraction of the ground's echo
    delay: float  # s after the surface's echo
    depths: tuple[float, float, float]  # m: the lower decile, the median and the upper decile
    is_among_layers: bool
    among_echoes: float  # the fraction left unexplained among the layers' echoes, where it shows


def sharp_echo(fit: Fit, view: DelayView, left: Unexplained, floor: Real) -> SharpEcho | None:
    """Return the unexplained echo that runs along the line, if there is one.

    Stones give an echo here and there, at any delay. A layer gives one that neighbours share.
    """
    peaks = np.sum(abs(left.traces) ** 2, axis=-1).max(axis=1)
    sharp = (left.peak_share > SHARP_SHARE) & (left.peak_size > LEAST_ECHO)
    sharp &= peaks > LOUD * view.noise_power(floor)
    if sharp.mean() < SHARP_STATIONS:
        return None
    pairs = (np.diff(fit.batch.stations) == 1) & sharp[1:] & sharp[:-1]
    moves = abs(np.diff(left.peak_delay))[pairs] / resolution(view.frequencies)
    if len(moves) and np.mean(moves <= STEADY_CELLS) < 0.7:
        return None
    rows = np.flatnonzero(sharp)
    depths = [
        view.depth_of(max(left.peak_delay[row], 0), {n: v[row] for n, v in fit.values.items()})
        for row in rows
    ]
    low, middle, high = np.quantile(depths, [0.1, 0.5, 0.9]).tolist()
    deepest = view.deepest_delays(fit.values)[rows] + resolution(view.frequencies)
    return SharpEcho(
        share_of_stations=float(sharp.mean()),
        size=float(np.median(left.peak_size[rows])),
        delay=float(np.median(left.peak_delay[rows])),
        depths=(low, middle, high),
        is_among_layers=bool(np.median(left.peak_delay[rows] - deepest) < 0),
        among_echoes=float(np.median(left.among_echoes[rows])),
    )


@dataclass(frozen=True)
class WrongValue:
    name: str
    value: float
    favoured: float  # by one linear step, so only roughly
    significance: float  # standard deviations
    harmed: str  # the unknown that it moves most, against its error bar


def _slope(fit: Fit, name: str, value: float, residuals: Real) -> Real:
    """Return ∂residuals/∂value [station, residual] for a parameter that the study fixes."""
    step = DIFFERENCE_STEP * value or LOSS_STEP
    moved = fit.values | {name: np.full(len(fit.batch), value + step)}
    return np.asarray((fit.objective.jacobian(moved, fit.rows, ())[0] - residuals) / step)


def wrong_value(
    fit: Fit, budget: ErrorBudget, fixed: dict[str, float], sought: list[str], trusted: Mask
) -> WrongValue | None:
    """Return the fixed value that the data contradict most, if it matters: a score test."""
    if not trusted.any():
        return None
    linearised = Linearised.of(fit, {})
    unknowns, estimator, suspects = fit.objective.unknowns, linearised.estimator(), []
    is_sought = np.isin(unknowns.names, sought)
    for name, value in fixed.items():
        slope = _slope(fit, name, value, linearised.residuals)
        following = np.matvec(estimator, slope)
        reduced = (slope - np.vecmat(following, linearised.jacobian)) * trusted[:, None]
        information = np.sum(reduced**2) + np.finfo(float).tiny
        scores = np.sum(reduced * linearised.residuals, axis=1)
        change = -scores.sum() / information

        # The noise is taken from the scores' scatter as well as from the model, whichever is more.
        scatter = np.sum((scores + change * np.sum(reduced**2, axis=1)) ** 2) / information**2
        from_noise = max(scatter, budget.noise.inflation / information)
        shared = budget.effects(fit, reduced[:, None] / information).sum(axis=0)
        significance = abs(change) / np.sqrt(from_noise + gram(shared)[0, 0])
        harm = np.median((abs(following * change) / stds(linearised.spread))[trusted], axis=0)
        harm = np.where(is_sought, harm, 0)
        if significance > SIGNIFICANCE and harm.max() > HARM:
            harmed = unknowns.names[harm.argmax()]
            suspects.append(WrongValue(name, value, value + change, float(significance), harmed))
    return max(suspects, key=lambda suspect: suspect.significance, default=None)
