"""netCDF-4, with every variable and attribute."""

import importlib.util
import json
from typing import Any

from overground.output.arrays import plain_arrays
from overground.output.base import TRACE_OPTIONS, Destination, Format, Request
from overground_solver import InputError

_BLOCK_SIZE = "16 MiB"


def _attribute(value: Any) -> Any:
    """Return a value that netCDF can hold: it has no truth values, and no nested ones."""
    if isinstance(value, bool):
        return int(value)
    is_flat = isinstance(value, list) and len({type(item) for item in value}) == 1
    if isinstance(value, str | int | float) or (
        is_flat and isinstance(value[0], str | int | float)
    ):
        return value
    return json.dumps(value)


def write_netcdf(request: Request, destination: Destination) -> None:
    if importlib.util.find_spec("h5netcdf") is None:
        raise InputError("netCDF needs the extra overground[netcdf]; install it")
    dataset = plain_arrays(request)
    for name, values in dataset.data_vars.items():
        if values.chunks is None:
            dataset[name] = values.variable.chunk(_BLOCK_SIZE)
    dataset.attrs = {key: _attribute(value) for key, value in dataset.attrs.items()}
    with destination.file() as path:
        writing = dataset.to_netcdf(path, engine="h5netcdf", compute=False)
        writing.compute(scheduler="synchronous")  # one block in memory at a time


NETCDF = Format(write_netcdf, TRACE_OPTIONS)
