"""A sweep as a Dask graph. Nothing is solved, and no lazy parameter is read, until its values are asked for."""

import json
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from overground import __version__
from overground.execution.threads import one_blas_thread
from overground.forward.model import ERROR_CAUSES, ForwardModel, method_attrs
from overground.forward.prepare import assemble, prepare_frequency, with_band
from overground.forward.problem import Problem, build_problem, chosen_ports, port_axes
from overground.jobs.cases import Cases, Grid, Listed, scattered
from overground.jobs.job import SPECTRUM
from overground.jobs.sweep import sweep_chunks
from overground.storage.layout import even_chunks
from overground.storage.store import FORMAT_VERSION
from overground.study.antennas import build_antenna
from overground.study.grounds import with_ranges
from overground.study.loading import Study
from overground_solver.common import Array


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)


def _later(function: Callable[..., Any], *arguments: Any) -> Any:
    """Objects bound with `partial` travel whole; Dask would take a dataclass among the arguments apart."""
    return dask.delayed(partial(_task, function), name=f"prepare-{uuid.uuid4().hex}")(*arguments)


def _posed(study: Study, cases: Listed, extremes: dict[str, Any]) -> Problem:
    return build_problem(
        study, with_ranges(cases.ground, cases.checked(extremes)), study.frequencies(), cases.count
    )


def _grid_block(grid: Grid, model: ForwardModel, *indices: Array) -> Array:
    region = {
        dim: slice(index[0], index[-1] + 1)
        for dim, index in zip([*grid.sizes, "frequency"], indices, strict=True)
    }
    return grid.evaluate(model, region)["s"]


def _listed_block(names: list[str], model: ForwardModel, *values: Array) -> Array:
    return scattered(
        model, {name: np.asarray(column, float) for name, column in zip(names, values, strict=True)}
    )


def _errors(model: ForwardModel) -> Array:
    return np.array([model.errors.get(cause, np.nan) for cause in ERROR_CAUSES])


def _spectra(cases: Cases, model: Any, chunks: dict[str, int], shape: tuple[int, ...]) -> Any:
    dims, new_axes = tuple(cases.sizes), dict(zip(SPECTRUM, shape, strict=True))
    if isinstance(cases, Listed):
        function = partial(_listed_block, cases.names)
        columns = [
            cases.dataset[name]
            .variable.set_dims(cases.sizes)
            .chunk({d: chunks[d] for d in dims})
            .data
            for name in cases.names
        ]
        operands = [part for column in columns for part in (da.asarray(column), dims)]
    else:
        assert isinstance(cases, Grid)
        function, sizes = (
            partial(_grid_block, cases),
            cases.sizes | {"frequency": new_axes.pop("frequency")},
        )
        operands = [
            part
            for dim, size in sizes.items()
            for part in (da.arange(size, chunks=chunks[dim]), (dim,))
        ]
    meta = np.empty((0,) * (len(dims) + 3), complex)
    return da.blockwise(
        partial(_task, function),
        (*dims, *SPECTRUM),
        model,
        None,
        *operands,
        new_axes=new_axes,
        meta=meta,
        name=f"sweep-{uuid.uuid4().hex}",
    )


def lazy_sweep(study: Study, cases: Cases) -> xr.Dataset:
    """The errors are not known yet, so they are the lazy variable `error` (NaN: not estimated), not attributes."""
    frequencies = study.frequencies()
    attrs = {
        "format_version": FORMAT_VERSION,
        "overground_version": __version__,
        "job": "sweep",
        "study": json.dumps(study.written, default=str),
    }
    if isinstance(cases, Listed) and any(cases.dataset[name].chunks for name in cases.names):
        ports = chosen_ports(study, build_antenna(study, frequencies, None), frequencies)
        banded = _later(with_band, _later(partial(_posed, study, cases), cases.extremes()))
        chunks = even_chunks(cases.sizes, 5e5 / len(frequencies) / len(ports) ** 2)
    else:
        problem = build_problem(
            study, with_ranges(cases.ground, cases.ranges()), frequencies, cases.count
        )
        ports, banded, chunks = (
            problem.ports,
            _later(partial(with_band, problem)),
            sweep_chunks(problem, cases.sizes, cases.count),
        )
        attrs |= {
            key: value
            for key, value in method_attrs(problem, {}).items()
            if not key.startswith("error_")
        }
    model = _later(
        assemble,
        banded,
        [_later(prepare_frequency, banded, frequency) for frequency in frequencies.tolist()],
    )
    shape = (len(frequencies), len(ports), len(ports))
    labels = port_axes(frequencies, ports) | (cases.labels()[0] if isinstance(cases, Grid) else {})
    coords: dict[Any, Any] = {
        name: (c.dims, c.values, {"units": c.units} if c.units else {})
        for name, c in labels.items()
    }
    if isinstance(cases, Listed):
        coords |= dict(cases.dataset.variables)
    variables = {
        "s": ((*cases.sizes, *SPECTRUM), _spectra(cases, model, chunks, shape), {"units": "1"}),
        "s_free": (
            SPECTRUM,
            da.from_delayed(_later(getattr, model, "s_free"), shape, complex),
            {"units": "1"},
        ),
        "error": ("cause", da.from_delayed(_later(_errors, model), (len(ERROR_CAUSES),), float)),
    }
    return xr.Dataset(variables, coords | {"cause": np.array(ERROR_CAUSES, object)}, attrs)
