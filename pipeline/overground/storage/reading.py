"""Opening stores and users' datasets with xarray."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from overground.storage.location import Folder, Location, locate
from overground.storage.migrations import migrated_view
from overground.storage.names import storable_units
from overground.storage.status import store_status
from overground.storage.store import Store, is_result
from overground_solver import InputError

if TYPE_CHECKING:
    import xarray

_MEND = "copy it again, or run its command again to mend it"


def _is_file(location: Location) -> bool:
    return isinstance(location, Folder) and location.path.is_file()


def _check_nothing_is_lost(store: Store) -> None:
    """Raise if a result lacks chunks that it claims to have; they would read as NaN in silence."""
    attrs = store.attrs()
    if not is_result(attrs):
        return
    if store.metadata() is None:
        raise InputError(f"its zarr.json is missing or damaged; {_MEND}")
    if not attrs.get("complete"):
        return
    if missing := store_status(store, verify=False).missing:
        raise InputError(
            f"it is incomplete: {sum(missing.values())} chunk(s) are missing from "
            f"{', '.join(list(missing)[:5])}, as after an interrupted copy; {_MEND}"
        )


def _opened(location: Location, **options: Any) -> "xarray.Dataset":
    import xarray  # the commands that only write a store start faster without it

    if _is_file(location):
        return xarray.open_dataset(location.address, engine="h5netcdf", **options)
    source = location.zarr_store(read_only=True)
    dataset: xarray.Dataset = xarray.open_zarr(source, decode_timedelta=False, **options)
    return dataset


def _with_dates(location: Location, chunks: Any) -> "xarray.Dataset":
    """Return the dataset with its dates decoded. Units such as "s since start" are no date."""
    import xarray

    try:
        return _opened(location, chunks=chunks)
    except ValueError as error:
        if "decode time" not in str(error):
            raise
    dataset = _opened(location, chunks=chunks, decode_times=False)
    for variable in dataset.variables.values():
        if isinstance(units := variable.attrs.get("units"), str):
            variable.attrs["units"] = storable_units(units)
    return xarray.decode_cf(dataset, decode_timedelta=False)


def open_dataset(address: str | os.PathLike[str], chunks: Any = None) -> "xarray.Dataset":
    """Return a Zarr store or a netCDF file, read only as its values are asked for."""
    location = locate(address)
    if isinstance(location, Folder) and not location.path.exists():
        raise InputError("no such file or folder; check the name")
    if not _is_file(location):
        _check_nothing_is_lost(Store(location))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about consolidated metadata, either way
            dataset = _with_dates(location, chunks)
    except Exception as error:  # each backend has its own
        cause = str(error).partition("\n")[0]
        if "checksum" in cause:
            raise InputError(f"it has a damaged chunk; {_MEND}") from None
        raise InputError(
            f"cannot be opened as Zarr or netCDF-4 ({cause}); "
            "netCDF needs the extra overground[netcdf]"
        ) from None
    if "overground_version" in dataset.attrs:
        return migrated_view(dataset, location)
    return dataset


def open_result(address: str | os.PathLike[str]) -> "xarray.Dataset":
    """Return what a job of Overground wrote, and refuse anything else."""
    if os.fspath(address).lower().endswith(".toml"):
        raise InputError("this is a study; run it first, and give the folder that -o named")
    dataset = open_dataset(address)
    if "job" not in dataset.attrs:
        raise InputError("this is not a result of Overground; give the folder that -o named")
    return dataset
