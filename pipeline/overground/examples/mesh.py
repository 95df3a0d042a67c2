"""The mesh example's antenna: a 140 × 10 mm strip, and a longer reflector 35 mm above it."""

from pathlib import Path
from typing import NamedTuple

CELL = 5  # mm
ACROSS = (-CELL, 0, CELL)  # the y of the nodes across a strip, in mm
QUADRILATERAL = 3  # Gmsh's number for this kind of element


class Strip(NamedTuple):
    name: str
    half_length: int  # mm
    z: int  # mm


STRIPS = (Strip("driven", 70, 0), Strip("reflector", 80, 35))


def _section(name: str, rows: list[str]) -> str:
    return "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])


def _numbered(rows: list[str]) -> list[str]:
    return [f"{number} {row}" for number, row in enumerate(rows, 1)]


def write_mesh(folder: Path) -> None:
    """Write mesh.msh in Gmsh's format 2.2, with a physical group for each strip."""
    groups: list[str] = []
    nodes: list[str] = []
    elements: list[str] = []
    for group, strip in enumerate(STRIPS, 1):
        groups.append(f'2 {group} "{strip.name}"')
        first_node = len(nodes) + 1
        along = range(-strip.half_length, strip.half_length + 1, CELL)
        nodes += [f"{x} {y} {strip.z}" for x in along for y in ACROSS]
        for column in range(len(along) - 1):
            for row in range(len(ACROSS) - 1):
                corner = first_node + len(ACROSS) * column + row
                ahead = corner + len(ACROSS)
                corners = f"{corner} {ahead} {ahead + 1} {corner + 1}"
                elements.append(f"{QUADRILATERAL} 2 {group} {group} {corners}")
    (folder / "mesh.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        + _section("PhysicalNames", groups)
        + _section("Nodes", _numbered(nodes))
        + _section("Elements", _numbered(elements))
    )
