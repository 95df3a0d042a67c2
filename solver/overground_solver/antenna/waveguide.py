"""Waveguide ports that need only the electric-field operator (A13).

A meshed sheet crosses the guide a distance d before its closed end. Each mode loads the sheet with
its own admittance, less that of the shorted stub behind it. What remains is a matched, endless
guide.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from overground_solver.antenna.feeds import Circuit, Feed
from overground_solver.antenna.guide_geometry import Guide, find_guide
from overground_solver.antenna.guide_modes import GuideMode
from overground_solver.antenna.mesh import Mesh, centre_of, halves_of, split_quadrilaterals
from overground_solver.antenna.quadrature import gauss_rule
from overground_solver.common import VACUUM_IMPEDANCE, Index, Real
from overground_solver.errors import InputError

_STUB_WAVELENGTHS = 0.1  # d, in cut-off wavelengths of the first mode
_SQUEEZED_STUBS = 4  # the walls give way to the stub over this many of its lengths
_LONGEST_STUB = 0.85 * math.pi  # k·d; at π the stub shorts the sheet
_STUB_DECAY = 5  # nepers; a mode that decays more along the stub does not see its end
_CELLS_PER_PERIOD = 3  # the sheet cannot carry a mode that varies faster


@dataclass(frozen=True, eq=False)
class WaveguideFeed(Feed):
    """Its halves are the sheet's, and its weights are ⟨e, half⟩ for each normalised mode e."""

    modes: list[GuideMode]  # those that propagate, and the first that are cut off
    stub: float  # d, in m
    face: Index  # a half of each triangle of the guide's closed end

    @property
    def loading(self) -> float:
        return round(self.stub, 12)

    def shifted(self, halves: int) -> Self:
        return replace(self, halves=self.halves + halves, face=self.face + halves)

    def labels(self, k: float, *, alone: bool) -> list[str | None]:
        if k * self.stub > _LONGEST_STUB:
            raise InputError(
                f"the guide of feed {self.name} is too wide for the band; lower the top frequency"
            )
        prefix = "" if alone else f"{self.name}:"
        return [prefix + mode.label if mode.cutoff < k else None for mode in self.modes]

    def circuit(self, k: float) -> Circuit:
        """Return (A13): each mode's load, and its drive for a unit wave at the closed end."""
        beta_squared = np.array([k**2 - mode.cutoff**2 for mode in self.modes])
        size = np.sqrt(np.maximum(abs(beta_squared), 1e-20 * k**2))  # finite at the very cut-off
        beta = np.where(beta_squared > 0, 1, -1j) * size
        is_te = np.array([mode.kind == "TE" for mode in self.modes])
        impedance = VACUUM_IMPEDANCE * np.where(is_te, k / beta, beta / k)
        angle = beta * self.stub
        return Circuit(
            loads=-1j * np.sin(angle) * np.exp(1j * angle) * impedance,
            drives=1j * np.sin(angle) * np.sqrt(impedance),
            bare=-np.ones(len(self.modes), complex),  # the closed end is a short circuit
        )


def waveguide_feed(mesh: Mesh, face: Index, name: str) -> tuple[Mesh, WaveguideFeed]:
    """Return the mesh with a port's sheet added, and the port, given the face that closes it."""
    guide = find_guide(mesh, face)
    usual_stub = 2 * _STUB_WAVELENGTHS * math.pi / guide.section.lowest_cutoff
    if guide.straight < usual_stub:
        raise InputError(
            f"the guide must run straight and empty for at least {usual_stub:.3g} m before its port"
        )
    stub = min(usual_stub, guide.straight / 2)
    squeezed = min(guide.straight, _SQUEEZED_STUBS * usual_stub)
    shift = np.zeros(len(mesh.vertices))
    movable = np.union1d(mesh.triangles[guide.walls], mesh.triangles[face])
    shift[movable] = stub * np.clip(1 - guide.depths[movable] / squeezed, 0, 1)
    mesh = _with_sheet(mesh, face, guide, shift)

    sheet = np.arange(len(mesh.triangles) - len(face), len(mesh.triangles))
    cell = mesh.side_lengths[sheet].mean()
    modes = guide.section.modes(min(_STUB_DECAY / stub, 2 * math.pi / (_CELLS_PER_PERIOD * cell)))
    if not modes:
        raise InputError(
            "the port's face is too coarse for its first mode; use at least three cells across it"
        )
    weights = _mode_weights(mesh, sheet, guide, modes)
    return mesh, WaveguideFeed(name, halves_of(sheet), weights, modes, stub, 3 * face)


def _with_sheet(mesh: Mesh, face: Index, guide: Guide, shift: Real) -> Mesh:
    """Squeeze the walls away from the face, copy the face there, and fill the gap with new wall.

    `shift` (m) is how far each vertex moves along the guide. The metal keeps its shape, no
    triangle is cut, the old triangles keep their numbers, and the sheet's come last.
    """
    on_face, rim_ends = np.unique(mesh.triangles[face]), mesh.edges[guide.rim]
    stub = shift[on_face].max()
    rings = max(2, math.ceil(stub / mesh.edge_lengths[guide.rim].mean()))
    squeezed = mesh.vertices + np.outer(shift, guide.inward)
    squeezed[on_face] = mesh.vertices[on_face]

    # copies[n] maps each old vertex to its copy in ring n of the stub, or to itself.
    vertices, copies = squeezed, [np.arange(len(squeezed))]
    for ring in range(1, rings + 1):
        copied = on_face if ring == rings else np.unique(rim_ends)
        numbers = copies[0].copy()
        numbers[copied] = len(vertices) + np.arange(len(copied))
        copies.append(numbers)
        vertices = np.concatenate([vertices, squeezed[copied] + guide.inward * stub * ring / rings])

    quads = [np.hstack([back[rim_ends], on[rim_ends[:, ::-1]]]) for back, on in pairwise(copies)]
    old = np.where(guide.walls[:, None], copies[-1][mesh.triangles], mesh.triangles)
    stub_wall = split_quadrilaterals(vertices, np.concatenate(quads), centre_of(vertices))
    sheet = copies[-1][mesh.triangles[face]]
    return Mesh(vertices, np.concatenate([old, stub_wall, sheet]), mesh.faces, mesh.lines)


def _mode_weights(mesh: Mesh, sheet: Index, guide: Guide, modes: list[GuideMode]) -> Real:
    """Return ⟨e, half⟩ as [mode, half of the sheet], with each mode e of unit norm on the sheet."""
    rule = gauss_rule(4)
    corners = (mesh.corners[sheet] - guide.centre) @ guide.across.T
    points = rule.points @ corners  # [triangle, point, u or v]
    fields = np.array([guide.section.field(mode, points[..., 0], points[..., 1]) for mode in modes])
    norms = np.sqrt(np.einsum("mtpx,p,t->m", fields**2, rule.weights, mesh.areas[sheet]))
    arms = points[:, None] - corners[:, :, None]
    weights = np.einsum("mtpx,p,tipx->mti", fields, rule.weights / 2, arms)
    return np.asarray(weights.reshape(len(modes), -1) / norms[:, None])
