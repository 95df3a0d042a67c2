"""Results as Touchstone, CSV, netCDF, NumPy, GeoJSON and mesh files."""

import csv
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from overground.execution.runner import machine_memory
from overground.messages import in_bytes, log, unknown
from overground.output.selection import case_dims, check_target, chosen, opened, whole_file
from overground.storage.layout import Tiling, even_chunks
from overground_solver import InputError

MAX_FILES = 10_000
_MAIN = {"gsm": "gamma", "sweep": "s", "sample": "s", "invert": "s_fit", "ground_matrix": "w"}


def _along_stations(result: xr.Dataset) -> dict[str, xr.Variable]:
    names = [
        name
        for name in (*result.coords, *sorted(map(str, result.data_vars)))
        if result[name].dims == ("station",)
    ]
    return {
        str(name): result[name].variable
        for name in sorted(names, key=lambda name: name != "station")
    }


def _cells(values: Any) -> list[Any]:
    """Plain values, with None where one is missing."""
    if values.dtype.kind == "M":
        return [
            None if text == "NaT" else text.removesuffix(".000000")
            for text in np.datetime_as_string(values, "us")
        ]
    return [
        None if isinstance(cell, float) and not math.isfinite(cell) else cell
        for cell in values.tolist()
    ]


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe precedes it."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        else cell
    )


def _csv(result: xr.Dataset, path: Path) -> None:
    """A row for each station of an inversion, or for each S-parameter of any other result."""
    if result.attrs["job"] == "invert":
        columns, sizes = _along_stations(result), {"station": result.sizes["station"]}
    else:
        main = result[_MAIN[result.attrs["job"]]]
        sizes = {str(dim): size for dim, size in main.sizes.items()}
        own = {
            str(name): v
            for name, v in result.variables.items()
            if set(v.dims) <= set(sizes) and name not in sizes
        }
        columns = {dim: result[dim].variable for dim in sizes} | dict(
            sorted(own.items(), key=lambda entry: entry[1].dtype.kind == "c")
        )
        if "ds" in result:
            log.warning("Warning: CSV leaves out the derivatives; export .nc or .npz for those.")
    headings = []
    for name, variable in columns.items():
        unit = variable.attrs.get("units", "1")
        headings += (
            [f"{name} re", f"{name} im"]
            if variable.dtype.kind == "c"
            else [name if unit == "1" else f"{name} ({unit})"]
        )
    tiling = Tiling(sizes, even_chunks(sizes, 200_000))
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(_as_text, headings))
        for region in map(tiling.region, range(len(tiling))):
            shape, parts = {dim: part.stop - part.start for dim, part in region.items()}, []
            for variable in columns.values():
                values = (
                    variable.isel(region, missing_dims="ignore")
                    .to_base_variable()
                    .load()
                    .set_dims(shape)
                    .values.ravel()
                )
                parts += [values.real, values.imag] if values.dtype.kind == "c" else [values]
            writer.writerows(
                zip(
                    *(
                        _cells(p) if p.dtype.kind in "fiu" else map(_as_text, _cells(p))
                        for p in parts
                    ),
                    strict=True,
                )
            )


def _geojson(result: xr.Dataset, path: Path) -> None:
    if result.attrs["job"] != "invert" or not {"latitude", "longitude"} <= set(result.coords):
        raise InputError(
            "GeoJSON needs an inversion whose stations have columns latitude and longitude (WGS 84); add them, "
            "or export CSV"
        )
    columns = {name: _cells(variable.values) for name, variable in _along_stations(result).items()}
    features = []
    for row in zip(*columns.values(), strict=True):
        properties = dict(zip(columns, row, strict=True))
        east, north = properties.pop("longitude"), properties.pop("latitude")
        point = (
            None
            if None in (east, north)
            else {"type": "Point", "coordinates": [east - 360 * (east > 180), north]}
        )
        features.append({"type": "Feature", "geometry": point, "properties": properties})
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False),
        encoding="utf-8",
    )


def _plain_strings(result: xr.Dataset) -> xr.Dataset:
    texts = {
        name: (v.dims, np.array(v.values.tolist(), str), v.attrs)
        for name, v in result.variables.items()
        if v.dtype.kind in "OT"
    }
    return result.drop_encoding().assign(texts)


def _netcdf(result: xr.Dataset, path: Path) -> None:
    try:
        import h5netcdf  # noqa: F401
    except ImportError:
        raise InputError("netCDF needs the extra overground[netcdf]; install it") from None
    plain = _plain_strings(result).chunk("auto")
    plain.attrs = {
        key: int(value) if isinstance(value, bool) else value for key, value in result.attrs.items()
    }
    plain.to_netcdf(path, engine="h5netcdf")


def _numpy(result: xr.Dataset, path: Path) -> None:
    if result.nbytes > machine_memory() / 2:
        raise InputError(
            f"the result takes {in_bytes(result.nbytes)}, too much for memory; use --select, or export netCDF"
        )
    arrays = {
        str(name): variable.values for name, variable in _plain_strings(result).variables.items()
    }
    arrays["dimensions"] = np.array(
        json.dumps({str(name): v.dims for name, v in result.variables.items()})
    )
    arrays["attributes"] = np.array(json.dumps(result.attrs))
    if "file" in arrays:
        arrays["file_name"] = arrays.pop("file")  # savez has its own argument of that name
    np.savez(path, allow_pickle=False, **arrays)


def _mesh(result: xr.Dataset, path: Path) -> None:
    """The antenna in metres. In Gmsh's format feed n is the group "feedn"."""
    import meshio

    if "triangles" not in result:
        raise InputError(
            "only the GSM of a meshed antenna holds a mesh; run `overground gsm` first"
        )
    blocks = [("triangle", 2, result["triangles"].values, result["triangle_feed"].values)]
    if path.suffix.lower() == ".stl":
        meshio.stl.write(
            str(path), meshio.Mesh(result["vertices"].values, [("triangle", blocks[0][2])])
        )
        return
    if "gaps" in result:
        blocks.append(("line", 1, result["gaps"].values, result["gap_feed"].values))
    tags = [feeds + 1 for *_, feeds in blocks]
    names = {
        f"feed{n}" if n else "metal": np.array([n + 1, dimension])
        for _, dimension, _, feeds in blocks
        for n in np.unique(feeds)
    }
    cells = [(kind, indices) for kind, _, indices, _ in blocks]
    mesh = meshio.Mesh(
        result["vertices"].values,
        cells,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.gmsh.write(str(path), mesh, fmt_version="2.2", binary=False)


def _square(result: xr.Dataset) -> xr.DataArray:
    s = result[_MAIN[result.attrs["job"]]]
    if result.attrs["job"] == "ground_matrix":
        raise InputError("W is no S-parameter; export it as netCDF or NumPy")
    if "s_parameter" in s.dims:
        if s.sizes["s_parameter"] > 1:
            raise InputError(
                "a fitted trace is written as a one-port; choose one, as --select s_parameter=S11"
            )
        return s.rename(s_parameter="port_out").expand_dims("port_in")
    if s.sizes["port_out"] != s.sizes["port_in"]:
        raise InputError(
            "Touchstone holds a square matrix; select both port_out and port_in, or neither"
        )
    return s


def _note(name: object, value: xr.Variable) -> str:
    if value.dtype.kind != "f":
        return f"{name} = {str(value.values)!a}"
    return f"{name} = {float(value):.10g} {value.attrs.get('units', '1').removeprefix('1')}"


def _touchstone(result: xr.Dataset, path: Path, impedances: Any, *, overwrite: bool) -> list[Path]:
    """One file for each case, numbered if there are several."""
    import skrf

    s = _square(result).sortby("frequency")
    dims, ports = case_dims(s), s.sizes["port_out"]
    shape = [s.sizes[dim] for dim in dims]
    if path.suffix.lower() != f".s{ports}p":
        raise InputError(
            f"the result has {ports} port(s); name the file {path.with_suffix(f'.s{ports}p')}"
        )
    if (count := math.prod(shape)) > MAX_FILES:
        raise InputError(
            f"that would be {count:,} files, and the limit is {MAX_FILES:,}; narrow it with --select {dims[0]}=VALUE"
        )
    paths = (
        [path]
        if count == 1
        else [path.with_stem(f"{path.stem}_{n:0{len(str(count - 1))}d}") for n in range(count)]
    )
    for target in paths:
        check_target(target, overwrite=overwrite)
    labels = {
        name: v.load()
        for name, v in result.variables.items()
        if v.dims and set(v.dims) <= set(dims) and v.dtype.kind in "fOUT"
    }
    values = s.transpose(*dims, "frequency", "port_out", "port_in").values
    ports_note = f"Out of ports {s['port_out'].values.tolist()!a}, into ports {s['port_in'].values.tolist()!a}"
    if "s_parameter" in result.dims:
        ports_note = f"The fit to {result['s_parameter'].values[0]}"
    for target, index in zip(paths, np.ndindex(*shape), strict=True):
        case = dict(zip(dims, index, strict=True))
        notes = [_note(name, v.isel(case, missing_dims="ignore")) for name, v in labels.items()]
        network = skrf.Network(
            f=s["frequency"].values,
            f_unit="Hz",
            s=values[index],
            z0=np.broadcast_to(impedances, values.shape[-3:-1]),
            name="overground",
        )
        network.comments = "\n".join(["Simulated with Overground", ports_note, *notes])
        text = network.write_touchstone(
            return_string=True,
            skrf_comment=False,
            version="1.0" if np.ptp(impedances) == 0 else "2.0",
        )
        with whole_file(target) as partial:
            partial.write_text(str(text), encoding="utf-8")
    return paths


_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": _csv,
    ".geojson": _geojson,
    ".nc": _netcdf,
    ".npz": _numpy,
    ".msh": _mesh,
    ".stl": _mesh,
}


def export_result(
    address: str, path: Path, selections: list[str], *, overwrite: bool
) -> list[Path]:
    suffix = path.suffix.lower()
    touchstone = re.fullmatch(r"\.s\d+p", suffix)
    if not touchstone and suffix not in _WRITERS:
        raise unknown("file ending", suffix, [".s1p", *_WRITERS])
    with opened(address) as whole:
        picks = chosen(whole, selections)
        numbered = (
            whole.assign_coords(sample=np.arange(whole.sizes["sample"]))
            if "sample" in picks
            else whole
        )
        result = numbered.isel({dim: [index] for dim, index in picks.items()})
        if touchstone:
            impedances = np.atleast_1d(whole.attrs.get("impedances", 50.0))
            if "port_in" in picks or "s_parameter" in whole.dims:
                impedances = impedances[min(picks.get("port_in", 0), len(impedances) - 1)]
            return _touchstone(result, path, impedances, overwrite=overwrite)
        check_target(path, overwrite=overwrite)
        with whole_file(path) as partial:
            _WRITERS[suffix](result, partial)
    return [path]
