"""A survey's spectra as traces in time, and one station's fit in decibels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from overground.output.labels import decibels
from overground.surveys.pulse_spectra import Transform
from overground_solver.common import Complex, Mask, Real

MIN_FREQUENCIES = 4  # fewer give no trace worth drawing
_STRONG_ECHO = 0.015  # of the strongest; delays are shown from the first such echo to the last
_ABOVE_NOISE = 3  # times the median over all delays, which noise sets
_MARGIN_CELLS = 3  # resolution cells, 1/bandwidth each, shown before and after the echoes
_SAMPLES_PER_CYCLE = 10  # of the highest frequency, for a smooth line
_MAX_DELAYS = 600
_COLOURED_PERCENT = 90  # of the traces stay within a radargram's colours


def is_pulse_survey(attrs: Mapping[str, Any]) -> bool:
    """Return whether a result's spectra are a pulse radar's, and not S-parameters."""
    return "pulse_window" in attrs


def radargram(result: xr.Dataset, trace: int = 0, delays: Real | None = None) -> xr.Dataset:
    """Return `measured`, `fitted` and `residual` [station, delay], each less the free-space trace.

    `trace` is a position along s_parameter. By default the delays are those that hold the echoes.
    A spoiled point counts as fitted exactly, since it would stripe the whole trace.
    """
    one = result.isel(s_parameter=trace).sortby("frequency")
    measured, fitted = _echoes(one, "s_data"), _echoes(one, "s_fit")
    measured = np.where(_left_out(one) & np.isfinite(fitted), fitted, measured)
    if delays is None:
        delays = _echo_delays(one, measured)
    traces = {"measured": _traces(one, measured, delays), "fitted": _traces(one, fitted, delays)}
    traces["residual"] = traces["measured"] - traces["fitted"]
    return xr.Dataset(
        {name: (("station", "delay"), values) for name, values in traces.items()},
        {"delay": ("delay", delays, {"units": "s"})},
    )


def _echoes(result: xr.Dataset, name: str) -> Complex:
    """Return spectra [station, frequency] less free space.

    The drift, a factor (1 + g) exp(−sτ), is divided out first. It would leave a part of the strong
    direct wave behind.
    """
    spectra = result[name].values
    if "drift_gain" in result:
        gain, delay = (np.nan_to_num(result[f"drift_{part}"].values) for part in ("gain", "delay"))
        rates = result.attrs.get("pulse_damping", 0) + 2j * np.pi * result["frequency"].values
        spectra = spectra * np.exp(np.outer(delay, rates)) / (1 + gain[:, None])
    return np.asarray(spectra - result["s_free"].values)


def colour_reach(traces: xr.DataArray) -> float:
    """Return the amplitude for a radargram's fullest colour, which a few wild traces do not set."""
    peaks = np.nan_to_num(abs(traces.values)).max(axis=1)
    return float(np.percentile(peaks[peaks > 0], _COLOURED_PERCENT)) if peaks.any() else 1.0


def _left_out(result: xr.Dataset) -> Mask:
    """Return the points [station, frequency] that the fit ignored, at one station or at all."""
    left_out = np.zeros(result["s_data"].shape, bool)
    for name in ("spoiled", "dropped"):
        if name in result:
            left_out |= result[name].values > 0
    return left_out


def _traces(result: xr.Dataset, spectra: Complex, delays: Real) -> Real:
    """Return [station, delay]: for a pulse radar in its file's units, before any gain."""
    if is_pulse_survey(result.attrs):
        radar = Transform.from_attributes(result.attrs, result["frequency"].values)
        return radar.traces(spectra, delays)
    return np.asarray((spectra @ _transform(result, delays)).real)


def _transform(result: xr.Dataset, delays: Real) -> Complex:
    """Return the matrix [frequency, delay] from a spectrum to its analytic trace.

    An echo of the same size at all frequencies gives a peak of that size.
    """
    frequencies = result["frequency"].values
    taper = np.hanning(len(frequencies) + 2)[1:-1]  # its two zeros lie just outside the band
    turns = np.outer(frequencies, delays)
    return np.asarray(taper[:, None] * np.exp(2j * np.pi * turns) / taper.sum())


def _echo_delays(result: xr.Dataset, echoes: Complex) -> Real:
    """Return even delays, in s, that cover the strong echoes in [station, frequency]."""
    frequencies = result["frequency"].values
    period = 1 / np.median(np.diff(frequencies))
    margin = _MARGIN_CELLS / np.ptp(frequencies)
    # An echo at no delay reaches back before 0, which must not count as the period's end.
    start = result.attrs.get("pulse_start", -min(margin, period / 4))
    coarse = np.linspace(start, start + period, 4 * len(frequencies), endpoint=False)
    envelope = np.nan_to_num(abs(echoes @ _transform(result, coarse))).mean(axis=0)
    floor = min(_ABOVE_NOISE * np.median(envelope), envelope.max() / 2)
    strong = coarse[envelope >= max(_STRONG_ECHO * envelope.max(), floor)]
    first, last = max(start, strong[0] - margin), min(start + period, strong[-1] + margin)
    if is_pulse_survey(result.attrs):  # its window was chosen to hold the echoes
        last = start + period
    count = _SAMPLES_PER_CYCLE * frequencies[-1] * (last - first)
    return np.linspace(first, last, int(np.clip(count, 100, _MAX_DELAYS)))


def fit_levels(result: xr.Dataset, trace: int = 0) -> xr.Dataset:
    """Return `measured`, `fitted` and `residual` [station, frequency] and `noise`, all in dB.

    The first two are less the free-space value. `spoiled` marks the points that the fit left out.
    """
    one = result.isel(s_parameter=trace).sortby("frequency")
    measured, fitted = _echoes(one, "s_data"), _echoes(one, "s_fit")
    dims = ("station", "frequency")
    variables = {
        "measured": (dims, decibels(measured)),
        "fitted": (dims, decibels(fitted)),
        "residual": (dims, decibels(measured - fitted)),
        "spoiled": (dims, _left_out(one)),
        "noise": (("frequency",), decibels(one["noise"].values)),
    }
    return xr.Dataset(variables, {"frequency": one["frequency"].variable})
