"""Opening stores and users' datasets with xarray."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from overground.storage.location import Folder, locate
from overground.storage.store import check_format
from overground_solver import InputError

if TYPE_CHECKING:
    import xarray


def open_dataset(address: str | os.PathLike[str], chunks: Any = None) -> "xarray.Dataset":
    """A Zarr store or a netCDF file, read only as its values are asked for."""
    import xarray  # the commands that only write a store start faster without it

    location = locate(address)
    if isinstance(location, Folder) and not location.path.exists():
        raise InputError("no such file or folder; check the name")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about consolidated metadata, either way
            if isinstance(location, Folder) and location.path.is_file():
                dataset = xarray.open_dataset(location.path, chunks=chunks, engine="h5netcdf")
            else:
                dataset = xarray.open_zarr(
                    location.zarr_store(read_only=True), chunks=chunks, decode_timedelta=False
                )
    except Exception as error:  # each backend has its own
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"cannot be opened as Zarr or netCDF-4 ({cause}); netCDF needs the extra overground[netcdf]"
        ) from None
    if "overground_version" in dataset.attrs:
        check_format(dataset.attrs, location)
    return dataset


def open_result(address: str | os.PathLike[str]) -> "xarray.Dataset":
    if os.fspath(address).lower().endswith(".toml"):
        raise InputError("this is a study; run it first, and give the folder that -o named")
    dataset = open_dataset(address)
    if "job" not in dataset.attrs:
        raise InputError("this is not a result of Overground; give the folder that -o named")
    return dataset
