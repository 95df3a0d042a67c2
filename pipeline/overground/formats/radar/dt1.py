"""Sensors & Software's DT1, with its header in an HD and positions from a GPS or GP2."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from overground.formats.radar.base import (
    RadarFile,
    Rows,
    check_channel,
    checked_interval,
    checked_samples,
)
from overground.formats.radar.companions import TextHeader, companion, read_text_header
from overground.formats.radar.positions import nmea_fixes, position_columns
from overground.formats.radar.records import Field, Records, Scaled, read_header, signed_range
from overground_solver import InputError
from overground_solver.common import Mask

# Each trace starts with 25 float32 words and 28 bytes of comment.
TRACE_HEADER_BYTES = 128
POSITION, SAMPLES, ELEVATION, SAMPLE_BYTES, HAS_COMMENT = 1, 2, 3, 5, 24  # the words' places
SAMPLE_TYPES = {2: "<i2", 4: "<f4"}
METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
METRES |= {"ft": 0.3048, "feet": 0.3048, "in": 0.0254, "inches": 0.0254}
GPS_LABELS = {".GPS": r"Trace\s*#\s*(\d{1,10})", ".GP2": r'^\s*"?(\d{1,10})"?\s*[,;\t]'}


@dataclass(frozen=True)
class _Fiducials:
    """A mark is stored as a comment on its trace."""

    has_comment: Field

    def __call__(self, start: int, stop: int) -> Mask:
        return np.asarray(self.has_comment(start, stop)[:, 0] == 1)


def _columns(records: Records, count: int, header: TextHeader) -> dict[str, Rows]:
    def word(place: int) -> Field:
        return Field(records, 4 * place, "<f4")

    def at_ends(column: Rows) -> list[float]:
        return [column(trace, trace + 1)[0] for trace in (0, count // 2, count - 1)]

    columns: dict[str, Rows] = {"mark": _Fiducials(word(HAS_COMMENT))}
    unit = header.text("POSITION UNITS").lower() or "m"
    if unit in METRES:  # a line that was recorded by time has its positions in seconds
        distance = Scaled(word(POSITION), METRES[unit])
        elevation = Scaled(word(ELEVATION), METRES[unit])
        if len(set(at_ends(distance))) > 1 or count == 1:
            columns["distance"] = distance
        if any(at_ends(elevation)):
            columns["elevation"] = elevation
    for ending, label in GPS_LABELS.items():
        parse = partial(nmea_fixes, label=label, first_trace=1)
        if positions := position_columns(companion(records.path, ending), parse):
            return columns | positions
    return columns


def read_dt1(path: Path, channel: int, interval: float | None) -> RadarFile:
    check_channel(channel)
    header = read_text_header(path, ".HD", "=")
    samples = checked_samples(header.number("NUMBER OF PTS/TRC"))
    words = np.frombuffer(read_header(path, TRACE_HEADER_BYTES), "<f4").tolist()
    if words[SAMPLES] != samples:
        raise InputError(
            f"its traces have {words[SAMPLES]:.10g} samples, but {header.name} gives {samples}; "
            "check that the two files belong together"
        )
    sample_bytes = words[SAMPLE_BYTES] or 2  # some programs leave it unset
    if sample_bytes not in SAMPLE_TYPES:
        raise InputError(
            f"its first trace gives {sample_bytes:.10g} bytes in a sample, not 2 or 4; "
            "it is damaged, or this is not a DT1 file"
        )
    # The traces' own headers give a window too, but it is often wrong.
    interval = checked_interval(interval or header.number("TOTAL TIME WINDOW") * 1e-9 / samples)
    records = Records(path, 0, TRACE_HEADER_BYTES + samples * int(sample_bytes))
    count = records.count(header.optional("NUMBER OF TRACES"))
    facts = header.facts(antenna="NOMINAL FREQUENCY", stacks="NUMBER OF STACKS")
    if "antenna" in facts:
        facts["antenna"] = f"{facts['antenna']} MHz"
    return RadarFile(
        path,
        "Sensors & Software DT1",
        count,
        samples,
        interval,
        Field(records, TRACE_HEADER_BYTES, SAMPLE_TYPES[sample_bytes], samples),
        _columns(records, count, header),
        full_scale=signed_range(16) if sample_bytes == 2 else None,
        header=facts | {"bits": 8 * int(sample_bytes)},
    )
