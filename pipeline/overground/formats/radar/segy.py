"""SEG-Y as radar software exports it: in either byte order, with the interval in picoseconds.

segyio gives the places of the fields and converts IBM floats. The records are read here, because
segyio refuses a file that is cut off.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import segyio
from segyio import BinField, TraceField

from overground.formats.radar.base import (
    RadarFile,
    check_channel,
    checked_interval,
    checked_samples,
)
from overground.formats.radar.records import Field, Records, read_header, signed_range
from overground.formats.radar.segy_places import place_columns
from overground.messages import warn
from overground_solver import InputError
from overground_solver.common import Array

TEXT_BYTES = 3200
HEADER_BYTES = 3600
TRACE_HEADER_BYTES = 240
EXACT_INTERVAL = 3273  # the byte, from 1, of revision 2's float64 interval
IBM_FLOAT = 1
SAMPLE_TYPES = {IBM_FLOAT: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}
FEET = 2  # the code of the measurement system
COARSE_INTERVAL = 200  # ps; below it, the lost fraction of a picosecond may exceed 0.5 %


@dataclass(frozen=True)
class _Headers:
    """The file's header and its first trace's."""

    file: bytes
    trace: bytes
    order: str  # "<" or ">"

    def of_file(self, byte: int, kind: str = "H") -> float:
        return float(struct.unpack_from(self.order + kind, self.file, byte - 1)[0])

    def of_trace(self, byte: int, kind: str = "H") -> float:
        return float(struct.unpack_from(self.order + kind, self.trace, byte - 1)[0])


@dataclass(frozen=True)
class _IbmFloats:
    words: Field

    def __call__(self, start: int, stop: int) -> Array:
        return np.asarray(segyio.tools.native(self.words(start, stop).astype(">u4").view("u4")))


def _headers(path: Path) -> tuple[_Headers, int]:
    """Return the headers, and the byte at which the first trace starts."""
    raw = read_header(path, HEADER_BYTES)
    for order in "><":
        headers = _Headers(raw, b"", order)
        if headers.of_file(BinField.Format) in SAMPLE_TYPES:
            has_revision = headers.of_file(BinField.SEGYRevision) > 0
            texts = int(headers.of_file(BinField.ExtendedHeaders)) if has_revision else 0
            start = HEADER_BYTES + TEXT_BYTES * texts
            return _Headers(raw, read_header(path, TRACE_HEADER_BYTES, start), order), start
    raise InputError(
        "its header gives no known sample format; it is damaged, or this is not a SEG-Y file"
    )


def _interval(path: Path, headers: _Headers) -> float:
    """Return the time between samples in s."""
    whole = headers.of_file(BinField.Interval)
    in_trace = headers.of_trace(TraceField.TRACE_SAMPLE_INTERVAL)
    if whole and in_trace and whole != in_trace:
        raise InputError(
            f"the header gives {whole:.0f} ps between samples, but the first trace gives "
            f"{in_trace:.0f}; set data.interval to decide"
        )
    whole = whole or in_trace
    exact = headers.of_file(EXACT_INTERVAL, "d")
    if exact > 1e-3 and abs(exact - whole) < 1:
        return exact * 1e-12
    if 0 < whole < COARSE_INTERVAL:
        warn(
            f"{path}: SEG-Y gives the interval only as a whole number, {whole:.0f} ps, so times "
            f"and depths may be off by {100 / whole:.1f} %; set data.interval to the exact value"
        )
    return whole * 1e-12


def read_segy(path: Path, channel: int, interval: float | None) -> RadarFile:
    check_channel(channel)
    headers, start = _headers(path)
    in_trace = headers.of_trace(TraceField.TRACE_SAMPLE_COUNT)
    samples = checked_samples(headers.of_file(BinField.Samples) or in_trace)
    if in_trace not in (0, samples):
        raise InputError(
            f"the header gives {samples} samples in a trace, but the first trace gives "
            f"{in_trace:.0f}; export the file again"
        )
    code = int(headers.of_file(BinField.Format))
    kind = np.dtype(SAMPLE_TYPES[code])
    interval = checked_interval(interval or _interval(path, headers))
    records = Records(path, start, TRACE_HEADER_BYTES + samples * kind.itemsize)
    count = records.count()
    in_feet = headers.of_file(BinField.MeasurementSystem) == FEET
    stored = Field(records, TRACE_HEADER_BYTES, headers.order + SAMPLE_TYPES[code], samples)
    return RadarFile(
        path,
        "SEG-Y",
        count,
        samples,
        interval,
        _IbmFloats(stored) if code == IBM_FLOAT else stored,
        place_columns(records, count, headers.order, in_feet=in_feet),
        full_scale=signed_range(8 * kind.itemsize) if kind.kind == "i" else None,
        header={"bits": 8 * kind.itemsize},
    )
