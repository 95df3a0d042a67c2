"""What one task of an inversion does: solve a chunk of stations, run a Bayesian loop, or merge a loop's finds."""

from dataclasses import dataclass

import numpy as np

from overground.execution.chunks import check_owner
from overground.inversion.bayes import bayes_loop
from overground.inversion.misfit import Stations
from overground.inversion.plan import Plan
from overground.inversion.search import Search
from overground.inversion.verdict import Verdict
from overground.storage.layout import Region, Tiling
from overground.storage.store import Store
from overground_solver.common import Array


@dataclass(frozen=True, eq=False)
class StationSolver:
    plan: Plan
    search: Search
    verdict: Verdict

    def stations(self, indices: Array, values: Array) -> Stations:
        return Stations(
            self.search.misfit.weighting(values),
            {name: own[indices] for name, own in self.plan.columns.items()},
        )

    def load(self, indices: Array) -> Stations:
        return self.stations(indices, self.plan.read(indices)[0])

    def __call__(self, region: Region) -> dict[str, Array]:
        indices = np.arange(region["station"].start, region["station"].stop)
        values, reasons = self.plan.read(indices)
        usable = reasons == ""
        # With no usable station here, one of the pilot's gives the arrays their shapes.
        stations = (
            self.stations(indices[usable], values[usable])
            if usable.any()
            else self.load(self.plan.pilot[:1])
        )
        out = {"s_data": values, "note": reasons}
        for name, found in self.verdict(stations, self.search(stations)).items():
            out[name] = np.full(
                (len(indices), *found.shape[1:]),
                "" if found.dtype == object else np.nan,
                found.dtype,
            )
            out[name][usable] = found[: usable.sum()]
        out["status"][~usable] = "bad_data"
        return out


@dataclass(frozen=True, eq=False)
class Loops:
    """Loop n serves station chosen[n], or nobody if that is −1, for calls[n] steps."""

    solver: StationSolver
    chosen: Array
    calls: Array

    def __call__(self, region: Region) -> dict[str, Array]:
        loop, misfit = region["loop"].start, self.solver.search.misfit
        points, costs = (
            np.full((self.calls.max(), len(misfit.free)), np.nan),
            np.full(self.calls.max(), np.nan),
        )
        if (station := self.chosen[loop]) >= 0:
            calls = int(self.calls[loop])
            points[:calls], costs[:calls] = bayes_loop(
                self.solver.search, self.solver.load(np.array([station])), calls, int(station)
            )
        values = np.stack(list(misfit.values(points).values()), axis=-1)
        return {
            "loop_parameters": values[None],
            "loop_misfit": np.sqrt(costs / misfit.weighting.size)[None],
        }


def merge_loops(shared: tuple[Loops, Store, str, Tiling], chunk: int) -> None:
    """Polish what the loops proposed for one chunk, and keep any better answer. Doing it twice changes nothing."""
    loops, store, token, tiling = shared
    solver, region = loops.solver, tiling.region(chunk)
    own = np.flatnonzero(
        (loops.chosen >= region["station"].start) & (loops.chosen < region["station"].stop)
    )
    proposed = store.read("loop_parameters", {"loop": slice(own[0], own[-1] + 1)})[own - own[0]]
    misfit = solver.search.misfit
    points = misfit.points(dict(zip(misfit.free, np.moveaxis(proposed, -1, 0), strict=True))).clip(
        0, 1
    )
    owner, call = np.nonzero(np.isfinite(points[..., 0]))
    stations = solver.load(loops.chosen[own])
    found = solver.verdict(stations, solver.search(stations, (owner, points[owner, call])))
    del found[
        "misfit_search"
    ]  # it chose the loops' stations, and must choose the same after an interruption
    rows = loops.chosen[own] - region["station"].start
    for name, values in found.items():
        stored = store.read(name, region).astype(values.dtype)
        if not np.array_equal(stored[rows], values, equal_nan=values.dtype != object):
            stored[rows] = values
            check_owner(store, token)
            store.write(name, region, stored)
