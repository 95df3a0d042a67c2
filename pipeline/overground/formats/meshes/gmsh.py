"""Gmsh's .msh files, after the section "MSH file format" of the Gmsh reference manual.

meshio reads the older versions. Version 4.1 is read here, because meshio keeps only the first of
an entity's physical groups and refuses parametric nodes.
"""

import re
import string
from pathlib import Path

import meshio
import numpy as np

from overground.formats.meshes.elements import Elements, MeshFile, indices_of
from overground.formats.meshes.through_meshio import read_copy
from overground.formats.text import decode, read_bytes
from overground_solver import InputError
from overground_solver.common import Array, Index, Real

Entity = tuple[int, int]  # the dimension, and the tag among entities or groups of that dimension

# By meshio's name of each shape. It appends the count of nodes for higher orders: "triangle6".
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}
_SOLID_CORNERS = {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_FORMAT = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])\s*?\n(.{4})", re.DOTALL)
_DAMAGED = "it ends early, or is not a Gmsh mesh; export it again as version 2.2 or 4.1"


class _Numbers:
    """Hands out the numbers of one section in turn, from text or from binary."""

    def __init__(self, content: bytes, binary_types: dict[str, str] | None) -> None:
        self.content = content
        self.binary_types = binary_types
        self.words = [] if binary_types else content.split()
        self.position = 0  # in words, or in bytes

    def take(self, kind: str, count: int) -> Array:
        """Return the next numbers. `kind` is the manual's "int", "size_t" or "double"."""
        wanted = float if kind == "double" else np.intp
        if self.binary_types:
            stored = np.dtype(self.binary_types[kind])
            stop, available = self.position + count * stored.itemsize, len(self.content)
        else:
            stop, available = self.position + count, len(self.words)
        if count < 0 or stop > available:
            raise InputError(_DAMAGED)
        start, self.position = self.position, stop
        if self.binary_types:
            return np.frombuffer(self.content[start:stop], stored).astype(wanted)
        try:
            return np.array(self.words[start:stop], dtype=bytes).astype(wanted)
        except (ValueError, OverflowError):
            raise InputError(_DAMAGED) from None

    def count(self) -> int:
        """Return the next number, which counts something."""
        return int(self.take("size_t", 1)[0])

    def check_finished(self) -> None:
        """Refuse a section that holds more than its counts say."""
        rest = (
            self.content[self.position :].strip()
            if self.binary_types
            else self.words[self.position :]
        )
        if rest:
            raise InputError("a section holds more than its header counts; export it again")


def _section(raw: bytes, name: str) -> bytes | None:
    opening = re.search(rb"(?m)^\$%s\r?\n" % name.encode(), raw)
    if not opening:
        return None
    end = raw.find(b"$End" + name.encode(), opening.end())
    if end < 0:
        raise InputError(_DAMAGED)
    return raw[opening.end() : end]


def _group_names(raw: bytes) -> dict[Entity, str]:
    text = decode(_section(raw, "PhysicalNames") or b"")
    rows = re.findall(r'(?m)^(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', text)
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows}


def _groups(dimension: int, tags: list[int], names: dict[Entity, str]) -> tuple[str, ...]:
    """Return the number and any name of each group. A tag's sign gives only an orientation."""
    numbers = sorted({abs(tag) for tag in tags} - {0})
    named = [names[dimension, number] for number in numbers if (dimension, number) in names]
    return tuple(dict.fromkeys([*map(str, numbers), *named]))


def _physical_tags(numbers: _Numbers) -> dict[Entity, list[int]]:
    """Return the physical groups of each entity."""
    tags = {}
    for dimension, count in enumerate(numbers.take("size_t", 4).tolist()):
        for _ in range(count):
            entity = int(numbers.take("int", 1)[0])
            numbers.take("double", 6 if dimension else 3)  # its bounding box, or its place
            tags[dimension, entity] = numbers.take("int", numbers.count()).tolist()
            if dimension:
                numbers.take("int", numbers.count())  # the entities that bound it
    return tags


def _nodes(numbers: _Numbers) -> tuple[Index, Real]:
    """Return the nodes' tags [node] and places [node, xyz]."""
    tags = [np.empty(0, np.intp)]
    places = [np.empty((0, 3))]
    for _ in range(numbers.take("size_t", 4)[0]):
        dimension, _, is_parametric = numbers.take("int", 3).tolist()
        if not 0 <= dimension <= 3:
            raise InputError(_DAMAGED)
        count = numbers.count()
        width = 3 + dimension if is_parametric else 3  # x y z, and then u v w on its entity
        tags.append(numbers.take("size_t", count))
        places.append(numbers.take("double", count * width).reshape(count, width)[:, :3])
    numbers.check_finished()
    return np.concatenate(tags), np.concatenate(places)


def _shape_and_nodes(element_type: int) -> tuple[str, int]:
    name = meshio.gmsh.gmsh_to_meshio_type.get(element_type)
    if name is None:
        raise InputError(
            f"its element type {element_type} is not read; export first-order elements"
        )
    shape = name.rstrip(string.digits)
    corners = (_CORNERS | _SOLID_CORNERS).get(shape, 1)
    return shape, int(name.removeprefix(shape) or corners)


def _read_version_4_1(raw: bytes, binary_types: dict[str, str] | None) -> MeshFile:
    if _section(raw, "PartitionedEntities") is not None:
        raise InputError("it is partitioned, which is not read; save it in Gmsh unpartitioned")
    entities = _section(raw, "Entities")
    physical_tags = _physical_tags(_Numbers(entities, binary_types)) if entities else {}
    names = _group_names(raw)
    node_tags, points = _nodes(_Numbers(_section(raw, "Nodes") or b"", binary_types))

    numbers = _Numbers(_section(raw, "Elements") or b"", binary_types)
    elements = []
    solids = 0
    for _ in range(numbers.take("size_t", 4)[0]):
        dimension, entity, element_type = numbers.take("int", 3).tolist()
        count = numbers.count()
        shape, nodes = _shape_and_nodes(element_type)
        # Each row is the element's tag, its corners, and then its other nodes.
        rows = numbers.take("size_t", count * (1 + nodes)).reshape(count, 1 + nodes)
        if shape in _CORNERS:
            corners = indices_of(rows[:, 1 : 1 + _CORNERS[shape]], node_tags)
            groups = _groups(dimension, physical_tags.get((dimension, entity), []), names)
            elements.append(Elements(corners, groups))
        elif shape in _SOLID_CORNERS:
            solids += count
    numbers.check_finished()
    return MeshFile(points, elements, solids)


def _read_older_version(raw: bytes) -> MeshFile:
    if b"$ParametricNodes" in raw:
        raise InputError(
            "parametric nodes are read only in version 4.1; "
            "export that, or turn off Mesh.SaveParametric"
        )
    mesh = read_copy(meshio.gmsh.read, raw)
    names = _group_names(raw)
    elements = []
    solids = 0
    for index, block in enumerate(mesh.cells):
        shape = block.type.rstrip(string.digits)
        if shape in _SOLID_CORNERS:
            solids += len(block.data)
        if shape not in _CORNERS:
            continue
        corners = block.data[:, : _CORNERS[shape]].astype(np.intp)
        tags = np.zeros(len(corners), int)
        if "gmsh:physical" in mesh.cell_data:
            tags = mesh.cell_data["gmsh:physical"][index]
        dimension = 1 if shape == "line" else 2
        for tag in np.unique(tags).tolist():
            elements.append(Elements(corners[tags == tag], _groups(dimension, [tag], names)))
    return MeshFile(np.asarray(mesh.points, float), elements, solids)


def read_gmsh(path: Path) -> MeshFile:
    """Return the elements of a .msh file, in text or binary, with all their physical groups."""
    raw = read_bytes(path)
    header = _FORMAT.search(raw)
    is_binary = header is not None and header[2] == b"1"
    if not is_binary:
        lines = [line.strip() for line in decode(raw).split("\n") if line.strip()]
        raw = "\n".join([*lines, ""]).encode()
        header = _FORMAT.search(raw)
    if header is None or b"$EndElements" not in raw:
        raise InputError(_DAMAGED)
    if header[1] != b"4.1":
        return _read_older_version(raw[header.start() :])
    if not is_binary:
        return _read_version_4_1(raw, None)
    order = "<" if header[4] == (1).to_bytes(4, "little") else ">"
    types = {"int": f"{order}i4", "size_t": f"{order}u{int(header[3])}", "double": f"{order}f8"}
    return _read_version_4_1(raw, types)
