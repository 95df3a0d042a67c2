"""The figures of a survey's report that share the axis along the line."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from bokeh.models import LinearColorMapper, Range1d, Span
from bokeh.palettes import RdBu11, interp_palette
from scipy.ndimage import binary_opening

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
from overground.output.radargram import colour_reach, radargram
from overground.output.report.parts import ESTIMATE_COLOUR, Key, Panel, add_band, new_figure
from overground.output.section import (
    core_depths,
    error_band,
    explained,
    section,
    statuses,
    surface_method,
)
from overground.output.thinning import MAX_ORDINARY
from overground_solver.common import Array, Index, Real

_MARKERS = {  # Bokeh's name, and the like character for the legend
    "poor_fit": ("x", "✕"),
    "at_bound": ("triangle", "△"),
    "ambiguous": ("circle", "○"),
    "unresolved": ("square", "□"),
}
_OTHER_MARKER = ("inverted_triangle", "▽")
_FEW_STATIONS = 15  # fewer are each drawn as wide as their share of the line
_BELOW_LAST_INTERFACE = 1.4  # the section's depth, over that of its deepest interface
_MARGIN = 0.08  # of a parameter's axis, above and below its values
_MAX_COLUMNS = 1500  # of a radargram; about a screen's pixels
_MAX_ROWS = 300
_GAP_SPACINGS = 3  # a radargram is blank this many usual spacings away from any station
_LEVELS = 127  # of colour, to either side of 0


@dataclass(frozen=True, eq=False)
class Line:
    """The stations of a survey along the shared axis. `shown` are the positions of those drawn."""

    result: xr.Dataset
    cores: xr.Dataset
    shown: Index
    label: str
    all_x: Real
    spacing: float  # the usual one between stations, along x
    x_range: Any
    cursor: Any  # the vertical line at the selected station

    @classmethod
    def of(cls, result: xr.Dataset, cores: xr.Dataset, shown: Index) -> Self:
        along = horizontal_axis(result)
        scale = Scale.of(along)
        x = scale(along)
        steps = abs(np.diff(x))
        spacing = float(np.median(steps[steps > 0])) if steps.any() else 1.0
        ends = x.min() - spacing / 2, x.max() + spacing / 2
        cursor = Span(location=x[0], dimension="height", line_color="#212529", line_dash="dashed")
        return cls(
            result, cores, shown, scale.label, x, spacing, Range1d(*ends, bounds=ends), cursor
        )

    @property
    def x(self) -> Real:
        return self.all_x[self.shown]

    def figure(self, y_label: str, y_range: tuple[float, float], height: int) -> Any:
        tools = {"tools": "xbox_zoom,xpan,xwheel_zoom,reset", "active_drag": "xbox_zoom"}
        plot = new_figure(
            self.label, y_label, height, x_range=self.x_range, y_range=y_range, **tools
        )
        plot.xaxis.formatter.use_scientific = False
        plot.add_layout(self.cursor)
        return plot

    def _curves(self, *curves: Real) -> list[Real]:
        """Return x and some curves over all stations, at the points to draw."""
        if len(self.x) >= _FEW_STATIONS:
            # Thinning would widen a short gap to the next station shown, so such gaps are bridged.
            stride = len(self.all_x) // MAX_ORDINARY
            is_missing = np.isnan(np.sum(curves, axis=0))
            in_long_gap = binary_opening(is_missing, np.ones(stride + 1, bool))
            drawn = self.shown[(in_long_gap | ~is_missing)[self.shown]]
            return [self.all_x[drawn], *(curve[drawn] for curve in curves)]
        half_width = self.spacing / 2 * (1 if self.x[-1] >= self.x[0] else -1)
        edges = np.column_stack([self.x - half_width, self.x + half_width]).ravel()
        return [edges, *(np.repeat(curve, 2) for curve in curves)]

    def fill(self, plot: Any, low: Real, high: Real, colour: str, alpha: float) -> None:
        x, low, high = self._curves(low, high)
        add_band(plot, x, low, high, colour, alpha)

    def draw(self, plot: Any, values: Real, colour: str) -> None:
        plot.line(*self._curves(values), line_color=colour, line_width=1.5)

    def mark_doubts(self, plot: Any, values: Real, status: Array) -> list[Key]:
        """Mark the stations that are not ok. One with no value is marked at the top edge."""
        values, status = values[self.shown], status[self.shown]
        top = plot.y_range.end + 0.03 * (plot.y_range.start - plot.y_range.end)
        if np.count_nonzero(status != "ok") > MANY_DOUBTS:
            x = self.x[status != "ok"]
            plot.segment(x, plot.y_range.end, x, top, color=DOUBT_COLOUR, alpha=0.3)
            return [Key("┃", DOUBT_COLOUR, "flagged, along the top")]
        keys = []
        for name in sorted(set(status) - {"ok"}):
            marker, symbol = _MARKERS.get(name, _OTHER_MARKER)
            y = np.nan_to_num(values[status == name], nan=top)
            style = {"line_color": DOUBT_COLOUR, "fill_color": None, "size": 7}
            plot.scatter(self.x[status == name], y, marker=marker, **style)
            keys.append(Key(symbol, DOUBT_COLOUR, name))
        return keys

    def mark_cores(self, plot: Any, values: Real) -> list[Key]:
        if not np.isfinite(values).any():
            return []
        x = self.all_x[self.cores["position"].values]
        plot.scatter(x, values, marker="diamond", size=15, color=CORE_COLOUR, line_color="black")
        return [Key("◆", CORE_COLOUR, "core")]


def section_panel(line: Line) -> Panel:
    """Return the layers, with an error band on each interface."""
    interfaces = section(line.result)
    scale = Scale.of(interfaces["depth"])
    found, stds = scale(interfaces["depth"]), scale(interfaces["depth_std"])
    depths = explained(found, interfaces["status"].values)
    bottom = _BELOW_LAST_INTERFACE * np.nan_to_num(depths).max(initial=0) or 1
    plot = line.figure(scale.label, (bottom, 0), 270)
    edges = [np.zeros(len(line.all_x)), *depths, np.full(len(line.all_x), bottom)]
    keys = []
    for index, name in enumerate(interfaces["layer"].values):
        colour = LAYER_COLOURS[index % len(LAYER_COLOURS)]
        line.fill(plot, edges[index], edges[index + 1], colour, 0.6)
        keys.append(Key("■", colour, str(name)))
    keys.append(Key("━", "black", "interface, ± 2 standard deviations"))
    at_cores = scale(core_depths(line.result, line.cores))
    for index, (depth, std) in enumerate(zip(depths, stds, strict=True)):
        line.fill(plot, depth - 2 * std, depth + 2 * std, "black", 0.25)
        line.draw(plot, depth, "black")
        keys += line.mark_doubts(plot, found[index], interfaces["status"].values[index])
        keys += line.mark_cores(plot, at_cores[index])
    return Panel("Section", plot, list(dict.fromkeys(keys)))


def parameter_panel(line: Line, name: str, bounds: Range) -> Panel:
    """Return one unknown with its error band, and whatever there is to compare it with."""
    result = line.result
    scale = Scale.of(result[name])
    values = scale(result[name])
    status = statuses(result, name)
    joined, low, high = explained(np.array([values, *scale(error_band(result, name))]), status)
    at_cores = scale(line.cores.get(name, []))
    limits = scale([bounds.low, bounds.high])
    extent = np.concatenate([low.clip(*limits), high.clip(*limits), values, at_cores])
    extent = extent[np.isfinite(extent)] if np.isfinite(extent).any() else limits
    margin = _MARGIN * (np.ptp(extent) or np.ptp(limits))
    plot = line.figure(scale.suffix.strip(), (extent.min() - margin, extent.max() + margin), 170)
    band_text = "95 % of the draws" if f"{name}_low" in result else "± 2 standard deviations"
    keys = [Key("━", ESTIMATE_COLOUR, f"estimate, {band_text}")]
    if (industry := surface_method(result, name)) is not None:
        plot.scatter(line.x, scale(industry)[line.shown], size=3, color=SURFACE_METHOD_COLOUR)
        keys.append(Key("●", SURFACE_METHOD_COLOUR, "surface-reflection method"))
    line.fill(plot, low, high, ESTIMATE_COLOUR, 0.25)
    line.draw(plot, joined, ESTIMATE_COLOUR)
    if (smooth := f"{name}_smooth") in result:
        smooth_low, smooth_high = scale(error_band(result, smooth))
        line.fill(plot, smooth_low, smooth_high, "black", 0.25)
        line.draw(plot, scale(result[smooth]), "black")
        keys.append(Key("━", "black", "smoothed"))
    keys += line.mark_doubts(plot, values, status)
    keys += line.mark_cores(plot, at_cores)
    return Panel(scale.name[0].upper() + scale.name[1:], plot, keys)


def _even_columns(line: Line) -> tuple[Index, Array]:
    """Return the nearest station to each of some even places, and whether it is near enough."""
    start, end = line.x_range.start, line.x_range.end
    count = int(np.clip(round((end - start) / line.spacing), 1, _MAX_COLUMNS))
    places = start + (end - start) * (np.arange(count) + 0.5) / count
    order = np.argsort(line.all_x, kind="stable")
    rising = line.all_x[order]
    nearest = order[np.searchsorted((rising[1:] + rising[:-1]) / 2, places)]
    return nearest, abs(line.all_x[nearest] - places) <= _GAP_SPACINGS * line.spacing


def radargram_panels(line: Line, trace: int) -> list[Panel]:
    """Return the measured, the fitted and the residual radargram."""
    nearest, is_near = _even_columns(line)
    stations, columns = np.unique(nearest, return_inverse=True)
    traces = radargram(line.result.isel(station=stations), trace).fillna(0)
    traces = traces.isel(delay=slice(None, None, -(-traces.sizes["delay"] // _MAX_ROWS)))
    scale = Scale.of(traces["delay"])
    delays = scale(traces["delay"])
    first, last = delays[[0, -1]] + np.array([-0.5, 0.5]) * (delays[1] - delays[0])
    echo_reach, residual_reach = colour_reach(traces["measured"]), colour_reach(traces["residual"])
    titles = {
        "measured": "Measured radargram, less free space",
        "fitted": "Fitted radargram",
        "residual": f"Residual, magnified {echo_reach / residual_reach:.3g} times",
    }
    colours = LinearColorMapper(interp_palette(RdBu11[::-1], 255), low=-_LEVELS, high=_LEVELS)
    panels = []
    for name, title in titles.items():
        reach = residual_reach if name == "residual" else echo_reach
        levels = (traces[name].values[columns].T / reach).clip(-1, 1) * is_near
        plot = line.figure(scale.label, (last, first), 180)
        plot.image(
            [np.round(_LEVELS * levels).astype(np.int8)],
            x=line.x_range.start,
            y=first,
            dw=line.x_range.end - line.x_range.start,
            dh=last - first,
            color_mapper=colours,
        )
        plot.grid.visible = False
        panels.append(Panel(title, plot))
    return panels
