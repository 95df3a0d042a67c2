"""Lumped feeds: a voltage across a line of mesh edges."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from overground_solver.antenna.feeds import Circuit, Feed
from overground_solver.antenna.mesh import Mesh
from overground_solver.common import LIGHT_SPEED, VACUUM_PERMITTIVITY, Index, Real
from overground_solver.errors import InputError

_LINE_SLACK = 0.01  # of an edge: how far a typed coordinate may miss its vertex
_CLEAR_CHOICE = 0.05  # in a cosine: by how much the driven sheet of a junction must stand out
_LEAST_CROSSING = 1e-3  # the cosine below which a direction does not cross an edge


@dataclass(frozen=True, eq=False)
class LumpedFeed(Feed):
    impedance: float  # Ω, the port's reference
    capacitance: float = 0.0  # F, across the gap, besides what the mesh gives it

    @property
    def loading(self) -> float:
        return self.impedance

    def circuit(self, k: float) -> Circuit:
        """Return (A12): a source behind the reference impedance, with the capacitance across."""
        shunt = np.array([1j * k * LIGHT_SPEED * self.capacitance * self.impedance])  # jωCZ
        return Circuit(
            loads=self.impedance / (1 + shunt),
            drives=np.sqrt(self.impedance) / (1 + shunt),
            bare=(1 - shunt) / (1 + shunt),  # without a capacitance, an open circuit
        )

    def labels(self, k: float, *, alone: bool) -> list[str | None]:
        return [self.name]

    def as_before_refining(self, mesh: Mesh, fineness: float) -> "LumpedFeed":
        """Return the feed less the capacitance (A22) that it gained from cells so much finer."""
        edges = mesh.edge_of_half[self.halves]
        per_neper = 0.0
        for edge in np.unique(edges):
            # The half with the largest weight is on the sheet that the gap cuts off.
            by_weight = np.argsort(-abs(self.weights[edges == edge]))
            driven, *others = _into_triangles(mesh, edge, self.halves[edges == edge][by_weight])
            start, end = mesh.vertices[mesh.edges[edge]]
            sideways = np.cross(end - start, driven) / mesh.edge_lengths[edge]
            angles = np.arctan2(np.dot(others, sideways), np.dot(others, driven)) % (2 * np.pi)
            wedges = np.array([angles.min(), 2 * np.pi - angles.max()])
            per_neper += VACUUM_PERMITTIVITY * mesh.edge_lengths[edge] * (1 / wedges).sum()
        return replace(self, capacitance=float(-per_neper * np.log(fineness)))


def edges_on_line(mesh: Mesh, start: Real, end: Real, unit: float = 1) -> Index:
    """Return the edges that make up a straight line between two points (m).

    `unit` (m) is the length in which a complaint gives its coordinates.
    """
    length = np.linalg.norm(end - start)
    if length == 0:
        raise InputError(
            "start and end are the same point; give the two ends of the gap, across the current"
        )
    axis = (end - start) / length
    along = (mesh.vertices - start) @ axis
    aside = np.linalg.norm(mesh.vertices - start - np.outer(along, axis), axis=1)
    slack = _LINE_SLACK * min(length, np.median(mesh.edge_lengths))
    on_line = (aside < slack) & (along > -slack) & (along < length + slack)
    edges = np.flatnonzero(on_line[mesh.edges].all(axis=1))
    if abs(mesh.edge_lengths[edges].sum() - length) > 2.5 * slack:  # each end may miss
        nearest_start, nearest_end = (_nearest_inner_edge(mesh, start, end) / unit).round(6)
        extent = " for part of its length" if len(edges) else ""
        raise InputError(
            f"the feed lies on no edge of the mesh{extent}; the nearest inner edge runs from "
            f"{nearest_start.tolist()} to {nearest_end.tolist()}. Put start and end on vertices, "
            "in the file's own unit, with mesh edges between them. "
            "Leave no gap in the metal: the feed makes it"
        )
    return edges


def _nearest_inner_edge(mesh: Mesh, start: Real, end: Real) -> Real:
    """Return the ends [2, xyz] of the edge inside the metal that lies nearest to two points."""
    inner = mesh.vertices[mesh.edges[mesh.edge_counts() > 1]]
    both_ways = np.stack([inner, inner[:, ::-1]])
    distances = np.linalg.norm(both_ways - [start, end], axis=3).sum(axis=2).min(axis=0)
    return np.asarray(inner[distances.argmin()])


def edges_of_group(mesh: Mesh, lines: Index) -> Index:
    """Return the edges that join these pairs of vertices."""
    number_of = {tuple(edge): number for number, edge in enumerate(mesh.edges.tolist())}
    pairs = [tuple(sorted(pair)) for pair in lines.tolist()]
    if not all(pair in number_of for pair in pairs):
        raise InputError(
            "the feed lies on no edge of the mesh; embed its line in the surface and mesh again"
        )
    return np.unique([number_of[pair] for pair in pairs])


def is_bypassed(mesh: Mesh, edges: Index) -> bool:
    """Return whether a feed's line ends inside the metal, so that current can pass round it."""
    vertices, counts = np.unique(mesh.edges[edges], return_counts=True)
    ends, on_rim = vertices[counts == 1], mesh.edges[mesh.edge_counts() == 1]
    return not np.isin(ends, on_rim).all()


class _Crossing(NamedTuple):
    """How the current through one edge of a feed is counted."""

    halves: Index
    weights: Real
    flow: Real  # [xyz]: the way in which the counted current goes


def _into_triangles(mesh: Mesh, edge: int, halves: Index) -> Real:
    """Return unit vectors at right angles to an edge, from it into each half's triangle."""
    start, end = mesh.vertices[mesh.edges[edge]]
    axis = (end - start) / mesh.edge_lengths[edge]
    offsets = mesh.corners.reshape(-1, 3)[halves] - start
    offsets -= np.outer(offsets @ axis, axis)
    return np.asarray(offsets / np.linalg.norm(offsets, axis=1, keepdims=True))


def _crossing(mesh: Mesh, edge: int, direction: Real | None) -> _Crossing:
    halves = np.flatnonzero(mesh.edge_of_half == edge)
    if len(halves) < 2:
        raise InputError(
            "the feed lies on an open edge; it must cross the metal, with triangles on both sides"
        )
    inward = _into_triangles(mesh, edge, halves)
    if len(halves) == 2:
        return _Crossing(halves, np.array([0.5, -0.5]), (inward[1] - inward[0]) / 2)
    # At a junction the gap cuts off one sheet, as under a monopole on its plate. By default that
    # is the sheet which no other continues.
    score = (inward @ inward.T).min(axis=1) if direction is None else abs(inward @ direction)
    runner_up, driven = np.argsort(score)[-2:]
    if score[driven] - score[runner_up] < _CLEAR_CHOICE:
        raise InputError(
            "the feed lies where several sheets meet; give a direction along the one that it drives"
        )
    # The currents out of all halves sum to zero, so adding 1/n to each weight changes nothing.
    weights = 1 / len(halves) - (np.arange(len(halves)) == driven)
    return _Crossing(halves, weights, inward[driven])


def lumped_feed(
    mesh: Mesh, edges: Index, name: str, impedance: float, direction: Real | None
) -> LumpedFeed:
    """Return a feed across these edges.

    Positive current crosses along `direction`. Without one it goes towards +x, or else +y, or
    else +z.
    """
    direction = None if direction is None else direction / np.linalg.norm(direction)
    crossings = [_crossing(mesh, edge, direction) for edge in edges]
    flows = np.array([crossing.flow for crossing in crossings])
    for axis in np.eye(3) if direction is None else [direction]:
        along = flows @ axis
        if abs(along).min() > _LEAST_CROSSING:
            signed = zip(np.sign(along), crossings, strict=True)
            weights = np.concatenate([sign * crossing.weights for sign, crossing in signed])
            halves = np.concatenate([crossing.halves for crossing in crossings])
            return LumpedFeed(name, halves, weights, impedance)
    raise InputError(
        "the feed has no clear positive sense; give a direction that crosses each of its edges"
    )
