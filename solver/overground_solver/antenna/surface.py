"""Antennas of thin conductors, by the method of moments."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import bsr_array, csr_array

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.lumped import LumpedFeed
from overground_solver.antenna.mesh import Mesh
from overground_solver.antenna.quadrature import SIX_POINTS
from overground_solver.antenna.radiator import Network, Radiator
from overground_solver.antenna.symmetry import Mirror, find_mirror, symmetric_bases
from overground_solver.antenna.waveguide import WaveguideFeed
from overground_solver.common import VACUUM_IMPEDANCE, Array
from overground_solver.hashing import digest
from overground_solver.waves.modes import Parity

Feed = LumpedFeed | WaveguideFeed


class SurfaceAntenna(Radiator):
    """A mesh about its origin, with feeds and a sheet resistance (Ω per square) for each triangle."""

    def __init__(
        self,
        mesh: Mesh,
        feeds: list[Feed],
        resistance: Array | None = None,
        *,
        mirrors: bool = True,
    ) -> None:
        self.mesh, self.feeds, self.points = mesh, feeds, mesh.vertices
        self.resistance = np.zeros(len(mesh.triangles)) if resistance is None else resistance
        self._use_mirrors = mirrors

    def paired(self, offset: Array) -> "SurfaceAntenna":
        """Two copies, the second displaced by offset from the first. Feeds are numbered again."""
        mesh = self.mesh
        both = Mesh(
            np.concatenate([mesh.vertices - offset / 2, mesh.vertices + offset / 2]),
            np.concatenate([mesh.triangles, mesh.triangles + len(mesh.vertices)]),
        )
        feeds = self.feeds + [feed.shifted(mesh.triangles.size) for feed in self.feeds]
        feeds = [replace(feed, name=str(number)) for number, feed in enumerate(feeds, 1)]
        return SurfaceAntenna(both, feeds, np.tile(self.resistance, 2))

    def moved(self, vertices: Array) -> "SurfaceAntenna":
        """After a rigid motion, which leaves the feeds' weights as they are."""
        return SurfaceAntenna(self.mesh.moved(vertices), self.feeds, self.resistance)

    @cached_property
    def fingerprint(self) -> str:
        feeds = [
            part
            for feed in self.feeds
            for part in (feed.name, self._load(feed), feed.halves, feed.weights.round(12))
        ]
        return digest(self.mesh.vertices.round(12), self.mesh.triangles, self.resistance, *feeds)

    @property
    def unknowns(self) -> int:
        return self.mesh.unknowns

    @property
    def currents(self) -> Currents:
        return self._bases[0]

    @property
    def impedances(self) -> dict[str, float]:
        return {feed.name: feed.impedance for feed in self.feeds if isinstance(feed, LumpedFeed)}

    def ports(self, k: float) -> list[str]:
        return [label for label in self._labels(k) if label]

    def _labels(self, k: float) -> list[str]:
        """One for each row of the feeds' weights; empty for a cut-off mode."""
        labels = []
        for feed in self.feeds:
            if isinstance(feed, LumpedFeed):
                labels.append(feed.name)
            else:
                prefix, carrying = (
                    f"{feed.name}:" if len(self.feeds) > 1 else "",
                    feed.propagating(k),
                )
                labels += [prefix + mode.label if mode in carrying else "" for mode in feed.modes]
        return labels

    @staticmethod
    def _load(feed: Feed) -> float:
        """The number that, with its weights, fixes how a feed loads the antenna."""
        return feed.impedance if isinstance(feed, LumpedFeed) else round(feed.stub, 12)

    def _rows(self, feed: Feed) -> Array:
        weights = np.atleast_2d(feed.weights)
        rows = np.zeros((len(weights), self.mesh.triangles.size))
        rows[:, feed.halves] = weights
        return rows

    def _keeps_loads(self, mirror: Mirror) -> bool:
        """Whether the mirror maps the resistances onto themselves, and each feed onto an equal one."""

        def is_image(feed: Feed, other: Feed) -> bool:
            if (
                set(mirror.halves[feed.halves]) != set(other.halves)
                or feed.weights.shape != other.weights.shape
            ):
                return False
            image, rows = self._rows(feed)[:, mirror.halves], self._rows(other)
            mixture = np.linalg.lstsq(rows.T, image.T, rcond=None)[0]
            return bool(
                np.isclose(self._load(feed), self._load(other), rtol=1e-4)
                and abs(mixture.T @ rows - image).max() < 1e-2 * abs(rows).max()
            )

        return np.array_equal(self.resistance, self.resistance[mirror.halves[::3] // 3]) and all(
            any(is_image(feed, other) for other in self.feeds) for feed in self.feeds
        )

    @cached_property
    def _bases(self) -> tuple[Currents, dict[Parity, csr_array]]:
        found = [find_mirror(self.mesh, axis) for axis in (0, 1) if self._use_mirrors]
        mirrors = [mirror for mirror in found if mirror and self._keeps_loads(mirror)]
        vertices = self.mesh.vertices
        for mirror in mirrors:
            vertices = mirror.snapped(vertices)
        return symmetric_bases(self.mesh.moved(vertices), mirrors)

    @cached_property
    def _corrections(self) -> dict[Parity, tuple[csr_array, csr_array]]:
        from overground_solver.antenna.singular import (
            static_corrections,  # a cached solution needs no compiler
        )

        return static_corrections(self.currents)

    @cached_property
    def _ohmic(self) -> bsr_array:
        corners = self.mesh.corners
        arms = (SIX_POINTS.points @ corners)[:, None] - corners[:, :, None]
        factor = self.resistance / (2 * np.linalg.norm(self.mesh.normals, axis=1))
        blocks = np.einsum("tipx,tjpx,p,t->tij", arms, arms, SIX_POINTS.weights, factor)
        return bsr_array((blocks, np.arange(len(corners)), np.arange(len(corners) + 1)))

    def _circuits(self, k: float) -> tuple[Array, Array, Array]:
        """For each row of the feeds' weights: its load, its drive, and its Γ when no current flows."""
        parts = []
        for feed in self.feeds:
            if isinstance(feed, LumpedFeed):
                parts.append(np.array([[feed.impedance], [np.sqrt(feed.impedance)], [1]]))
            else:
                parts.append(np.array([*feed.circuit(k), -np.ones(len(feed.modes))]))
        loads, drives, bare = np.hstack(parts).astype(complex)
        return loads, drives, bare

    def network(self, k: float, ports: list[str] | None = None) -> Network:
        from overground_solver.antenna.fill import sampled_operator

        labels = self._labels(k)
        chosen = [labels.index(port) for port in ports or self.ports(k)]
        loads, drives, bare = self._circuits(k)
        rows = np.vstack([self._rows(feed) for feed in self.feeds])
        whole = self._bases[1]
        weights = {parity: basis.T @ rows.T for parity, basis in whole.items()}
        strongest = np.max([abs(block).max(axis=0) for block in weights.values()], axis=0)
        for block in weights.values():
            block[:, abs(block).max(axis=0) < 1e-3 * strongest] = (
                0  # a mode of another parity, but for rounding
            )
        wanted = [parity for parity in whole if ports is None or weights[parity][:, chosen].any()]
        impedance = sampled_operator(self.currents, k, wanted)
        for parity, matrix in impedance.items():
            factor = 1j * k * VACUUM_IMPEDANCE / (4 * np.pi)
            matrix *= factor
            vector, scalar = self._corrections[parity]
            local = (
                factor * (vector - scalar / k**2) + whole[parity].T @ self._ohmic @ whole[parity]
            ).tocoo()
            matrix[local.row, local.col] += local.data
            fed = np.flatnonzero(weights[parity].any(axis=1))
            matrix[np.ix_(fed, fed)] += (weights[parity][fed] * loads) @ weights[parity][fed].T
        return Network(
            bare[chosen],
            impedance,
            {parity: (weights[parity] * drives)[:, chosen] for parity in wanted},
        )
