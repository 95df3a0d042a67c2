"""How far a store has come."""

import math
import re
from dataclasses import dataclass
from typing import Any

from overground.storage.store import Store, check_format, is_intact
from overground_solver import InputError


@dataclass(frozen=True)
class Status:
    attrs: dict[str, Any]
    expected: int
    present: int
    damaged: list[str]

    @property
    def complete(self) -> bool:
        return (
            bool(self.attrs.get("complete")) and self.present == self.expected and not self.damaged
        )


def store_status(store: Store, *, verify: bool) -> Status:
    """Count the chunks of every array; with verify, read each and test its checksum. Nothing is changed."""
    root = store.metadata() or {}
    attrs = root.get("attributes", {})
    if "job" not in attrs:
        raise InputError(
            f"{store.location} is not a result of Overground; give the folder that -o named"
        )
    check_format(attrs, store.location)
    expected = present = 0
    damaged = []
    for name, array in (root.get("consolidated_metadata") or {}).get("metadata", {}).items():
        chunks = array["chunk_grid"]["configuration"]["chunk_shape"]
        expected += math.prod(
            -(-size // chunk) for size, chunk in zip(array["shape"], chunks, strict=True)
        )
        for key in store.location.keys(name):
            if re.fullmatch(r"/c(/\d+)*", key.removeprefix(name)):
                present += 1
                if verify and not is_intact(store.location.read(key)):
                    damaged.append(key)
    return Status(attrs, expected, present, sorted(damaged))
