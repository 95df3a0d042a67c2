"""Surface meshes from Gmsh (2.2 and 4.1), STL and NASTRAN files."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from overground.formats.text import decode, read_bytes
from overground.messages import about, unknown
from overground_solver import InputError
from overground_solver.antenna.mesh import (
    Mesh,
    centre_of,
    check_conforming,
    cleaned,
    split_quadrilaterals,
)
from overground_solver.common import Array

_READERS = {
    ".msh": meshio.gmsh,
    ".stl": meshio.stl,
    ".nas": meshio.nastran,
    ".bdf": meshio.nastran,
    ".fem": meshio.nastran,
    ".dat": meshio.nastran,
}
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


def _tidied(raw: bytes, suffix: str) -> bytes:
    if (
        suffix == ".stl"
        and len(raw) >= 84
        and len(raw) == 84 + 50 * int.from_bytes(raw[80:84], "little")
    ):
        return raw
    if suffix == ".msh" and re.match(rb"\s*\$MeshFormat\s+\S+ 1 ", raw):
        return raw
    lines = [line.rstrip() for line in decode(raw).split("\n") if line.strip()]
    if _READERS[suffix] is meshio.nastran:
        lines = [line.upper() for line in lines]
        lines = (
            ["BEGIN BULK"] * (not any(line.startswith("BEGIN BULK") for line in lines))
            + lines
            + ["ENDDATA"]
        )
    else:
        lines = [line.lstrip().lower() if suffix == ".stl" else line.lstrip() for line in lines]
        if suffix == ".stl" and not lines[-1:][0].startswith("endsolid"):
            raise InputError("it ends early, or is not STL; export it again")
        if suffix == ".msh" and "$EndElements" not in lines:
            raise InputError(
                "it ends early, or is not a Gmsh mesh; export it again as version 2.2 or 4.1"
            )
    return "\n".join([*lines, ""]).encode()


def _parsed(path: Path) -> meshio.Mesh:
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise unknown("mesh format", suffix, _READERS)
    raw = read_bytes(path)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        try:
            (copy := Path(folder) / f"mesh{suffix}").write_bytes(_tidied(raw, suffix))
            with contextlib.suppress(ValueError):
                return _READERS[suffix].read(str(copy))
            # meshio fails on Gmsh 4.1 with elements outside every group (Mesh.SaveAll); without groups it reads.
            copy.write_bytes(re.sub(rb"(?s)\$Entities\n.*?\$EndEntities\n", b"", copy.read_bytes()))
            return _READERS[suffix].read(str(copy))
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # meshio raises whatever the damage leads to
            raise InputError(
                f"not a valid mesh ({type(error).__name__}: {error}); export it again"
            ) from None


def _groups(source: meshio.Mesh, block: int, dimension: int) -> dict[str, Array]:
    """Each group's cells in a block, under its number and under any name."""
    tags: Any = next(
        (
            source.cell_data[key][block]
            for key in ("gmsh:physical", "nastran:ref")
            if key in source.cell_data
        ),
        [],
    )
    groups = {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tag}
    for name, (tag, own_dimension) in source.field_data.items():
        members = (
            source.cell_sets[name][block] if name in source.cell_sets else groups.get(str(tag))
        )
        if own_dimension == dimension and members is not None and len(members):
            groups[name] = np.asarray(members, int)
    return groups


def read_mesh(path: Path, scale: float) -> Mesh:
    """The cleaned surface, in metres. Curved elements keep their corners; points and volumes are dropped."""
    with about(path):
        source = _parsed(path)
        points = np.asarray(source.points, float) * scale
        blocks = [
            (i, _CORNERS[kind], b.data)
            for i, b in enumerate(source.cells)
            if (kind := b.type.rstrip("0123456789")) in _CORNERS
        ]
        surface = [cells[:, :corners].ravel() for _, corners, cells in blocks if corners > 2]
        if not sum(map(len, surface)):
            raise InputError(
                "it holds no triangles or quadrilaterals; export the surface mesh (in Gmsh, put it in a physical group)"
            )
        used = np.concatenate(surface)
        if used.min() < 0 or used.max() >= len(points):
            raise InputError("an element names a vertex that the file lacks; export it again")
        triangles: list[Array] = []
        faces: dict[str, list[Array]] = {}
        lines: dict[str, list[Array]] = {}
        for index, corners, cells in blocks:
            cells, first = cells[:, :corners].astype(int), sum(map(len, triangles))
            for name, members in _groups(source, index, 1 if corners == 2 else 2).items():
                if corners == 2:
                    lines.setdefault(name, []).append(cells[members])
                else:
                    faces.setdefault(name, []).append(
                        (first + (corners - 2) * members[:, None] + np.arange(corners - 2)).ravel()
                    )
            if corners > 2:
                triangles.append(
                    cells
                    if corners == 3
                    else split_quadrilaterals(points, cells, centre_of(points[used]))
                )
        joined = [
            {name: np.concatenate(parts) for name, parts in groups.items()}
            for groups in (faces, lines)
        ]
        mesh = cleaned(Mesh(points, np.concatenate(triangles), *joined))
        check_conforming(mesh)
        if not mesh.unknowns:
            raise InputError(
                "no two triangles share an edge; join the surfaces and mesh them together"
            )
        return mesh
