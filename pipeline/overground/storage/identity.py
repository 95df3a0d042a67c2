"""Whether a store holds the same study as a run, and what to say if it does not."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from overground.storage.layout import Layout
from overground_solver import InputError

REPLACE_ADVICE = "choose another output, or pass --overwrite (overwrite=True) to replace it"
_DIFFERENCES_SHOWN = 4


class Difference(NamedTuple):
    key: str  # such as "ground.height"
    stored: Any  # None if the key is absent
    wanted: Any

    def __str__(self) -> str:
        stored = "absent" if self.stored is None else str(self.stored)
        wanted = "absent" if self.wanted is None else str(self.wanted)
        return f"{self.key} was {stored:.70} and is now {wanted:.70}"


def _differences(stored: Any, wanted: Any, key: str = "") -> Iterator[Difference]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored | wanted:
            inner_key = f"{key}.{name}" if key else name
            yield from _differences(stored.get(name), wanted.get(name), inner_key)
    elif stored != wanted:
        yield Difference(key, stored, wanted)


def differences(attrs: dict[str, Any], layout: Layout) -> list[Difference]:
    """Return the keys in which a store's identity is not the layout's."""
    wanted = json.loads(json.dumps(layout.identity))  # tuples become lists, as in the store
    return list(_differences(json.loads(attrs["identity"]), wanted))


def _only_adds_rows(changes: list[Difference]) -> bool:
    if [change.key for change in changes] != ["sample.count"]:
        return False
    return bool(changes[0].wanted > changes[0].stored)


def check_same_study(attrs: dict[str, Any], layout: Layout, place: object) -> None:
    """Raise unless a store with these attributes holds this study, or the start of this sample."""
    if attrs["job"] != layout.job:
        raise InputError(
            f"{place} holds the result of {attrs['job']}, not of {layout.job}; {REPLACE_ADVICE}"
        )
    changes, advice = differences(attrs, layout), REPLACE_ADVICE
    if not changes:
        return
    if _only_adds_rows(changes):
        if layout.identity["sample"]["method"] != "latin":
            return
        advice = f"{advice}, since a Latin hypercube cannot be extended"
    listed = "; ".join(map(str, changes[:_DIFFERENCES_SHOWN]))
    raise InputError(f"{place} holds a different study: {listed}. To go on, {advice}")
