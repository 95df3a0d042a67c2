"""GSSI's DZT, with positions from a DZG and marks from a DZX.

Each channel has a header of 1024 bytes. The channels' traces then alternate.
"""

import struct
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from overground.formats.radar.base import (
    RadarFile,
    Rows,
    check_channel,
    checked_interval,
    checked_samples,
    wheel_columns,
)
from overground.formats.radar.companions import companion
from overground.formats.radar.dzt_history import gain_in_block, read_history
from overground.formats.radar.positions import nmea_fixes, position_columns
from overground.formats.radar.records import (
    Centred,
    Field,
    Records,
    read_header,
    read_part,
    signed_range,
)
from overground.formats.text import read_text
from overground.messages import warn
from overground_solver import InputError
from overground_solver.common import Array, Mask

HEADER_BYTES = 1024
MAX_CHANNELS = 16  # the largest control unit has 8
MARKERS = 2  # a trace starts with a counter and a mark
SAMPLE_TYPES = {8: "u1", 16: "<u2", 32: "<i4"}
SYSTEMS = {
    2: "SIR-2000",
    3: "SIR-3000",
    6: "SIR-20",
    7: "StructureScan Mini",
    8: "SIR-4000",
    9: "SIR-30",
    14: "StructureScan Mini XT",
}
DISPLAY_GAIN_ONLY = (8, 14)  # systems that store samples as they were before the gain
PROBED_TRACES = 256


@dataclass(frozen=True)
class _Header:
    """One channel's header."""

    data_start: int  # in blocks of 1024 bytes, if it is below 1024
    samples: int
    bits: int
    scans_per_second: float
    scans_per_metre: float  # 0 if traces were recorded by time
    window_ns: float
    created: int
    gain_start: int
    gain_bytes: int
    history_start: int
    history_bytes: int
    channels: int
    permittivity: float
    antenna: bytes
    version: int

    @property
    def system(self) -> int:
        return self.version >> 3


# The fields of `_Header`, at bytes 2, 4, 6, 10, 14, 26, 32, 40, 42, 48, 50, 52, 54, 98 and 113.
_LAYOUT = struct.Struct("< 2x HHH 2x ff 8x f 2x I 4x HH 4x HH H f 40x 14s x B")


def _header_at(path: Path, start: int) -> _Header:
    return _Header(*_LAYOUT.unpack_from(read_header(path, HEADER_BYTES, start)))


def _date(packed: int) -> str:
    """Return a date from its bit fields, or "" if the clock was not set."""
    fields = []
    for bits in (5, 6, 5, 5, 4, 7):
        packed, value = divmod(packed, 2**bits)
        fields.append(value)
    half_seconds, minute, hour, day, month, years = fields
    try:
        return str(datetime(1980 + years, month, day, hour, minute, 2 * half_seconds))
    except ValueError:
        return ""


def _facts(header: _Header) -> dict[str, str | int | float]:
    antenna = header.antenna.split(b"\0")[0].decode("latin-1")
    facts: dict[str, str | int | float] = {
        "system": SYSTEMS.get(header.system, ""),
        "antenna": "".join(filter(str.isprintable, antenna)).strip(),
        "created": _date(header.created),
        "bits": header.bits,
        "traces_per_second": round(header.scans_per_second, 3),
        "operator_eps_r": round(header.permittivity, 3),
    }
    return {name: value for name, value in facts.items() if value}


def _records(path: Path, header: _Header) -> Records:
    """Return the records that each hold one trace of every channel."""
    if header.bits not in SAMPLE_TYPES:
        raise InputError(
            f"the header gives {header.bits} bits in a sample, not 8, 16 or 32; "
            "it is damaged, or this is not a DZT file"
        )
    if not 1 <= header.channels <= MAX_CHANNELS:
        raise InputError(
            f"the header gives {header.channels} channels, where 1 to {MAX_CHANNELS} are "
            "possible; it is damaged"
        )
    blocks = header.data_start if 0 < header.data_start < HEADER_BYTES else header.channels
    if blocks < header.channels:
        raise InputError(
            f"the header gives {header.channels} channels but leaves room for the headers of "
            f"{blocks}; it is damaged"
        )
    trace_bytes = checked_samples(header.samples) * header.bits // 8
    return Records(path, blocks * HEADER_BYTES, header.channels * trace_bytes)


def _check_trace_length(records: Records, header: _Header) -> None:
    """Refuse a file whose traces plainly have another length than its header gives.

    Such a file would otherwise look only cut off. The evidence is the traces' own counter.
    """

    def counts_up(samples: int) -> bool:
        trial = replace(records, length=samples * header.channels * header.bits // 8)
        count = min((records.path.stat().st_size - trial.offset) // trial.length, 16)
        if count < 4:
            return False
        counter = Field(trial, 0, SAMPLE_TYPES[header.bits])(0, count)[:, 0]
        return bool((np.diff(counter) == 1).all())

    if counts_up(header.samples):
        return
    for samples in 2 ** np.arange(6, 15):
        if counts_up(int(samples)):
            raise InputError(
                f"the header gives {header.samples} samples in a trace, but the traces are "
                f"numbered every {samples} samples; the header is damaged"
            )


def _channel_header(path: Path, first: _Header, channel: int) -> tuple[_Header, int]:
    """Return a channel's header and the byte at which it starts."""
    start = (channel - 1) * HEADER_BYTES
    header = _header_at(path, start)
    if header.samples == 0:  # left blank, so the first channel's settings hold for all
        return first, 0
    if (header.samples, header.bits) != (first.samples, first.bits):
        raise InputError(
            f"the headers contradict each other: channel 1 has {first.samples} samples of "
            f"{first.bits} bits, and channel {channel} has {header.samples} of {header.bits}"
        )
    return header, start


@dataclass(frozen=True, eq=False)
class _Marks:
    """Whether each trace is marked, in its second sample or in the DZX."""

    leading: Field  # the first three samples
    unmarked: int | None  # the second sample of most traces; None if it has been overwritten
    listed: Array

    def __call__(self, start: int, stop: int) -> Mask:
        marked = np.isin(np.arange(start, stop), self.listed)
        if self.unmarked is not None:
            _, second, third = self.leading(start, stop).T
            marked |= (second != self.unmarked) & (second != third)
        return marked


def _listed_marks(path: Path | None) -> list[int]:
    """Return the traces that a DZX lists as marked."""
    if path is None:
        return []
    try:
        root = ElementTree.fromstring(read_text(path).strip())
        return [
            int(point.findtext("{*}scan", ""))
            for point in root.iterfind(".//{*}WayPt")
            if point.findtext("{*}mark", "").strip()
        ]
    except (ElementTree.ParseError, ValueError) as error:
        warn(f"{path}: it cannot be read ({error}), so any marks that it lists are missing")
        return []


def _marks(samples: Field, count: int) -> Rows:
    leading = replace(samples, size=MARKERS + 1)
    probed = leading(0, min(count, PROBED_TRACES))[:, 1]
    values, counts = np.unique(probed, return_counts=True)
    unmarked = int(values[counts.argmax()]) if counts.max() >= len(probed) / 2 else None
    listed = _listed_marks(companion(samples.records.path, ".DZX"))
    return _Marks(leading, unmarked, np.array(listed))


def read_dzt(path: Path, channel: int, interval: float | None) -> RadarFile:
    first = _header_at(path, 0)
    records = _records(path, first)
    check_channel(channel, first.channels)
    header, header_start = _channel_header(path, first, channel)
    interval = checked_interval(interval or header.window_ns * 1e-9 / header.samples)
    _check_trace_length(records, first)
    count = records.count()

    history = read_history(
        read_part(path, header_start + header.history_start, header.history_bytes), interval
    )
    gain_db = history.gain_db
    if header.system in DISPLAY_GAIN_ONLY:
        gain_db = ()
    elif not gain_db and header.gain_bytes:
        gain_db = gain_in_block(
            read_part(path, header_start + header.gain_start, header.gain_bytes)
        )

    trace_bytes = records.length // first.channels
    samples = Field(records, (channel - 1) * trace_bytes, SAMPLE_TYPES[header.bits], header.samples)
    columns = wheel_columns(1 / first.scans_per_metre if first.scans_per_metre > 0 else 0)
    columns |= position_columns(
        companion(path, ".DZG"), partial(nmea_fixes, label=r"\$GSSIS,(\d{1,10})", first_trace=0)
    )
    columns["mark"] = _marks(samples, count)
    return RadarFile(
        path,
        "GSSI DZT",
        count,
        header.samples,
        interval,
        samples if header.bits == 32 else Centred(samples),
        columns,
        MARKERS,
        gain_db or (0.0,),
        signed_range(header.bits),
        history.filters,
        _facts(header) | {"channels": first.channels},
    )
