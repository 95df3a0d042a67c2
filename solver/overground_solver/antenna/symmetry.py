"""Mirror planes x = 0 and y = 0 of a mesh, and RWG bases that are even or odd in them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, csr_array
from scipy.spatial import KDTree

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.mesh import Mesh
from overground_solver.common import Array
from overground_solver.waves.modes import Parity, parities


@dataclass(frozen=True, eq=False)
class Mirror:
    """The image of each vertex and of each half."""

    axis: int
    vertices: Array
    halves: Array

    def snapped(self, vertices: Array) -> Array:
        """The vertices with a file's rounding averaged away, so that the symmetry is exact."""
        return np.asarray((vertices + _flipped(vertices[self.vertices], self.axis)) / 2)


def _flipped(points: Array, axis: int) -> Array:
    return np.asarray(points * np.where(np.arange(3) == axis, -1, 1))


def find_mirror(mesh: Mesh, axis: int) -> Mirror | None:
    distance, vertices = KDTree(mesh.vertices).query(_flipped(mesh.vertices, axis))
    if distance.max() > 2e-3 * mesh.edge_lengths.min():
        return None
    index = {
        tuple(triangle): number for number, triangle in enumerate(np.sort(mesh.triangles).tolist())
    }
    mirrored = vertices[mesh.triangles]
    triangles = np.array(
        [index.get(tuple(triangle), -1) for triangle in np.sort(mirrored).tolist()]
    )
    if triangles.min() < 0:
        return None
    corner = (mirrored[:, :, None] == mesh.triangles[triangles][:, None, :]).argmax(axis=2)
    return Mirror(axis, vertices, (3 * triangles[:, None] + corner).ravel())


def _rwg_functions(mesh: Mesh) -> tuple[Array, Array]:
    """The half that each function leaves and the one that it enters: n − 1 functions where n triangles meet."""
    halves = np.argsort(mesh.edge_of_half, kind="stable")
    shared = np.diff(mesh.edge_of_half[halves]) == 0
    return halves[:-1][shared], halves[1:][shared]


def _independent(basis: csc_array, edges: Array) -> Array:
    """Columns to keep: a function on a mirror plane may cancel its image, or repeat another at its junction."""
    keep = np.asarray(abs(basis).sum(axis=0) > 0)
    for edge in np.flatnonzero(np.bincount(edges[keep]) > 1):
        columns = np.flatnonzero(keep & (edges == edge))
        block = basis[:, columns]
        triangle, order = qr((block.T @ block).toarray(), mode="r", pivoting=True)
        keep[columns[order[abs(np.diag(triangle)) < 1e-9 * abs(triangle[0, 0])]]] = False
    return np.flatnonzero(keep)


def symmetric_bases(mesh: Mesh, mirrors: list[Mirror]) -> tuple[Currents, dict[Parity, csr_array]]:
    """The currents on one part of the mesh, and the same bases on all of its halves."""
    images, flips = [np.arange(3 * len(mesh.triangles))], [np.zeros(2, bool)]
    for mirror in mirrors:
        images += [mirror.halves[image] for image in images]
        flips += [flip | (np.arange(2) == mirror.axis) for flip in flips]
    halves = np.array(images)
    leaves, enters = _rwg_functions(mesh)
    edges = mesh.edge_of_half[leaves]
    first = mesh.edge_of_half[halves[:, leaves]].min(axis=0) == edges
    leaves, enters, edges = leaves[first], enters[first], edges[first]
    rows = np.concatenate([halves[:, leaves], halves[:, enters]])
    columns = np.broadcast_to(np.arange(len(edges)), rows.shape)

    triangles = halves[:, ::3] // 3
    held = np.flatnonzero(triangles.min(axis=0) == triangles[0])
    share = np.repeat(
        1 / (triangles[:, held] == held).sum(axis=0), 3
    )  # a triangle may be its own image
    whole, part = {}, {}
    for parity in parities((bool(flips[-1][0]), bool(flips[-1][1]))):
        signs = np.where(flips, parity, 1).prod(axis=1)
        values = np.outer(np.concatenate([signs, -signs]), mesh.edge_lengths[edges])
        basis = csc_array(
            (values.ravel(), (rows.ravel(), columns.ravel())), shape=(halves.shape[1], len(edges))
        )
        basis = csr_array(basis[:, _independent(basis, edges)])
        basis.eliminate_zeros()
        if basis.shape[1]:
            whole[parity] = basis
            part[parity] = csr_array(
                basis[(3 * held[:, None] + np.arange(3)).ravel()].multiply(share[:, None])
            )
    return Currents(mesh.corners[held], part), whole
