"""A finer mesh of the same surface."""

import numpy as np

from overground_solver.antenna.mesh import Mesh
from overground_solver.common import Index


def subdivided(mesh: Mesh) -> Mesh:
    """Return the mesh with each triangle cut into four, and with its groups kept.

    The new vertices are the middles of the edges, so a faceted surface keeps its facets.
    """
    vertices = np.concatenate([mesh.vertices, mesh.vertices[mesh.edges].mean(axis=1)])
    a, b, c = mesh.triangles.T
    facing_a, facing_b, facing_c = len(mesh.vertices) + mesh.edge_of_half.reshape(-1, 3).T
    quarters = [
        (a, facing_c, facing_b),
        (b, facing_a, facing_c),
        (c, facing_b, facing_a),
        (facing_a, facing_b, facing_c),
    ]
    triangles = np.transpose(quarters, (2, 0, 1)).reshape(-1, 3)  # t becomes 4t to 4t + 3
    faces = {name: (4 * old[:, None] + np.arange(4)).ravel() for name, old in mesh.faces.items()}
    middles = {tuple(edge): len(mesh.vertices) + n for n, edge in enumerate(mesh.edges.tolist())}

    def halved(pairs: Index) -> Index:
        pieces: list[tuple[int, int]] = []
        for start, end in np.sort(pairs).tolist():
            middle = middles.get((start, end))  # a stray line is no edge, and stays whole
            pieces += [(start, end)] if middle is None else [(start, middle), (middle, end)]
        return np.array(pieces, np.intp).reshape(-1, 2)

    lines = {name: halved(pairs) for name, pairs in mesh.lines.items()}
    return Mesh(vertices, triangles, faces, lines)
