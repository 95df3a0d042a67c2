"""ImpulseRadar's iprb, with the header in an iprh and positions from a COR."""

import re
from dataclasses import replace
from pathlib import Path

from overground.formats.radar.bare import read_bare
from overground.formats.radar.base import RadarFile, wheel_columns
from overground.formats.radar.companions import companion, read_text_header
from overground.formats.radar.positions import cor_fixes, position_columns
from overground_solver import InputError


def _position_log(path: Path) -> Path | None:
    """The channels of a line, such as line_0 and line_1 or line_A01, share the log line.cor."""
    line = re.sub(r"_A?\d{1,2}$", "", path.stem) or path.stem
    return companion(path, ".cor") or companion(path.with_stem(line), ".cor")


def read_iprb(path: Path, channel: int, interval: float | None) -> RadarFile:
    if channel != 1:
        raise InputError("an iprb file holds one channel; name the other channel's file instead")
    header = read_text_header(path, ".iprh", ":")
    bits = header.number("DATA VERSION")
    if bits not in (16, 32):
        raise InputError(f"{header.name} gives DATA VERSION {bits:.10g}, not 16 or 32 bits")
    file = read_bare(path, "ImpulseRadar iprb", header, int(bits), interval)
    columns = position_columns(_position_log(path), cor_fixes)
    if header.text("TRIG SOURCE").lower() not in ("time", "manual"):
        # USER DISTANCE INTERVAL is what was asked for; this is what the wheel could give.
        columns |= wheel_columns(header.optional("DISTANCE INTERVAL") or 0)
    preprocessing = header.text("PREPROCESSING")
    return replace(
        file,
        columns=columns,
        filters=(preprocessing,) if preprocessing not in ("", "0") else (),
        header=file.header | header.facts(antenna="ANTENNA", system="ANTENNA NAME", created="DATE"),
    )
