"""Smoothing along the line that keeps real steps. Its cost is linear in the stations.

A parameter is taken as a random walk along the line, seen through each station's noise; eq. (I17).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from overground_solver.common import Mask, Real

REWEIGHTINGS = 8
FIRST_WINDOW = 5  # stations, of the running median from which the reweighting starts
JUMP = 3  # a change of this many steps or standard deviations is a real step
OUTLIER = 4  # standard deviations, at which a station has half of its weight
LEAST_SPACING = 1e-3  # of the usual one, for stations that were recorded standing still
WIDENINGS = (1, 1.5, 2.2, 3.3, 5)  # of the stated step, among which the data choose
EVIDENCE = 4  # in χ²: what a wider step must gain
SWITCH_COST = 2 * JUMP**2  # in χ²: the most that a jump costs when minima are chosen


@dataclass(frozen=True, eq=False)
class Belief:
    """A normal distribution at each station, in the form in which evidence adds."""

    precision: Real
    weighted: Real  # precision × mean

    def __add__(self, other: "Belief") -> "Belief":
        return Belief(self.precision + other.precision, self.weighted + other.weighted)

    def reversed(self) -> "Belief":
        return Belief(self.precision[::-1], self.weighted[::-1])

    @property
    def mean(self) -> Real:
        """NaN where nothing is known."""
        return self.weighted / np.where(self.precision > 0, self.precision, np.nan)

    @property
    def std(self) -> Real:
        return np.where(self.precision > 0, self.precision, np.nan) ** -0.5


def _from_earlier(measured: Belief, links: Real) -> Belief:
    """Return what all earlier stations say of each one: a Kalman filter's prediction.

    `links` [station − 1] are the precisions of the changes between neighbours.
    """
    precision, weighted = 0.0, 0.0
    precisions, weighteds = [0.0], [0.0]
    columns = (measured.precision[:-1].tolist(), measured.weighted[:-1].tolist(), links.tolist())
    for own_precision, own_weighted, link in zip(*columns, strict=True):
        kept = link / (link + precision + own_precision)
        precision, weighted = kept * (precision + own_precision), kept * (weighted + own_weighted)
        precisions.append(precision)
        weighteds.append(weighted)
    return Belief(np.array(precisions), np.array(weighteds))


def _from_others(measured: Belief, links: Real) -> Belief:
    from_later = _from_earlier(measured.reversed(), links[::-1]).reversed()
    return _from_earlier(measured, links) + from_later


def _widening(measured: Belief, links: Real) -> float:
    """Return the factor on the steps under which the stations are most likely.

    A steady trend goes further than a random walk with the same step, and would be flattened.
    """
    costs = []
    for factor in WIDENINGS:
        predicted = _from_earlier(measured, links / factor**2)
        variances = predicted.std**2 + measured.std**2
        surprises = np.minimum((measured.mean - predicted.mean) ** 2 / variances, OUTLIER**2)
        costs.append(np.nansum(surprises + np.log(variances)) + (EVIDENCE if factor > 1 else 0))
    return WIDENINGS[int(np.argmin(costs))]


def walk_steps(step: float, gaps: Real) -> Real:
    """Return the typical change over each gap, if `step` is that over the usual gap."""
    moved = gaps[gaps > 0]
    usual = np.median(moved) if len(moved) else 1.0
    relative = np.nan_to_num(gaps / usual, nan=1.0) if len(moved) else np.ones(len(gaps))
    return np.asarray(step * np.sqrt(np.maximum(relative, LEAST_SPACING)))


@dataclass(frozen=True, eq=False)
class Smoothed:
    means: Real
    stds: Real  # with the shared error
    shared_stds: Real
    from_others: Belief  # what the other stations alone say of each


def smoothed(
    values: Real,
    own_stds: Real,
    shared_stds: Real,
    trusted: Mask,
    steps: Real,
    confirmed: Mask | None = None,
) -> Smoothed:
    """Return the walk, whose typical changes between neighbours are `steps` [station − 1].

    Reweighting cuts the link at a jump far larger than the step and the noise, and ignores a lone
    outlier, unless it is `confirmed` as real. Stations that are not trusted are filled in.
    Only their own errors are averaged down.
    """
    if not trusted.any():
        nothing = np.full(len(values), np.nan)
        return Smoothed(nothing, nothing, nothing, Belief(np.zeros(len(values)), nothing))
    good = np.flatnonzero(trusted)
    values, shared_stds = np.where(trusted, values, 0), np.where(trusted, shared_stds, 0)
    own_stds = np.where(trusted, own_stds, np.inf)
    nearest = np.searchsorted((good[1:] + good[:-1]) / 2, np.arange(len(values)))
    means = median_filter(values[good], FIRST_WINDOW, mode="nearest")[nearest]
    confirmed = np.zeros(len(values), bool) if confirmed is None else confirmed & trusted
    means[confirmed] = values[confirmed]
    jumps = JUMP * np.maximum(steps, np.median(own_stds[good]))
    reach = OUTLIER * np.hypot(own_stds, np.median(steps) if len(steps) else 0)
    reach[confirmed] = np.inf
    widening = 1.0
    for count in range(REWEIGHTINGS):
        links = (widening * steps * (1 + (np.diff(means) / jumps) ** 4)) ** -2
        precision = 1 / (own_stds**2 * (1 + ((values - means) / reach) ** 4))
        measured = Belief(precision, precision * values)
        if count == REWEIGHTINGS // 2:  # by now the real steps are cut, and cannot widen it
            widening = _widening(measured, links)
            links = links / widening**2
        from_others = _from_others(measured, links)
        means = (measured + from_others).mean

    # An error that all stations share passes through the same weights, undiminished.
    shared = Belief(precision, precision * shared_stds)
    shared_stds = (shared + _from_others(shared, links)).mean
    stds = np.hypot((measured + from_others).std, shared_stds)
    return Smoothed(means, stds, shared_stds, from_others)


def choose_rivals(values: Real, rival_costs: Real, own_stds: Real, steps: Real) -> Mask:
    """Return where a station's rival minimum suits the line better than its best (Viterbi).

    values:       [station, (best, rival), parameter].
    rival_costs:  the rival's excess χ², or infinity where there is none.
    own_stds:     [station, parameter].
    steps:        [station − 1, parameter].
    """
    variances = steps**2 + own_stds[1:] ** 2 + own_stds[:-1] ** 2
    changes = values[1:, None] - values[:-1, :, None]  # [gap, from, to, parameter]
    costs = np.minimum(np.sum(changes**2 / variances[:, None, None], axis=-1), SWITCH_COST)
    own_costs = np.column_stack([np.zeros(len(values)), rival_costs])
    totals, came_from = own_costs[0], np.zeros((len(values), 2), int)
    for station in range(1, len(values)):
        paths = totals[:, None] + np.nan_to_num(costs[station - 1], nan=SWITCH_COST)
        came_from[station] = paths.argmin(axis=0)
        totals = paths.min(axis=0) + own_costs[station]
    choices = np.empty(len(values), int)
    choices[-1] = totals.argmin()
    for station in range(len(values) - 1, 0, -1):
        choices[station - 1] = came_from[station, choices[station]]
    return np.asarray(choices == 1)
