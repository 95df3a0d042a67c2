"""What every reader returns: a description of a radar file, whose traces are read on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from overground_solver import InputError
from overground_solver.common import Array, Real

MIN_SAMPLES = 4
MAX_SAMPLES = 65_535  # the most that a 16-bit count holds; instruments stop at 32,768
MAX_TRACES = 1_000_000_000
MIN_INTERVAL = 1e-14  # s
MAX_INTERVAL = 1e-6  # s; radars for deep ice sample at about 1e-8
BLOCK_SAMPLES = 1_000_000  # read at a time, so that memory does not grow with the file

Rows = Callable[[int, int], Array]
"""Returns the values of the traces from `start` up to `stop`, with the trace as the first axis."""


@dataclass(frozen=True, eq=False)
class RadarFile:
    """One channel of a file. It holds no samples, so it is cheap to send to a worker."""

    path: Path
    format: str
    count: int  # whole traces
    samples: int  # in a trace
    interval: float  # s between samples
    stored: Rows  # [trace, sample], with an unsigned format's offset removed
    columns: dict[str, Rows] = field(default_factory=dict)  # keys of `COLUMN_UNITS`
    markers: int = 0  # samples at the start of each trace that are not signal
    gain_db: tuple[float, ...] = (0.0,)  # applied to the samples; evenly spaced over the trace
    full_scale: tuple[float, float] | None = None  # the least and greatest possible sample
    filters: tuple[str, ...] = ()  # applied by the instrument, in words
    header: dict[str, str | int | float] = field(default_factory=dict)  # other facts, for people

    @property
    def time(self) -> Real:
        """The time of each sample from the start of the trace, in s."""
        return self.interval * np.arange(self.samples, dtype=float)

    @property
    def gain(self) -> Real:
        """The factor by which the instrument multiplied each sample."""
        knots = np.linspace(0, self.samples - 1, len(self.gain_db))
        return np.asarray(10 ** (np.interp(np.arange(self.samples), knots, self.gain_db) / 20))

    def amplitude(self, start: int, stop: int) -> Real:
        """Return [trace, sample] in the file's units. Markers repeat the first true sample."""
        with np.errstate(invalid="ignore"):  # a damaged file may hold signalling NaNs
            traces = self.stored(start, stop).astype(float)
        traces[:, : self.markers] = traces[:, self.markers, None]
        return traces

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) for runs of traces that are small enough to read at once."""
        stop = self.count if stop is None else stop
        step = BLOCK_SAMPLES // self.samples
        for first in range(start, stop, step):
            yield first, min(first + step, stop)

    def column(self, name: str) -> Array:
        """Return one of `columns` for every trace."""
        return np.concatenate([self.columns[name](*block) for block in self.blocks()])


COLUMN_UNITS = {
    "distance": "m",
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "elevation": "m",
    "x": "m",
    "y": "m",
    "mark": None,
}


class RadarReader(Protocol):
    def __call__(self, path: Path, channel: int, interval: float | None) -> RadarFile:
        """Describe a file's channel, counted from 1. An `interval` in s overrides the file's."""


@dataclass(frozen=True)
class EvenSpacing:
    """The distance of traces that a survey wheel triggered, in m."""

    spacing: float
    first: float = 0.0

    def __call__(self, start: int, stop: int) -> Real:
        return self.first + self.spacing * np.arange(start, stop, dtype=float)


def wheel_columns(spacing: float, first: float = 0.0) -> dict[str, Rows]:
    """Return the column of distances, or none if the spacing shows that no wheel was used."""
    if np.isfinite(first) and 1e-6 < abs(spacing) < 1e4:
        return {"distance": EvenSpacing(spacing, first)}
    return {}


def checked_samples(samples: float) -> int:
    if not (MIN_SAMPLES <= samples <= MAX_SAMPLES and samples == int(samples)):
        raise InputError(
            f"the header gives {samples:.10g} samples in a trace, where {MIN_SAMPLES} to "
            f"{MAX_SAMPLES} are possible; the header is damaged, or is of another format"
        )
    return int(samples)


def checked_interval(interval: float) -> float:
    if not MIN_INTERVAL <= interval <= MAX_INTERVAL:
        raise InputError(
            f"its time window gives {interval:.3g} s between samples, which no radar has; "
            'give the true value with its unit, as in data.interval = "20 ps"'
        )
    return float(interval)


def check_channel(channel: int, channels: int = 1) -> None:
    if not 1 <= channel <= channels:
        choices = "only channel 1" if channels == 1 else f"channels 1 to {channels}"
        raise InputError(f"there is no channel {channel}; the file holds {choices}")
