"""The keys of [data]."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator

from overground.messages import in_hertz
from overground.study.values import LOWERED, Count, Names, Noise, Seconds, Table, unit_of
from overground.units import LOWEST_FREQUENCY, to_si
from overground_solver import InputError

# The slowest radars sample every few nanoseconds, so a longer interval has lost its unit.
LONGEST_INTERVAL = 1e-6  # s

_STACK_CHOICES = 'give a distance such as "0.5 m", a number of traces such as 10, or "file"'


@dataclass(frozen=True)
class Stacking:
    """Which neighbouring traces are averaged into one station. Exactly one field is set."""

    traces: int | None = None
    distance: float | None = None  # m
    whole_file: bool = False

    def identity(self) -> str:
        """Return the choice as text, the same however the study spelt it."""
        if self.whole_file:
            return "file"
        if self.distance is not None:
            return f"{self.distance} m"
        return f"{self.traces} traces"


def _parse_stacking(value: object) -> Stacking:
    if isinstance(value, str):
        text = value.strip().lower()
        if text == "file":
            return Stacking(whole_file=True)
        if counted := re.fullmatch(r"(\d{1,12})\s*(traces?|scans?)?", text):
            value = int(counted[1])
    if type(value) is int and value >= 1:
        return Stacking(traces=value)
    if isinstance(value, float) and value >= 1:
        raise InputError(f"{value} could be metres or traces; {_STACK_CHOICES}")
    try:
        distance = to_si(value, "m")
    except InputError:
        raise InputError(f"cannot read {value!r}; {_STACK_CHOICES}") from None
    if distance <= 0:
        raise InputError(f"it must be above 0; {_STACK_CHOICES}")
    return Stacking(distance=distance)


def _check_interval(interval: float) -> float:
    if not 0 < interval <= LONGEST_INTERVAL:
        raise InputError(
            f"{interval:g} s cannot be the time between a radar's samples; "
            'write it with its unit, as "20 ps"'
        )
    return interval


def _parse_bands(value: object) -> list[tuple[float, float]]:
    """Return the bands as (lowest, highest) in Hz. One band may stand without the outer list."""
    advice = 'give each band as its two ends, as [["2.40 GHz", "2.48 GHz"]]'
    if not isinstance(value, list):
        raise InputError(advice)
    if value and not any(isinstance(band, list) for band in value):
        value = [value]
    bands = []
    for band in value:
        if not isinstance(band, list) or len(band) != 2:
            raise InputError(advice)
        low, high = (to_si(end, "Hz") for end in band)
        for end in (low, high):
            if end < 0 or 0 < end < LOWEST_FREQUENCY:
                raise InputError(f"a bare number is in Hz, and {end:g} Hz is too low; {advice}")
        if low > high:
            raise InputError(f"{in_hertz(low)} is above {in_hertz(high)}; put the lower end first")
        bands.append((low, high))
    return bands


Stack = Annotated[Stacking, PlainValidator(_parse_stacking), PlainSerializer(Stacking.identity)]


class Data(Table):
    """Which measurements to invert, and how to read and weigh them (docs/data.md)."""

    files: Names
    stations: str | None = None

    # What an analyser's files hold.
    s_parameters: Names = ["S11"]
    traces: Names | None = None
    variable: str = "s"
    frequency_unit: Annotated[str, unit_of("Hz")] | None = None
    format: Annotated[Literal["ri", "ma", "db"] | None, LOWERED] = None
    conjugate: bool = False

    # What a pulse radar's files hold.
    channel: Count = 1
    stack: Stack | None = None
    interval: Annotated[Seconds, AfterValidator(_check_interval)] | None = None

    # What counts in the fit.
    noise: Noise | None = None
    noise_model: Annotated[Literal["auto", "white"], LOWERED] = "auto"
    gate: tuple[Seconds, Seconds] | None = None
    exclude: Annotated[list[tuple[float, float]], BeforeValidator(_parse_bands)] = []
