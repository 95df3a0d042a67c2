"""Triangle meshes: cleaning, edges and rigid motions."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from overground_solver.common import Index, Mask, Real
from overground_solver.errors import InputError

# Text formats round the same vertex differently. Vertices within both limits are merged.
_MERGE_OF_EXTENT = 2e-5
_MERGE_OF_SIDE = 0.05

_COLLAPSED = 1e-9  # a triangle's height over its longest side, below which it is a line
_ON_EDGE = 1e-4  # of an edge's length: a vertex this close lies on it
_EQUAL_DIAGONALS = 1e-3  # relative
_TIE_BREAKER = (1, 0.731, 0.419)  # weights of x, y and z that no regular grid makes equal


@dataclass(frozen=True, eq=False)
class Mesh:
    """Side i of a triangle faces its corner i. A *half* is one side of one triangle: 3t + i."""

    vertices: Real  # [vertex, xyz], m
    triangles: Index  # [triangle, corner]
    faces: dict[str, Index] = field(default_factory=dict)  # the triangles of each named group
    lines: dict[str, Index] = field(default_factory=dict)  # likewise, pairs of vertices

    @cached_property
    def corners(self) -> Real:
        """[triangle, corner, xyz]."""
        return np.asarray(self.vertices[self.triangles])

    @cached_property
    def normals(self) -> Real:
        """[triangle, xyz], each as long as twice its triangle's area."""
        first, second, third = self.corners.swapaxes(0, 1)
        return np.cross(second - first, third - first)

    @property
    def areas(self) -> Real:
        return np.asarray(np.linalg.norm(self.normals, axis=1) / 2)

    @cached_property
    def _unique_edges(self) -> tuple[Index, Index]:
        ends = np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
        # One number for each pair sorts far faster than the rows do.
        count = len(self.vertices)
        keys, edge_of_half = np.unique(ends[:, 0] * count + ends[:, 1], return_inverse=True)
        return np.stack(np.divmod(keys, count), axis=1), edge_of_half

    @property
    def edges(self) -> Index:
        """[edge, end]: the vertices of each edge, the lower first."""
        return self._unique_edges[0]

    @property
    def edge_of_half(self) -> Index:
        return self._unique_edges[1]

    @cached_property
    def edge_lengths(self) -> Real:
        start, end = self.vertices[self.edges].swapaxes(0, 1)
        return np.asarray(np.linalg.norm(end - start, axis=1))

    @property
    def side_lengths(self) -> Real:
        """[triangle, side]."""
        return self.edge_lengths[self.edge_of_half].reshape(-1, 3)

    def edge_counts(self, triangles: Index | Mask | slice = slice(None)) -> Index:
        """Return how many of these triangles meet at each edge."""
        edges = self.edge_of_half.reshape(-1, 3)[triangles].ravel()
        return np.bincount(edges, minlength=len(self.edges))

    @property
    def unknowns(self) -> int:
        """The number of RWG functions: n − 1 for each edge where n triangles meet."""
        return len(self.edge_of_half) - len(self.edges)

    def moved(self, vertices: Real) -> "Mesh":
        return replace(self, vertices=vertices)


def halves_of(triangles: Index) -> Index:
    """Return the three halves of each triangle, in one row."""
    return np.asarray(3 * triangles[:, None] + np.arange(3)).ravel()


def linked_groups(count: int, pairs: Index) -> Index:
    """Return a label for each of `count` items, equal for items that a chain of pairs joins."""
    links = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def cleaned(mesh: Mesh) -> Mesh:
    """Return the mesh without repeated or stray vertices, and repeated or collapsed triangles."""
    if not np.isfinite(mesh.corners).all():
        raise InputError("the mesh has a vertex that is not a finite number; export it again")
    sides = np.linalg.norm(mesh.corners - np.roll(mesh.corners, 1, axis=1), axis=2)
    extent = np.ptp(mesh.corners.reshape(-1, 3), axis=0).max()
    tolerance = min(_MERGE_OF_EXTENT * extent, _MERGE_OF_SIDE * np.median(sides.min(axis=1)))
    vertices = np.nan_to_num(mesh.vertices)  # only stray vertices can be NaN by now
    repeats = KDTree(vertices).query_pairs(tolerance, output_type="ndarray")
    merged = linked_groups(len(vertices), repeats)  # each vertex's number after merging

    ordered = np.sort(merged[mesh.triangles], axis=1)
    has_area = 2 * mesh.areas > _COLLAPSED * sides.max(axis=1) ** 2
    has_area &= (np.diff(ordered, axis=1) > 0).all(axis=1)
    if not has_area.any():
        raise InputError("the mesh has no triangle with an area; export a surface mesh")
    triangles, positions = np.unique(ordered[has_area], axis=0, return_inverse=True)

    # New numbers, with −1 for what is dropped.
    used = np.unique(triangles)
    new_vertex = np.full(merged.max() + 1, -1)
    new_vertex[used] = np.arange(len(used))
    new_triangle = np.full(len(ordered), -1)
    new_triangle[has_area] = positions.ravel()
    first_of_merged = np.unique(merged, return_index=True)[1]
    return Mesh(
        vertices[first_of_merged[used]],
        new_vertex[triangles],
        {name: np.setdiff1d(new_triangle[members], [-1]) for name, members in mesh.faces.items()},
        {name: new_vertex[merged[pairs]] for name, pairs in mesh.lines.items()},
    )


def check_conforming(mesh: Mesh) -> None:
    """Refuse a vertex in the middle of an open edge: the seam looks closed, but passes nothing."""
    rim = mesh.edges[mesh.edge_counts() == 1]
    if not len(rim):
        return
    starts, ends = mesh.vertices[rim[:, 0]], mesh.vertices[rim[:, 1]]
    lengths = np.linalg.norm(ends - starts, axis=1)
    # Each ball stops just short of its edge's own ends.
    nearby = KDTree(mesh.vertices).query_ball_point((starts + ends) / 2, 0.49 * lengths)
    for start, end, length, indices in zip(starts, ends, lengths, nearby, strict=True):
        for point in mesh.vertices[indices]:
            if np.linalg.norm(np.cross(point - start, end - start)) < _ON_EDGE * length**2:
                raise InputError(
                    f"the vertex at {np.round(point, 6).tolist()} m lies in the middle of another "
                    "triangle's edge, so surfaces there overlap or are not joined; "
                    "move them apart, or join them and mesh them together"
                )


def split_quadrilaterals(vertices: Real, quads: Index, centre: Real) -> Index:
    """Return two triangles for each quadrilateral, cut along its shorter diagonal.

    Equal diagonals are told apart by the corner nearest to `centre`, so that mirror images about
    that point are cut alike.
    """
    corners = vertices[quads]
    even, odd = (np.linalg.norm(corners[:, i] - corners[:, i + 2], axis=1) for i in (0, 1))
    nearest_corner = (abs(corners - centre) @ _TIE_BREAKER).argmin(axis=1)
    tied = abs(even - odd) < _EQUAL_DIAGONALS * even
    cut_odd = np.where(tied, nearest_corner % 2 == 1, odd < even)
    quads = np.where(cut_odd[:, None], np.roll(quads, -1, axis=1), quads)
    return np.asarray(quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))


def centre_of(vertices: Real) -> Real:
    """Return the centre of the bounding box."""
    return np.asarray((vertices.min(axis=0) + vertices.max(axis=0)) / 2)


def rotation(degrees: tuple[float, float, float]) -> Real:
    """Return the 3 × 3 matrix that turns about the fixed x, y and z axes, in that order."""
    total = np.eye(3)
    for axis, angle in enumerate(np.radians(degrees)):
        i, j = (axis + 1) % 3, (axis + 2) % 3
        turn = np.eye(3)
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[j, i] = np.sin(angle)
        turn[i, j] = -np.sin(angle)
        total = turn @ total
    return np.where(abs(total) < 1e-15, 0, total)  # so that quarter turns keep mirror planes
