"""The picture of an inversion: section, parameters, radargram, map, and one station's fit."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from overground.output.labels import DOUBT_COLOUR, DOUBTS, Scale, decibels
from overground_solver.common import Array

_LAYER_COLOURS = ("#6c757d", "#d4a373", "#a3b18a", "#8ecae6", "#cdb4db")
_MAX_TRACES = 1500


class _Line:
    """The stations along the horizontal axis, by distance or x if that only rises or only falls."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.status = result, np.array(result["status"].values.tolist())
        steady = [
            n
            for n in ("distance", "chainage", "x")
            if n in result.coords
            and abs(np.sign(np.diff(result[n])).sum()) == len(self.status) - 1 > 0
        ]
        along = (
            result[steady[0]]
            if steady
            else xr.DataArray(np.arange(len(self.status)), name="station")
        )
        self.scale = Scale.of(along)
        self.x = self.scale(along)

    def band(
        self, axes: Any, values: Array, stds: Array, colour: str, label: str | None = None
    ) -> None:
        if len(self.x) < 15:
            axes.errorbar(
                self.x,
                values,
                2 * stds,
                fmt="o",
                color=colour,
                markersize=3,
                capsize=3,
                label=label,
            )
        else:
            axes.fill_between(
                self.x, values - 2 * stds, values + 2 * stds, color=colour, alpha=0.3, linewidth=0
            )
            axes.plot(self.x, values, color=colour, linewidth=1, label=label)

    def finish(self, axes: Any, values: Array) -> None:
        """Mark the doubtful stations."""
        for status, marker in DOUBTS.items():
            if (own := self.status == status).any():
                unread = status == "bad_data"  # marked on the axis, since it has no value
                axes.plot(
                    self.x[own],
                    np.full(own.sum(), 0.02) if unread else values[own],
                    marker,
                    color=DOUBT_COLOUR,
                    markerfacecolor="none",
                    markersize=5,
                    label=status,
                    transform=axes.get_xaxis_transform() if unread else axes.transData,
                )
        axes.set_xlabel(self.scale.label)
        if self.scale.name == "station":
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(
                fontsize="small", ncols=3, loc="best" if len(self.x) < 100 else "lower left"
            )


def _section(line: _Line, ground: dict[str, Any], axes: Any) -> None:
    result, count = line.result, len(line.x)
    names = [entry.rpartition(":")[0] or entry for entry in ground["layers"] if entry]
    depths, variances, sought = [np.zeros(count)], [], []
    for name in names[:-1]:
        key = f"{name}_thickness"
        own = result.get(f"{key}_smooth", result.get(key))
        depths.append(depths[-1] + (ground.get(key, np.nan) if own is None else own.values))
        sought += [key] * (f"{key}_std" in result)
        if any(f"{key}_smooth" in result for key in sought):
            variances.append(
                sum(
                    result.get(f"{key}_smooth_std", result[f"{key}_std"]).values ** 2
                    for key in sought
                )
            )
        else:
            variances.append(
                result["covariance"]
                .sel(parameter=sought, parameter_2=sought)
                .values.sum(axis=(1, 2))
            )
    scale = Scale.of(xr.DataArray(depths[-1], name="depth", attrs={"units": "m"}))
    bottom = 1.4 * np.nanmax(scale(depths[-1]), initial=0) or 1
    edges = [*map(scale, depths), np.full(count, bottom)]
    for index, name in enumerate(names):
        style = {
            "color": _LAYER_COLOURS[index % len(_LAYER_COLOURS)],
            "alpha": 0.6,
            "linewidth": 0,
            "label": f"layer {name}",
        }
        if count < 15:
            axes.bar(
                line.x,
                edges[index + 1] - edges[index],
                np.abs(np.diff(line.x)).min(initial=1),
                edges[index],
                **style,
            )
        else:
            axes.fill_between(line.x, edges[index], edges[index + 1], **style)
    for edge, variance in zip(edges[1:], variances, strict=False):
        line.band(axes, edge, scale(np.sqrt(variance)), "k")
    axes.set(ylim=(bottom, 0), ylabel=scale.label, title="Section, with ± 2 standard deviations")
    axes.margins(x=0)
    line.finish(axes, edges[-2])


def _parameter(line: _Line, name: str, bounds: dict[str, float], axes: Any) -> None:
    result, scale = line.result, Scale.of(line.result[name])
    values = scale(result[name])
    line.band(axes, values, scale(result[f"{name}_std"]), "C0")
    if f"{name}_smooth" in result:
        line.band(
            axes,
            scale(result[f"{name}_smooth"]),
            scale(result[f"{name}_smooth_std"]),
            "k",
            "smoothed",
        )
    low, high = scale([bounds["low"], bounds["high"]])
    axes.set(
        ylabel=scale.label,
        ylim=np.clip(axes.get_ylim(), low - (high - low) / 20, high + (high - low) / 20),
    )
    axes.ticklabel_format(axis="y", useOffset=False)
    line.finish(axes, values)


def _radargram(line: _Line, trace: int, axes: Any) -> None:
    shown = slice(None, None, -(-len(line.x) // _MAX_TRACES))
    frequencies = line.result["frequency"].values
    echoes = line.result["s_data"][shown, :, trace].values - line.result["s_free"][:, trace].values
    window, period = np.hanning(len(frequencies) + 2)[1:-1], 1 / np.median(np.diff(frequencies))

    def pulses(delays: Array) -> Array:
        return np.asarray(
            (echoes * window) @ np.exp(2j * np.pi * np.outer(frequencies, delays)) / window.sum()
        )

    coarse = np.linspace(0, period, 4 * len(frequencies), endpoint=False)
    power = np.nan_to_num(abs(pulses(coarse))).mean(axis=0)
    strong, margin = coarse[power >= 0.1 * power.max()], 3 / np.ptp(frequencies)
    delays = np.linspace(max(0, strong[0] - margin), min(period, strong[-1] + margin), 400)
    image = pulses(delays).real.T
    reach = np.nanmax(abs(image), initial=1e-12)
    mesh = axes.pcolormesh(
        line.x[shown],
        1e9 * delays,
        image,
        cmap="RdBu",
        vmin=-reach,
        vmax=reach,
        shading="nearest",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label="echo (–)")
    axes.set(
        xlabel=line.scale.label,
        ylabel="delay (ns)",
        ylim=1e9 * delays[[-1, 0]],
        title="Radargram: data less free space",
    )
    axes.grid(False)


def _map(line: _Line, east: str, north: str, name: str, axes: Any) -> None:
    result, doubtful = line.result, line.status != "ok"
    x, y, scale = result[east].values, result[north].values, Scale.of(result[name])
    dots = axes.scatter(
        x[~doubtful],
        y[~doubtful],
        c=scale(result[name])[~doubtful],
        s=np.clip(9000 / len(x), 4, 60),
    )
    axes.figure.colorbar(dots, ax=axes, label=scale.label)
    if doubtful.any():
        axes.plot(x[doubtful], y[doubtful], "x", color=DOUBT_COLOUR, markersize=4, label="doubtful")
        axes.legend(fontsize="small")
    unit = ("°E", "°N") if east == "longitude" else (result[east].attrs.get("units", "m"),) * 2
    axes.set(xlabel=f"{east} ({unit[0]})", ylabel=f"{north} ({unit[1]})", title="Map")
    axes.set_aspect(
        1 / np.cos(np.radians(np.nanmean(y))) if east == "longitude" else 1, adjustable="datalim"
    )
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=4)


def _fit(one: xr.Dataset, number: int, trace: int, axes: Any) -> None:
    band, free = Scale.of(one["frequency"]), one["s_free"][:, trace].values
    x, data, fit = (
        band(one["frequency"]),
        one["s_data"][:, trace].values,
        one["s_fit"][:, trace].values,
    )
    axes.plot(x, decibels(data - free), ".", label="data")
    axes.plot(x, decibels(fit - free), label="fit")
    axes.plot(x, decibels(data - fit), ".", color="grey", markersize=3, label="residual")
    axes.plot(x, decibels(one["noise"][:, trace]), "k--", linewidth=0.8, label="noise")
    name = f" ({one['file'].values})" if "file" in one.coords else ""
    axes.set(
        xlabel=band.label,
        ylabel=f"{one['s_parameter'].values[trace]} less free space (dB)",
        title=f"Station {number}{name}: {one['status'].values}",
    )
    axes.legend(fontsize="small", ncols=4, loc="lower center")


def _convergence(one: xr.Dataset, number: int, axes: Any) -> None:
    axes.semilogy(
        one["convergence"].values, "o-", label=f"polish, from the {one['stage'].values} stage"
    )
    for loop in (
        np.flatnonzero(one["loop_station"].values == number) if "loop_station" in one.coords else ()
    ):
        axes.semilogy(
            np.fmin.accumulate(one["loop_misfit"][loop].values),
            "s-",
            markersize=3,
            label="Bayesian loop, best so far",
        )
    axes.axhline(1, color="k", linestyle="--", linewidth=0.8, label="noise")
    axes.set(
        xlabel="step (number)",
        ylabel="rms residual / noise (–)",
        title=f"Convergence at station {number}",
    )
    axes.locator_params(axis="x", integer=True)
    axes.legend(fontsize="small")


def invert_figure(figure: Figure, result: xr.Dataset, picks: dict[str, int]) -> None:
    identity, line, trace = (
        json.loads(result.attrs["identity"]),
        _Line(result),
        picks.get("s_parameter", 0),
    )
    bounds = identity["invert"]["parameters"]
    layered = len([entry for entry in identity["ground"]["layers"] if entry]) > 1
    panels = [partial(_section, line, identity["ground"])] * layered
    if len(line.x) > 1 and result.sizes["frequency"] > 3:
        panels.append(partial(_radargram, line, trace))
    panels += [partial(_parameter, line, name, own) for name, own in bounds.items()]
    places = [
        pair
        for pair in (("longitude", "latitude"), ("easting", "northing"), ("x", "y"))
        if set(pair) <= set(result.coords)
    ]
    if places:
        panels.append(
            partial(
                _map,
                line,
                *places[0],
                next((n for n in bounds if n not in ("height", "clearance")), next(iter(bounds))),
            )
        )
    usable = np.flatnonzero(np.isfinite(result["misfit"].values))
    number = picks.get("station", int(usable[len(usable) // 2]) if len(usable) else 0)
    one = result.isel(station=number)
    panels += [partial(_fit, one, number, trace), partial(_convergence, one, number)]
    rows = -(-len(panels) // 2)
    figure.set_size_inches(12, 2.8 * rows)
    odd = len(panels) % 2  # then the first panel takes a whole row
    for index, draw in enumerate(panels):
        draw(figure.add_subplot(rows, 2, (1, 2) if odd and not index else index + 1 + odd))
