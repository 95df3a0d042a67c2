"""Pictures of a GSM, a sweep, a sample and W."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from overground.output.labels import DOUBT_COLOUR, Scale, decibels, described
from overground.output.selection import case_dims
from overground_solver.antenna.gsm import Gsm
from overground_solver.common import VACUUM_IMPEDANCE

Picks = dict[str, int]
_MAX_CURVES, _MAX_PIXELS = 8, 600


def _mesh(axes: Any, result: xr.Dataset) -> None:
    scale = Scale.of(result["vertices"])
    points = scale(result["vertices"])
    if "triangles" in result:
        colours = np.where(result["triangle_feed"].values > 0, DOUBT_COLOUR, "#d9c08c")
        axes.add_collection3d(
            Poly3DCollection(
                points[result["triangles"].values],
                facecolors=colours,
                edgecolors="#5c4d2e",
                linewidths=0.15,
            )
        )
    else:
        axes.scatter(*points.T, color=DOUBT_COLOUR)
    if "gaps" in result:
        gaps = points[result["gaps"].values]
        axes.add_collection3d(Line3DCollection(gaps, colors=DOUBT_COLOUR, linewidths=4, zorder=5))
        axes.scatter(*gaps.mean(axis=1).T, color=DOUBT_COLOUR, s=10, zorder=6, depthshade=False)
    reach = np.abs(points).max() or 1
    axes.set(
        title="Antenna, feeds in red",
        **{f"{n}label": f"{n} ({scale.unit})" for n in "xyz"},
        **{f"{n}lim": (-reach, reach) for n in "xyz"},
    )
    axes.set_box_aspect((1, 1, 1), zoom=0.88)
    axes.locator_params(nbins=4)


def _pattern(axes: Any, result: xr.Dataset, port: int) -> None:
    transmit = result["transmit"].values
    gsm = Gsm(float(result["frequency"]), [], result["gamma"].values, transmit, transmit)
    angle = np.radians(np.arange(0, 361.0))  # from straight down
    peak = -np.inf
    for name, phi in (("x–z plane", 0), ("y–z plane", np.pi / 2)):
        field = gsm.far_field(np.abs(np.pi - angle), phi + np.pi * (angle > np.pi))[..., port]
        gain = decibels(np.sqrt(4 * np.pi / VACUUM_IMPEDANCE) * np.linalg.norm(field, axis=0))
        peak = max(peak, np.nan_to_num(gain).max())
        axes.plot(angle, np.maximum(gain, -100), label=name)
    top = 5 * np.ceil(peak / 5)
    axes.set_theta_zero_location("S")
    axes.set(
        rlim=(top - 40, top),
        rticks=top - np.arange(0, 40, 10),
        xlabel="angle from straight down (°)",
    )
    axes.set_title(
        f"Realised gain (dBi), port {result['port_in'].values[port]}\n{described(result['frequency'])}"
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, -0.33), ncols=2)


def gsm_figure(figure: Figure, result: xr.Dataset, picks: Picks) -> None:
    figure.set_size_inches(13, 4.6)
    panels = 2 + ("vertices" in result)
    if "vertices" in result:
        _mesh(figure.add_subplot(1, panels, 1, projection="3d", computed_zorder=False), result)
    match, band = figure.add_subplot(1, panels, panels - 1), Scale.of(result["frequency"])
    gamma = result["gamma"].sortby("frequency")
    for index, port in enumerate(result["port_in"].values):
        match.plot(
            band(gamma["frequency"]),
            decibels(gamma[:, index, index]).clip(-80),
            marker=".",
            label=f"port {port}",
        )
    match.set(xlabel=band.label, ylabel="reflection (dB)", title="Match in free space")
    match.legend()
    one = result.isel(frequency=picks.get("frequency", result.sizes["frequency"] // 2))
    _pattern(
        figure.add_subplot(1, panels, panels, projection="polar"), one, picks.get("port_in", 0)
    )


def _coordinate(s: xr.DataArray, dim: str) -> tuple[Any, Scale]:
    own = s[dim] if s[dim].dtype.kind in "fiu" else xr.DataArray(np.arange(s.sizes[dim]), name=dim)
    return Scale.of(own)(own), Scale.of(own)


def _axis_scale(values: Any) -> str:
    ratios = values[1:] / values[:-1] if values.min() > 0 else np.zeros(1)
    return (
        "log"
        if len(values) > 2 and values.max() > 20 * values.min() > 0 and np.ptp(ratios) < 1e-6
        else "linear"
    )


def _curves(panels: Any, curves: dict[str, xr.DataArray], along: str) -> None:
    for label, s in curves.items():
        x, scale = _coordinate(s, along)
        for axes, y, name in zip(
            panels,
            (decibels(s), np.degrees(np.unwrap(np.angle(s)))),
            ("magnitude (dB)", "phase (°)"),
            strict=True,
        ):
            axes.plot(
                x,
                y,
                marker="." * (len(x) < 30),
                label=label,
                **({"color": "k", "linestyle": "--"} if label == "free space" else {}),
            )
            axes.set(xlabel=scale.label, ylabel=name, xscale=_axis_scale(x))
    if 1 < len(curves) <= _MAX_CURVES + 1:
        panels[0].legend(fontsize="small")


def _maps(figure: Figure, panels: Any, s: xr.DataArray, title: str) -> None:
    (y, rows), (x, columns) = (_coordinate(s, str(dim)) for dim in s.dims)
    layers = (
        (decibels(s), "magnitude (dB)", "viridis"),
        (np.angle(s, deg=True), "phase (°)", "viridis" if np.ptp(np.angle(s)) < 3 else "twilight"),
    )
    for axes, (values, name, colours) in zip(panels, layers, strict=True):
        figure.colorbar(
            axes.pcolormesh(x, y, values, cmap=colours, shading="nearest", rasterized=True),
            label=name,
        )
        axes.set(
            title=title,
            xlabel=columns.label,
            ylabel=rows.label,
            xscale=_axis_scale(x),
            yscale=_axis_scale(y),
        )
        for axis, own in ((axes.xaxis, x), (axes.yaxis, y)):
            if len(own) <= _MAX_CURVES:  # wide cells, so show where the values were computed
                axis.set_ticks(own, [f"{value:.4g}" for value in own])
        axes.grid(False)


def sweep_figure(figure: Figure, result: xr.Dataset, picks: Picks) -> None:
    """Curves over one dimension, or maps over two. Any further dimension is taken at its middle."""
    figure.set_size_inches(11, 4.4)
    s = result["s"]
    open_dims = [
        dim for dim in (*case_dims(s), "frequency") if dim not in picks and s.sizes[dim] > 1
    ][:2] or ["frequency"]
    ports = {
        "port_in": picks.get("port_in", 0),
        "port_out": picks.get("port_out", picks.get("port_in", 0)),
    }
    rest = {
        dim: picks.get(dim, s.sizes[dim] // 2)
        for dim in (*case_dims(s), "frequency")
        if dim not in open_dims
    }
    s = s.isel(
        rest | {dim: slice(None, None, -(-s.sizes[dim] // _MAX_PIXELS)) for dim in open_dims}
    )
    s = s.load().sortby([dim for dim in open_dims if dim in s.coords] or s[open_dims[0]])
    one = s.isel(ports)
    title = f"S from port {one['port_in'].values} to port {one['port_out'].values}"
    if len(open_dims) == 2 and (open_dims[1] != "frequency" or s.sizes[open_dims[0]] > _MAX_CURVES):
        figure.set_size_inches(11, 7.5)
        whole, echo = figure.subplots(2, 2)
        _maps(figure, whole, one, "S-parameter")
        _maps(
            figure,
            echo,
            one - result["s_free"].isel(ports).sel(frequency=one["frequency"]),
            "Echo: S less its value in free space",
        )
    elif len(open_dims) == 1 and s.sizes["port_in"] > 1 and not picks.keys() & ports.keys():
        names, title = s["port_in"].values, "Reflection at each port"
        curves = {f"port {port}": s[..., i, i] for i, port in enumerate(names)}
        if len(names) == 2:
            curves[f"from {names[0]} to {names[1]}"], title = s[..., 1, 0], "S-parameters"
        _curves(figure.subplots(1, 2), curves, open_dims[0])
    else:
        curves = (
            {described(row[open_dims[0]]): row for row in one}
            if len(open_dims) == 2
            else {"over the ground": one}
        )
        if open_dims[-1] == "frequency":
            curves["free space"] = result["s_free"].isel(ports).sortby("frequency")
        _curves(figure.subplots(1, 2), curves, open_dims[-1])
    figure.suptitle(
        "; ".join(
            [
                title,
                *(
                    described(s[dim]) if dim in s.coords else f"{dim} {index}"
                    for dim, index in rest.items()
                ),
            ]
        )
    )


def sample_figure(figure: Figure, result: xr.Dataset, picks: Picks) -> None:
    figure.set_size_inches(13, 4.2)
    ports = {dim: picks.get(dim, 0) for dim in ("port_out", "port_in")}
    first = result.isel(sample=slice(picks.get("sample", 0), picks.get("sample", 0) + 2000))
    panels = figure.subplots(1, 3)
    shown = (
        first["s"]
        .isel(ports)
        .isel(sample=slice(1 if "sample" in picks else 20))
        .load()
        .sortby("frequency")
    )
    _curves(panels[:2], {f"sample {n}": row for n, row in enumerate(shown)}, "frequency")
    names = sorted(
        str(name)
        for name, v in first.data_vars.items()
        if v.dims == ("sample",) and v.dtype.kind == "f"
    )
    x, y = (first[name] for name in [*names, "sample"][:2])
    panels[2].plot(Scale.of(x)(x), Scale.of(y)(y), ".", markersize=2)
    panels[2].set(
        xlabel=Scale.of(x).label, ylabel=Scale.of(y).label, title=f"{len(x):,} of the cases"
    )
    title = f"{len(shown)} of {result.sizes['sample']:,} simulated spectra, without noise"
    if "sample" in picks:
        title = f"Simulated sample {picks['sample']}: " + "; ".join(
            described(first[name][0]) for name in names
        )
        panels[2].plot(Scale.of(x)(x[0]), Scale.of(y)(y[0]), "o", color=DOUBT_COLOUR)
    figure.suptitle(title)


def ground_matrix_figure(figure: Figure, result: xr.Dataset, picks: Picks) -> None:
    figure.set_size_inches(6.5, 5.5)
    w = result["w"].isel(
        {
            dim: picks.get(str(dim), size // 2)
            for dim, size in result["w"].sizes.items()
            if dim != "entry"
        }
    )
    matrix = np.full((int(w["row"].max()) + 1,) * 2, np.nan)
    matrix[w["row"].values, w["column"].values] = decibels(w).clip(-120)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(matrix, interpolation="nearest"), label="|W| (dB)")
    axes.set(
        xlabel="wave in (number)",
        ylabel="wave out (number)",
        title="; ".join(described(c) for c in w.coords.values() if not c.ndim),
    )
    axes.grid(False)
