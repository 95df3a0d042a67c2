"""The reports of a sweep, a sample and an antenna."""

import base64
import io
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, Range1d
from matplotlib.figure import Figure

from overground.output.about import study_facts, version_facts
from overground.output.base import Request
from overground.output.labels import Scale, decibels, described
from overground.output.pattern import realised_gain
from overground.output.pictures.antenna import LOWEST_MATCH, PATTERN_RANGE, draw_mesh
from overground.output.pictures.curves import Ticks
from overground.output.pictures.picture import draw_picture, save_figure
from overground.output.report.parts import (
    ESTIMATE_COLOUR,
    FIT_COLOUR,
    Key,
    Page,
    Panel,
    Slider,
    add_band,
    facts_table,
    new_figure,
)
from overground.output.selection import case_dims, sampled_parameters, shown_ports

_MAX_VALUES = 800_000  # of a sweep's S-parameters, which make 13 MB of the page
_MAX_PATTERNS = 24  # frequencies
_PATTERN_STEP = 2  # degrees
_MAX_CASES = 1_000_000  # in a sample's histograms
_MAX_SPECTRA = 2000  # in its percentiles
_BINS = 40
_COLOURS = (ESTIMATE_COLOUR, FIT_COLOUR, "#2b8a3e", "#862e9c", "#495057")


def _new_page(kind: str, result: xr.Dataset) -> Page:
    study = facts_table("Study", study_facts(result))
    return Page(kind, tables=[study, facts_table("Versions and errors", version_facts(result))])


def _picture_panel(title: str, draw: Callable[[Figure], None]) -> Panel:
    stream = io.BytesIO()
    save_figure(draw, stream)
    return Panel(title, picture=base64.b64encode(stream.getvalue()).decode())


def picture_page(request: Request) -> Page:
    """Return the fixed picture as a page, for W and for a radar's file."""
    return Page("Picture", main=[_picture_panel("", partial(draw_picture, request=request))])


def _spread_out(count: int, kept: int) -> list[int]:
    """Return up to `kept` of `count` positions, evenly spread and with both ends."""
    return list(np.linspace(0, count - 1, min(count, kept)).round().astype(int))


def _add_sliders(page: Page, curves: xr.Dataset, along: str, panels: dict[str, list[str]]) -> None:
    """Draw curves against one dimension, with a slider for each other that has several values.

    `panels` gives the label of each figure's vertical axis, and the variables that it shows.
    """
    dims = [str(dim) for dim in curves.dims if dim != along]
    sliding = [dim for dim in dims if curves.sizes[dim] > 1]
    if held := [described(curves[dim][0]) for dim in dims if dim not in sliding]:
        page.remarks.append(f"At {'; '.join(held)}.")
    curves = curves.transpose(*dims, along)
    for dim in sliding:
        name = Scale.of(curves[dim]).name
        labels = [described(value).removeprefix(name) for value in curves[dim]]
        page.sliders.append(Slider(name, labels))
    values = {str(name): curve.values.astype(np.float32).ravel() for name, curve in curves.items()}
    ticks = Ticks.along(next(iter(curves.values())), along)
    columns = {name: curve[: len(ticks.values)] for name, curve in values.items()}
    source = ColumnDataSource({"x": ticks.values, **columns})
    x_range: dict[str, Any] = {}
    for label, names in panels.items():
        plot = new_figure(ticks.label, label, 260, x_axis_type=ticks.spacing, **x_range)
        x_range = {"x_range": plot.x_range}
        # The axis stays still while a slider moves, so that a change shows as one.
        known = np.concatenate([values[name][np.isfinite(values[name])] for name in names])
        if len(known):
            margin = float(0.05 * np.ptp(known)) or 1
            plot.y_range = Range1d(float(known.min()) - margin, float(known.max()) + margin)
        keys = [Key("━", colour, name) for name, colour in zip(names, _COLOURS, strict=False)]
        for key in keys:
            plot.line("x", key.text, source=source, color=key.colour, line_width=2)
            if len(ticks.values) == 1:
                plot.scatter("x", key.text, source=source, color=key.colour, size=8)
        page.main.append(Panel("", plot, keys))
    page.scripts = ["sliders.js"]
    page.arguments = {"source": source, "curves": list(values.items())}


def sweep_page(request: Request) -> Page:
    """Return a sweep's spectra with a slider for each parameter and port."""
    result = request.selected
    s = result["s"]
    page = _new_page("Simulated sweep", result)
    cases = math.prod(s.sizes[dim] for dim in case_dims(s))
    page.headline = [("grounds", f"{cases:,}"), ("frequencies", f"{s.sizes['frequency']:,}")]
    sizes = {dim: s.sizes[dim] for dim in (*case_dims(s), "frequency")}
    ports = s.sizes["port_out"] * s.sizes["port_in"]
    while ports * math.prod(sizes.values()) > _MAX_VALUES and max(sizes.values()) > 1:
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] = sizes[longest] * 3 // 4
    if ports * math.prod(sizes.values()) < s.size:
        page.remarks.append("The sweep is large, so only some values of its parameters are here.")
    s = s.assign_coords({dim: s[dim] for dim in sizes})
    s = s.isel({dim: _spread_out(s.sizes[dim], kept) for dim, kept in sizes.items()}).load()
    s = s.sortby([dim for dim in sizes if s[dim].dtype.kind in "fiu"])
    echo = s - result["s_free"].sel(frequency=s["frequency"])
    along = next((dim for dim in ["frequency", *sizes] if sizes[dim] > 1), "frequency")
    curves = {
        "S": s.copy(data=decibels(s)),
        "echo: S less its value in free space": s.copy(data=decibels(echo)),
        "phase of S": s.copy(data=np.angle(s, deg=True)),
    }
    *magnitudes, phase = curves
    _add_sliders(
        page, xr.Dataset(curves), along, {"magnitude (dB)": magnitudes, "phase (°)": [phase]}
    )
    return page


def _histogram_panel(values: xr.DataArray) -> Panel:
    scale = Scale.of(values)
    counts, edges = np.histogram(scale(values.dropna("sample")), _BINS)
    plot = new_figure(scale.label, "cases (number)", 200)
    plot.quad(
        left=edges[:-1], right=edges[1:], bottom=0, top=counts, color=ESTIMATE_COLOUR, alpha=0.6
    )
    return Panel(scale.name, plot)


def sample_page(request: Request) -> Page:
    """Return the distribution of each parameter of a sample, and of its echoes."""
    result = request.selected
    count = result.sizes["sample"]
    page = _new_page("Simulated sample", result)
    page.headline = [("cases", f"{count:,}"), ("frequencies", f"{result.sizes['frequency']:,}")]
    if count > _MAX_CASES:
        page.remarks.append(f"The histograms count the first {_MAX_CASES:,} cases.")
    one = result.isel(shown_ports(result, {})).isel(sample=slice(_MAX_SPECTRA))
    echoes = (one["s"] - one["s_free"]).sortby("frequency").dropna("sample")
    if echoes.sizes["sample"]:
        band = Scale.of(echoes["frequency"])
        x, levels = band(echoes["frequency"]), np.percentile(decibels(echoes), [5, 50, 95], axis=0)
        plot = new_figure(band.label, "echo (dB)", 280)
        add_band(plot, x, levels[0], levels[2], ESTIMATE_COLOUR, 0.25)
        plot.line(x, levels[1], color=ESTIMATE_COLOUR, line_width=2)
        plot.scatter(x, levels[1], color=ESTIMATE_COLOUR)
        title = f"Echo of {len(echoes):,} cases without noise, from port {one['port_in'].values} "
        title += f"to port {one['port_out'].values}"
        page.main.append(Panel(title, plot, [Key("━", ESTIMATE_COLOUR, "median, and 5 to 95 %")]))
    cases = result.isel(sample=slice(_MAX_CASES))
    page.more = [_histogram_panel(cases[name]) for name in sampled_parameters(result)]
    return page


def _draw_mesh_alone(gsm: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(6, 5)
    draw_mesh(figure.add_subplot(projection="3d", computed_zorder=False), gsm)


def _match_panel(gamma: xr.DataArray) -> Panel:
    band = Scale.of(gamma["frequency"])
    plot = new_figure(band.label, "reflection (dB)", 260)
    keys = []
    for index, port in enumerate(gamma["port_in"].values):
        colour = _COLOURS[index % len(_COLOURS)]
        reflection = decibels(gamma.sel(port_out=port, port_in=port)).clip(LOWEST_MATCH)
        plot.line(band(gamma["frequency"]), reflection, color=colour, line_width=2)
        plot.scatter(band(gamma["frequency"]), reflection, color=colour)
        keys.append(Key("━", colour, f"port {port}"))
    return Panel("Match in free space", plot, keys)


def antenna_page(request: Request) -> Page:
    """Return an antenna's pattern with sliders for frequency and port, its match and its mesh."""
    gsm = request.selection.narrow(request.whole).sortby("frequency")
    page = _new_page("Antenna", gsm)
    page.headline = [
        ("ports", str(gsm.sizes["port_in"])),
        ("frequencies", str(len(gsm["frequency"]))),
    ]
    if "triangles" in gsm:
        page.headline.append(("triangles", f"{len(gsm['triangles']):,}"))
    some = gsm.isel(frequency=_spread_out(gsm.sizes["frequency"], _MAX_PATTERNS))
    gains = [
        realised_gain(some.isel(frequency=row), _PATTERN_STEP)
        for row in range(len(some["frequency"]))
    ]
    gain = xr.concat(gains, some["frequency"]).isel(angle=slice(-1))
    gain = gain.assign_coords(angle=(gain["angle"] + 180) % 360 - 180).sortby("angle")
    gain["angle"].attrs["units"] = "° from straight down"
    planes = gain.clip(gain.max() - PATTERN_RANGE).to_dataset("plane")
    _add_sliders(page, planes, "angle", {"realised gain (dBi)": list(map(str, planes))})
    page.more.append(_match_panel(gsm["gamma"]))
    if "vertices" in gsm:
        page.more.append(_picture_panel("Mesh", partial(_draw_mesh_alone, gsm)))
    return page
