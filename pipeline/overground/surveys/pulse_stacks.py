"""Averaging neighbouring traces into stations, after aligning them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.formats.radar.base import RadarFile
from overground.formats.radar.positions import steps_between
from overground.surveys.pulse_shapes import as_curve, delayed, envelope, match_pulse, ramp
from overground.surveys.pulse_timing import COMPARED, PlacedFile
from overground.surveys.table import Stacking
from overground_solver import InputError
from overground_solver.common import Array, Index, Real

SURFACE_FRACTION = 0.4  # the surface gives the first echo that is this strong, of the strongest
ECHO_REACH = 2  # periods by which the surface's echo may move within a stack
ECHO_OVER_NOISE = 8  # a weaker echo is not aligned, since that would align the noise


@dataclass(frozen=True, eq=False)
class Stacks:
    """Which traces of a file make each station."""

    traces: int
    step: int = 1
    starts: Index | None = None  # if the stations are not `step` traces each

    @cached_property
    def count(self) -> int:
        return -(-self.traces // self.step) if self.starts is None else len(self.starts)

    def bounds(self, stations: Index) -> tuple[Index, Index]:
        """Return each station's first trace, and the one after its last."""
        if self.starts is None:
            return stations * self.step, np.minimum((stations + 1) * self.step, self.traces)
        return self.starts[stations], np.append(self.starts, self.traces)[stations + 1]

    def averaged(self, values: Array) -> Array:
        """Return each station's mean of the values that are given; for marks, if it has any."""
        if self.count == self.traces:
            return values
        starts, _ = self.bounds(np.arange(self.count))
        if values.dtype == bool:
            return np.asarray(np.logical_or.reduceat(values, starts))
        given = np.isfinite(values)
        counts = np.add.reduceat(given, starts, dtype=int)
        sums = np.add.reduceat(np.where(given, values, 0), starts)
        return np.where(counts > 0, sums / counts.clip(1), np.nan)


def distances(file: RadarFile) -> Real | None:
    """Return each trace's distance in m, by the wheel or else along its positions, if any."""
    if "distance" in file.columns:
        return file.column("distance")
    is_on_map = file.columns.keys() >= {"x", "y"}
    names = ("y", "x") if is_on_map else ("latitude", "longitude")
    if not file.columns.keys() >= set(names):
        return None
    north, east = map(file.column, names)
    along = np.full(file.count, np.nan)
    if (known := np.isfinite(north + east)).any():
        north, east = north[known], east[known]
        steps = np.hypot(np.diff(north), np.diff(east)) if is_on_map else steps_between(north, east)
        along[known] = np.append(0, np.cumsum(steps))
    return along


def choose_stacks(file: RadarFile, stacking: Stacking | None) -> Stacks:
    if stacking is None:
        return Stacks(file.count)
    if stacking.distance is None:
        return Stacks(file.count, min(stacking.traces or file.count, file.count))
    along = distances(file)
    if along is None or not (known := np.isfinite(along)).any():
        raise InputError(
            f"data.stack: {file.path.name} has neither distances nor positions; "
            "give a number of traces instead"
        )
    # A header's spacing is rounded, and a trace on a boundary must not fall short of it.
    bins = np.floor(abs(along - along[known][0]) / stacking.distance * (1 + 1e-7) + 1e-6)
    # NaN differs from everything, so a trace with no position stays a station by itself.
    return Stacks(file.count, starts=np.flatnonzero(np.diff(bins, prepend=np.nan) != 0))


def aligned(traces: Real, file: PlacedFile) -> Real:
    """Return the traces with their first arrivals moved to their mean time."""
    window = file.direct.window(file.interval, file.origin)
    middle = as_curve(traces[len(traces) // 2])
    lags = match_pulse(traces, middle, window, file.direct.period / file.interval).lag
    return delayed(traces, lags.mean() - lags)


@dataclass(frozen=True, eq=False)
class SurfaceEchoes:
    echoes: Real  # [trace, sample], from a little before the surface's echo on
    lags: Real  # samples, about their mean
    delay: float  # samples; of their mean, after the direct wave


def surface_echoes(traces: Real, file: PlacedFile, sky: Real) -> SurfaceEchoes | None:
    """Return the ground's part of aligned traces, or None unless it is clear of the direct wave.

    `sky` [sample] is what the radar records of itself, or zeros.
    """
    samples, period = traces.shape[1], file.direct.period / file.interval
    direct_end = file.origin / file.interval + COMPARED * period
    echoes = (traces - sky) * ramp(samples, direct_end, period / 2)
    middle = echoes[len(echoes) // 2]
    size = envelope(middle)
    if not file.direct.is_separate or size.max() < ECHO_OVER_NOISE * np.median(size):
        return None
    rise = int(np.argmax(size > SURFACE_FRACTION * size.max()))
    peak = rise + int(np.argmax(size[rise : rise + int(period) + 1]))
    window = (peak - period, peak + period / 2)
    lags = match_pulse(echoes, as_curve(middle), window, ECHO_REACH * period).lag
    earliest = peak + lags.min() - 2.5 * period
    delay = peak + lags.mean() - file.origin / file.interval
    return SurfaceEchoes(echoes * ramp(samples, earliest, period / 2), lags - lags.mean(), delay)


def stacked(traces: Real, file: PlacedFile, sky: Real, weights: Real | None = None) -> Real:
    """Return the mean of [trace, sample].

    Jitter moves a whole trace, and a bouncing vehicle moves only the ground's echoes. Either would
    weaken the mean echo, and so lower the permittivity. Both are taken out first.
    """
    if len(traces) == 1:
        return np.asarray(traces[0])
    traces = aligned(traces, file)
    if sky.any() and file.direct.is_separate:
        own = file.match(traces.mean(axis=0)[None])
        sky = own.gain[0] * delayed(sky[None], own.lag)[0]
    if surface := surface_echoes(traces, file, sky):
        spreading = 1 + surface.lags[:, None] / surface.delay  # an echo weakens as 1/height
        traces = traces - surface.echoes + spreading * delayed(surface.echoes, -surface.lags)
    return np.asarray(np.average(traces, axis=0, weights=weights))
