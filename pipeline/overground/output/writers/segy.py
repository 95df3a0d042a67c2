"""SEG-Y, as radar software reads it: the interval is in picoseconds, not microseconds.

SEG-Y has no place for a trace's ground, so a CSV file beside it has a row for each trace.
"""

import struct
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import segyio
import xarray as xr
from segyio import BinField, TraceField

from overground.formats.radar.segy import EXACT_INTERVAL
from overground.output.base import TRACE_OPTIONS, Destination, Format, Request
from overground.output.blocks import flat_values, regions
from overground.output.line import distance_along
from overground.output.tables import Table
from overground.output.traces.synthesis import traces
from overground.output.writers.csv_table import write_table
from overground_solver import InputError

_IEEE_FLOAT = 5
_MAX_INTERVAL = 32_767  # ps; the field has 16 bits
_MAX_TRACES = 2**31 - 1
_VALUES_AT_ONCE = 1_000_000
_METRES, _ARCSECONDS = 1, 2  # codes of the coordinates' units
_THOUSANDTHS = -1000  # a negative scalar divides
_LIVE, _DEAD = 1, 2  # codes of a trace's kind
_TEXT_WIDTH = 76


def _text_header(dataset: xr.Dataset, interval: float, table: Path) -> str:
    kind = "Measured" if dataset.attrs["job"] == "invert" else "Simulated"
    sentences = [
        f"{kind} radar {dataset['amplitude'].attrs['long_name']}. Written by Overground.",
        f"The sample interval is in PICOSECONDS: {interval:.9g} ps.",
        f"The first sample is at {1e9 * float(dataset['time'][0]):.6g} ns.",
        f"The free-space trace is {dataset.attrs['free_space']}.",
        f"Each trace has a row in {table.name}. A trace with no values is marked dead.",
    ]
    if not dataset.attrs["complete"]:
        sentences.append("The result was INCOMPLETE.")
    text = [sentence.encode("ascii", "replace").decode() for sentence in sentences]
    lines = [line for sentence in text for line in textwrap.wrap(sentence, _TEXT_WIDTH)]
    return str(segyio.tools.create_text_header(dict(enumerate(lines, 1))))


def _places(dataset: xr.Dataset) -> Iterator[dict[int, int]] | None:
    """Return the header fields that place each station, if all stations have a place."""
    if dataset.attrs["job"] != "invert":
        return None
    code, east, north = _METRES, distance_along(dataset), np.zeros(dataset.sizes["station"])
    if {"latitude", "longitude"} <= set(dataset.coords):
        longitude = (dataset["longitude"].values + 180) % 360 - 180
        if np.isfinite(longitude + dataset["latitude"].values).all():
            code, east, north = _ARCSECONDS, 3600 * longitude, 3600 * dataset["latitude"].values
    if east is None or not (abs(1000 * east) < 2**31).all():
        return None
    return (
        {
            TraceField.SourceGroupScalar: _THOUSANDTHS,
            TraceField.CoordinateUnits: code,
            TraceField.SourceX: round(1000 * x),
            TraceField.SourceY: round(1000 * y),
        }
        for x, y in zip(east, north, strict=True)
        for _ in range(dataset.sizes["s_parameter"])
    )


def _write_traces(file: segyio.SegyFile, dataset: xr.Dataset, whole_interval: int) -> None:
    amplitude = dataset["amplitude"]
    samples = amplitude.sizes["time"]
    sizes = {str(dim): size for dim, size in amplitude.sizes.items()}
    places = _places(dataset)
    number = 0
    for region in regions(sizes, _VALUES_AT_ONCE):
        for trace in flat_values(amplitude.variable, region).reshape(-1, samples):
            is_live = bool(np.isfinite(trace).all())
            file.header[number] = {
                TraceField.TRACE_SEQUENCE_LINE: number + 1,
                TraceField.TRACE_SEQUENCE_FILE: number + 1,
                TraceField.TraceIdentificationCode: _LIVE if is_live else _DEAD,
                TraceField.TRACE_SAMPLE_COUNT: samples,
                TraceField.TRACE_SAMPLE_INTERVAL: whole_interval,
            } | (next(places) if places else {})
            file.trace[number] = trace if is_live else np.zeros_like(trace)
            number += 1


def write_segy(request: Request, destination: Destination) -> None:
    table_path = destination.path.with_name(f"{destination.path.stem}_traces.csv")
    destination.check_free(table_path)
    dataset = traces(request)
    time = dataset["time"].values
    interval = 1e12 * float(np.ptp(time)) / (len(time) - 1)
    dims = [str(dim) for dim in dataset["amplitude"].dims if dim != "time"]
    labels = [str(name) for name in dataset.variables if name not in (*dims, "amplitude", "time")]
    table = Table.of(dataset, [*dims, *labels], dims)
    if not 1 <= (whole_interval := round(interval)) <= _MAX_INTERVAL or len(table) > _MAX_TRACES:
        raise InputError(
            f"SEG-Y holds intervals from 1 to {_MAX_INTERVAL:,} ps, and {_MAX_TRACES:,} traces; "
            "change --interval, or export .nc"
        )
    layout = segyio.spec()
    layout.format = _IEEE_FLOAT
    layout.samples = np.arange(len(time))
    layout.tracecount = len(table)
    with destination.file() as path:
        with segyio.create(str(path), layout) as file:
            file.text[0] = _text_header(dataset, interval, table_path)
            file.bin.update({BinField.Interval: whole_interval, BinField.MeasurementSystem: 1})
            file.bin.update({BinField.IntervalOriginal: whole_interval})
            file.bin.update({BinField.Traces: 1, BinField.AuxTraces: 0})  # in each ensemble
            _write_traces(file, dataset, whole_interval)
        with path.open("r+b") as raw:
            raw.seek(EXACT_INTERVAL - 1)
            raw.write(struct.pack(">d", interval))
    with destination.file(table_path) as path:
        write_table(table, path)


SEGY = Format(write_segy, TRACE_OPTIONS)
