"""Making the library of spectra: from the forward model, or from a stored sweep or sample."""

import math
from dataclasses import dataclass

import numpy as np

from overground.execution.runner import Runner
from overground.formats.traces import positions_in
from overground.forward.draws import sobol
from overground.forward.problem import Problem
from overground.instrument.base import GroundEcho, traces_of
from overground.inversion.search.library import (
    LEAST_ENTRIES,
    MAX_VALUES,
    Library,
    affordable_entries,
    wanted_entries,
)
from overground.storage.reading import open_result
from overground.study.parameters import Bounds
from overground_solver import InputError
from overground_solver.common import Array, Index, Real

BLOCK = 2048  # entries in one task


@dataclass(frozen=True, eq=False)
class _Recipe:
    model: GroundEcho
    bounds: dict[str, Bounds]
    fixed: dict[str, float]

    def values(self, entries: slice) -> dict[str, Real]:
        fractions = sobol(0, entries, len(self.bounds))
        return {
            name: bounds.from_unit(fractions[:, axis])
            for axis, (name, bounds) in enumerate(self.bounds.items())
        }


def _block(recipe: _Recipe, entries: tuple[int, int]) -> Array:
    start, stop = entries
    fixed = {name: np.full(stop - start, value) for name, value in recipe.fixed.items()}
    return recipe.model.echoes(recipe.values(slice(start, stop)) | fixed).astype(np.complex64)


def build_library(
    model: GroundEcho,
    bounds: dict[str, Bounds],
    phase_turns: dict[str, float],
    fixed: dict[str, float],
    runner: Runner,
) -> Library:
    """Return spectra spread evenly over the bounds of all parameters that are not `fixed`."""
    recipe = _Recipe(model, {name: b for name, b in bounds.items() if name not in fixed}, fixed)
    wanted = wanted_entries([phase_turns[name] for name in recipe.bounds])
    size = min(wanted, affordable_entries(model.s_free.size))
    blocks = [(start, min(start + BLOCK, size)) for start in range(0, size, BLOCK)]
    echoes = np.concatenate(runner.map(_block, recipe, blocks, ("", ""), 0))
    return Library(recipe.values(slice(0, size)), echoes, is_dense=size == wanted)


def stored_library(
    address: str, problem: Problem, bounds: dict[str, Bounds], port_pairs: Index
) -> Library:
    """Return the entries of a sweep or sample within the bounds; of a very large one, some."""
    stored = open_result(address)
    if stored.attrs["job"] not in ("sweep", "sample") or not stored.attrs.get("complete"):
        raise InputError("it is not a finished sweep or sample; complete it, or remove library")
    band = positions_in(stored["frequency"].values, problem.frequencies)
    if band is None or not set(problem.ports) <= set(stored["port_in"].values):
        raise InputError(
            "it lacks some of the data's frequencies or the antenna's ports; "
            "make it with the same ones"
        )
    if missing := [name for name in bounds if name not in stored.variables]:
        raise InputError(
            f"it does not vary {missing[0]}; make it over every parameter that is sought"
        )

    stored = stored.sel(port_out=problem.ports, port_in=problem.ports)
    dims = stored["s"].dims[:-3]
    most = max(LEAST_ENTRIES, MAX_VALUES // (len(band) * len(problem.ports) ** 2))
    while math.prod(stored.sizes[dim] for dim in dims) > most:
        longest = max(dims, key=stored.sizes.__getitem__)
        kept = slice(most) if longest == "sample" else slice(None, None, 2)
        stored = stored.isel({longest: kept})
    sizes = {dim: stored.sizes[dim] for dim in dims}
    values = {name: stored[name].variable.set_dims(sizes).values.ravel() for name in bounds}
    s = stored["s"].isel(frequency=band).values - stored["s_free"].values[band]
    echoes = traces_of(s, port_pairs).reshape(-1, len(band), len(port_pairs)).astype(np.complex64)

    inside = np.isfinite(echoes).all(axis=(1, 2))
    for name, limits in bounds.items():
        inside &= values[name] >= limits.low - 1e-9 * abs(limits.low)
        inside &= values[name] <= limits.high + 1e-9 * abs(limits.high)
    if not inside.any():
        raise InputError("none of its cases lies within the bounds; make it over the same ranges")
    return Library({name: v[inside] for name, v in values.items()}, echoes[inside], is_dense=False)
