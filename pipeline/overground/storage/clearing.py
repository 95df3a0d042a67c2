"""What in a folder belongs to a store, and deleting only that."""

import re

from overground.storage.location import PARTIAL, Folder, Location
from overground.storage.ownership import PRIVATE_FOLDER
from overground.storage.store import ROOT_KEY, Store

# What file browsers leave in any folder that they have shown.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory", re.IGNORECASE)
_PARTIAL_FILE = re.compile(rf"(.*[./])?[0-9a-f]{{32}}{re.escape(PARTIAL)}")

# Below an array's folder, in Zarr's formats 3 and 2.
_CHUNK_3 = re.compile(r"c([/.]\d+)*")
_CHUNK_2 = re.compile(r"\d+([/.]\d+)*")
_ARRAY_METADATA = ("zarr.json", ".zattrs", ".zarray")
_ROOT_METADATA_2 = (".zmetadata", ".zattrs", ".zgroup")


def is_empty(location: Location) -> bool:
    """Return whether a folder holds nothing that anyone could want."""
    return all(
        key.startswith(f"{PRIVATE_FOLDER}/")
        or _PARTIAL_FILE.fullmatch(key)
        or _LITTER.fullmatch(key.rpartition("/")[2])
        for key in location.keys()  # noqa: SIM118 (not a dict)
    )


def is_zarr(location: Location) -> bool:
    return location.has(ROOT_KEY) or location.has(".zgroup")


def delete_array(store: Store, name: str) -> None:
    """Delete an array's chunks and metadata, and leave any other file in its folder."""
    location = store.location
    store.check_owner()
    if isinstance(location, Folder) and (location.path / name).is_symlink():
        (location.path / name).unlink()  # what it points to may be another store's
        return
    chunk = _CHUNK_2 if location.has(f"{name}/.zarray") else _CHUNK_3
    for key in list(location.keys(name)):
        if chunk.fullmatch(key.removeprefix(f"{name}/")) or _PARTIAL_FILE.fullmatch(key):
            store.delete(key)
    for metadata in _ARRAY_METADATA:  # last, so that a half-deleted array is still known as one
        store.delete(f"{name}/{metadata}")
    location.prune(name)


def delete_arrays(store: Store) -> None:
    """Delete every array of a Zarr store. Notes, pictures and other stores inside it stay."""
    location, listed = store.location, store.arrays()
    for name in location.folders():
        node_type = (store.metadata(name) or {}).get("node_type")
        if name in listed or node_type == "array" or location.has(f"{name}/.zarray"):
            delete_array(store, name)
    for key in _ROOT_METADATA_2:
        if location.has(key):
            store.delete(key)


def delete_partial_files(store: Store) -> None:
    """Delete what killed runs left half-written."""
    folders = store.arrays()
    for key in list(store.location.keys()):
        is_ours = "/" not in key or key.partition("/")[0] in folders
        if is_ours and _PARTIAL_FILE.fullmatch(key):
            store.delete(key)
