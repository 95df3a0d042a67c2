"""The part of a survey's report that follows the selected station: its fit, values and place."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColorBar, ColumnDataSource
from bokeh.transform import linear_cmap

from overground.output.labels import DOUBT_COLOUR, Scale
from overground.output.line import MapPositions
from overground.output.radargram import MIN_FREQUENCIES, fit_levels, is_pulse_survey, radargram
from overground.output.report.parts import (
    ESTIMATE_COLOUR,
    FIT_COLOUR,
    RESIDUAL_COLOUR,
    Key,
    Panel,
    new_figure,
)
from overground.output.section import estimates, main_unknown, station_name, statuses
from overground_solver.common import Real

_MAX_FIT_VALUES = 4_500_000  # of two bytes each, which make 12 MB of the page
_MISSING = -32768  # stands for NaN among those values
_LARGEST = 32767


@dataclass(frozen=True, eq=False)
class Fit:
    """The figure of one station's fit. The script fills `source` from `curves`."""

    panel: Panel
    source: Any
    curves: dict[str, Any]


def _packed(values: Real) -> dict[str, Any]:
    """Return [station, point] as flat 16-bit `counts` of a `step`, which halves their size."""
    step = (abs(np.nan_to_num(values)).max() or 1) / _LARGEST
    counts = np.nan_to_num(np.round(values / step), nan=_MISSING)
    return {"counts": counts.astype(np.int16).ravel(), "step": float(step), "missing": _MISSING}


def station_fit(shown: xr.Dataset, trace: int) -> Fit:
    """Return the fit at each station: as traces for a pulse radar, and otherwise as spectra."""
    as_traces = is_pulse_survey(shown.attrs) and shown.sizes["frequency"] >= MIN_FREQUENCIES
    if as_traces:
        curves, along, y_label = radargram(shown, trace), "delay", "trace less free space"
    else:
        curves, along, y_label = fit_levels(shown, trace), "frequency", "echo (dB)"
    step = -(-3 * curves["measured"].size // _MAX_FIT_VALUES)
    curves = curves.isel({along: slice(None, None, step)})
    scale = Scale.of(curves[along])
    x = scale(curves[along])
    names = ("measured", "fitted", "residual")
    source = ColumnDataSource({"x": x} | {name: curves[name].values[0] for name in names})
    plot = new_figure(scale.label, y_label, 220, toolbar_location=None)
    symbol = "━" if as_traces else "●"
    keys = [
        Key(symbol, ESTIMATE_COLOUR, "measured"),
        Key("━", FIT_COLOUR, "fitted"),
        Key(symbol, RESIDUAL_COLOUR, "residual"),
    ]
    if as_traces:
        plot.line("x", "measured", source=source, color=ESTIMATE_COLOUR, line_width=3, alpha=0.7)
        plot.line("x", "residual", source=source, color=RESIDUAL_COLOUR)
    else:
        plot.scatter("x", "measured", source=source, color=ESTIMATE_COLOUR, size=4)
        plot.scatter("x", "residual", source=source, color=RESIDUAL_COLOUR, size=2)
        plot.line(x, curves["noise"].values, color="black", line_dash="dashed")
        keys.append(Key("╌", "black", "white noise"))
    plot.line("x", "fitted", source=source, color=FIT_COLOUR, line_width=1.5)
    packed = {name: _packed(curves[name].values) for name in names}
    return Fit(Panel("", plot, keys), source, packed)


def station_values(shown: xr.Dataset) -> dict[str, Any]:
    """Return the texts and numbers that the script shows for each station."""
    rows = []
    for name in estimates(shown):
        scale = Scale.of(shown[name])
        rival = shown.get(f"{name}_rival", shown[name] * np.nan)
        rows.append(
            {
                "label": scale.name,
                "unit": scale.suffix,
                "value": scale(shown[name]),
                "std": scale(shown[f"{name}_std"]).astype(np.float32),
                "rival": scale(rival).astype(np.float32),
                "is_ok": (statuses(shown, name) == "ok").astype(np.uint8),
            }
        )
    return {
        "name": station_name(shown),
        "status": statuses(shown).tolist(),
        "note": shown["note"].values.tolist(),
        "misfit": shown["misfit"].values,
        "rival_misfit": shown["misfit_rival"].values,
        "rows": rows,
    }


def map_panel(shown: xr.Dataset, positions: MapPositions, marker: Any) -> Panel:
    """Return the stations on a map, coloured by one unknown. `marker` rings the selected one."""
    name = main_unknown(shown)
    scale = Scale.of(shown[name])
    east, north = positions.east.values, positions.north.values
    trusted = statuses(shown, name) == "ok"
    labels = positions.label("east"), positions.label("north")
    plot = new_figure(*labels, 270, match_aspect=True, aspect_scale=1 / positions.aspect)
    plot.toolbar.tools[0].match_aspect = True
    plot.axis.formatter.use_scientific = False
    plot.xaxis.ticker.desired_num_ticks = 3
    keys = []
    if not trusted.all():
        plot.scatter(east[~trusted], north[~trusted], marker="x", size=6, color=DOUBT_COLOUR)
        keys.append(Key("✕", DOUBT_COLOUR, "doubtful"))
    if trusted.any():
        values = scale(shown[name])[trusted]
        colours = linear_cmap("value", "Viridis256", values.min(), values.max())
        dots = ColumnDataSource({"x": east[trusted], "y": north[trusted], "value": values})
        plot.scatter("x", "y", source=dots, size=7, color=colours)
        plot.add_layout(ColorBar(color_mapper=colours.transform, height=8, padding=2), "below")
    plot.scatter(
        "x", "y", source=marker, size=16, fill_color=None, line_color="black", line_width=2
    )
    return Panel(f"Map of {scale.label}", plot, keys)
