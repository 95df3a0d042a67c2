"""The numbers of a survey's section: its estimates, their trust, and the interfaces' depths."""

import numpy as np
import xarray as xr

from overground.output.model import read_model
from overground_solver.common import Array, Real

UNFINISHED = "unfinished"  # the status of a station that the run has not reached
_MANY_POOR_FITS = 0.2  # of the stations


def statuses(result: xr.Dataset, quantity: str | None = None) -> Array:
    """Return each station's status as text: for one quantity, if the result tells them apart."""
    status = np.full(result.sizes["station"], "ok", object)
    for name in _status_names(result, quantity):
        texts = np.array(result[name].values.tolist(), object)
        status = np.where(status == "ok", texts, status)
    return np.where(status == "", UNFINISHED, status)


def _status_names(result: xr.Dataset, quantity: str | None) -> list[str]:
    """Return the variables that judge a quantity. Thicknesses judge a depth or a time."""
    judged_by = [quantity]
    layers = read_model(result.attrs).finite_layers
    for index, layer in enumerate(layers):
        if quantity == f"{layer}_depth":
            judged_by = [f"{above}_thickness" for above in layers[: index + 1]]
        elif quantity == f"{layer}_time":
            judged_by = [f"{layer}_thickness"]
    return [f"{name}_status" for name in judged_by if f"{name}_status" in result] or ["status"]


def estimates(result: xr.Dataset) -> list[str]:
    """Return the names of all that has an error bar at each station: the unknowns, then the rest.

    The rest is derived from them, as depths and two-way times are.
    """
    unknowns = read_model(result.attrs).order
    derived = [
        str(name)
        for name, variable in result.data_vars.items()
        if variable.dims == ("station",)
        and f"{name}_std" in result
        and name not in unknowns
        and not str(name).endswith("_smooth")
        and not str(name).startswith("drift_")  # of the instrument, not of the ground
    ]
    return [*unknowns, *sorted(derived)]


def main_unknown(result: xr.Dataset) -> str:
    """Return the unknown to colour a map by: the first that belongs to the ground."""
    model = read_model(result.attrs)
    return next((name for name in model.order if name != model.vertical), model.order[0])


def section(result: xr.Dataset) -> xr.Dataset:
    """Return `depth`, `depth_std` and `status` [interface, station] of each layer's bottom.

    Depths are in m below the surface, from smoothed thicknesses where there are any. An interface
    is named after the layer above it.
    """
    model = read_model(result.attrs)
    shape = (len(model.finite_layers), result.sizes["station"])
    depth, depth_std = np.zeros(shape), np.zeros(shape)
    status = np.full(shape, "ok", object)
    thicknesses: list[str] = []
    for index, layer in enumerate(model.finite_layers):
        thicknesses.append(f"{layer}_thickness")
        sought = [name for name in thicknesses if name in model.bounds]
        for name in thicknesses:
            stored = result.get(f"{name}_smooth", result.get(name))
            depth[index] += model.fixed[name] if stored is None else stored.values
        if f"{layer}_depth_std" in result and not _any_smoothed(result, sought):
            depth_std[index] = result[f"{layer}_depth_std"].values
        else:
            depth_std[index] = _std_of_sum(result, sought)
        status[index] = statuses(result, f"{layer}_depth")
    dims = ("interface", "station")
    variables = {
        "depth": (dims, depth, {"units": "m"}),
        "depth_std": (dims, depth_std, {"units": "m"}),
        "status": (dims, status),
    }
    layers = [*model.layers, model.wall] if model.wall else model.layers
    return xr.Dataset(variables, {"interface": model.finite_layers, "layer": layers})


def core_depths(result: xr.Dataset, cores: xr.Dataset) -> Real:
    """Return the depth in m of each interface in each core, as [interface, core], or NaN."""
    layers = read_model(result.attrs).finite_layers
    depths = np.full((len(layers), cores.sizes["core"]), np.nan)
    above = np.zeros(cores.sizes["core"])
    for index, layer in enumerate(layers):
        summed = above + np.asarray(cores.get(f"{layer}_thickness", np.nan))
        measured = np.asarray(cores.get(f"{layer}_depth", np.nan))
        depths[index] = above = np.where(np.isfinite(measured), measured, summed)
    return depths


def _any_smoothed(result: xr.Dataset, names: list[str]) -> bool:
    return any(f"{name}_smooth" in result for name in names)


def _std_of_sum(result: xr.Dataset, names: list[str]) -> Real:
    """Return the standard deviation of the sum of some unknowns, for each station."""
    if _any_smoothed(result, names):
        # Smoothing keeps no covariance, so the errors are taken as independent.
        stds = [result.get(f"{name}_smooth_std", result[f"{name}_std"]).values for name in names]
        return np.asarray(np.linalg.norm(stds, axis=0))
    covariance = result["covariance"].sel(parameter=names, parameter_2=names).values
    return np.asarray(np.sqrt(covariance.sum(axis=(1, 2))))


def error_band(result: xr.Dataset, name: str) -> tuple[Real, Real]:
    """Return an estimate's lower and upper limits: from its draws, or two standard deviations."""
    if f"{name}_low" in result:
        return result[f"{name}_low"].values, result[f"{name}_high"].values
    values, std = result[name].values, result[f"{name}_std"].values
    return values - 2 * std, values + 2 * std


def explained(values: Real, status: Array) -> Real:
    """Return the values to join by a line: NaN at a poor fit, whose values may be anything.

    Where many fits are poor they are all kept, since too little would be left to see.
    """
    is_poor = status == "poor_fit"
    return np.where(is_poor, np.nan, values) if is_poor.mean() < _MANY_POOR_FITS else values


def surface_method(result: xr.Dataset, name: str) -> Real | None:
    """Return the surface-reflection method's values of an unknown, if that method gives any."""
    layers = read_model(result.attrs).layers
    prefix = "surface_reflection" if "surface" in layers else "surface"  # a layer takes its name
    for quantity in ("eps_r", "thickness"):
        if layers and name == f"{layers[0]}_{quantity}" and f"{prefix}_{quantity}" in result:
            return np.asarray(result[f"{prefix}_{quantity}"].values)
    return None


def station_name(result: xr.Dataset) -> list[str]:
    """Return a name for each station, such as "Station 7 (north.s1p)"."""
    names = [f"Station {label}" for label in result["station"].values.tolist()]
    if "file" not in result.coords:
        return names
    return [f"{name} ({file})" for name, file in zip(names, result["file"].values, strict=True)]


def typical_station(result: xr.Dataset) -> int:
    """Return the position of a station worth showing: the middle one of those with a fit."""
    fitted = np.flatnonzero(np.isfinite(result["misfit"].values))
    return int(fitted[len(fitted) // 2]) if len(fitted) else 0
