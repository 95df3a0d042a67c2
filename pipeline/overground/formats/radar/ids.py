"""IDS's dt: records of one length, each with a tag of four bytes. Those tagged R are traces."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from overground.formats.radar.base import (
    RadarFile,
    Rows,
    check_channel,
    checked_interval,
    checked_samples,
    wheel_columns,
)
from overground.formats.radar.records import Field, Records, read_header, read_part, signed_range
from overground_solver import InputError
from overground_solver.common import Mask

TAG_BYTES = 4
MAX_HEADER_RECORDS = 1000
MARKERS = 2
# The H record holds its tag, 11 int32, and then numbers of 16 characters each.
TRACES, SAMPLES = 1, 2  # places among the integers
TRACES_AVERAGED, SAMPLES_AVERAGED = 6, 7  # into each one that is stored
WINDOW, SPACING = 2, 6  # places among the numbers; s and m
NUMBERS_START = TAG_BYTES + 11 * 4
NUMBER_WIDTH = 16
MARK_CODES = (8, 9)  # in the second byte of a trace's tag


@dataclass(frozen=True)
class _Marks:
    code: Field

    def __call__(self, start: int, stop: int) -> Mask:
        return np.isin(self.code(start, stop)[:, 0], MARK_CODES)


def _header_records(path: Path, length: int) -> tuple[dict[bytes, bytes], int]:
    """Return the records before the first trace by their tags, and how many there are."""
    records: dict[bytes, bytes] = {}
    for index in range(MAX_HEADER_RECORDS):
        record = read_part(path, index * length, length)
        if record.startswith(b"R") or len(record) < length:
            return records, index
        if tag := re.match(b"H|[A-Z]+", record[:TAG_BYTES]):  # any bytes may follow an H
            records.setdefault(tag[0], record)
    raise InputError("it has no traces after its header; it is damaged, or is not an IDS dt file")


def _number(record: bytes, place: int) -> float:
    start = NUMBERS_START + place * NUMBER_WIDTH
    try:
        return float(record[start : start + NUMBER_WIDTH].replace(b",", b"."))
    except ValueError:
        raise InputError("the time window or spacing in its header is damaged") from None


def read_ids(path: Path, channel: int, interval: float | None) -> RadarFile:
    check_channel(channel)
    tag, length = struct.unpack("<4sH", read_header(path, TAG_BYTES + 2))
    if not tag.startswith(b"V") or length < NUMBERS_START + (SPACING + 1) * NUMBER_WIDTH:
        raise InputError("it does not start as an IDS dt file does; it is damaged, or is not one")
    headers, header_count = _header_records(path, length)
    if b"H" not in headers:
        raise InputError("its header has no H record; it is cut off or damaged")
    integers = struct.unpack_from("<11i", headers[b"H"], TAG_BYTES)
    samples = checked_samples(integers[SAMPLES])
    if TAG_BYTES + 2 * samples > length:
        samples = checked_samples(samples // max(integers[SAMPLES_AVERAGED], 1))
    if TAG_BYTES + 2 * samples != length:
        raise InputError(
            f"the header contradicts itself: it gives {samples} samples in a trace, but its "
            f"records hold {(length - TAG_BYTES) // 2}"
        )
    interval = checked_interval(interval or _number(headers[b"H"], WINDOW) / samples)
    records = Records(path, header_count * length, length)
    columns: dict[str, Rows] = {"mark": _Marks(Field(records, 1, "u1"))}
    declared = None
    if integers[TRACES_AVERAGED] <= 1:  # or else the count and spacing may be from before that
        declared = integers[TRACES]
        columns |= wheel_columns(_number(headers[b"H"], SPACING))
    created = headers.get(b"C", b"")[TAG_BYTES:].split(b"\0")[0].decode("latin-1")
    return RadarFile(
        path,
        "IDS dt",
        records.count(declared),
        samples,
        interval,
        Field(records, TAG_BYTES, "<i2", samples),
        columns,
        MARKERS,
        full_scale=signed_range(16),
        header={"bits": 16} | ({"created": " ".join(created.split())} if created else {}),
    )
