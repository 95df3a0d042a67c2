"""Finding a waveguide in a mesh, from the flat face that closes it."""

import math
from dataclasses import dataclass

import numpy as np

from overground_solver.antenna.guide_modes import Circle, Rectangle
from overground_solver.antenna.mesh import Mesh, linked_groups
from overground_solver.common import Index, Mask, Real
from overground_solver.errors import InputError

# Allowances for typed coordinates, and for the rounding in a mesh file.
_POINT_SLACK = 0.01  # of a triangle's area
_PLANE_SLACK = 0.01  # of the shortest edge
_FLATNESS = 1e-3  # of the face's size
_RECTANGLE_SLACK = 5e-3  # of the face's area
_UPRIGHT = 0.2  # the largest cosine between a wall's normal and the guide's axis

# What a regular octagon just passes, as fractions of the radius of its corners.
_LEAST_EQUAL_AREA_RADIUS = 0.94
_LEAST_RIM_RADIUS = 0.92


@dataclass(frozen=True, eq=False)
class Guide:
    section: Rectangle | Circle
    centre: Real  # [xyz], of the face
    across: Real  # [u or v, xyz], unit vectors
    inward: Real  # [xyz], the unit vector from the face into the guide
    depths: Real  # [vertex], m: how far each vertex of the mesh lies along `inward`
    rim: Index  # the edges round the face
    walls: Mask  # [triangle]
    straight: float  # m: how far the guide runs straight and empty


def flat_face_at(mesh: Mesh, point: Real) -> Index:
    """Return the connected, coplanar triangles around a point, for formats that have no groups."""
    # A point cuts its own triangle into three whose areas add up; any other gives more.
    offsets = mesh.corners - point
    parts = np.linalg.norm(np.cross(offsets, np.roll(offsets, 1, axis=1)), axis=2) / 2
    excess = parts.sum(axis=1) / mesh.areas - 1
    seed = excess.argmin()
    if excess[seed] > _POINT_SLACK:
        raise InputError(
            "the point lies on no triangle; give a point on the port's face, in the file's own unit"
        )
    normal = mesh.normals[seed] / np.linalg.norm(mesh.normals[seed])
    off_plane = abs((mesh.corners - mesh.corners[seed, 0]) @ normal).max(axis=1)
    in_plane = off_plane < _PLANE_SLACK * mesh.edge_lengths.min()
    no_junction = mesh.edge_counts()[mesh.edge_of_half] == 2
    halves = np.flatnonzero(np.repeat(in_plane, 3) & no_junction)
    # Each of these halves links its triangle to its edge; edges are numbered after triangles.
    count = len(mesh.triangles)
    links = np.stack([halves // 3, count + mesh.edge_of_half[halves]], axis=1)
    group = linked_groups(count + len(mesh.edges), links)
    return np.flatnonzero(group[:count] == group[seed])


def find_guide(mesh: Mesh, face: Index) -> Guide:
    """Return the guide that these triangles close."""
    rim = np.flatnonzero(mesh.edge_counts(face) == 1)
    areas = mesh.areas[face]
    area = areas.sum()
    centre = areas @ mesh.corners[face].mean(axis=1) / area
    normal = _positive(mesh.normals[face[areas.argmax()]])
    off_plane = abs((mesh.corners[face] - centre) @ normal).max()
    if off_plane > _FLATNESS * math.sqrt(area) or not len(rim):
        raise InputError("the port's face is not flat; name only the face that closes the guide")
    rim_ends = mesh.vertices[mesh.edges[rim]] - centre
    section, across = _as_rectangle(rim_ends, area, normal) or _as_circle(rim_ends, area, normal)

    u, v, w = np.array([*across, normal]) @ (mesh.vertices - centre).T
    guides = []
    for sign in (1, -1):  # the guide may lie on either side of the face
        walls, straight = _straight_walls(mesh, section.outside(u, v), sign * w, normal, rim)
        if straight > 0:
            inward, depths = sign * normal, sign * w
            guides.append(Guide(section, centre, across, inward, depths, rim, walls, straight))
    if len(guides) != 1:
        raise InputError(
            "the port's face must close one end of a straight guide, joined to its walls all round"
        )
    return guides[0]


def _positive(vector: Real) -> Real:
    """Return the unit vector along this line whose first non-zero component is positive."""
    vector = vector / np.linalg.norm(vector)
    return np.asarray(vector * np.sign(vector[abs(vector) > 1e-3][0]))


def _as_rectangle(rim_ends: Real, area: float, normal: Real) -> tuple[Rectangle, Real] | None:
    """Return the face as a rectangle and its axes u and v, given its rim [edge, end, xyz]."""
    sides = rim_ends[:, 1] - rim_ends[:, 0]
    along_a_side = _positive(sides[np.linalg.norm(sides, axis=1).argmax()])
    axes = [along_a_side, _positive(np.cross(normal, along_a_side))]
    axes.sort(key=lambda axis: tuple(-abs(axis).round(3)))  # a square's u is the one nearer to x
    a, b = (float(np.ptp(rim_ends @ axis)) for axis in axes)
    if not abs(a * b / area - 1) < _RECTANGLE_SLACK:
        return None
    if b > a * (1 + 1e-4):
        return Rectangle(b, a), np.array(axes[::-1])
    return Rectangle(a, b), np.array(axes)


def _as_circle(rim_ends: Real, area: float, normal: Real) -> tuple[Circle, Real]:
    radii = np.linalg.norm(rim_ends, axis=2)
    circle = Circle(math.sqrt(area / math.pi), float(radii.max()))
    too_small = circle.radius < _LEAST_EQUAL_AREA_RADIUS * circle.rim
    if too_small or radii.min() < _LEAST_RIM_RADIUS * circle.rim:
        raise InputError(
            "the port's face is neither a rectangle nor a circle with at least eight sides"
        )
    axis = np.eye(3)[0 if abs(normal[0]) < 0.9 else 1]  # x, unless the guide runs along it
    u = _positive(axis - (axis @ normal) * normal)
    return circle, np.array([u, _positive(np.cross(normal, u))])


def _straight_walls(
    mesh: Mesh, outside: Real, depths: Real, normal: Real, rim: Index
) -> tuple[Mask, float]:
    """Return the wall's triangles on the side of positive depth, and how far they run undisturbed.

    `outside` and `depths` say where each vertex lies across and along the guide.
    """
    slack = _PLANE_SLACK * mesh.edge_lengths.min()
    upright = abs(mesh.normals @ normal) < _UPRIGHT * np.linalg.norm(mesh.normals, axis=1)
    on_wall = (abs(outside) < 1) & (depths > -slack)
    walls = upright & on_wall[mesh.triangles].all(axis=1)
    walls_at_edge = mesh.edge_counts(walls)
    if (walls_at_edge[rim] != 1).any():
        return walls, 0.0
    walls_at_edge[rim] = 0
    # The guide ends at the first hole or junction in its wall, or at the first metal inside it.
    breaks = mesh.edges[(walls_at_edge != 0) & (walls_at_edge != 2)].ravel()
    others = np.unique(mesh.triangles[~walls])
    intruders = others[(outside[others] < 1) & (depths[others] > slack)]
    return walls, float(depths[np.concatenate([breaks, intruders])].min())
