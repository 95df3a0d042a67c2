"""Pictures of the two matrices: an antenna's GSM (mesh, match and pattern) and the ground's W."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from overground.output.base import Request
from overground.output.labels import DOUBT_COLOUR, Scale, decibels, described
from overground.output.pattern import realised_gain

_FEED_COLOUR = DOUBT_COLOUR
_METAL_COLOUR = "#d9c08c"
_EDGE_COLOUR = "#5c4d2e"
PATTERN_RANGE = 40  # dB
LOWEST_MATCH = -80  # dB; an ideal antenna has no reflection at all
_LOWEST_ENTRY = -120  # dB


def draw_mesh(axes: Any, gsm: xr.Dataset) -> None:
    """Draw the antenna in three-dimensional axes."""
    scale = Scale.of(gsm["vertices"])
    points = scale(gsm["vertices"])
    if "triangles" in gsm:
        colours = np.where(gsm["triangle_feed"].values > 0, _FEED_COLOUR, _METAL_COLOUR)
        triangles = points[gsm["triangles"].values]
        axes.add_collection3d(
            Poly3DCollection(
                triangles, facecolors=colours, edgecolors=_EDGE_COLOUR, linewidths=0.15
            )
        )
    else:
        axes.scatter(*points.T, color=_FEED_COLOUR)
    if "gaps" in gsm:
        gaps = points[gsm["gaps"].values]
        axes.add_collection3d(Line3DCollection(gaps, colors=_FEED_COLOUR, linewidths=4, zorder=5))
        axes.scatter(*gaps.mean(axis=1).T, color=_FEED_COLOUR, s=10, zorder=6, depthshade=False)
    reach = np.abs(points).max() or 1
    for name in "xyz":
        axes.set(**{f"{name}label": f"{name} ({scale.unit})", f"{name}lim": (-reach, reach)})
    axes.set_title("Antenna, feeds in red")
    axes.set_box_aspect((1, 1, 1), zoom=0.88)
    axes.locator_params(nbins=4)


def _draw_match(axes: Axes, gamma: xr.DataArray) -> None:
    gamma = gamma.sortby("frequency")
    band = Scale.of(gamma["frequency"])
    for port in gamma["port_in"].values:
        reflection = decibels(gamma.sel(port_out=port, port_in=port)).clip(LOWEST_MATCH)
        axes.plot(band(gamma["frequency"]), reflection, marker=".", label=f"port {port}")
    axes.set(xlabel=band.label, ylabel="reflection (dB)", title="Match in free space")
    axes.legend()


def _draw_pattern(axes: Any, gsm: xr.Dataset, port: int) -> None:
    gain = realised_gain(gsm).isel(port_in=port)
    top = 5 * np.ceil(np.nan_to_num(gain.values).max() / 5)
    for plane in gain:
        inside = np.maximum(plane.values, top - PATTERN_RANGE)
        axes.plot(np.radians(gain["angle"].values), inside, label=str(plane["plane"].values))
    axes.set_theta_zero_location("S")
    axes.set(
        rlim=(top - PATTERN_RANGE, top),
        rticks=top - np.arange(0, PATTERN_RANGE, 10),
        xlabel="angle from straight down (°)",
        title=f"Realised gain (dBi), port {gain['port_in'].values}\n{described(gsm['frequency'])}",
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, -0.33), ncols=2)


def draw_antenna(figure: Figure, request: Request) -> None:
    """Draw the mesh, the match over the band, and the pattern at one frequency."""
    gsm = request.selection.narrow(request.whole)
    picks = request.selection.picks
    figure.set_size_inches(13, 4.6)
    panels = 2
    if "vertices" in gsm:
        panels = 3
        draw_mesh(figure.add_subplot(1, panels, 1, projection="3d", computed_zorder=False), gsm)
    _draw_match(figure.add_subplot(1, panels, panels - 1), gsm["gamma"])
    _draw_pattern(
        figure.add_subplot(1, panels, panels, projection="polar"),
        gsm.isel(frequency=picks.get("frequency", gsm.sizes["frequency"] // 2)),
        picks.get("port_in", 0),
    )


def draw_ground_matrix(figure: Figure, request: Request) -> None:
    """Draw |W| for one ground and frequency: those picked, or else the middle ones."""
    w = request.selected["w"]
    w = w.isel({dim: size // 2 for dim, size in w.sizes.items() if dim != "entry"})
    waves = int(request.whole["row"].max()) + 1
    matrix = np.full((waves, waves), np.nan)
    matrix[w["row"].values, w["column"].values] = decibels(w).clip(_LOWEST_ENTRY)
    figure.set_size_inches(6.5, 5.5)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(matrix, interpolation="nearest"), label="|W| (dB)")
    axes.set(
        xlabel="wave in (number)",
        ylabel="wave out (number)",
        title="; ".join(described(label) for label in w.coords.values() if label.ndim == 0),
    )
    axes.grid(False)
