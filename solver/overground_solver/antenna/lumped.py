"""Lumped feeds: a voltage across a line of mesh edges."""

from dataclasses import dataclass, replace

import numpy as np

from overground_solver.antenna.mesh import Mesh
from overground_solver.common import Array
from overground_solver.errors import InputError


@dataclass(frozen=True, eq=False)
class LumpedFeed:
    """The feed's current is Σ weights · (current out of each half)."""

    name: str
    impedance: float
    halves: Array
    weights: Array

    def shifted(self, halves: int) -> "LumpedFeed":
        return replace(self, halves=self.halves + halves)


def edges_on_line(mesh: Mesh, start: Array, end: Array, unit: float = 1) -> Array:
    """`unit` is the length in which a complaint gives its coordinates."""
    length = np.linalg.norm(end - start)
    if length == 0:
        raise InputError(
            "start and end are the same point; give the two ends of the gap, across the current"
        )
    axis = (end - start) / length
    along = (mesh.vertices - start) @ axis
    aside = np.linalg.norm(mesh.vertices - start - np.outer(along, axis), axis=1)
    slack = 0.01 * min(length, np.median(mesh.edge_lengths))
    on_line = (aside < slack) & (along > -slack) & (along < length + slack)
    edges = np.flatnonzero(on_line[mesh.edges].all(axis=1))
    if abs(mesh.edge_lengths[edges].sum() - length) > 2.5 * slack:
        inner = mesh.vertices[mesh.edges[mesh.edge_counts() > 1]]
        astray = (
            np.linalg.norm(np.stack([inner, inner[:, ::-1]]) - [start, end], axis=3)
            .sum(axis=2)
            .min(axis=0)
        )
        nearest = (inner[astray.argmin()] / unit).round(6)
        raise InputError(
            f"the feed lies on no edge of the mesh{' for part of its length' if len(edges) else ''}; the nearest "
            f"inner edge runs from {nearest[0].tolist()} to {nearest[1].tolist()}. Put start and end on vertices, "
            "in the file's own unit, with mesh edges between them. Leave no gap in the metal: the feed makes it"
        )
    return edges


def edges_of_group(mesh: Mesh, lines: Array) -> Array:
    index = {tuple(edge): number for number, edge in enumerate(mesh.edges.tolist())}
    pairs = [tuple(sorted(pair)) for pair in lines.tolist()]
    if not all(pair in index for pair in pairs):
        raise InputError(
            "the feed lies on no edge of the mesh; embed its line in the surface and mesh again"
        )
    return np.unique([index[pair] for pair in pairs])


def is_bypassed(mesh: Mesh, edges: Array) -> bool:
    """Whether a feed's line ends inside the metal, so that current can pass round it."""
    vertices, counts = np.unique(mesh.edges[edges], return_counts=True)
    return not np.isin(vertices[counts == 1], mesh.edges[mesh.edge_counts() == 1]).all()


def _into_triangles(mesh: Mesh, edge: int, halves: Array) -> Array:
    """Unit vectors at right angles to the edge, from it into each triangle."""
    start, end = mesh.vertices[mesh.edges[edge]]
    axis = (end - start) / mesh.edge_lengths[edge]
    offsets = mesh.corners.reshape(-1, 3)[halves] - start
    offsets -= np.outer(offsets @ axis, axis)
    return np.asarray(offsets / np.linalg.norm(offsets, axis=1, keepdims=True))


def _crossing(mesh: Mesh, edge: int, direction: Array | None) -> tuple[Array, Array, Array]:
    """The halves at an edge, their weights, and the way in which the current that these count flows."""
    halves = np.flatnonzero(mesh.edge_of_half == edge)
    if len(halves) < 2:
        raise InputError(
            "the feed lies on an open edge; it must cross the metal, with triangles on both sides"
        )
    inward = _into_triangles(mesh, edge, halves)
    if len(halves) == 2:
        return halves, np.array([0.5, -0.5]), (inward[1] - inward[0]) / 2
    # At a junction the gap cuts off one sheet, as under a monopole on its plate.
    score = (inward @ inward.T).min(axis=1) if direction is None else abs(inward @ direction)
    second, best = np.argsort(score)[-2:]
    if score[best] - score[second] < 0.05:
        raise InputError(
            "the feed lies where several sheets meet; give a direction along the one that it drives"
        )
    return halves, 1 / len(halves) - (np.arange(len(halves)) == best), inward[best]


def lumped_feed(
    mesh: Mesh, edges: Array, name: str, impedance: float, direction: Array | None
) -> LumpedFeed:
    """Positive current crosses along direction, or else towards +x, or else +y, or else +z."""
    direction = None if direction is None else direction / np.linalg.norm(direction)
    halves, weights, flows = zip(*(_crossing(mesh, edge, direction) for edge in edges), strict=True)
    for axis in np.eye(3) if direction is None else [direction]:
        along = np.array(flows) @ axis
        if abs(along).min() > 1e-3:
            signed = [np.sign(way) * weight for way, weight in zip(along, weights, strict=True)]
            return LumpedFeed(name, impedance, np.concatenate(halves), np.concatenate(signed))
    raise InputError(
        "the feed has no clear positive sense; give a direction that crosses each of its edges"
    )
