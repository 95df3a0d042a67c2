"""Satellite fixes, and the positions of the traces between them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pynmea2

from overground.formats.radar.base import Rows
from overground.formats.text import read_text
from overground.messages import log, warn
from overground_solver import InputError
from overground_solver.common import Mask, Real

EARTH_RADIUS = 6_371_000.0  # m
# A straight line across a gap in the fixes could leave the road, if the gap is longer than both:
LONG_GAP = 200.0  # m
LONG_GAP_STEPS = 10  # usual steps between fixes

# The qualities of a GGA sentence that are no measurement: none, typed in, and simulated.
_NO_FIX = (None, 0, 7, 8)
_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GLL),[^$\"*]*(?:\*[0-9A-Fa-f]{2})?")


class Fix(NamedTuple):
    trace: int  # counted from 0
    latitude: float  # degrees north
    longitude: float  # degrees east
    elevation: float  # m; NaN if it was not given


@dataclass(frozen=True, eq=False)
class Track:
    """One coordinate, interpolated between fixes. It is NaN outside them and in long gaps."""

    traces: Real
    values: Real
    gap_follows: Mask
    is_longitude: bool = False

    def __call__(self, start: int, stop: int) -> Real:
        wanted = np.arange(start, stop)
        values = np.interp(wanted, self.traces, self.values, left=np.nan, right=np.nan)
        previous = np.searchsorted(self.traces, wanted, side="right") - 1
        values[self.gap_follows[previous] & (wanted > self.traces[previous])] = np.nan
        if self.is_longitude:
            values -= 360 * np.round(values / 360)
        return np.asarray(values)


def steps_between(latitude: Real, longitude: Real) -> Real:
    """Return the distance in m from each position to the next, which must be near it."""
    north = np.radians(np.diff(latitude))
    east = np.radians((np.diff(longitude) + 180) % 360 - 180) * np.cos(np.radians(latitude[1:]))
    return np.asarray(EARTH_RADIUS * np.hypot(north, east))


def _is_possible(fix: Fix) -> bool:
    unset = fix.latitude == fix.longitude == 0
    return abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180 and not unset


def _tracks(fixes: list[Fix]) -> dict[str, Rows]:
    table = np.array(sorted(fixes, key=lambda fix: fix.trace), float)
    # A paused radar logs many fixes at one trace. The line arrives at the first of them, and
    # leaves from the last.
    is_first = np.diff(table[:, 0], prepend=-np.inf) > 0
    is_last = np.diff(table[:, 0], append=np.inf) > 0
    table[is_last & ~is_first, 0] += 0.5
    traces, latitude, longitude, elevation = table[is_first | is_last].T

    steps = steps_between(latitude, longitude)
    usual_step = np.median(steps) if len(steps) else 0.0
    gap_follows = np.append(steps > max(LONG_GAP, LONG_GAP_STEPS * usual_step), False)
    tracks: dict[str, Rows] = {
        "latitude": Track(traces, latitude, gap_follows),
        "longitude": Track(traces, np.unwrap(longitude, period=360), gap_follows, True),
    }
    if (given := np.isfinite(elevation)).any():
        tracks["elevation"] = Track(traces[given], elevation[given], gap_follows[given])
    return tracks


def position_columns(
    path: Path | None, parse: Callable[[list[str]], Iterable[Fix]]
) -> dict[str, Rows]:
    """Return the coordinates from a log, if there is one. `parse` finds the fixes in its lines."""
    if path is None:
        return {}
    try:
        fixes = list(filter(_is_possible, parse(read_text(path).split("\n"))))
    except InputError as error:
        if path.stat().st_size:  # radars leave an empty log when no receiver is connected
            warn(f"{path}: {error}. The traces have no positions")
        return {}
    if not fixes:
        log.warning("Warning: %s holds no valid fix, so the traces have no positions.", path)
        return {}
    return _tracks(fixes)


def _fix_in(sentence: str, trace: int) -> Fix | None:
    try:
        message = pynmea2.parse(sentence.strip())
        if not (message.lat and message.lon and message.lat_dir and message.lon_dir):
            return None
        if message.sentence_type != "GGA":
            valid = message.status == "A"
            return Fix(trace, message.latitude, message.longitude, np.nan) if valid else None
        if not isinstance(message.gps_qual, int) or message.gps_qual in _NO_FIX:
            return None
        # Without its unit, the altitude may have lost digits where the sentence was cut.
        is_whole = isinstance(message.altitude, float) and message.altitude_units == "M"
        elevation = message.altitude if is_whole else np.nan
        return Fix(trace, message.latitude, message.longitude, elevation)
    except (ValueError, AttributeError):  # a wrong checksum, or a garbled or cut sentence
        return None


def nmea_fixes(lines: list[str], label: str, first_trace: int) -> list[Fix]:
    """Return the valid fixes in a log of NMEA sentences.

    The pattern `label` captures the number of the trace, counted from `first_trace`, to which the
    sentences after it belong. GGA sentences are used if there are any, since they alone give the
    fix's quality and height.
    """
    pattern = re.compile(label, re.IGNORECASE)
    trace = None
    sentences: dict[tuple[int, str], None] = {}  # ordered, and without repeats
    for line in lines:
        if labelled := pattern.search(line):
            trace = int(labelled[1]) - first_trace
        if trace is not None and (sentence := _SENTENCE.search(line)):
            sentences[trace, sentence[0]] = None
    preferred = [(trace, text) for trace, text in sentences if text[3:6] == "GGA"]
    fixes = (_fix_in(text, trace) for trace, text in preferred or sentences)
    return [fix for fix in fixes if fix]


_DECIMAL = r"[-+]?\d+\.?\d*(?:e[-+]?\d\d?)?"
_COR_LINE = re.compile(
    rf"""\s*(?P<trace>\d{{1,10}}(?:\.\d*)?(?:e\+?0?\d)?)\s.{{0,60}}?
    \s(?P<latitude>{_DECIMAL})\s+(?P<north>[NS])
    \s+(?P<longitude>{_DECIMAL})\s+(?P<east>[EW])
    (?:\s+(?P<elevation>{_DECIMAL})\s+M|(?!.*\d\s+M))""",
    re.VERBOSE | re.IGNORECASE,
)


def _cor_fix(line: str) -> Fix | None:
    if "." not in line:
        line = line.replace(",", ".")
    if not (row := _COR_LINE.match(re.sub(r'[;,"]', " ", line))):
        return None
    latitude, longitude = float(row["latitude"]), float(row["longitude"])
    if row["north"].upper() == "S":
        latitude = -abs(latitude)
    if row["east"].upper() == "W":
        longitude = -abs(longitude)
    return Fix(int(float(row["trace"])) - 1, latitude, longitude, float(row["elevation"] or "nan"))


def cor_fixes(lines: list[str]) -> list[Fix]:
    """Return the fixes in a COR file, as MALÅ and ImpulseRadar write it."""
    rows = {line: _cor_fix(line) for line in lines if re.match(r'\s*"?\d', line)}
    if unread := [line for line, fix in rows.items() if fix is None]:
        message = "Warning: %d line(s) of a COR file give no position and are left out, as %r."
        log.warning(message, len(unread), unread[0][:80])
    return [fix for fix in rows.values() if fix]
