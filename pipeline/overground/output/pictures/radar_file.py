"""The picture of a pulse radar's file as it is, beside what its header says."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure

from overground.output.base import Request
from overground.output.labels import DOUBT_COLOUR, Scale, described
from overground.output.line import horizontal_axis
from overground_solver.common import Real

_MAX_TRACES = 1500  # about the panel's pixels
_MAX_SAMPLES = 2048
_CLIPPED_PERCENT = 1  # of the samples are beyond the grey scale, so that weak echoes show
_MAX_MARKS = 200  # more would hide the traces
_TEXT_WIDTH = 40  # characters
_NOT_OF_THE_HEADER = ("job", "complete", "file", "interval", "window")


def _header_lines(radar: xr.Dataset) -> list[str]:
    facts = [f"traces: {radar.sizes['station']:,}", f"samples: {radar.sizes['time']:,}"]
    for name in ("interval", "window"):
        seconds = xr.DataArray(radar.attrs[name], name=f"{name}:", attrs={"units": "s"})
        facts.append(described(seconds))
    for name, value in radar.attrs.items():
        if name not in _NOT_OF_THE_HEADER:
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            facts.append(f"{name.replace('_', ' ')}: {printable}")
    gain = 20 * np.log10(radar["gain"].values)
    facts.append(f"gain: {gain.min():.3g} to {gain.max():.3g} dB" if gain.any() else "gain: none")
    if "latitude" in radar.coords:
        located = radar[["latitude", "longitude"]].reset_coords().dropna("station")
        facts.append(f"traces with a position: {located.sizes['station']:,}")
        if located.sizes["station"]:
            north, east = (float(located[name][0]) for name in ("latitude", "longitude"))
            facts.append(f"first at: {north:.6f} °N, {east:.6f} °E")
    if "mark" in radar.coords:
        facts.append(f"marks: {np.count_nonzero(radar['mark'].values):,}")
    return [
        line
        for fact in facts
        for line in textwrap.wrap(fact, _TEXT_WIDTH, subsequent_indent="  ", max_lines=4)
    ]


def _signed_root(values: Real) -> Real:
    """Return the grey level of amplitudes. A root shows the late echoes of a file with no gain."""
    return np.asarray(np.sign(values) * np.sqrt(abs(values)))


def _signed_square(levels: Real) -> Real:
    return levels * abs(levels)


def _draw_traces(axes: Axes, x: Real, time: Real, amplitude: Real) -> None:
    """Draw [trace, sample] in grey. Formats of 32 bits have a large offset, which is removed."""
    amplitude = amplitude - np.median(np.nan_to_num(amplitude), axis=1, keepdims=True)
    reach = np.percentile(abs(np.nan_to_num(amplitude)), 100 - _CLIPPED_PERCENT) or 1
    if len(x) == 1:  # give a lone trace a width
        x, amplitude = x[0] + np.array([-0.25, 0.25]), amplitude[[0, 0]]
    mesh = axes.pcolormesh(
        x,
        time,
        amplitude.T,
        cmap="gray",
        norm=FuncNorm((_signed_root, _signed_square), -reach, reach),
        shading="nearest",
        rasterized=True,
    )
    axes.figure.colorbar(
        mesh,
        ax=axes,
        label="amplitude, less each trace's offset",
        location="bottom",
        aspect=50,
        extend="both",
    )
    axes.invert_yaxis()
    axes.grid(False)


def draw_radar_file(figure: Figure, request: Request) -> None:
    """Draw the traces within the selected ranges, one of them as a curve, and the header."""
    radar = request.selection.narrow(request.whole)
    along = horizontal_axis(radar)
    x_scale, time_scale = Scale.of(along), Scale.of(radar["time"])
    x, time = x_scale(along), time_scale(radar["time"])
    trace_step = -(-len(x) // _MAX_TRACES)
    sample_step = -(-len(time) // _MAX_SAMPLES)

    figure.set_size_inches(13, 6)
    image_axes, trace_axes, text_axes = figure.subplots(1, 3, width_ratios=(5, 1.2, 1.9))
    shown = radar["amplitude"][::trace_step, ::sample_step].values
    _draw_traces(image_axes, x[::trace_step], time[::sample_step], shown)
    title = radar.attrs["file"]
    if trace_step > 1:
        title += f" (one trace in {trace_step:,})"
    image_axes.set(xlabel=x_scale.label, ylabel=time_scale.label, title=title)
    if "mark" in radar.coords and 0 < len(marked := x[radar["mark"].values != 0]) <= _MAX_MARKS:
        on_axis = image_axes.get_xaxis_transform()
        image_axes.plot(marked, np.full(len(marked), 0.985), "v", c=DOUBT_COLOUR, transform=on_axis)

    middle = request.selection.positions(request.whole, "station")
    station = int(middle[len(middle) // 2])
    trace_axes.sharey(image_axes)
    trace = request.whole["amplitude"][station].sel(time=radar["time"])
    trace_axes.plot(trace.values, time, color="k", linewidth=0.8)
    trace_axes.set(xlabel="amplitude", title=f"Station {station}")
    trace_axes.locator_params(axis="x", nbins=3)

    text_axes.text(0, 1, "\n".join(_header_lines(request.whole)), verticalalignment="top")
    text_axes.set_title("Read from the file", loc="left")
    text_axes.set_axis_off()
