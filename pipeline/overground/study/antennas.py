"""The [antenna] table as an antenna about its origin."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from overground.antennas import tables
from overground.formats.antenna_files import StoredAntenna, read_antenna_file
from overground.messages import about, in_hertz, unknown, warn
from overground.study.loading import Study
from overground.units import to_si
from overground_solver import InputError
from overground_solver.antenna import shapes
from overground_solver.antenna.hertzian import PointDipoles
from overground_solver.antenna.lumped import edges_of_group, edges_on_line, is_bypassed, lumped_feed
from overground_solver.antenna.mesh import Mesh, centre_of, rotation
from overground_solver.antenna.radiator import Radiator
from overground_solver.antenna.surface import Feed, SurfaceAntenna
from overground_solver.antenna.waveguide import flat_face_at, waveguide_feed
from overground_solver.common import LIGHT_SPEED, Array

Antenna = Radiator | StoredAntenna
Generated = tables.Dipole | tables.Bowtie | tables.Horn

MAX_UNKNOWNS = 150_000


def _check_unknowns(count: float, mend: str) -> None:
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"the mesh has about {count:,.0f} unknowns, and the limit is {MAX_UNKNOWNS:,}; {mend}"
        )


def _generated(table: Generated, size: float) -> SurfaceAntenna:
    mend = "check the units of the sizes and of the band, or raise mesh_size or the clearance"
    if isinstance(table, tables.Horn):
        area = (
            sum(table.waveguide) * (2 * table.waveguide_length + table.flare_length)
            + sum(table.aperture) * table.flare_length
        )
        _check_unknowns(3 * area / size**2, mend)
        mesh = shapes.horn_mesh(
            table.aperture, table.waveguide, table.flare_length, table.waveguide_length, size
        )
        mesh, port = waveguide_feed(mesh, mesh.faces["port"], "1")
        return SurfaceAntenna(mesh, [port])
    gap = table.width if isinstance(table, tables.Dipole) else table.feed_width or table.width / 20
    if gap > table.width:
        raise InputError("feed_width cannot exceed width")
    _check_unknowns(3 * table.length / size * ((table.width + gap) / 2 / size + 4), mend)
    mesh = shapes.bowtie_mesh(table.length, table.width, gap, size)
    edges = edges_on_line(mesh, np.array([0, -gap / 2, 0]), np.array([0, gap / 2, 0]))
    feed = lumped_feed(mesh, edges, "1", table.impedance, None)
    return SurfaceAntenna(mesh, [feed], np.full(len(mesh.triangles), table.sheet_resistance))


def _placed(table: Generated, size: float) -> SurfaceAntenna:
    antenna = _generated(table, size)
    if table.pair is not None:
        extent = np.ptp(antenna.points, axis=0)[:2]
        if (np.abs(table.pair) <= extent * (1 + 1e-9)).all():
            raise InputError(
                f"pair: the two copies touch; set their centres more than {extent[1]:g} m apart"
            )
        antenna = antenna.paired(np.array([*table.pair, 0]))
    return antenna.moved(antenna.points @ rotation(table.rotate).T)


def _with_default_size(
    table: Generated, wavelength: float, clearance: Callable[[float], float]
) -> SurfaceAntenna:
    """Cells for an error near 0.01, and no larger than twice the clearance."""
    if isinstance(table, tables.Horn):
        size = shapes.ladder_size(min(wavelength / 7, max(table.waveguide) / 8))
    else:
        size = shapes.ladder_size(min(wavelength / 7, max(table.length, table.width) / 10))
    antenna = _placed(table, size)
    limit = 2 * clearance(antenna.depth)
    return _placed(table, shapes.ladder_size(limit)) if 0 < limit * (1 + 1e-9) < size else antenna


def _group(groups: dict[str, Array], name: str, what: str) -> Array:
    if name not in groups:
        if not groups:
            raise InputError(
                f"the mesh has no groups of {what} (STL has none, and Gmsh's Mesh.SaveAll loses them); "
                f"add {name!r}, or give coordinates"
            )
        raise unknown(f"group of {what}", name, groups)
    return groups[name]


def _fed(mesh: Mesh, table: tables.Feed, name: str, scale: float) -> tuple[Mesh, Feed]:
    def point(written: tuple[Any, Any, Any] | None) -> Array:
        assert written is not None
        return np.array([to_si(x, "m") * (1 if isinstance(x, str) else scale) for x in written])

    if table.kind == "waveguide":
        face = (
            _group(mesh.faces, table.group, "faces")
            if table.group
            else flat_face_at(mesh, point(table.at))
        )
        return waveguide_feed(mesh, face, name)
    if table.group:
        edges = edges_of_group(mesh, _group(mesh.lines, table.group, "lines"))
    else:
        edges = edges_on_line(mesh, point(table.start), point(table.end), scale)
    if is_bypassed(mesh, edges):
        warn(
            f"feed {name} ends inside the metal, which shorts it; let its line cross the whole width"
        )
    direction = None if table.direction is None else np.array(table.direction)
    return mesh, lumped_feed(mesh, edges, name, table.impedance or 50, direction)


def _from_mesh(study: Study, table: tables.UserMesh) -> SurfaceAntenna:
    from overground.formats.meshes import read_mesh  # meshio is slow to import

    scale = to_si(f"1 {table.unit}", "m")
    with about("antenna.path"):
        mesh = read_mesh(study.path(table.path), scale)
        _check_unknowns(mesh.unknowns, "use larger triangles")
    resistance = np.full(len(mesh.triangles), table.sheet_resistance.get("*", 0.0))
    with about("antenna.sheet_resistance"):
        for group, value in table.sheet_resistance.items():
            if group != "*":
                resistance[_group(mesh.faces, group, "faces")] = value
    feeds: list[Feed] = []
    for index, keys in enumerate(table.feeds):
        with about(f"antenna.feeds[{index}]"):
            mesh, feed = _fed(mesh, keys, keys.name or str(index + 1), scale)
            if any(
                feed.name == other.name or set(feed.halves) == set(other.halves) for other in feeds
            ):
                raise InputError("another feed has the same name or the same place")
        feeds.append(feed)
    vertices = (mesh.vertices - centre_of(mesh.vertices)) @ rotation(table.rotate).T
    return SurfaceAntenna(
        mesh.moved(vertices), feeds, np.pad(resistance, (0, len(mesh.triangles) - len(resistance)))
    )


def _point_dipoles(table: tables.Hertzian) -> PointDipoles:
    if table.pair == (0, 0):
        raise InputError(
            "antenna.pair: the two copies coincide; give the distance between their centres"
        )
    points = np.zeros((1, 3)) if table.pair is None else np.outer([-0.5, 0.5], [*table.pair, 0])
    turn = rotation(table.rotate)
    return PointDipoles(points @ turn.T, turn @ table.direction)


def _check_mesh(antenna: SurfaceAntenna, frequencies: Array, clearance: float, mend: str) -> None:
    mesh, top = antenna.mesh, float(frequencies.max())
    longest, wavelength = mesh.edge_lengths.max(), LIGHT_SPEED / top
    finding = f"its longest edge, {longest:.3g} m, is {longest / wavelength:.2g} wavelengths at {in_hertz(top)}"
    if longest > wavelength / 3:
        raise InputError(
            f"antenna: the mesh is too coarse for the band: {finding}; {mend} for edges under {wavelength / 6:.3g} m"
        )
    if longest > wavelength / 4.2:
        warn(
            f"the mesh is coarse for the band: {finding}; {mend} for edges under {wavelength / 6:.3g} m"
        )
    if antenna.radius < 2e-4 * LIGHT_SPEED / frequencies.min():
        raise InputError(
            f"antenna: it is only {2 * antenna.radius:.3g} m across, "
            f"too small to solve at {in_hertz(frequencies.min())}; check the units"
        )
    sides = mesh.edge_lengths[mesh.edge_of_half].reshape(-1, 3).max(axis=1)
    if (
        clearance > 0
        and (sides > 4 * (mesh.corners[..., 2].min(axis=1) + antenna.depth + clearance)).any()
    ):
        warn(
            f"the mesh is too coarse for a clearance of {clearance:.3g} m; "
            f"{mend} for edges under {3 * clearance:.3g} m near the ground"
        )


def build_antenna(
    study: Study, frequencies: Array, clearance: Callable[[float], float] | None
) -> Antenna:
    """`clearance` gives the study's least clearance for an antenna that reaches so far below its origin."""
    table, clearance = study.tables.antenna, clearance or (lambda depth: math.inf)
    if isinstance(table, tables.Hertzian):
        return _point_dipoles(table)
    if isinstance(table, tables.AntennaFile):
        with about("antenna"):
            touchstone = study.path(table.touchstone) if table.touchstone else None
            stored = read_antenna_file(study.address(table.path), frequencies, touchstone)
        return replace(stored, stated_radius=table.radius, turn=rotation(table.rotate))
    if isinstance(table, tables.UserMesh):
        antenna, mend = _from_mesh(study, table), "check unit, or mesh it again"
    else:
        wavelength, mend = LIGHT_SPEED / frequencies.max(), "set mesh_size"
        with about("antenna"):
            antenna = (
                _placed(table, table.mesh_size)
                if table.mesh_size
                else _with_default_size(table, wavelength, clearance)
            )
    _check_mesh(antenna, frequencies, clearance(antenna.depth), mend)
    return antenna
