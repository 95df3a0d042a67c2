"""Opening a radar file of any format, and giving it to users as a dataset."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from overground import features
from overground.formats.radar.base import COLUMN_UNITS, RadarFile, RadarReader, Rows
from overground.formats.radar.trace_table import read_trace_table
from overground.messages import about
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array

if TYPE_CHECKING:
    import xarray

LAZY_SAMPLES = 4_000_000  # a file with more is read only when its values are asked for
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".asc", ".dat")


def is_radar_file(path: str | os.PathLike[str]) -> bool:
    """Return whether the name is that of a radar's own format. A table of traces is not."""
    return Path(path).suffix.lower() in features.RADAR_READERS


def open_radar(path: Path, channel: int = 1, interval: float | None = None) -> RadarFile:
    """Describe one channel of a file. An `interval` in s overrides the file's own."""
    with about(path):
        if not path.is_file():
            raise InputError("it is a folder; name a file" if path.is_dir() else "no such file")
        reader: RadarReader = read_trace_table
        if is_radar_file(path):
            reader = features.load(features.RADAR_READERS[path.suffix.lower()])
        elif path.suffix.lower() not in TABLE_ENDINGS:
            raise InputError(
                f"this is not a radar's file of traces; those end in "
                f"{', '.join(features.RADAR_READERS)}, or in .csv for a table"
            )
        return reader(path.absolute(), channel, interval)


def _read_block(rows: Rows, block_info: dict[Any, Any]) -> Array:
    return rows(*block_info[None]["array-location"][0])


def _values(file: RadarFile, rows: Rows) -> Any:
    """Return the values of all traces: as an array, or for a large file as a Dask array."""
    if file.count * file.samples <= LAZY_SAMPLES:
        return rows(0, file.count)
    import dask.array

    empty = rows(0, 1)[:0]
    lengths = tuple(stop - start for start, stop in file.blocks())
    chunks = (lengths, *((size,) for size in empty.shape[1:]))
    return dask.array.map_blocks(_read_block, rows, chunks=chunks, meta=empty, dtype=empty.dtype)


def read_radar(
    path: str | os.PathLike[str], channel: int = 1, *, interval: float | str | None = None
) -> "xarray.Dataset":
    """Return the traces in a pulse radar's file, as they were stored.

    `channel` counts from 1. `interval` is the time between samples, in seconds or as "20 ps". A
    table of traces needs it, and for other files it overrides the header.

    The dataset has `amplitude(station, time)` in the file's own units, and `gain(time)`, the factor
    that the instrument applied. `distance`, `latitude`, `longitude`, `elevation` and `mark` are
    there if the file or its companions give them. The attributes hold what the header says. A
    large file is read lazily, through Dask.

    Example:
        >>> import overground
        >>> radar = overground.read_radar("pavement-radar_data/road.DZT")
        >>> (radar["amplitude"] / radar["gain"]).shape
        (200, 512)
    """
    import xarray

    if isinstance(channel, bool) or not isinstance(channel, int | np.integer):
        raise InputError(f"channel: {channel!r} is not a whole number; channels count from 1")
    with about("interval"):
        seconds = None if interval is None else to_si(interval, "s")
    file = open_radar(Path(path).expanduser(), int(channel), seconds)
    coordinates: dict[str, Any] = {"time": ("time", file.time, {"units": "s"})}
    for name, unit in COLUMN_UNITS.items():
        if name in file.columns:
            attrs = {"units": unit} if unit else {}
            coordinates[name] = ("station", _values(file, file.columns[name]), attrs)
    variables = {
        "amplitude": (("station", "time"), _values(file, file.amplitude)),
        "gain": ("time", file.gain, {"units": "1"}),
    }
    facts = {
        "file": file.path.name,
        "format": file.format,
        "channel": int(channel),
        "interval": file.interval,
        "window": file.interval * file.samples,
    }
    if file.filters:
        facts["filters"] = ", ".join(file.filters)
    return xarray.Dataset(variables, coordinates, facts | file.header)
