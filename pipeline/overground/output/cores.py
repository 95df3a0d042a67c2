"""The cores of an inversion, apart from its stations."""

import numpy as np
import xarray as xr

from overground_solver.common import Index

_PREFIX = "core_"


def _order(name: str) -> tuple[bool, str]:
    """Return a key that sorts what was measured before what was predicted."""
    return "_predicted" in name, name


def cores(whole: xr.Dataset, stations: Index) -> xr.Dataset:
    """Return the cores that lie at some of `stations`, which are positions in the whole result.

    The variables are the result's `core_*` without that prefix. The coordinate `position` is a
    core's place within `stations`, and `station` is its station's label.
    """
    if "core_station" not in whole.variables:
        return xr.Dataset(coords={"core": [], "position": ("core", np.zeros(0, int))})
    at_station = whole["core_station"].values.astype(int)
    kept = np.flatnonzero(np.isin(at_station, stations))
    variables = {
        str(name).removeprefix(_PREFIX): variable.to_base_variable()[kept]
        for name, variable in sorted(whole.variables.items(), key=lambda item: _order(str(item[0])))
        if variable.dims == ("core",) and name not in ("core", "core_station")
    }
    coordinates = {
        "core": whole["core"].values[kept],
        "position": ("core", np.searchsorted(stations, at_station[kept])),
    }
    for name in ("station", "distance", "chainage"):
        if name in whole.coords:
            variables.pop(name, None)
            coordinates[name] = ("core", whole[name].values[at_station[kept]], whole[name].attrs)
    return xr.Dataset(variables, coordinates)
