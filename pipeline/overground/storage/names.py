"""Names and units that survive on every disk and in xarray. Each array of a store is a folder."""

import os
import re
import unicodedata
from collections.abc import Iterable

from overground.messages import log
from overground.storage.location import Location
from overground.storage.ownership import OWNER_KEY, PRIVATE_FOLDER
from overground_solver import InputError

# From Microsoft's "Naming Files, Paths, and Namespaces".
_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³]) *(\..*)?", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]|[. ]$')

_STORES_OWN = {"zarr.json", PRIVATE_FOLDER}


def _folded(name: str) -> str:
    """Return the name as the usual disks of Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def _windows_refuses(name: str) -> bool:
    return bool(_DEVICE.fullmatch(name) or _FORBIDDEN.search(name))


def portable_name(name: str, taken: Iterable[str], prefix: str) -> str:
    """Return a name for a user's label that is a folder of its own on every disk.

    Characters that Windows forbids become "_". A name that Windows reserves, or that is among
    `taken` when case is ignored, becomes "<prefix>_<name>".
    """
    used = {_folded(other) for other in (*taken, *_STORES_OWN)}
    name = _FORBIDDEN.sub("_", name)
    while not name or _folded(name) in used or _DEVICE.fullmatch(name):
        name = f"{prefix}_{name}"
    return name


def _is_windows() -> bool:
    return os.name == "nt"


def check_names(location: Location, new: Iterable[str], existing: Iterable[str]) -> None:
    """Refuse names that this disk cannot hold, and warn of those that another disk could not."""
    seen = {_folded(name): name for name in existing}
    for name in new:
        twin = seen.setdefault(_folded(name), name)
        if "/" in name or name in _STORES_OWN:
            raise InputError(f"a result cannot hold a variable called {name!r}; rename it")
        if twin != name:
            fault = f"{twin} and {name} share one folder on a disk that ignores case"
            fails_here = location.has(OWNER_KEY.upper())
        elif _windows_refuses(name):
            fault = f"{name!r} cannot be a folder's name on Windows"
            fails_here = _is_windows()
        else:
            continue
        if fails_here:
            raise InputError(f"{location}: {fault}; rename the layer or the dimension")
        log.warning("Warning: %s, so %s cannot be copied there.", fault, location)


def storable_units(units: str) -> str:
    """Return units that xarray can open: it takes any with the word "since" for a date."""
    if "since" not in units:
        return units
    import xarray

    try:
        xarray.decode_cf(xarray.Dataset({"probe": ("row", [0.0], {"units": units})})).load()
    except (ValueError, OverflowError, ImportError):
        return units.replace("since", "after")
    return units
