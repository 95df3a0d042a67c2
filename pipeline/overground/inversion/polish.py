"""Bounded Levenberg-Marquardt from many starts at many stations, all in step."""

from dataclasses import dataclass, fields

import numpy as np

from overground.inversion.misfit import Misfit, Stations
from overground_solver.common import Array

MAX_STEPS = 40


@dataclass(frozen=True, eq=False)
class Minima:
    """One row for each start. `history` is its χ² after each step, and `stage` indexes STAGES."""

    station: Array
    stage: Array
    point: Array
    cost: Array
    curvature: Array
    history: Array

    def __getitem__(self, rows: Array) -> "Minima":
        return Minima(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Minima") -> "Minima":
        return Minima(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )

    def best(self) -> "Minima":
        """One row for each station. A later stage must gain something, not merely find the same minimum again."""
        order = np.lexsort((self.cost + self.stage * (0.01 + 1e-4 * self.cost), self.station))
        return self[order[np.unique(self.station[order], return_index=True)[1]]]


def damped_step(
    point: Array, gradient: Array, curvature: Array, damping: Array
) -> tuple[Array, Array]:
    """A step that stays within the bounds, and the fall in χ² that it promises."""
    moving = ~(((point <= 0) & (gradient > 0)) | ((point >= 1) & (gradient < 0)))
    matrix = curvature * (moving[:, :, None] & moving[:, None])
    diagonal = np.arange(point.shape[1])
    matrix[:, diagonal, diagonal] += damping[:, None] * (curvature[:, diagonal, diagonal] + 1)
    step = (
        np.clip(point - np.linalg.solve(matrix, (gradient * moving)[..., None])[..., 0], 0, 1)
        - point
    )
    return step, -np.einsum(
        "sp,sp->s", step, 2 * gradient + np.einsum("spq,sq->sp", curvature, step)
    )


def polish(
    misfit: Misfit, stations: Stations, station: Array, starts: Array, stage: int, known: Array
) -> Minima:
    """Descend from each start. `known` is each station's least χ² so far; starts that cannot rival it stop early."""
    point, least = starts.copy(), known.copy()
    cost, gradient, curvature = misfit.linearised(point, stations[station])
    damping, history = (
        np.full(len(point), 1e-3),
        np.full((len(point), MAX_STEPS + 1), np.nan, np.float32),
    )
    history[:, 0] = cost
    active = np.arange(len(point))
    for iteration in range(1, MAX_STEPS + 1):
        np.minimum.at(least, station[active], cost[active])
        step, promise = damped_step(
            point[active], gradient[active], curvature[active], damping[active]
        )
        unit = np.maximum(1, least[station[active]] / misfit.weighting.size)
        going = (abs(promise) > 1e-4 * unit) & (damping[active] < 1e7)
        if iteration > 3:
            going &= (
                cost[active] - 10 * abs(promise) * (1 + damping[active])
                < least[station[active]] + 20 * unit
            )
        active, step, promise = active[going], step[going], promise[going]
        if not len(active):
            break
        trial = np.clip(point[active] + step, 0, 1)
        found = misfit.linearised(trial, stations[station[active]])
        gain, better = (cost[active] - found[0]) / abs(promise), found[0] < cost[active]
        damping[active] = np.where(
            better,
            damping[active] * np.where(gain > 0.5, 0.1, 1.5),
            np.maximum(10 * damping[active], 1e-4),
        ).clip(1e-10)
        for kept, new in zip((point, cost, gradient, curvature), (trial, *found), strict=True):
            kept[active[better]] = new[better]
        history[active, iteration] = cost[active]
    return Minima(station, np.full(len(point), stage), point, cost, curvature, history)
