"""Finding every minimum that matters: library matches first, then scans along the weakly seen parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.inversion.library import Library
from overground.inversion.misfit import Misfit, Stations
from overground.inversion.polish import Minima, polish
from overground.inversion.restarts import Restarts
from overground_solver.common import Array
from overground_solver.ground.model import Ground

STAGES = ("library", "scan", "bayes")
_SHORTLIST, _STARTS, _ROUNDS = 64, 8, 6


@dataclass(frozen=True, eq=False)
class Search:
    """`cycles` holds the turns of phase across each parameter's range."""

    misfit: Misfit
    library: Library
    ground: Ground
    cycles: dict[str, float]

    @cached_property
    def _points(self) -> Array:
        return self.misfit.points(self.library.values).clip(0, 1)

    @cached_property
    def _entries(self) -> Array:
        misfit = self.misfit
        measured = (
            misfit.errors(self.library.echoes) - misfit.background
            if misfit.errors
            else self.library.echoes
        )
        return np.ascontiguousarray(misfit.weighting(measured), np.complex64).view(np.float32)

    def matches(self, stations: Stations, count: int) -> tuple[Array, Array]:
        """The best library points [station, rank, parameter], and their χ²."""
        entries, count = self._entries, min(count, len(self._entries))
        data = (
            (stations.data - self.misfit.weighting(self.misfit.background))
            .view(float)
            .astype(np.float32)
        )
        energy, found, costs = np.einsum("er,er->e", entries, entries), [], []
        step = max(1, 2_000_000 // len(entries))
        for start in range(0, len(data), step):
            part = data[start : start + step]
            cost = energy - 2 * part @ entries.T + np.einsum("sr,sr->s", part, part)[:, None]
            ranking = cost + self._distance_from_known(stations[start : start + step]) * float(
                np.median(energy)
            )
            best = np.argpartition(ranking, count - 1, axis=1)[:, :count]
            found.append(
                np.take_along_axis(
                    best, np.argsort(np.take_along_axis(ranking, best, 1), axis=1, kind="stable"), 1
                )
            )
            costs.append(np.take_along_axis(cost, found[-1], 1))
        return self._points[np.concatenate(found)], np.concatenate(costs)

    def _distance_from_known(self, stations: Stations) -> Array | float:
        """How far each entry is from what columns and priors say, squared, in half turns of phase."""
        total: Array | float = 0.0
        for name, values in self.library.values.items():
            bounds = self.misfit.free.get(name)
            known = (
                stations.columns[name][:, None]
                if name in stations.columns
                else bounds.mean
                if bounds
                else None
            )
            if known is not None:
                width = np.ptp(values) / max(2, 2 * self.cycles[name]) + 1e-300
                total = total + (values - known) ** 2 / (
                    width**2 + (3 * (bounds.std or 0) if bounds else 0) ** 2
                )
        return total

    def _distinct(self, candidates: Array) -> tuple[Array, Array]:
        """Stations and starts: the best candidates that lie in different turns of phase."""
        turns = candidates * np.maximum(1, [self.cycles[name] for name in self.misfit.free])
        remaining, rows = np.ones(candidates.shape[:2], bool), np.arange(len(candidates))
        stations, starts = [], []
        for _ in range(_STARTS):
            first, any_left = remaining.argmax(axis=1), remaining.any(axis=1)
            stations.append(rows[any_left])
            starts.append(candidates[rows, first][any_left])
            remaining &= abs(turns - turns[rows, first][:, None]).max(axis=2) > 0.3
        return np.concatenate(stations), np.concatenate(starts)

    def __call__(self, stations: Stations, proposals: tuple[Array, Array] | None = None) -> Minima:
        """All minima found. `proposals` are further stations and starts, from the Bayesian loop."""
        unknown = np.full(len(stations), np.inf)
        minima = polish(
            self.misfit,
            stations,
            *self._distinct(self.matches(stations, _SHORTLIST)[0]),
            0,
            unknown,
        )
        best = changed = minima.best()
        for _ in range(_ROUNDS):
            if not (further := Restarts(self.misfit, self.ground, self.cycles)(stations, changed)):
                break
            owner, starts = (np.concatenate(part) for part in zip(*further, strict=True))
            if len(owner):
                minima += polish(self.misfit, stations, owner, starts, 1, best.cost)
            before, best = best.cost, minima.best()
            changed = best[best.cost < before - np.maximum(1, before / self.misfit.weighting.size)]
            if not len(changed.cost):
                break
        return (
            minima + polish(self.misfit, stations, *proposals, 2, best.cost)
            if proposals
            else minima
        )
