"""A result as plain Zarr: unwritten cells read as NaN, and every chunk carries a checksum."""

import json
import warnings
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from overground.storage.layout import Constant, Region, Variable
from overground.storage.location import Location
from overground_solver import InputError
from overground_solver.common import Array

FORMAT_VERSION = 1

_UNWRITTEN = {"c": complex(np.nan, np.nan), "f": np.nan, "O": "", "i": -1, "u": 0, "b": False}


def is_intact(chunk: bytes | None) -> bool:
    return (
        chunk is not None
        and len(chunk) > 4
        and google_crc32c.value(chunk[:-4]) == int.from_bytes(chunk[-4:], "little")
    )


def check_format(attrs: dict[str, Any], place: object) -> None:
    if attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{place} has format {attrs['format_version']}, from a later Overground; upgrade to open it"
        )


@dataclass(frozen=True)
class Store:
    location: Location

    def metadata(self, name: str = "") -> dict[str, Any] | None:
        raw = self.location.read(f"{name}/zarr.json".lstrip("/"))
        try:
            return dict(json.loads(raw)) if raw else None
        except (ValueError, TypeError):
            return None

    def attrs(self) -> dict[str, Any]:
        return dict((self.metadata() or {}).get("attributes", {}))

    def update(self, attrs: dict[str, Any]) -> None:
        """In one write, so that a killed run leaves the old attributes or the new."""
        root = self.metadata() or {"zarr_format": 3, "node_type": "group", "attributes": {}}
        root["attributes"] = {
            key: value for key, value in (root["attributes"] | attrs).items() if value is not None
        }
        self.location.write("zarr.json", json.dumps(root, indent=1).encode())

    def consolidate(self) -> None:
        """xarray warns about a store that lacks this, and Zarr warns on writing it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(self.location.zarr_store())

    def array(self, name: str) -> Any:
        return zarr.open_array(
            self.location.zarr_store(), path=name, mode="r+", zarr_format=3
        ).with_config({"write_empty_chunks": True})

    def create(
        self, name: str, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...]
    ) -> None:
        """Write the array's metadata. Any chunks that it has stay."""
        self.location.delete(f"{name}/zarr.json")
        kind = np.dtype(variable.dtype).kind
        zarr.create_array(
            self.location.zarr_store(),
            name=name,
            shape=shape,
            chunks=tuple(max(1, size) for size in chunks),
            dtype=str if kind == "O" else variable.dtype,
            fill_value=_UNWRITTEN[kind],
            compressors=Crc32cCodec(),  # these numbers do not compress, and this codec notices a flipped bit
            dimension_names=variable.dims,
            attributes={"units": variable.units} if variable.units else {},
        )

    def put(self, name: str, constant: Constant) -> None:
        """Write a whole array, unless it is there already."""
        values, units = constant.values, constant.units
        if values.dtype.kind == "M":  # the CF convention, which xarray turns back into times
            values, units = (
                (values - np.datetime64("2000-01-01")) / np.timedelta64(1, "us"),
                "microseconds since 2000-01-01",
            )
        if values.dtype.kind == "m":
            values, units = values / np.timedelta64(1, "s"), "s"
        values = values.astype(object) if values.dtype.kind in "UST" else values
        stored = self.metadata(name) and self.has_chunk(name, {})
        if stored and np.array_equal(
            self.array(name)[...], values, equal_nan=values.dtype.kind in "fc"
        ):
            return
        self.location.delete("/".join([name, "c", *"0" * values.ndim]))
        self.create(
            name, Variable(constant.dims, values.dtype.str, units), values.shape, values.shape
        )
        self.array(name)[...] = values

    def chunk_key(self, name: str, region: Region) -> str:
        metadata = self.metadata(name)
        assert metadata is not None
        shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        dims = metadata.get("dimension_names") or []
        return "/".join(
            [
                name,
                "c",
                *(
                    str(region[d].start // n if d in region else 0)
                    for d, n in zip(dims, shape, strict=True)
                ),
            ]
        )

    def has_chunk(self, name: str, region: Region) -> bool:
        return is_intact(self.location.read(self.chunk_key(name, region)))

    def _selection(self, array: Any, region: Region) -> tuple[slice, ...]:
        return tuple(region.get(dim, slice(None)) for dim in array.metadata.dimension_names or ())

    def write(self, name: str, region: Region, values: Array) -> None:
        """Write one whole chunk."""
        array = self.array(name)
        key = self.chunk_key(name, region)
        if (old := self.location.read(key)) is not None and not is_intact(old):
            self.location.delete(key)  # Zarr may read a chunk before it writes it
        array[self._selection(array, region)] = values

    def read(self, name: str, region: Region) -> Array:
        array = self.array(name)
        return np.asarray(array[self._selection(array, region)])
