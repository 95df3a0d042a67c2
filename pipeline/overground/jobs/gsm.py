"""The antenna's GSM, one chunk for each frequency."""

from dataclasses import dataclass

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.formats.antenna_files import GSM_DIMENSIONS, StoredAntenna
from overground.forward.model import error_attrs
from overground.forward.problem import antenna_identity, chosen_ports, port_axes
from overground.forward.solutions import Solutions
from overground.jobs.job import Job
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout, Region, Variable, axis
from overground.study.antennas import Antenna, build_antenna
from overground.study.grounds import clearance_of
from overground.study.loading import Study
from overground.study.ranges import whole_ground
from overground_solver.antenna.surface import SurfaceAntenna
from overground_solver.antenna.waveguide import WaveguideFeed
from overground_solver.common import Array
from overground_solver.waves.modes import Modes, modes_up_to


def mode_axes(modes: Modes) -> dict[str, Constant]:
    return axis("mode_out", modes.labels) | axis("mode_in", modes.labels)


def _geometry(antenna: Antenna) -> dict[str, Constant]:
    if isinstance(antenna, StoredAntenna):
        return (
            {}
            if antenna.vertices is None
            else {"vertices": Constant(("vertex", "xyz"), antenna.vertices @ antenna.turn.T, "m")}
        )
    constants = {"vertices": Constant(("vertex", "xyz"), antenna.points, "m")}
    if isinstance(antenna, SurfaceAntenna):
        mesh = antenna.mesh
        faces, gaps, metal = (
            np.zeros(len(mesh.triangles), int),
            [],
            np.ones(len(mesh.triangles), bool),
        )
        for number, feed in enumerate(antenna.feeds, 1):
            if isinstance(feed, WaveguideFeed):
                faces[feed.face // 3], metal[feed.halves // 3] = (
                    number,
                    False,
                )  # the port's sheet is no metal
            else:
                gaps += [
                    [*edge, number]
                    for edge in mesh.edges[np.unique(mesh.edge_of_half[feed.halves])]
                ]
        constants["triangles"] = Constant(("triangle", "corner"), mesh.triangles[metal])
        constants["triangle_feed"] = Constant(("triangle",), faces[metal])
        if gaps:
            constants["gaps"] = Constant(("gap", "end"), np.array(gaps)[:, :2])
            constants["gap_feed"] = Constant(("gap",), np.array(gaps)[:, 2])
    return constants


@dataclass(frozen=True, eq=False)
class _Blocks:
    solutions: Solutions
    frequencies: Array
    waves: int

    def __call__(self, region: Region) -> dict[str, Array]:
        """Waves above this frequency's own degree pass the antenna unchanged."""
        gsm = self.solutions.at(float(self.frequencies[region["frequency"].start]))
        more = self.waves - len(gsm.transmit)
        transmit = np.pad(gsm.transmit, ((0, more), (0, 0)))
        scatter = 2 * np.pad(gsm.transition, (0, more)) + np.eye(self.waves)
        blocks = {
            "gamma": gsm.gamma,
            "receive": transmit.T,
            "transmit": transmit,
            "scatter": scatter,
        }
        return {name: block[None] for name, block in blocks.items()}


class GsmJob(Job):
    def __init__(self, study: Study) -> None:
        self.study, self.frequencies = study, study.frequencies()
        # With a ground in the study, the mesh is the one that its other jobs will use.
        antenna = build_antenna(
            study,
            self.frequencies,
            clearance_of(whole_ground(study, strict=False)) if study.tables.ground else None,
        )
        ports = chosen_ports(study, antenna, self.frequencies)
        self.solutions = Solutions(antenna, ports, study.tables.solver.l_max)
        degrees = np.array([self.solutions.degree(f) for f in self.frequencies.tolist()])
        self.modes = modes_up_to(int(degrees.max()))
        self.layout = Layout(
            "gsm",
            antenna_identity(study, antenna, self.frequencies),
            {
                name: Variable(("frequency", *dims), "complex128", "1")
                for name, dims in GSM_DIMENSIONS.items()
            },
            port_axes(self.frequencies, ports)
            | mode_axes(self.modes)
            | _geometry(antenna)
            | {"l_max": Constant(("frequency",), degrees)},
            {"frequency": 1},
            attrs={"radius": antenna.radius} | self.solutions.attrs,
        )
        self.evaluations, self.memory = (
            len(self.frequencies),
            self.solutions.memory(float(self.frequencies.max())),
        )
        self.solutions.report(float(self.frequencies.max()), self.memory)
        self.seconds = self.solutions.seconds(self.frequencies) + self.layout.bytes / 1e8

    def fill(self, claim: Claim, runner: Runner) -> None:
        solutions = self.solutions.interpolated(
            self.frequencies, self.study.tables.solver.tolerance, runner
        )
        errors = {
            "reduction": 0.0,
            "interpolation": solutions.interpolant.error if solutions.interpolant else 0.0,
        }
        claim.add({}, error_attrs(errors))
        stage = Progress("GSM", "frequencies", self.seconds, memory=self.memory)
        fill(claim, runner, _Blocks(solutions, self.frequencies, len(self.modes)), stage)
