"""Waveguide ports that need only the electric-field operator.

A meshed sheet crosses the guide a distance d before its closed end. Each mode loads the sheet with its own
admittance less that of the shorted stub behind it, so what remains is a matched, endless guide.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from overground_solver.antenna.guide_modes import Circle, GuideMode, Rectangle
from overground_solver.antenna.mesh import Mesh, centre_of, linked_groups, split_quadrilaterals
from overground_solver.antenna.quadrature import gauss_rule
from overground_solver.common import VACUUM_IMPEDANCE, Array
from overground_solver.errors import InputError


@dataclass(frozen=True, eq=False)
class WaveguideFeed:
    """weights[mode, i] = ⟨e_mode, half i⟩ on the sheet, for the propagating and the first cut-off modes."""

    name: str
    modes: list[GuideMode]
    stub: float
    halves: Array
    weights: Array
    face: Array  # a half of each triangle of the guide's closed end

    def shifted(self, halves: int) -> "WaveguideFeed":
        return replace(self, halves=self.halves + halves, face=self.face + halves)

    def propagating(self, k: float) -> list[GuideMode]:
        if k * self.stub > 0.85 * math.pi:
            raise InputError(
                f"the guide of feed {self.name} is too wide for the band; lower the top frequency"
            )
        return [mode for mode in self.modes if mode.cutoff < k]

    def circuit(self, k: float) -> tuple[Array, Array]:
        """Each mode's load 1/(Y − Y_stub), and its drive for a unit wave at the closed end."""
        square = np.array([k**2 - mode.cutoff**2 for mode in self.modes])
        beta = np.where(square > 0, 1, -1j) * np.sqrt(np.maximum(abs(square), 1e-20 * k**2))
        te = np.array([mode.kind == "TE" for mode in self.modes])
        impedance = VACUUM_IMPEDANCE * np.where(te, k / beta, beta / k)
        angle = beta * self.stub
        return -1j * np.sin(angle) * np.exp(1j * angle) * impedance, 1j * np.sin(angle) * np.sqrt(
            impedance
        )


def flat_face_at(mesh: Mesh, point: Array) -> Array:
    """The connected, coplanar triangles around a point, for formats that have no groups."""
    offsets = mesh.corners - point
    areas = np.linalg.norm(np.cross(offsets, np.roll(offsets, 1, axis=1)), axis=2).sum(axis=1)
    excess = areas / np.linalg.norm(mesh.normals, axis=1) - 1
    seed = excess.argmin()
    if excess[seed] > 0.01:
        raise InputError(
            "the point lies on no triangle; give a point on the port's face, in the file's own unit"
        )
    normal = mesh.normals[seed] / np.linalg.norm(mesh.normals[seed])
    level = (
        abs((mesh.corners - mesh.corners[seed, 0]) @ normal).max(axis=1)
        < 0.01 * mesh.edge_lengths.min()
    )
    halves = np.flatnonzero(np.repeat(level, 3) & (mesh.edge_counts()[mesh.edge_of_half] == 2))
    count = len(mesh.triangles)
    label = linked_groups(
        count + len(mesh.edges), np.stack([halves // 3, count + mesh.edge_of_half[halves]], 1)
    )
    return np.flatnonzero(label[:count] == label[seed])


def _positive(vector: Array) -> Array:
    vector = vector / np.linalg.norm(vector)
    return np.asarray(vector * np.sign(vector[abs(vector) > 1e-3][0]))


def _cross_section(mesh: Mesh, face: Array, rim: Array) -> tuple[Rectangle | Circle, Array, Array]:
    """The face's shape, its centre, and unit vectors u, v and its normal as rows."""
    areas = np.linalg.norm(mesh.normals[face], axis=1) / 2
    centre = areas @ mesh.corners[face].mean(axis=1) / areas.sum()
    normal = _positive(mesh.normals[face[areas.argmax()]])
    if abs((mesh.corners[face] - centre) @ normal).max() > 1e-3 * math.sqrt(areas.sum()) or not len(
        rim
    ):
        raise InputError("the port's face is not flat; name only the face that closes the guide")
    ends = mesh.vertices[rim] - centre
    sides = ends[:, 1] - ends[:, 0]
    first = _positive(sides[np.linalg.norm(sides, axis=1).argmax()])
    axes = sorted(
        [first, _positive(np.cross(normal, first))], key=lambda axis: tuple(-abs(axis).round(3))
    )
    a, b = (float(np.ptp(ends @ axis)) for axis in axes)
    if abs(a * b / areas.sum() - 1) < 5e-3:
        if b > a * (1 + 1e-4):
            a, b, axes = b, a, axes[::-1]
        return Rectangle(a, b), centre, np.array([*axes, normal])
    radii = np.linalg.norm(ends, axis=2)
    circle = Circle(math.sqrt(areas.sum() / math.pi), float(radii.max()))
    if circle.radius < 0.94 * circle.rim or radii.min() < 0.92 * circle.rim:
        raise InputError(
            "the port's face is neither a rectangle nor a circle with at least eight sides"
        )
    axis = np.eye(3)[0 if abs(normal[0]) < 0.9 else 1]
    u = _positive(axis - (axis @ normal) * normal)
    return circle, centre, np.array([u, _positive(np.cross(normal, u)), normal])


def _straight_walls(
    mesh: Mesh, outside: Array, depth: Array, normal: Array, rim: Array
) -> tuple[Array, float]:
    """The guide's wall triangles on the side of positive depth, and how far they run undisturbed."""
    slack = 0.01 * mesh.edge_lengths.min()
    upright = abs(mesh.normals @ normal) < 0.2 * np.linalg.norm(mesh.normals, axis=1)
    walls = upright & ((abs(outside) < 1) & (depth > -slack))[mesh.triangles].all(axis=1)
    counts = mesh.edge_counts(walls)
    if (counts[rim] != 1).any():
        return walls, 0.0
    counts[rim] = 0
    others = np.unique(mesh.triangles[~walls])
    intruders = others[(outside[others] < 1) & (depth[others] > slack)]
    stops = np.concatenate([mesh.edges[(counts != 0) & (counts != 2)].ravel(), intruders])
    return walls, float(depth[stops].min())


def _with_sheet(
    mesh: Mesh, face: Array, rim: Array, walls: Array, shift: Array, inward: Array
) -> Mesh:
    """Squeeze the walls away from the face, copy the face there, and fill the gap with new wall.

    The metal keeps its shape, no triangle is cut, and the old triangles keep their numbers.
    """
    on_face = np.unique(mesh.triangles[face])
    stub = shift[on_face].max()
    layers = max(2, math.ceil(stub / mesh.edge_lengths[rim].mean()))
    vertices = mesh.vertices + np.outer(shift, inward)
    vertices[on_face] = mesh.vertices[on_face]
    blocks, levels = [vertices], [np.arange(len(vertices))]
    for layer in range(1, layers + 1):
        copied = on_face if layer == layers else np.unique(mesh.edges[rim])
        levels.append(levels[0].copy())
        levels[-1][copied] = sum(map(len, blocks)) + np.arange(len(copied))
        blocks.append(vertices[copied] + inward * stub * layer / layers)
    vertices = np.concatenate(blocks)
    ends = mesh.edges[rim]
    quads = np.concatenate(
        [np.hstack([levels[i][ends], levels[i + 1][ends[:, ::-1]]]) for i in range(layers)]
    )
    triangles = np.where(walls[:, None], levels[-1][mesh.triangles], mesh.triangles)
    added = split_quadrilaterals(vertices, quads, centre_of(vertices))
    return Mesh(
        vertices,
        np.concatenate([triangles, added, levels[-1][mesh.triangles[face]]]),
        mesh.faces,
        mesh.lines,
    )


def waveguide_feed(mesh: Mesh, face: Array, name: str) -> tuple[Mesh, WaveguideFeed]:
    """A port on the flat face that closes a guide, and the mesh with the port's sheet added."""
    rim = np.flatnonzero(mesh.edge_counts(face) == 1)
    section, centre, frame = _cross_section(mesh, face, mesh.edges[rim])
    u, v, w = frame @ (mesh.vertices - centre).T
    sides = {
        way: _straight_walls(mesh, section.outside(u, v), way * w, frame[2], rim) for way in (1, -1)
    }
    ways = [way for way in sides if sides[way][1] > 0]
    if len(ways) != 1:
        raise InputError(
            "the port's face must close one end of a straight guide, joined to its walls all round"
        )
    walls, straight = sides[ways[0]]
    usual = 0.2 * math.pi / section.lowest_cutoff
    if straight < usual:
        raise InputError(
            f"the guide must run straight and empty for at least {usual:.3g} m before its port"
        )
    stub, squeezed = min(usual, straight / 2), min(straight, 4 * usual)
    shift = np.zeros(len(w))
    movable = np.union1d(mesh.triangles[walls], mesh.triangles[face])
    shift[movable] = stub * np.clip(1 - ways[0] * w[movable] / squeezed, 0, 1)
    mesh = _with_sheet(mesh, face, rim, walls, shift, ways[0] * frame[2])

    sheet = np.arange(len(mesh.triangles) - len(face), len(mesh.triangles))
    cell = mesh.edge_lengths[mesh.edge_of_half.reshape(-1, 3)[sheet]].mean()
    modes = section.modes(min(5 / stub, 2 * math.pi / (3 * cell)))
    if not modes:
        raise InputError(
            "the port's face is too coarse for its first mode; use at least three cells across it"
        )
    rule = gauss_rule(4)
    corners = (mesh.corners[sheet] - centre) @ frame[:2].T
    points = rule.points @ corners
    fields = np.array([section.field(mode, points[..., 0], points[..., 1]) for mode in modes])
    areas = np.linalg.norm(mesh.normals[sheet], axis=1) / 2
    norms = np.sqrt(np.einsum("mtpx,p,t->m", fields**2, rule.weights, areas))
    weights = np.einsum(
        "mtpx,p,tipx->mti", fields, rule.weights / 2, points[:, None] - corners[:, :, None]
    )
    halves = (3 * sheet[:, None] + np.arange(3)).ravel()
    return mesh, WaveguideFeed(
        name, modes, stub, halves, weights.reshape(len(modes), -1) / norms[:, None], 3 * face
    )
