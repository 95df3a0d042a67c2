"""What `plot` and `export` share: opening a result, --select, and writing a file safely."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from overground.messages import about, log, unknown
from overground.output.labels import described
from overground.storage.reading import open_result
from overground.units import UNITS, to_si
from overground_solver import InputError


def _position(result: xr.Dataset, dim: str, text: str) -> int:
    coordinate = result[dim]
    if (
        dim == "station"
        and "file" in result.coords
        and text in (files := result["file"].values.tolist())
    ):
        return int(files.index(text))
    labels = (
        [str(label) for label in coordinate.values] if coordinate.dtype.kind in "OUST" else None
    )
    if labels is not None:
        if text not in labels:
            raise unknown("value", text, labels[:50])
        return labels.index(text)
    unit = coordinate.attrs.get("units")
    value, values = to_si(text, unit if unit in UNITS else "1"), coordinate.values
    if not values.min() - 1e-9 * abs(value) <= value <= values.max() + 1e-9 * abs(value):
        mend = (
            "a bare number is SI, so add the unit"
            if unit in UNITS and unit != "1"
            else "choose one within that"
        )
        raise InputError(f"{value:g} is outside {values.min():g} to {values.max():g}; {mend}")
    nearest = int(np.abs(values - value).argmin())
    if abs(values[nearest] - value) > 1e-6 * abs(value):
        log.warning("The nearest value to %s is %s.", text, described(coordinate[nearest]))
    return nearest


def chosen(result: xr.Dataset, selections: list[str]) -> dict[str, int]:
    """The index that each NAME=VALUE picks."""
    positions = {}
    for selection in selections:
        name, equals, text = (part.strip() for part in selection.partition("="))
        with about(f"--select {selection}"):
            if not equals:
                raise InputError("write it as NAME=VALUE, such as frequency=1.5GHz")
            if name not in result.dims:
                raise unknown("dimension", name, map(str, result.dims))
            if name in positions:
                raise InputError(
                    f"{name} is selected twice; give one value, or none to keep them all"
                )
            positions[name] = _position(result, name, text)
    return positions


@contextmanager
def opened(address: str) -> Iterator[xr.Dataset]:
    with about(address):
        result = open_result(address)
        if not result.attrs["started"]:
            raise InputError("it holds no results yet; run its command again")
    if not result.attrs["complete"]:
        log.warning(
            "Warning: %s is incomplete, and its unfinished cells are NaN; the same command completes it.",
            address,
        )
    try:
        yield result
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise InputError(
            f"{address} has a damaged chunk; run its command again to mend it"
        ) from None


def check_target(path: Path, *, overwrite: bool) -> None:
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(
            f"{path} exists; choose another name" + ", or pass --overwrite" * path.is_file()
        )


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` only once it is written to the end."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def case_dims(s: xr.DataArray) -> list[str]:
    return [
        str(dim) for dim in s.dims if dim not in ("frequency", "port_out", "port_in", "s_parameter")
    ]
