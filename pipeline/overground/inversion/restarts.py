"""Further starts about each station's best minimum, in the places where the misfit hides others."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from overground.inversion.misfit import Misfit, Stations
from overground.inversion.polish import Minima, damped_step
from overground_solver.common import LIGHT_SPEED, Array
from overground_solver.ground.model import Ground

_DIPS = 3
_DOUBT = 0.1  # of a scan's swing in χ²: how far a minimum's depth may be misjudged

Starts = tuple[Array, Array]
"""Stations, and points in the unit cube."""


@dataclass(frozen=True, eq=False)
class Restarts:
    """`cycles` holds the turns of phase across each parameter's range."""

    misfit: Misfit
    ground: Ground
    cycles: dict[str, float]

    def __call__(self, stations: Stations, best: Minima) -> list[Starts]:
        ground, free = self.ground, self.misfit.free
        thicknesses = [f"{layer.name}_thickness" for layer in ground.layers]
        spans = [name for name in (ground.vertical, *thicknesses) if name in free]
        properties = {name: ground.owners[name][0] for name in free if name not in spans}
        # A layer's delay is scanned through its thickness if that is free; its permittivity shows at its surface.
        scanned = spans + [
            name for name, layer in properties.items() if thicknesses[layer] not in free
        ]
        scans = [*((name, None) for name in scanned), *pairwise(spans)]
        starts = [
            self._scan(stations, best, name, partner)
            for name, partner in scans
            if self.cycles[name] > 0.4
        ]
        for index, thickness in enumerate(thicknesses):
            below = [name for name, layer in properties.items() if layer == index + 1]
            if thickness in free and below and self.cycles[thickness] > 0.4:
                starts += self._reversals(stations, best, thickness, below)
        return starts

    @property
    def _frequency(self) -> float:
        return float(self.misfit.model.frequencies.mean())

    def _depth(self, stations: Stations, values: dict[str, Array]) -> Array:
        return self.ground.optical_depth(self._frequency, stations.columns | values, len(stations))

    def _deepened(
        self, stations: Stations, points: Array, thickness: str, change: Array | float
    ) -> Array:
        """With this thickness changed so that the optical depth changes by so much."""
        values = self.misfit.values(points)
        index = self._depth(stations, values | {thickness: values[thickness] + 1}) - self._depth(
            stations, values
        )
        return self.misfit.points(values | {thickness: values[thickness] + change / index}).clip(
            0, 1
        )

    def _reversals(
        self, stations: Stations, best: Minima, thickness: str, below: list[str]
    ) -> Iterator[Starts]:
        """An interface a quarter wavelength away, with the opposite contrast, gives nearly the same echo."""
        for quarter, share in product((-0.25, 0.25), (0.05, 0.7)):
            change = quarter * LIGHT_SPEED / self._frequency
            points = self._deepened(stations[best.station], best.point, thickness, change)
            points[:, [list(self.misfit.free).index(name) for name in below]] = share
            yield best.station, points

    def _scan(self, stations: Stations, best: Minima, name: str, partner: str | None) -> Starts:
        """The dips along one parameter, with the others free to follow by one linear step.

        The thickness `partner` makes up for the delay, so that one interface moves and the deeper ones stay.
        """
        axis, count = (
            list(self.misfit.free).index(name),
            int(np.clip(4 * self.cycles[name], 6, 2000)),
        )
        origins, owner = np.repeat(best.point, count, axis=0), np.repeat(best.station, count)
        points, stations = origins.copy(), stations[owner]
        points[:, axis] = np.tile((np.arange(count) + 0.5) / count, len(best.point))
        if partner:
            before, after = (
                self._depth(stations, self.misfit.values(own)) for own in (origins, points)
            )
            points = self._deepened(stations, points, partner, before - after)
        cost, gradient, curvature = self.misfit.linearised(points, stations)
        damping = np.full(len(points), 1e-4)
        free_step, free_promise = damped_step(points, gradient, curvature, damping)
        curvature[:, axis, axis] += 1e3 * curvature[:, axis, axis] + 1e9
        step, promise = damped_step(points, gradient, curvature, damping)
        profile = (cost - promise).reshape(-1, count)
        padded = np.pad(profile, ((0, 0), (1, 1)), constant_values=np.inf)
        elsewhere = abs(points - origins)[:, axis].reshape(-1, count) > 1 / count
        dips = (profile <= padded[:, :-2]) & (profile <= padded[:, 2:]) & elsewhere
        dips &= (
            profile <= np.sort(np.where(dips, profile, np.inf))[:, [0 if partner else _DIPS - 1]]
        )
        # On a narrow band many minima are nearly as deep, and how well the grid hits them says nothing.
        close = best.cost + _DOUBT * (np.median(profile, axis=1) - best.cost)
        promising = (cost - free_promise <= np.repeat(close, count)) & (
            abs(free_step[:, axis]) < 0.5 / count
        )
        chosen = np.flatnonzero(dips.ravel() | (promising & elsewhere.ravel()))
        return owner[chosen], (points + step)[chosen].clip(0, 1)
