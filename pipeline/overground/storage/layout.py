"""What a result holds, and how it is cut into chunks that one task each owns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from overground_solver.common import Array

Region = dict[str, slice]


@dataclass(frozen=True)
class Variable:
    """An array that tasks fill chunk by chunk."""

    dims: tuple[str, ...]
    dtype: str
    units: str | None = None
    coordinate: bool = False


@dataclass(frozen=True, eq=False)
class Constant:
    """A small array that the client writes whole."""

    dims: tuple[str, ...]
    values: Array
    units: str | None = None
    coordinate: bool = False


def axis(name: str, values: Any, units: str | None = None) -> dict[str, Constant]:
    values = np.asarray(values)
    return {
        name: Constant(
            (name,), values.astype(object) if values.dtype.kind == "U" else values, units
        )
    }


@dataclass(frozen=True)
class Tiling:
    """The dimensions that tasks share out. Chunks are numbered, so no list of them is ever held."""

    sizes: dict[str, int]
    chunks: dict[str, int]

    def __len__(self) -> int:
        return math.prod(-(-self.sizes[dim] // chunk) for dim, chunk in self.chunks.items())

    def region(self, number: int) -> Region:
        region = {}
        for dim, chunk in reversed(self.chunks.items()):
            number, position = divmod(number, -(-self.sizes[dim] // chunk))
            region[dim] = slice(position * chunk, min((position + 1) * chunk, self.sizes[dim]))
        return dict(reversed(region.items()))


def even_chunks(sizes: Mapping[str, int], cells: float, first: str | None = None) -> dict[str, int]:
    """Chunks of at most `cells` cells, whole along `first` and the last dimensions as far as they go."""
    chunks = {}
    for dim in [dim for dim in sizes if dim == first] + [
        dim for dim in reversed(list(sizes)) if dim != first
    ]:
        pieces = -(-sizes[dim] // max(1, int(cells)))
        chunks[dim] = -(-sizes[dim] // pieces)
        cells /= chunks[dim]
    return {dim: chunks[dim] for dim in sizes}


@dataclass(frozen=True, eq=False)
class Layout:
    """`identity` is all that fixes the values; a run resumes only a store with the same."""

    job: str
    identity: dict[str, Any]
    variables: dict[str, Variable]
    constants: dict[str, Constant]
    chunks: dict[str, int]
    unlabelled: dict[str, int] = field(
        default_factory=dict
    )  # sizes of dimensions that no constant has
    attrs: dict[str, Any] = field(default_factory=dict)
    revision: int = 1

    @property
    def sizes(self) -> dict[str, int]:
        labelled = {
            d: n
            for c in self.constants.values()
            for d, n in zip(c.dims, c.values.shape, strict=True)
        }
        return labelled | self.unlabelled

    @property
    def bytes(self) -> int:
        sizes = self.sizes
        return sum(
            math.prod(sizes[dim] for dim in v.dims) * np.dtype(v.dtype).itemsize
            for v in self.variables.values()
        )
