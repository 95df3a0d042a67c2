"""The grid points and shell elements of NASTRAN bulk data, in the basic coordinate system.

The fields of each card are those of the MSC Nastran Quick Reference Guide. A group is the
elements that share a property number.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from overground.formats.meshes.elements import Elements, MeshFile, indices_of
from overground.formats.meshes.nastran_cards import Card, read_cards
from overground_solver import InputError
from overground_solver.common import Real

_LINES = ("CBAR", "CBEAM", "CROD", "CTUBE", "CBUSH", "CBUSH1D", "CGAP")
_CORNERS = {
    **dict.fromkeys(_LINES, 2),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), 3),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8", "CQUAD9", "CQUAD", "CSHEAR"), 4),
}
# The field ZOFFS, which moves a shell away from its grid points.
_OFFSET_FIELD = {"CTRIA3": 6, "CTRIAR": 6, "CQUAD4": 7, "CQUADR": 7, "CTRIA6": 9, "CQUAD8": 15}
_SOLIDS = ("CTETRA", "CPYRA", "CPYRAM", "CPENTA", "CHEXA")
# Cards that would add, copy or move metal, but are not read: other shells, replication (=),
# generated grids, and parts placed as superelements or instances.
_NOT_READ = re.compile(r"C(TRI|TRA|QUAD).*|=.*|GRID[BG].*|CGEN|SELOC|SEMPLN|INSTNCE|RELOC")
_DEEPEST_SYSTEM = 100  # systems defined in one another


@dataclass(frozen=True, eq=False)
class _System:
    """A coordinate system."""

    kind: str  # "R" (x, y, z), "C" (r, θ, z) or "S" (r, θ, φ), with angles in degrees
    origin: Real  # [xyz], in the basic system
    axes: Real  # [axis, xyz], in the basic system

    def to_basic(self, coordinates: list[float]) -> Real:
        """Return a point [xyz] in the basic system."""
        local = coordinates
        if self.kind == "C":
            radius, azimuth = coordinates[0], np.radians(coordinates[1])
            local = [radius * np.cos(azimuth), radius * np.sin(azimuth), coordinates[2]]
        elif self.kind == "S":
            radius, (polar, azimuth) = coordinates[0], np.radians(coordinates[1:])
            across = radius * np.sin(polar)
            local = [across * np.cos(azimuth), across * np.sin(azimuth), radius * np.cos(polar)]
        return np.asarray(self.origin + local @ self.axes)


def _system_through(card: Card, origin: Real, on_z: Real, in_xz: Real) -> _System:
    """Return the system with this origin, a point on its z axis and one in its x-z plane."""
    z = on_z - origin
    y = np.cross(z, in_xz - origin)
    if not np.linalg.norm(y) > 0:
        raise card.refusal("has its three points on one line; export it again")
    axes = np.array([np.cross(y, z), y, z])
    return _System(card.name[-1], origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))


@dataclass
class _Geometry:
    """Grid points and coordinate systems, which may be defined by one another in any order."""

    grids: dict[int, Card] = field(default_factory=dict)
    # A system's card, and the index of its number there, since a CORD1 card may define two.
    definitions: dict[int, tuple[Card, int]] = field(default_factory=dict)
    default_system: int = 0
    systems: dict[int, _System] = field(default_factory=dict)

    def add(self, card: Card) -> None:
        """Take in a card, if it is about grid points or systems."""
        if card.name == "GRID":
            earlier = self.grids.setdefault(card.whole(0), card)
            if earlier.fields[1:5] != card.fields[1:5]:
                raise card.refusal(f"{card.whole(0)} was defined before, at {earlier.place}")
        elif card.name == "GRDSET":
            self.default_system = card.whole(1, 0)
        elif re.fullmatch("CORD[12][RCS]", card.name):
            starts = (0, 4) if card.name[4] == "1" and card.text(4) else (0,)
            for start in starts:
                earlier, _ = self.definitions.setdefault(card.whole(start), (card, start))
                if earlier.fields != card.fields:
                    raise card.refusal(
                        f"{card.whole(start)} was defined before, at {earlier.place}"
                    )

    def point(self, grid: Card, depth: int = 0) -> Real:
        """Return a grid point [xyz] in the basic system."""
        coordinates = [grid.real(index) for index in (2, 3, 4)]
        return self._to_basic(coordinates, grid.whole(1, self.default_system), grid, depth)

    def _to_basic(self, coordinates: list[float], number: int, user: Card, depth: int) -> Real:
        if number == 0:
            return np.array(coordinates)
        if number not in self.definitions or depth > _DEEPEST_SYSTEM:
            raise user.refusal(
                f"is in the coordinate system {number}, which no CORD1 or CORD2 card defines from "
                "the basic one; export the mesh in the global system"
            )
        if number not in self.systems:
            self.systems[number] = self._system(*self.definitions[number], depth + 1)
        return self.systems[number].to_basic(coordinates)

    def _system(self, card: Card, start: int, depth: int) -> _System:
        if card.name.startswith("CORD1"):
            numbers = [card.whole(start + index) for index in (1, 2, 3)]
            if not set(numbers) <= self.grids.keys():
                raise card.refusal("names a grid point that the file lacks; export it again")
            points = [self.point(self.grids[number], depth) for number in numbers]
        else:
            if not any(card.fields[8:11]):
                raise card.refusal("lacks its continuation, with the third point; export it again")
            written = [[card.real(first + axis) for axis in range(3)] for first in (2, 5, 8)]
            points = [self._to_basic(point, card.whole(1, 0), card, depth) for point in written]
        return _system_through(card, *points)


def _check_is_read(card: Card) -> None:
    """Refuse a card that changes the shape, and that would otherwise be passed over."""
    if card.name in _OFFSET_FIELD:
        index = _OFFSET_FIELD[card.name]
        if card.text(index).isalpha() or card.real(index) != 0:
            raise card.refusal(
                "is offset from its grid points (ZOFFS); export the mesh with its offsets applied"
            )
    elif card.name not in _CORNERS:
        if _NOT_READ.fullmatch(card.name):
            raise card.refusal("is not read; export plain GRID, CTRIA3 and CQUAD4 cards")
        if card.name.split()[0].rstrip("*") in ("GRID", *_CORNERS) and card.name != "GRID":
            raise card.refusal("does not keep to fields of 8 columns; separate them by commas")


def read_nastran(path: Path) -> MeshFile:
    """Return the lines and shells of a NASTRAN file."""
    geometry = _Geometry()
    by_group: dict[tuple[int, int], list[list[int]]] = {}  # by corners and property number
    solids = 0
    for card in read_cards(path):
        _check_is_read(card)
        geometry.add(card)
        if corners := _CORNERS.get(card.name):
            grids = [card.whole(2 + corner) for corner in range(corners)]
            by_group.setdefault((corners, card.whole(1, 0)), []).append(grids)
        elif card.name in _SOLIDS:
            solids += 1
    if not geometry.grids:
        raise InputError("it holds no GRID cards, so it is not a NASTRAN mesh; export it again")

    points = np.array([geometry.point(grid) for grid in geometry.grids.values()])
    grid_numbers = np.array(list(geometry.grids))
    elements = [
        Elements(indices_of(np.array(grids), grid_numbers), (str(number),) if number else ())
        for (_, number), grids in by_group.items()
    ]
    return MeshFile(points, elements, solids)
