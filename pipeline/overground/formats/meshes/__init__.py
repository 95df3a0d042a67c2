"""Surface meshes from Gmsh, STL and NASTRAN files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from overground.formats.meshes.elements import Elements, MeshFile
from overground.formats.meshes.gmsh import read_gmsh
from overground.formats.meshes.nastran import read_nastran
from overground.formats.meshes.stl import read_stl
from overground.messages import about, log, unknown
from overground_solver import InputError
from overground_solver.antenna.mesh import (
    Mesh,
    centre_of,
    check_conforming,
    cleaned,
    split_quadrilaterals,
)
from overground_solver.common import Index, Real

_FARTHEST = 1e9  # m; map coordinates reach 1e7
_READERS: dict[str, Callable[[Path], MeshFile]] = {
    ".msh": read_gmsh,
    ".stl": read_stl,
    ".nas": read_nastran,
    ".bdf": read_nastran,
    ".fem": read_nastran,
    ".dat": read_nastran,
}


def read_mesh(path: Path, scale: float) -> Mesh:
    """Return the cleaned surface in metres, where `scale` is the file's unit in metres.

    Curved elements keep only their corners. Points and volumes are dropped.
    """
    with about(path):
        ending = path.suffix.lower()
        if ending not in _READERS:
            raise unknown("mesh format", ending, _READERS)
        source = _READERS[ending](path)
        mesh = cleaned(_as_triangles(source.points * scale, source.elements))
        check_conforming(mesh)
        if not mesh.unknowns:
            raise InputError(
                "no two triangles share an edge; join the surfaces and mesh them together"
            )
    if source.solids:
        log.warning(
            "Warning: %s has %d volume element(s), which are left out; "
            "only triangles and quadrilaterals are metal.",
            path,
            source.solids,
        )
    return mesh


def _as_triangles(points: Real, blocks: list[Elements]) -> Mesh:
    """Return the triangles, with the faces and the lines of each group."""
    surfaces = [block for block in blocks if block.corners.shape[1] > 2 and len(block.corners)]
    if not surfaces:
        raise InputError(
            "it holds no triangles or quadrilaterals; export the surface mesh "
            "(in Gmsh, put it in a physical group)"
        )
    if any(((b.corners < 0) | (b.corners >= len(points))).any() for b in blocks):
        raise InputError("an element names a vertex that the file lacks; export it again")
    if (abs(points) > _FARTHEST).any():
        raise InputError(f"a vertex lies beyond {_FARTHEST:g} m, so it is damaged; export it again")
    centre = centre_of(points[np.concatenate([block.corners.ravel() for block in surfaces])])

    triangles = []
    faces: dict[str, list[Index]] = {}
    count = 0
    for block in surfaces:
        corners = block.corners
        if corners.shape[1] == 4:
            corners = split_quadrilaterals(points, corners, centre)
        for group in block.groups:
            faces.setdefault(group, []).append(count + np.arange(len(corners)))
        triangles.append(corners)
        count += len(corners)

    lines: dict[str, list[Index]] = {}
    for block in blocks:
        if block.corners.shape[1] == 2:
            for group in block.groups:
                lines.setdefault(group, []).append(block.corners)
    return Mesh(points, np.concatenate(triangles), _joined(faces), _joined(lines))


def _joined(groups: dict[str, list[Index]]) -> dict[str, Index]:
    return {name: np.concatenate(parts) for name, parts in groups.items()}
