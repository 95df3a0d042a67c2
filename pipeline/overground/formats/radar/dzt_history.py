"""The range gain and the filters that a GSSI control unit applied, from a DZT's header.

GSSI does not publish these records. Their meanings were worked out from public files.
"""

import math
import struct
from dataclasses import dataclass

import numpy as np

from overground_solver import InputError

MAX_GAIN_POINTS = 64
MAX_GAIN_DB = 200

_GAIN = 0x3B  # followed by a signed 16-bit count, and that many values in dB
_POSITION = 0x4D
_IIR_FILTERS = {0x03: "IIR low-pass", 0x04: "IIR high-pass"}  # the time constant, in samples
_FIR_FILTERS = {0x3F: "FIR low-pass", 0x40: "FIR high-pass"}  # the corner's period, in samples
_OLD_FILTERS = (0x01, 0x02)
_TRACE_SMOOTHING = 0x0D
# The length of each record that ends in one float32, with its code.
_LENGTHS = dict.fromkeys([_POSITION, _TRACE_SMOOTHING, *_IIR_FILTERS, *_OLD_FILTERS], 6)
_LENGTHS |= dict.fromkeys(_FIR_FILTERS, 5)


@dataclass(frozen=True)
class History:
    gain_db: tuple[float, ...]  # empty if none is recorded
    filters: tuple[str, ...]


def _gain_points(raw: bytes) -> tuple[float, ...]:
    """Return the values in dB after a count, or nothing if these bytes cannot be a gain."""
    count = abs(int.from_bytes(raw[:2], "little", signed=True))
    if not 1 <= count <= MAX_GAIN_POINTS or len(raw) < 2 + 4 * count:
        return ()
    points = struct.unpack_from(f"<{count}f", raw, 2)
    return points if all(abs(point) <= MAX_GAIN_DB for point in points) else ()


def _damaged_gain() -> InputError:
    return InputError(
        "the range gain in its header is damaged, so the true amplitudes are unknown; "
        "copy the file from the instrument again"
    )


def gain_in_block(block: bytes) -> tuple[float, ...]:
    """Return the gain in dB from the block in which older control units keep it."""
    points = _gain_points(block)
    if not points and any(block[:2]):
        raise _damaged_gain()
    return points


def _filter(code: int, value: float, interval: float) -> str | None:
    if not value > 0:
        return None
    if code in _IIR_FILTERS:
        return f"{_IIR_FILTERS[code]} {1e-6 / (2 * math.pi * value * interval):.0f} MHz"
    if code in _FIR_FILTERS:
        return f"{_FIR_FILTERS[code]} {1e-6 / (value * interval):.0f} MHz"
    if code in _OLD_FILTERS:
        return f"filter {code} set to {value:.3g}"
    return None


def _combined(gains: list[tuple[float, ...]]) -> tuple[float, ...]:
    """Return the sum of gains that were applied one after another."""
    if len(gains) < 2:
        return gains[0] if gains else ()
    places = np.linspace(0, 1, 841)  # 840 steps hold the knots of any gain of up to 9 points
    total = sum(np.interp(places, np.linspace(0, 1, len(gain)), gain) for gain in gains)
    return tuple(np.clip(total, -MAX_GAIN_DB, MAX_GAIN_DB))


def read_history(raw: bytes, interval: float) -> History:
    """Return what the processing history records. `interval` is between samples, in s."""
    gains, filters = [], []
    place = 0
    in_step = True  # False once a record of unknown length has been met
    while place < len(raw):
        code = raw[place]
        if code == _GAIN and (points := _gain_points(raw[place + 1 :])):
            gains.append(points)
            place += 3 + 4 * len(points)
        elif code == _GAIN and in_step and any(raw[place + 1 : place + 3]):
            raise _damaged_gain()
        elif in_step and code in _LENGTHS and place + _LENGTHS[code] <= len(raw):
            place += _LENGTHS[code]
            (value,) = struct.unpack_from("<f", raw, place - 4)
            filters.append(_filter(code, value, interval))
        else:  # only a gain can still be recognised, by its form
            in_step = False
            place += 1
    return History(_combined(gains), tuple(sorted(filter(None, filters))))
