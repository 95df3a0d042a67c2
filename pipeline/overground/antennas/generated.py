"""`kind = "dipole"`, `"bowtie"` and `"horn"`: antennas that are meshed from their sizes."""

from typing import Literal

import numpy as np

from overground.antennas.mesh_checks import check_mesh, check_unknowns
from overground.antennas.meshed import MeshedAntenna
from overground.antennas.spherical import chosen_ports
from overground.antennas.tables import AntennaKeys, LeastClearance, PairOffset
from overground.messages import about
from overground.study.loading import Study
from overground.study.values import Impedance, Length, Ohms
from overground_solver import InputError
from overground_solver.antenna import shapes
from overground_solver.antenna.lumped import edges_on_line, lumped_feed
from overground_solver.antenna.mesh import rotation
from overground_solver.antenna.surface import SurfaceAntenna
from overground_solver.antenna.waveguide import waveguide_feed
from overground_solver.common import LIGHT_SPEED, Real

# Default cells, which give an error near 0.01 in S.
CELLS_PER_WAVELENGTH = 7
CELLS_ACROSS_GUIDE = 8
CELLS_ALONG_STRIP = 10
LARGEST_CELL = 2  # in clearances; a larger cell cannot follow the ground's near field

UNKNOWNS_PER_CELL = 3  # two triangles, each with three sides that are shared by two
_TOO_LARGE = "check the units of the sizes and of the band, or raise mesh_size or the clearance"


class Generated(AntennaKeys):
    pair: PairOffset | None = None
    mesh_size: Length | None = None

    def build(self, study: Study, frequencies: Real, clearance: LeastClearance) -> MeshedAntenna:
        with about("antenna"):
            if self.mesh_size:
                antenna = self._placed(self.mesh_size)
            else:
                antenna = self._with_default_cells(LIGHT_SPEED / frequencies.max(), clearance)
        check_mesh(antenna, frequencies, clearance(antenna.depth), "set mesh_size")
        return MeshedAntenna(
            radiator=antenna,
            ports=chosen_ports(self.ports, antenna.ports, frequencies),
            l_max=study.tables.solver.l_max,
        )

    def _single(self, cell: float) -> SurfaceAntenna:
        """Return one antenna, not yet turned, with cells of at most this size (m)."""
        raise NotImplementedError

    def _cell_for_shape(self) -> float:
        """Return the largest cell (m) that follows the antenna's shape at any frequency."""
        raise NotImplementedError

    def _placed(self, cell: float) -> SurfaceAntenna:
        """Return the antenna, or the pair, turned as the study asks."""
        antenna = self._single(cell)
        if self.pair is not None:
            extent = np.ptp(antenna.points, axis=0)[:2]
            if (np.abs(self.pair) <= extent * (1 + 1e-9)).all():
                raise InputError(
                    f"pair: the two copies touch; set their centres more than {extent[1]:g} m apart"
                )
            antenna = antenna.paired(np.array([*self.pair, 0]))
        return antenna.moved(antenna.points @ rotation(self.rotate).T)

    def _with_default_cells(self, wavelength: float, clearance: LeastClearance) -> SurfaceAntenna:
        cell = shapes.ladder_size(min(wavelength / CELLS_PER_WAVELENGTH, self._cell_for_shape()))
        antenna = self._placed(cell)
        cell_near_ground = LARGEST_CELL * clearance(antenna.depth)
        if 0 < cell_near_ground * (1 + 1e-9) < cell:
            return self._placed(shapes.ladder_size(cell_near_ground))
        return antenna


class Strip(Generated):
    """A flat sheet along x, fed across its middle."""

    length: Length
    width: Length
    impedance: Impedance = 50
    sheet_resistance: Ohms = 0

    def _width_at_feed(self) -> float:
        return self.width

    def _cell_for_shape(self) -> float:
        return max(self.length, self.width) / CELLS_ALONG_STRIP

    def _single(self, cell: float) -> SurfaceAntenna:
        gap = self._width_at_feed()
        if gap > self.width:
            raise InputError("feed_width cannot exceed width")
        cells_across = (self.width + gap) / 2 / cell + 4  # each open edge adds two
        check_unknowns(UNKNOWNS_PER_CELL * self.length / cell * cells_across, _TOO_LARGE)
        mesh = shapes.bowtie_mesh(self.length, self.width, gap, cell)
        edges = edges_on_line(mesh, np.array([0, -gap / 2, 0]), np.array([0, gap / 2, 0]))
        feed = lumped_feed(mesh, edges, "1", self.impedance, None)
        return SurfaceAntenna(mesh, [feed], np.full(len(mesh.triangles), self.sheet_resistance))


class Dipole(Strip):
    kind: Literal["dipole"]


class Bowtie(Strip):
    kind: Literal["bowtie"]
    feed_width: Length | None = None

    def _width_at_feed(self) -> float:
        return self.feed_width or self.width / 20


class Horn(Generated):
    kind: Literal["horn"]
    aperture: tuple[Length, Length]
    waveguide: tuple[Length, Length]
    flare_length: Length
    waveguide_length: Length

    def _cell_for_shape(self) -> float:
        return max(self.waveguide) / CELLS_ACROSS_GUIDE

    def _single(self, cell: float) -> SurfaceAntenna:
        guide_area = 2 * sum(self.waveguide) * self.waveguide_length
        flare_area = (sum(self.waveguide) + sum(self.aperture)) * self.flare_length
        check_unknowns(UNKNOWNS_PER_CELL * (guide_area + flare_area) / cell**2, _TOO_LARGE)
        mesh = shapes.horn_mesh(
            self.aperture, self.waveguide, self.flare_length, self.waveguide_length, cell
        )
        mesh, port = waveguide_feed(mesh, mesh.faces["port"], "1")
        return SurfaceAntenna(mesh, [port])
