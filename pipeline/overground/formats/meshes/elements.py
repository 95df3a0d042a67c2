"""What the reader of a mesh file returns, whatever the format."""

from dataclasses import dataclass

import numpy as np

from overground_solver import InputError
from overground_solver.common import Index, Real


@dataclass(frozen=True, eq=False)
class Elements:
    """Lines, triangles or quadrilaterals that all belong to the same groups."""

    corners: Index  # [element, 2 or 3 or 4], indices of points
    groups: tuple[str, ...] = ()  # each group's number, and its name if it has one


@dataclass(frozen=True, eq=False)
class MeshFile:
    """A mesh as its file gives it, before any cleaning."""

    points: Real  # [point, xyz], in the file's unit and order
    elements: list[Elements]
    solids: int = 0  # how many volume elements were left out


def indices_of(numbers: Index, point_numbers: Index) -> Index:
    """Return the index of the point that has each of these numbers in the file."""
    if not np.isin(numbers, point_numbers).all():
        raise InputError("an element names a vertex that the file lacks; export it again")
    order = np.argsort(point_numbers, kind="stable")
    return np.asarray(order[np.searchsorted(point_numbers[order], numbers)])
