"""The spectra that all stations of a survey are first matched against."""

import math
from dataclasses import dataclass

import numpy as np

from overground.execution.runner import Runner
from overground.formats.traces import positions_in
from overground.forward.draws import sobol
from overground.forward.model import ForwardModel, spectra
from overground.forward.problem import Problem
from overground.storage.reading import open_result
from overground.study.parameters import Bounds
from overground_solver import InputError
from overground_solver.common import Array

MAX_VALUES = 8_000_000  # complex numbers, since every worker holds a copy
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Library:
    values: dict[str, Array]
    echoes: Array  # s − s_free, [entry, frequency, trace]


def library_size(cycles: dict[str, float], width: int) -> int:
    """A little over two entries for each turn of phase along each parameter, as a power of two."""
    wanted = 2 ** round(math.log2(math.prod(2.3 * max(1, turns) for turns in cycles.values())))
    return int(max(256, min(wanted, 65_536, MAX_VALUES // width)))


def _block(shared: tuple[ForwardModel, dict[str, Bounds], Array], rows: tuple[int, int]) -> Library:
    model, bounds, pairs = shared
    shares = sobol(0, slice(*rows), len(bounds))
    values = {
        name: own.from_unit(shares[:, axis]) for axis, (name, own) in enumerate(bounds.items())
    }
    echoes = (spectra(model, values, len(shares)) - model.s_free)[..., pairs[:, 0], pairs[:, 1]]
    return Library(values, echoes.astype(np.complex64))


def build_library(
    model: ForwardModel, bounds: dict[str, Bounds], pairs: Array, size: int, runner: Runner
) -> Library:
    blocks = [(start, min(start + _BLOCK, size)) for start in range(0, size, _BLOCK)]
    parts = runner.map(_block, (model, bounds, pairs), blocks, ("", ""), 0)
    values = {name: np.concatenate([part.values[name] for part in parts]) for name in bounds}
    return Library(values, np.concatenate([part.echoes for part in parts]))


def stored_library(
    address: str, problem: Problem, bounds: dict[str, Bounds], pairs: Array
) -> Library:
    """The entries of a sweep or sample within the bounds; of a very large one, an even selection."""
    stored = open_result(address)
    if stored.attrs["job"] not in ("sweep", "sample") or not stored.attrs.get("complete"):
        raise InputError("it is not a finished sweep or sample; complete it, or remove library")
    band = positions_in(stored["frequency"].values, problem.frequencies)
    if band is None or not set(problem.ports) <= set(stored["port_in"].values):
        raise InputError(
            "it lacks some of the data's frequencies or the antenna's ports; make it with the same ones"
        )
    if missing := [name for name in bounds if name not in stored.variables]:
        raise InputError(
            f"it does not vary {missing[0]}; make it over every parameter that is sought"
        )
    stored = stored.sel(port_out=problem.ports, port_in=problem.ports)
    dims = stored["s"].dims[:-3]
    most = max(256, MAX_VALUES // (len(band) * len(problem.ports) ** 2))
    while math.prod(stored.sizes[dim] for dim in dims) > most:
        longest = max(dims, key=stored.sizes.__getitem__)
        stored = stored.isel(
            {longest: slice(most) if longest == "sample" else slice(None, None, 2)}
        )
    sizes = {dim: stored.sizes[dim] for dim in dims}
    values = {name: stored[name].variable.set_dims(sizes).values.ravel() for name in bounds}
    echoes = (stored["s"].isel(frequency=band).values - stored["s_free"].values[band])[
        ..., pairs[:, 0], pairs[:, 1]
    ]
    echoes = echoes.reshape(-1, *echoes.shape[-2:]).astype(np.complex64)
    inside = np.all(
        [
            (values[name] >= own.low * (1 - 1e-9)) & (values[name] <= own.high * (1 + 1e-9))
            for name, own in bounds.items()
        ],
        axis=0,
    )
    inside &= np.isfinite(echoes).all(axis=(1, 2))
    if not inside.any():
        raise InputError("none of its cases lies within the bounds; make it over the same ranges")
    return Library({name: own[inside] for name, own in values.items()}, echoes[inside])
