"""Meshes of the built-in antennas. Each is one quadrant and its mirror images, so symmetry is exact."""

import math
from itertools import pairwise

import numpy as np

from overground_solver.antenna.mesh import Mesh, cleaned
from overground_solver.common import Array

_LADDER = (1, 1.5, 2, 3, 5, 7)


def ladder_size(limit: float) -> float:
    """The largest standard cell size within the limit. With few sizes, nearby bands share cached solutions."""
    exponent = math.floor(math.log10(limit * (1 + 1e-9)))
    return max(
        size for step in _LADDER if (size := float(f"{step}e{exponent}")) <= limit * (1 + 1e-9)
    )


def _cells(length: float, size: float) -> int:
    return max(1, math.ceil(length / size - 1e-9))


def _to_open_edge(length: float, size: float) -> Array:
    """Points from 0 to 1 with the last cell split, since the charge is singular at an open edge."""
    count = _cells(length, size)
    return np.array([cell / count for cell in (*range(count), count - 0.3, count - 0.06, count)])


def _sheet(rows: list[Array]) -> list[Array]:
    """Corners of the triangles between consecutive rows of points, which may differ in number."""
    triangles = []
    for near, far in pairwise(rows):
        i = j = 0
        while i < len(near) - 1 or j < len(far) - 1:
            along_near = j == len(far) - 1 or (
                i < len(near) - 1 and _middle(near, i) <= _middle(far, j) + 1e-9
            )
            triangles.append(np.array([near[i], far[j], near[i + 1] if along_near else far[j + 1]]))
            i, j = (i + 1, j) if along_near else (i, j + 1)
    return triangles


def _middle(row: Array, segment: int) -> float:
    return math.dist((row[segment] + row[segment + 1]) / 2, row[0]) / math.dist(row[-1], row[0])


def _line(start: tuple[float, ...], end: tuple[float, ...], shares: Array) -> Array:
    return np.asarray(np.add(start, np.outer(shares, np.subtract(end, start))))


def _four_quadrants(quadrant: list[Array]) -> Mesh:
    corners = np.concatenate([np.array(quadrant) * [x, y, 1] for x in (1, -1) for y in (1, -1)])
    vertices, triangles = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return cleaned(Mesh(vertices, triangles.reshape(-1, 3)))


def bowtie_mesh(length: float, width: float, feed_width: float, size: float) -> Mesh:
    """A flat sheet along x, feed_width wide at x = 0 and width wide at its ends."""
    half, slope = length / 2, (width - feed_width) / length
    # The gap's capacitance depends on the cells beside it, so those follow the feed and not the wavelength.
    stations, step = [0.0], min(feed_width / 2, half / 4)
    while step < size and stations[-1] + step < half / 2:
        stations.append(stations[-1] + step)
        step *= 1.5
    rest = half - stations[-1]
    stations += list(stations[-1] + rest * _to_open_edge(rest, size)[1:])
    rows = []
    for x in stations:
        edge = feed_width / 2 + slope * x
        rows.append(_line((x, 0, 0), (x, edge, 0), _to_open_edge(edge, size)))
    return _four_quadrants(_sheet(rows))


def horn_mesh(
    aperture: tuple[float, float],
    waveguide: tuple[float, float],
    flare: float,
    guide: float,
    size: float,
) -> Mesh:
    """A pyramidal horn that faces down. The face "port" closes the back of its guide."""
    top = (flare + guide) / 2
    growth = np.subtract(aperture, waveguide) / 2
    a, b = waveguide[0] / 2, waveguide[1] / 2
    rings = [(a, b, z) for z in np.linspace(top, top - guide, _cells(guide, size) + 1)]
    rings += [
        (a + share * growth[0], b + share * growth[1], top - guide - share * flare)
        for share in _to_open_edge(math.hypot(flare, abs(growth).max()), size)[1:]
    ]

    def even(span: float) -> Array:
        return np.linspace(0, 1, _cells(span, size) + 1)

    mesh = _four_quadrants(
        _sheet([_line((0, y, z), (x, y, z), even(x)) for x, y, z in rings])
        + _sheet([_line((x, 0, z), (x, y, z), even(y)) for x, y, z in rings])
        + _sheet([_line((0, y, top), (a, y, top), even(a)) for y in b * even(b)])
    )
    mesh.faces["port"] = np.flatnonzero((abs(mesh.corners[..., 2] - top) < 1e-9 * top).all(axis=1))
    return mesh
