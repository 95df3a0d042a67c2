"""The mesh of a solved antenna, in metres, as Gmsh 2.2 or STL."""

import meshio
import numpy as np
import xarray as xr

from overground.output.base import Destination, Format, Request
from overground_solver import InputError

_DIMENSION = {"triangle": 2, "line": 1}


def _meshed(request: Request) -> xr.Dataset:
    if "triangles" not in request.whole:
        raise InputError(
            "only the GSM of a meshed antenna holds a mesh; run `overground gsm` first"
        )
    return request.whole


def write_stl(request: Request, destination: Destination) -> None:
    gsm = _meshed(request)
    mesh = meshio.Mesh(gsm["vertices"].values, [("triangle", gsm["triangles"].values)])
    with destination.file() as path:
        meshio.stl.write(str(path), mesh)


def write_gmsh(request: Request, destination: Destination) -> None:
    """Write the metal as the physical group "metal", and feed n as the group "feedn"."""
    gsm = _meshed(request)
    cells = {"triangle": gsm["triangles"].values}
    feeds = {"triangle": gsm["triangle_feed"].values}  # 0 for metal
    if "gaps" in gsm:
        cells["line"] = gsm["gaps"].values
        feeds["line"] = gsm["gap_feed"].values
    tags = [numbers + 1 for numbers in feeds.values()]  # Gmsh counts from 1
    groups = {
        f"feed{feed}" if feed else "metal": np.array([feed + 1, _DIMENSION[kind]])
        for kind, numbers in feeds.items()
        for feed in np.unique(numbers)
    }
    mesh = meshio.Mesh(
        gsm["vertices"].values,
        list(cells.items()),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=groups,
    )
    with destination.file() as path:
        meshio.gmsh.write(str(path), mesh, fmt_version="2.2", binary=False)


STL = Format(write_stl)
GMSH = Format(write_gmsh)
