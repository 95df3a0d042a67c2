"""STL files, in binary or in text. They have neither groups nor a unit."""

from pathlib import Path

import meshio
import numpy as np

from overground.formats.meshes.elements import Elements, MeshFile
from overground.formats.meshes.through_meshio import read_copy
from overground.formats.text import decode, read_bytes
from overground_solver import InputError

_TITLE = 80  # bytes
_HEADER = _TITLE + 4  # with the count of triangles
_TRIANGLE = 50  # bytes


def _binary_content(raw: bytes) -> bytes | None:
    """Return a binary file without any padding after its triangles, or None for a text file."""
    count = int.from_bytes(raw[_TITLE:_HEADER], "little")
    size = _HEADER + _TRIANGLE * count
    if len(raw) == size:
        return raw
    # A binary title may start with "solid" too, but then no facet follows.
    letters = raw[:4000].replace(b"\0", b"").lower()
    if b"\0" not in raw[_TITLE:_HEADER] or b"facet" in letters:
        return None
    padding = raw[size:]
    if len(raw) > size and (len(padding) < _TRIANGLE or not padding.strip(b"\0\x1a \r\n")):
        return raw[:size]
    raise InputError(
        f"its header counts {count} triangles, but it holds "
        f"{max(len(raw) - _HEADER, 0) // _TRIANGLE}; it is cut off or damaged, so export it again"
    )


def _text_content(raw: bytes) -> bytes:
    """Return the text as meshio wants it: in lower case, with decimal points and no blank line."""
    text = decode(raw).lower().replace(",", ".")
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if not lines or not lines[-1].startswith("endsolid"):
        raise InputError("it ends early, or is not STL; export it again")
    return "\n".join([*lines, ""]).encode()


def read_stl(path: Path) -> MeshFile:
    """Return the triangles of an STL file."""
    raw = read_bytes(path)
    mesh = read_copy(meshio.stl.read, _binary_content(raw) or _text_content(raw))
    elements = [Elements(block.data.astype(np.intp)) for block in mesh.cells]
    return MeshFile(np.asarray(mesh.points, float), elements)
