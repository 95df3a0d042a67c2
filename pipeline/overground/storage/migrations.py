"""The store format's version, and the way from each earlier format to today's.

To change the format, raise FORMAT_VERSION and add a `Migration` under the old number. A change in
what a job computes is no change of format: raise that job's `Layout.revision`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

from overground_solver import InputError

if TYPE_CHECKING:
    import xarray

    from overground.storage.store import Store

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Migration:
    """One step, from a format to the next."""

    # Shows an opened store as the next format would. Reading never changes a store.
    view: "Callable[[xarray.Dataset], xarray.Dataset]"
    # Changes a store that a run is about to resume. It must be safe to repeat after a kill.
    rewrite: "Callable[[Store], None]"


MIGRATIONS: dict[int, Migration] = {}  # by the format that each starts from


def check_format(attrs: Mapping[str, Any], place: object) -> range:
    """Return the formats that a store must be migrated from, in order; raise if there is no way."""
    version = attrs.get("format_version", FORMAT_VERSION)
    is_number = isinstance(version, Integral)  # netCDF gives NumPy's integers
    if is_number and version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format {version}, from a later Overground; upgrade to open it"
        )
    if not is_number or set(range(version, FORMAT_VERSION)) - set(MIGRATIONS):
        raise InputError(f"{place} has format {version}, which Overground does not know")
    return range(version, FORMAT_VERSION)


def migrated_view(dataset: "xarray.Dataset", place: object) -> "xarray.Dataset":
    """Return an opened result in today's format."""
    for version in check_format(dataset.attrs, place):
        dataset = MIGRATIONS[version].view(dataset).assign_attrs(format_version=version + 1)
    return dataset


def migrate(store: "Store") -> None:
    """Bring a store to today's format, in place."""
    for version in check_format(store.attrs(), store.location):
        MIGRATIONS[version].rewrite(store)
        store.update({"format_version": version + 1})
