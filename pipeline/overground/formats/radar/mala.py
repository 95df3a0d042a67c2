"""MALÅ's RD3 and RD7, with the header in a RAD and positions from a COR."""

from dataclasses import replace
from pathlib import Path

from overground.formats.radar.bare import read_bare
from overground.formats.radar.base import RadarFile, check_channel, wheel_columns
from overground.formats.radar.companions import companion, read_text_header
from overground.formats.radar.positions import cor_fixes, position_columns

BITS = {".rd3": 16, ".rd7": 32}


def read_mala(path: Path, channel: int, interval: float | None) -> RadarFile:
    check_channel(channel)
    header = read_text_header(path, ".rad", ":")
    ending = path.suffix.lower()
    file = read_bare(path, f"MALÅ {ending[1:].upper()}", header, BITS[ending], interval)
    columns = position_columns(companion(path, ".cor"), cor_fixes)
    by_time = header.optional("DISTANCE FLAG") == 0 and header.optional("TIME FLAG") == 1
    if not by_time:
        columns |= wheel_columns(
            header.optional("DISTANCE INTERVAL") or 0, header.optional("START POSITION") or 0
        )
    facts = header.facts(antenna="ANTENNAS", stacks="STACKS")
    return replace(file, columns=columns, header=file.header | facts)
