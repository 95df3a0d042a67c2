"""The picture of a sweep: curves over one dimension, or maps over two."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from overground.output.base import Request
from overground.output.labels import decibels, described
from overground.output.pictures.curves import FREE_SPACE, MAX_LABELLED_CURVES, Ticks, draw_curves
from overground.output.selection import case_dims, shown_ports

_MAX_POINTS = 600  # along one dimension; about a panel's pixels
_WRAPPING_PHASE = 170  # degrees; a phase that spans more needs colours that join up


def _draw_maps(figure: Figure, panels: Any, s: xr.DataArray, title: str) -> None:
    """Draw the magnitude and the phase of a two-dimensional `s` in two panels."""
    rows, columns = (Ticks.along(s, str(dim)) for dim in s.dims)
    phase = np.angle(s, deg=True)
    phase_colours = "viridis" if np.ptp(phase) < _WRAPPING_PHASE else "twilight"
    maps = [(decibels(s), "magnitude (dB)", "viridis"), (phase, "phase (°)", phase_colours)]
    for axes, (values, label, colours) in zip(panels, maps, strict=True):
        mesh = axes.pcolormesh(
            columns.values, rows.values, values, cmap=colours, shading="nearest", rasterized=True
        )
        figure.colorbar(mesh, label=label)
        axes.set(title=title, xlabel=columns.label, ylabel=rows.label)
        axes.set(xscale=columns.spacing, yscale=rows.spacing)
        for axis, ticks in ((axes.xaxis, columns), (axes.yaxis, rows)):
            if len(ticks.values) <= MAX_LABELLED_CURVES:  # wide cells: show the computed values
                axis.set_ticks(ticks.values, [f"{value:.4g}" for value in ticks.values])
        axes.grid(False)


def _port_curves(s: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each port's reflection, and the transmission of a two-port."""
    ports = s["port_in"].values
    curves = {f"port {port}": s.sel(port_out=port, port_in=port) for port in ports}
    if len(ports) == 2:
        curves[f"from {ports[0]} to {ports[1]}"] = s.isel(port_out=1, port_in=0)
    return curves


def draw_sweep(figure: Figure, request: Request) -> None:
    """Draw the first two dimensions that are not picked. Any other is taken at its middle."""
    result = request.selection.narrow(request.whole)
    picks = request.selection.picks
    s = result["s"]
    dims = [*case_dims(s), "frequency"]
    drawn = [dim for dim in dims if dim not in picks and s.sizes[dim] > 1][:2] or ["frequency"]
    held = {dim: picks.get(dim, s.sizes[dim] // 2) for dim in dims if dim not in drawn}
    thinned = {dim: slice(None, None, -(-s.sizes[dim] // _MAX_POINTS)) for dim in drawn}
    s = s.isel(held | thinned).load().sortby([s[dim] for dim in drawn])

    ports = shown_ports(result, picks)
    one = s.isel(ports)
    free_space = result["s_free"].isel(ports).sel(frequency=one["frequency"])
    title = f"S from port {one['port_in'].values} to port {one['port_out'].values}"
    figure.set_size_inches(11, 4.4)
    if len(drawn) == 2 and (drawn[1] != "frequency" or s.sizes[drawn[0]] > MAX_LABELLED_CURVES):
        figure.set_size_inches(11, 7.5)
        upper, lower = figure.subplots(2, 2)
        _draw_maps(figure, upper, one, "S-parameter")
        _draw_maps(figure, lower, one - free_space, "Echo: S less its value in free space")
    elif len(drawn) == 1 and s.sizes["port_in"] > 1 and not picks.keys() & ports.keys():
        title = "S-parameters" if s.sizes["port_in"] == 2 else "Reflection at each port"
        draw_curves(figure.subplots(1, 2), _port_curves(s), drawn[0])
    else:
        curves = {"over the ground": one}
        if len(drawn) == 2:
            curves = {described(row[drawn[0]]): row for row in one}
        if drawn[-1] == "frequency":
            curves[FREE_SPACE] = free_space
        draw_curves(figure.subplots(1, 2), curves, drawn[-1])
    values = [described(s[dim]) if dim in s.coords else f"{dim} {held[dim]}" for dim in held]
    figure.suptitle("; ".join([title, *values]))
