"""Mirror planes x = 0 and y = 0 of a mesh, and RWG bases that are even or odd in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, csr_array
from scipy.spatial import KDTree

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.mesh import Mesh, halves_of
from overground_solver.common import Index, Mask, Real
from overground_solver.waves.modes import Parity, parities

_MIRROR_SLACK = 2e-3  # of the shortest edge; it allows for the rounding in a mesh file


@dataclass(frozen=True, eq=False)
class Mirror:
    axis: int  # 0 for x → −x, and 1 for y → −y
    vertices: Index  # the image of each vertex
    halves: Index  # the image of each half

    @property
    def triangles(self) -> Index:
        """The image of each triangle."""
        return self.halves[::3] // 3

    def snapped(self, vertices: Real) -> Real:
        """Return the vertices with a file's rounding averaged away, so that they mirror exactly."""
        return np.asarray((vertices + _flipped(vertices[self.vertices], self.axis)) / 2)


class Bases(NamedTuple):
    currents: Currents  # on one triangle of each set of mirror images
    whole: dict[Parity, csr_array]  # the same functions on all of the mesh: [half, function]


def _flipped(points: Real, axis: int) -> Real:
    return np.asarray(points * np.where(np.arange(3) == axis, -1, 1))


def find_mirror(mesh: Mesh, axis: int) -> Mirror | None:
    """Return the mirror that reverses this axis, if it maps every triangle onto one."""
    distance, vertices = KDTree(mesh.vertices).query(_flipped(mesh.vertices, axis))
    if distance.max() > _MIRROR_SLACK * mesh.edge_lengths.min():
        return None
    number_of = {tuple(corners): n for n, corners in enumerate(np.sort(mesh.triangles).tolist())}
    mirrored = vertices[mesh.triangles]
    triangles = np.array([number_of.get(tuple(key), -1) for key in np.sort(mirrored).tolist()])
    if triangles.min() < 0:
        return None
    corner = (mirrored[:, :, None] == mesh.triangles[triangles][:, None, :]).argmax(axis=2)
    return Mirror(axis, vertices, (3 * triangles[:, None] + corner).ravel())


def _rwg_functions(mesh: Mesh) -> tuple[Index, Index]:
    """Return the half that each function (A7) leaves, and the one that it enters.

    An edge where n triangles meet has n − 1 functions.
    """
    halves = np.argsort(mesh.edge_of_half, kind="stable")
    share_an_edge = np.diff(mesh.edge_of_half[halves]) == 0
    return halves[:-1][share_an_edge], halves[1:][share_an_edge]


def _independent(basis: csc_array, edges: Index) -> Index:
    """Return the columns to keep, given the edge of each.

    A function on a mirror plane may cancel its image, or repeat another of its junction.
    """
    keep = np.asarray(abs(basis).sum(axis=0) > 0)
    for junction in np.flatnonzero(np.bincount(edges[keep]) > 1):
        columns = np.flatnonzero(keep & (edges == junction))
        block = basis[:, columns]
        upper, order = qr((block.T @ block).toarray(), mode="r", pivoting=True)
        dependent = abs(np.diag(upper)) < 1e-9 * abs(upper[0, 0])
        keep[columns[order[dependent]]] = False
    return np.flatnonzero(keep)


def _images_of_halves(mesh: Mesh, mirrors: list[Mirror]) -> tuple[Index, Mask]:
    """Return where each half goes, [image, half], and which axes flip, [image, x or y]."""
    images, flips = [np.arange(mesh.triangles.size)], [np.zeros(2, bool)]
    for mirror in mirrors:
        images += [mirror.halves[image] for image in images]
        flips += [flip | (np.arange(2) == mirror.axis) for flip in flips]
    return np.array(images), np.array(flips)


def symmetric_bases(mesh: Mesh, mirrors: list[Mirror]) -> Bases:
    """Return a basis for each parity: RWG functions, each added to its signed images."""
    half_images, flips = _images_of_halves(mesh, mirrors)
    leaves, enters = _rwg_functions(mesh)
    edges = mesh.edge_of_half[leaves]
    is_first_image = mesh.edge_of_half[half_images[:, leaves]].min(axis=0) == edges
    leaves, enters, edges = leaves[is_first_image], enters[is_first_image], edges[is_first_image]
    rows = np.concatenate([half_images[:, leaves], half_images[:, enters]])
    columns = np.broadcast_to(np.arange(len(edges)), rows.shape)
    shape = (mesh.triangles.size, len(edges))

    triangle_images = half_images[:, ::3] // 3
    held = np.flatnonzero(triangle_images.min(axis=0) == triangle_images[0])
    # A triangle that is its own image would be counted once for each mirror that keeps it.
    repeats = (triangle_images[:, held] == held).sum(axis=0)
    fraction_of_half = np.repeat(1 / repeats, 3)

    on_whole, on_held = {}, {}
    mirrors_x, mirrors_y = flips[-1].tolist()
    for parity in parities((mirrors_x, mirrors_y)):
        signs = np.where(flips, parity, 1).prod(axis=1)
        values = np.outer(np.concatenate([signs, -signs]), mesh.edge_lengths[edges])
        candidates = csc_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        basis = csr_array(candidates[:, _independent(candidates, edges)])
        basis.eliminate_zeros()
        if basis.shape[1]:
            on_whole[parity] = basis
            on_held[parity] = csr_array(basis[halves_of(held)].multiply(fraction_of_half[:, None]))
    return Bases(Currents(mesh.corners[held], on_held), on_whole)
