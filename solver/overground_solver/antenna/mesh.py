"""Triangle meshes: cleaning, edges and rigid motions."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from overground_solver.common import Array
from overground_solver.errors import InputError


@dataclass(frozen=True, eq=False)
class Mesh:
    """Side i of a triangle faces its corner i. A *half* is one side of one triangle, numbered 3·triangle + i."""

    vertices: Array
    triangles: Array
    faces: dict[str, Array] = field(default_factory=dict)  # group name -> triangle indices
    lines: dict[str, Array] = field(default_factory=dict)  # group name -> pairs of vertex indices

    @cached_property
    def corners(self) -> Array:
        return np.asarray(self.vertices[self.triangles])

    @cached_property
    def normals(self) -> Array:
        """Each as long as twice its triangle's area."""
        return np.cross(
            self.corners[:, 1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 0]
        )

    @cached_property
    def _unique_edges(self) -> tuple[Array, Array]:
        pairs = np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
        keys, of_half = np.unique(
            pairs[:, 0] * len(self.vertices) + pairs[:, 1], return_inverse=True
        )
        return np.stack(np.divmod(keys, len(self.vertices)), axis=1), of_half

    @property
    def edges(self) -> Array:
        return self._unique_edges[0]

    @property
    def edge_of_half(self) -> Array:
        return self._unique_edges[1]

    @cached_property
    def edge_lengths(self) -> Array:
        return np.asarray(np.linalg.norm(np.diff(self.vertices[self.edges], axis=1)[:, 0], axis=1))

    def edge_counts(self, triangles: Array | slice = slice(None)) -> Array:
        """How many of these triangles meet at each edge."""
        return np.bincount(
            self.edge_of_half.reshape(-1, 3)[triangles].ravel(), minlength=len(self.edges)
        )

    @property
    def unknowns(self) -> int:
        return len(self.edge_of_half) - len(self.edges)

    def moved(self, vertices: Array) -> "Mesh":
        return replace(self, vertices=vertices)


def linked_groups(count: int, pairs: Array) -> Array:
    """A label for each of count items, equal for items that a chain of pairs joins."""
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def cleaned(mesh: Mesh) -> Mesh:
    """Merge repeated vertices; drop stray vertices and repeated or collapsed triangles."""
    if not np.isfinite(mesh.corners).all():
        raise InputError("the mesh has a vertex that is not a finite number; export it again")
    sides = np.linalg.norm(mesh.corners - np.roll(mesh.corners, 1, axis=1), axis=2)
    extent = np.ptp(mesh.corners.reshape(-1, 3), axis=0).max()
    # Text formats round the same vertex differently; real features are far larger than that.
    tolerance = min(2e-5 * extent, 0.05 * np.median(sides.min(axis=1)))
    vertices = np.nan_to_num(mesh.vertices)
    label = linked_groups(
        len(vertices), KDTree(vertices).query_pairs(tolerance, output_type="ndarray")
    )
    solid = np.linalg.norm(mesh.normals, axis=1) > 1e-9 * sides.max(axis=1) ** 2
    ordered = np.sort(label[mesh.triangles], axis=1)
    solid &= (np.diff(ordered, axis=1) > 0).all(axis=1)
    if not solid.any():
        raise InputError("the mesh has no triangle with an area; export a surface mesh")
    triangles, position = np.unique(ordered[solid], axis=0, return_inverse=True)
    used = np.unique(triangles)
    new_vertex = np.full(label.max() + 1, -1)
    new_vertex[used] = np.arange(len(used))
    new_triangle = np.full(len(ordered), -1)
    new_triangle[solid] = position.ravel()
    return Mesh(
        vertices[np.unique(label, return_index=True)[1][used]],
        new_vertex[triangles],
        {name: np.setdiff1d(new_triangle[members], [-1]) for name, members in mesh.faces.items()},
        {name: new_vertex[label[pairs]] for name, pairs in mesh.lines.items()},
    )


def check_conforming(mesh: Mesh) -> None:
    """Refuse a vertex in the middle of an open edge: no current crosses such a seam, though it looks closed."""
    rim = mesh.edges[mesh.edge_counts() == 1]
    if not len(rim):
        return
    start, end = mesh.vertices[rim[:, 0]], mesh.vertices[rim[:, 1]]
    lengths = np.linalg.norm(end - start, axis=1)
    nearby = KDTree(mesh.vertices).query_ball_point((start + end) / 2, 0.49 * lengths)
    for first, last, length, indices in zip(start, end, lengths, nearby, strict=True):
        for point in mesh.vertices[indices]:
            if np.linalg.norm(np.cross(point - first, last - first)) < 1e-4 * length**2:
                raise InputError(
                    f"the vertex at {np.round(point, 6).tolist()} m lies in the middle of another triangle's edge, "
                    "so surfaces there overlap or are not joined; move them apart, or join them and mesh them together"
                )


def split_quadrilaterals(vertices: Array, quads: Array, centre: Array) -> Array:
    """Two triangles for each, on the shorter diagonal. Ties are broken alike in mirror images about centre."""
    corners = vertices[quads]
    first, second = (np.linalg.norm(corners[:, i] - corners[:, i + 2], axis=1) for i in (0, 1))
    nearest = (abs(corners - centre) @ [1, 0.731, 0.419]).argmin(axis=1)
    turn = np.where(abs(first - second) < 1e-3 * first, nearest % 2 == 1, second < first)
    quads = np.where(turn[:, None], np.roll(quads, -1, axis=1), quads)
    return np.asarray(quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))


def centre_of(vertices: Array) -> Array:
    return np.asarray((vertices.min(axis=0) + vertices.max(axis=0)) / 2)


def rotation(degrees: tuple[float, float, float]) -> Array:
    """Turns about the fixed x, y and z axes, in that order."""
    total = np.eye(3)
    for axis, angle in enumerate(np.radians(degrees)):
        i, j = (axis + 1) % 3, (axis + 2) % 3
        turn = np.eye(3)
        turn[[i, i, j, j], [i, j, i, j]] = (
            np.cos(angle),
            -np.sin(angle),
            np.sin(angle),
            np.cos(angle),
        )
        total = turn @ total
    return np.where(abs(total) < 1e-15, 0, total)
