"""The panels of a survey's picture that have the stations along their horizontal axis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from overground.output.labels import (
    CORE_COLOUR,
    DOUBT_COLOUR,
    LAYER_COLOURS,
    MANY_DOUBTS,
    SURFACE_METHOD_COLOUR,
    Scale,
)
from overground.output.line import horizontal_axis
from overground.output.model import Range
from overground.output.radargram import colour_reach
from overground.output.section import (
    UNFINISHED,
    core_depths,
    error_band,
    explained,
    section,
    statuses,
    surface_method,
)
from overground_solver.common import Array, Real

_MARKERS = {"poor_fit": "x", "at_bound": "^", "ambiguous": "o", "unresolved": "s"}
_VALUELESS = ("bad_data", UNFINISHED)  # marked on the axis, since they have no value
_FEW_STATIONS = 15  # fewer are drawn one by one, and not as a line
_MANY_STATIONS = 5000  # more would make a vector picture huge
_BELOW_LAST_INTERFACE = 1.4  # the section's depth, over that of its deepest interface
_BEYOND_BOUNDS = 0.05  # of a parameter's range, shown beyond each bound


@dataclass(frozen=True, eq=False)
class Line:
    """The stations of a survey along a horizontal axis, and the cores among them."""

    result: xr.Dataset
    cores: xr.Dataset
    scale: Scale
    x: Real

    @classmethod
    def of(cls, result: xr.Dataset, cores: xr.Dataset) -> Self:
        along = horizontal_axis(result)
        scale = Scale.of(along)
        return cls(result, cores, scale, scale(along))

    @property
    def is_short(self) -> bool:
        return len(self.x) < _FEW_STATIONS

    def draw_band(self, axes: Axes, values: Real, low: Real, high: Real, **style: Any) -> None:
        """Draw values with a band from `low` to `high`."""
        if self.is_short:
            axes.vlines(self.x, low, high, color=style["color"])
            axes.plot(self.x, values, "o", markersize=3, **style)
        else:
            axes.fill_between(self.x, low, high, color=style["color"], alpha=0.3, linewidth=0)
            axes.plot(self.x, values, linewidth=1, **style)

    def mark_doubts(self, axes: Axes, values: Real, status: Array) -> None:
        """Mark each station that is not ok, with one marker for each status."""
        style: dict[str, Any] = {"color": DOUBT_COLOUR, "markerfacecolor": "none", "markersize": 5}
        is_crowded = np.count_nonzero(status != "ok") > MANY_DOUBTS
        for name in sorted(set(status) - {"ok"}):
            x = self.x[status == name]
            if is_crowded or name in _VALUELESS:
                on_axis = axes.get_xaxis_transform()
                axes.plot(x, np.full(len(x), 0.02), "|", label=name, transform=on_axis, **style)
            else:
                axes.plot(x, values[status == name], _MARKERS.get(name, "d"), label=name, **style)

    def mark_cores(self, axes: Axes, values: Real) -> None:
        """Mark each core's measured value."""
        x = self.x[self.cores["position"].values]
        if np.isfinite(values).any():
            axes.plot(
                x, values, "D", color=CORE_COLOUR, markeredgecolor="k", label="core", zorder=5
            )

    def finish(self, axes: Axes) -> None:
        """Label the axis, and add a legend with each entry once."""
        axes.set_xlabel(self.scale.label)
        if self.scale.name == "station":
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        handles, labels = axes.get_legend_handles_labels()
        if entries := dict(zip(labels, handles, strict=True)):
            place: Any = "best" if len(self.x) < _MANY_STATIONS else "lower left"  # "best" is slow
            axes.legend(entries.values(), entries.keys(), ncols=4, loc=place)
        if len(self.x) > _MANY_STATIONS:
            for artist in (*axes.lines, *axes.collections):
                artist.set_rasterized(True)


def draw_section(line: Line, axes: Axes) -> None:
    """Draw the layers, with an error band on each interface."""
    interfaces = section(line.result)
    scale = Scale.of(interfaces["depth"])
    found, stds = scale(interfaces["depth"]), scale(interfaces["depth_std"])
    depths = explained(found, interfaces["status"].values)
    bottom = _BELOW_LAST_INTERFACE * np.nan_to_num(depths).max(initial=0) or 1
    tops = [np.where(np.isfinite(depths[0]), 0, np.nan), *depths]
    bottoms = [*depths, np.full(len(line.x), bottom)]
    for index, name in enumerate(interfaces["layer"].values):
        colour = LAYER_COLOURS[index % len(LAYER_COLOURS)]
        style: dict[str, Any] = {"color": colour, "alpha": 0.6, "label": f"layer {name}"}
        if line.is_short:
            steps = np.abs(np.diff(line.x))
            width = steps[steps > 0].min() if steps.any() else 1
            axes.bar(line.x, bottoms[index] - tops[index], width, tops[index], **style)
        else:
            axes.fill_between(line.x, tops[index], bottoms[index], linewidth=0, **style)
    at_cores = scale(core_depths(line.result, line.cores))
    for index, (depth, std) in enumerate(zip(depths, stds, strict=True)):
        line.draw_band(axes, depth, depth - 2 * std, depth + 2 * std, color="k")
        line.mark_doubts(axes, found[index], interfaces["status"].values[index])
        line.mark_cores(axes, at_cores[index])
    axes.set(ylim=(bottom, 0), ylabel=scale.label, title="Section, with ± 2 standard deviations")
    axes.margins(x=0)
    line.finish(axes)


def draw_parameter(line: Line, name: str, bounds: Range, axes: Axes) -> None:
    """Draw one unknown with its error band, and whatever there is to compare it with."""
    result = line.result
    scale = Scale.of(result[name])
    values = scale(result[name])
    if (industry := surface_method(result, name)) is not None:
        style: dict[str, Any] = {"color": SURFACE_METHOD_COLOUR, "markersize": 2.5}
        axes.plot(line.x, scale(industry), ".", label="surface-reflection method", **style)
    status = statuses(result, name)
    band = explained(np.array([values, *scale(error_band(result, name))]), status)
    line.draw_band(axes, *band, color="C0")
    if (smooth := f"{name}_smooth") in result:
        low, high = scale(error_band(result, smooth))
        line.draw_band(axes, scale(result[smooth]), low, high, color="k", label="smoothed")
    line.mark_doubts(axes, values, status)
    if name in line.cores:
        line.mark_cores(axes, scale(line.cores[name]))
    low, high = scale([bounds.low, bounds.high])
    margin = _BEYOND_BOUNDS * (high - low)
    if np.isfinite(values).any():
        axes.set_ylim(*np.clip(axes.get_ylim(), low - margin, high + margin))
    axes.set_ylabel(scale.label)
    axes.ticklabel_format(axis="y", useOffset=False)
    line.finish(axes)


def draw_drift(line: Line, axes: Axes) -> None:
    """Draw the instrument's drift in gain, and on a second axis its drift in delay."""
    axes.plot(line.x, 100 * line.result["drift_gain"].values, ".", color="C0", markersize=3)
    axes.set_ylabel("gain (%)", color="C0")
    axes.set_title("Drift of the instrument")
    delay_axes = axes.twinx()
    delay_axes.plot(line.x, 1e12 * line.result["drift_delay"].values, ".", color="C1", markersize=3)
    delay_axes.set_ylabel("delay (ps)", color="C1")
    delay_axes.grid(False)
    line.finish(axes)


def draw_radargram(x: Real, label: str, traces: xr.DataArray, title: str, axes: Axes) -> None:
    """Draw traces [station, delay] at the places `x`."""
    delay = Scale.of(traces["delay"])
    reach = colour_reach(traces)
    mesh = axes.pcolormesh(
        x,
        delay(traces["delay"]),
        traces.values.T,
        cmap="RdBu",
        vmin=-reach,
        vmax=reach,
        shading="nearest",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="amplitude")
    axes.set(xlabel=label, ylabel=delay.label, title=title)
    axes.invert_yaxis()
    axes.grid(False)
