"""Starting a store, or taking up one that an earlier run left."""

import json
from collections.abc import Iterator
from typing import Any

from overground import __version__
from overground.messages import in_bytes, log
from overground.storage.layout import Constant, Layout, Tiling
from overground.storage.store import FORMAT_VERSION, Store, check_format
from overground_solver import InputError
from overground_solver.hashing import digest


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in dict.fromkeys([*old, *new]):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new


def _refuse_change(
    store: Store, attrs: dict[str, Any], layout: Layout, identity: dict[str, Any]
) -> None:
    mend = "choose another output, or pass --overwrite (overwrite=True) to replace it"
    if attrs["job"] != layout.job:
        raise InputError(
            f"{store.location} holds the result of {attrs['job']}, not of {layout.job}; {mend}"
        )
    changes = list(_differences(json.loads(attrs["identity"]), identity))
    if len(changes) == 1 and changes[0][0] == "sample.count" and changes[0][2] > changes[0][1]:
        if identity["sample"]["method"] != "latin":
            return
        mend = f"a Latin hypercube cannot be extended; {mend}"
    if changes:
        listed = "; ".join(
            f"{key} was {old!s:.70} and is now {new!s:.70}" for key, old, new in changes[:4]
        )
        raise InputError(
            f"{store.location} holds a different study: {listed.replace('None', 'absent')}. To go on, {mend}"
        )


def _check_space(store: Store, needed: int) -> None:
    total, free = store.location.space()
    if needed > total:
        raise InputError(
            f"the job is too large for this machine: it writes {in_bytes(needed)}, "
            f"and the disk of {store.location} holds {in_bytes(total)}"
        )
    if needed > free:
        log.warning(
            "The result takes %s and only %s is free. The run stops when the disk is full, and can be resumed.",
            in_bytes(needed),
            in_bytes(free),
        )


class Claim:
    """One run's hold on a store. Until `started`, a store holds no results and any study may replace it."""

    def __init__(self, store: Store, layout: Layout, *, overwrite: bool) -> None:
        self.store, self.layout = store, layout
        identity, attrs = json.loads(json.dumps(layout.identity)), store.attrs()
        ours = "identity" in attrs and "format_version" in attrs
        self.resumed = ours and attrs.get("started", True) and not overwrite
        if self.resumed:
            check_format(attrs, store.location)
            _refuse_change(store, attrs, layout, identity)
        elif any(not key.endswith(".partial") for key in store.location.keys()):  # noqa: SIM118 (not a dict)
            if not any(map(store.location.has, ("zarr.json", ".zgroup"))):
                raise InputError(
                    f"{store.location} exists and is not a Zarr store, so it is never replaced; choose another output"
                )
            if not ours and not overwrite:
                raise InputError(
                    f"{store.location} exists; choose another output, or pass --overwrite (overwrite=True)"
                )
        if not self.resumed:
            _check_space(store, layout.bytes)
            if ours:
                store.update({"started": False, "complete": False})
            store.location.clear()
        self.chunks: dict[str, int] = json.loads(attrs["chunks"]) if self.resumed else layout.chunks
        text = json.dumps(identity)
        self.token = digest(text)
        self._coordinates: set[str] = (
            set(attrs.get("coordinates", "").split()) if self.resumed else set()
        )
        unchanged = self.resumed and attrs["identity"] == text
        store.update(
            {"format_version": FORMAT_VERSION, "overground_version": __version__, "job": layout.job}
            | {
                "complete": bool(unchanged and attrs.get("complete")),
                "started": self.resumed,
                "failure": None,
            }
            | layout.attrs
            | {"identity": text, "chunks": json.dumps(self.chunks)}
        )
        self._lay_out()

    def _lay_out(self) -> None:
        sizes = self.layout.sizes
        for name, variable in self.layout.variables.items():
            shape = tuple(sizes[dim] for dim in variable.dims)
            old = (self.store.metadata(name) or {}).get("shape")
            if old == list(shape):
                continue
            if (
                old and old[0] % self.chunks[variable.dims[0]]
            ):  # an extended sample: its last chunk gains rows
                last = f"{name}/c/{old[0] // self.chunks[variable.dims[0]]}"
                for key in [last] * self.store.location.has(last) + list(
                    self.store.location.keys(last)
                ):
                    self.store.location.delete(key)
            self.store.create(
                name,
                variable,
                shape,
                tuple(self.chunks.get(dim, sizes[dim]) for dim in variable.dims),
            )
        self._coordinates |= {
            name for name, variable in self.layout.variables.items() if variable.coordinate
        }
        self.add(self.layout.constants, {})

    def tiling(self, *dims: str) -> Tiling:
        return Tiling(self.layout.sizes, {dim: self.chunks[dim] for dim in dims or self.chunks})

    def add(self, constants: dict[str, Constant], attrs: dict[str, Any]) -> None:
        for name, constant in constants.items():
            self.store.put(name, constant)
        self._coordinates |= {name for name, constant in constants.items() if constant.coordinate}
        self.store.update(attrs | {"coordinates": " ".join(sorted(self._coordinates)) or None})
        if constants or not attrs:
            self.store.consolidate()

    def finish(self) -> None:
        if self.resumed:
            for key in self.store.location.keys():  # noqa: SIM118
                if key.endswith(".partial"):
                    self.store.location.delete(key)
        self.store.update({"complete": True})
