"""Further starts about each station's best minimum, in the places where the misfit hides others."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from overground.inversion.objective import Objective
from overground.inversion.search.polish import Minima, Starts, damped_step
from overground.study.unknowns import Values
from overground_solver.common import LIGHT_SPEED, Index, Mask, Real
from overground_solver.ground.model import Ground

LEAST_TURNS = 0.4  # of phase; a parameter with a shorter range has one minimum
STEPS_PER_TURN, LEAST_STEPS, MOST_STEPS = 4, 6, 2000  # of a scan
DIPS = 3  # the deepest that are polished, in a scan of one parameter alone
DOUBT = 0.1  # of a scan's swing in χ²: how far a minimum's depth may be misjudged
SCAN_DAMPING = 1e-4
REVERSED_CONTRASTS = (0.05, 0.7)  # fractions of the lower layer's ranges: one low, one high


@dataclass(frozen=True, eq=False)
class Restarts:
    objective: Objective
    ground: Ground
    frequency: float  # the band's centre

    def around(self, best: Minima) -> list[Starts]:
        """Return the starts for stations whose best minima these are."""
        ground = self.ground
        turns = {parameter.name: parameter.phase_turns for parameter in self.objective.unknowns}
        thicknesses = [f"{layer.name}_thickness" for layer in ground.layers]
        lengths = [name for name in (ground.vertical, *thicknesses) if name in turns]
        layer_of = {
            name: ground.owners[name][0]
            for name in turns
            if name in ground.owners and name not in lengths
        }
        # A layer's delay is scanned through its thickness if that is sought, since its
        # permittivity shows at its surface.
        sought_layers = [index for index, name in enumerate(thicknesses) if name in turns]
        scanned = lengths + [name for name, layer in layer_of.items() if layer not in sought_layers]
        scans = [*((name, None) for name in scanned), *pairwise(lengths)]
        starts = [
            self._scan(best, name, partner) for name, partner in scans if turns[name] > LEAST_TURNS
        ]
        for index in sought_layers:
            below = [name for name, layer in layer_of.items() if layer == index + 1]
            if below and turns[thicknesses[index]] > LEAST_TURNS:
                starts += self._reversals(best, thicknesses[index], below)
        return starts

    def _optical_depth(self, values: Values, count: int) -> Real:
        return self.ground.optical_depth(self.frequency, values, count)

    def _deepened(self, points: Real, rows: Index, thickness: str, change: Real | float) -> Real:
        """Return the points with one thickness changed, so that the optical depth changes so."""
        values = self.objective.values(points, rows)
        step = 1e-3 * self.objective.unknowns.scales(values)[:, self._axis(thickness)]
        thicker = self._optical_depth(values | {thickness: values[thickness] + step}, len(rows))
        index = (thicker - self._optical_depth(values, len(rows))) / step
        changed = values[thickness] + change / index
        return self.objective.unknowns.points(values | {thickness: changed})

    def _axis(self, name: str) -> int:
        return self.objective.unknowns.names.index(name)

    def _reversals(self, best: Minima, thickness: str, below: list[str]) -> list[Starts]:
        """Return starts with an interface moved by a quarter wavelength and its contrast reversed.

        That gives nearly the same echo.
        """
        starts = []
        for wavelengths, fraction in product((-0.25, 0.25), REVERSED_CONTRASTS):
            change = wavelengths * LIGHT_SPEED / self.frequency
            points = self._deepened(best.points, best.rows, thickness, change)
            points[:, [self._axis(name) for name in below]] = fraction
            starts.append(Starts(best.rows, points))
        return starts

    def _scan(self, best: Minima, name: str, partner: str | None) -> Starts:
        """Return the dips along one parameter, with the others free to follow by one linear step.

        The thickness `partner` makes up for the delay, so that one interface moves and the deeper
        ones stay.
        """
        objective, axis = self.objective, self._axis(name)
        turns = objective.unknowns.parameters[axis].phase_turns
        steps = int(np.clip(STEPS_PER_TURN * turns, LEAST_STEPS, MOST_STEPS))
        origins, rows = np.repeat(best.points, steps, axis=0), np.repeat(best.rows, steps)
        points = origins.copy()
        points[:, axis] = np.tile((np.arange(steps) + 0.5) / steps, len(best))
        if partner:
            before = self._optical_depth(objective.values(origins, rows), len(rows))
            after = self._optical_depth(objective.values(points, rows), len(rows))
            points = self._deepened(points, rows, partner, before - after)

        state = objective.linearise(points, rows)
        damping = np.full(len(points), SCAN_DAMPING)
        free_step, free_promise = damped_step(points, state.gradient, state.curvature, damping)
        pinned = state.curvature.copy()
        pinned[:, axis, axis] = 1e3 * pinned[:, axis, axis] + 1e9
        step, promise = damped_step(points, state.gradient, pinned, damping)

        profile = (state.cost - promise).reshape(-1, steps)
        elsewhere = abs(points - origins)[:, axis].reshape(-1, steps) > 1 / steps
        dips = _deepest_dips(profile, elsewhere, 1 if partner else DIPS)
        # On a narrow band many minima are nearly as deep, and how well the grid hits them says
        # nothing. So any that one free step would reach is tried too.
        nearly_as_deep = best.costs + DOUBT * (np.median(profile, axis=1) - best.costs)
        promising = state.cost - free_promise <= np.repeat(nearly_as_deep, steps)
        promising &= abs(free_step[:, axis]) < 0.5 / steps
        chosen = dips.ravel() | (promising & elsewhere.ravel())
        return Starts(rows[chosen], (points + step)[chosen].clip(0, 1))


def _deepest_dips(profile: Real, allowed: Mask, count: int) -> Mask:
    """Return the `count` lowest local minima in each row of a profile [station, step]."""
    padded = np.pad(profile, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = (profile <= padded[:, :-2]) & (profile <= padded[:, 2:]) & allowed
    return np.asarray(dips & (profile <= np.sort(np.where(dips, profile, np.inf))[:, [count - 1]]))
