"""The antenna's GSM, one chunk for each frequency."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from overground.antennas.base import antenna_model
from overground.antennas.spherical import SphericalAntenna
from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.formats.stored_gsm import GSM_DIMENSIONS
from overground.forward.errors import error_attrs
from overground.forward.problem import antenna_identity, port_axes
from overground.jobs.job import Job
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout, Region, Variable, axis
from overground.study.grounds import clearance_of
from overground.study.loading import Study
from overground.study.ranges import whole_ground
from overground_solver.common import Complex, Real
from overground_solver.waves.modes import modes_up_to

WRITE_SPEED = 1e8  # bytes a second, roughly


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Computes the four blocks of one frequency's GSM, padded to the store's number of waves."""

    antenna: SphericalAntenna
    frequencies: Real
    wave_count: int

    def __call__(self, region: Region) -> dict[str, Complex]:
        gsm = self.antenna.gsm(float(self.frequencies[region["frequency"].start]))
        # Waves above this frequency's own degree pass the antenna unchanged.
        passing = self.wave_count - len(gsm.transmit)
        transmit = np.pad(gsm.transmit, ((0, passing), (0, 0)))
        scatter = 2 * np.pad(gsm.transition, (0, passing)) + np.eye(self.wave_count)
        blocks = {
            "gamma": gsm.gamma,
            "receive": transmit.T,
            "transmit": transmit,
            "scatter": scatter,
        }
        return {name: block[None] for name, block in blocks.items()}


def _antenna(study: Study, frequencies: Real) -> SphericalAntenna:
    # With a ground in the study, the default mesh is the one that its other jobs will use.
    clearance = clearance_of(whole_ground(study, strict=False)) if study.tables.ground else None
    antenna = antenna_model(study, frequencies, clearance).in_spherical_waves()
    tolerance = study.tables.solver.mesh_tolerance
    return antenna.refined_in_free_space(frequencies, tolerance) if tolerance else antenna


def _layout(study: Study, antenna: SphericalAntenna, frequencies: Real) -> Layout:
    degrees = np.array([antenna.degree(frequency) for frequency in frequencies.tolist()])
    labels = modes_up_to(int(degrees.max())).labels
    variables = {
        name: Variable(("frequency", *dims), "complex128", "1")
        for name, dims in GSM_DIMENSIONS.items()
    }
    constants = port_axes(frequencies, antenna.ports)
    constants |= axis("mode_out", labels) | axis("mode_in", labels)
    constants |= antenna.geometry()
    constants["l_max"] = Constant(("frequency",), degrees)
    return Layout(
        "gsm",
        antenna_identity(study, antenna, frequencies),
        variables,
        constants,
        {"frequency": 1},
        attrs={"radius": antenna.radius} | antenna.attrs(),
    )


@dataclass(eq=False)
class GsmJob(Job):
    study: Study
    layout: Layout
    evaluations: int
    seconds: float
    memory: float
    antenna: SphericalAntenna
    frequencies: Real

    @classmethod
    def from_study(cls, study: Study) -> Self:
        frequencies = study.frequencies()
        antenna = _antenna(study, frequencies)
        layout = _layout(study, antenna, frequencies)
        top = float(frequencies.max())
        memory = antenna.gsm_memory(top)
        antenna.report(top, memory)
        seconds = antenna.gsm_seconds(frequencies) + layout.bytes / WRITE_SPEED
        return cls(study, layout, len(frequencies), seconds, memory, antenna, frequencies)

    def fill(self, claim: Claim, runner: Runner) -> None:
        solver = self.study.tables.solver
        antenna = self.antenna.ready_in_free_space(self.frequencies, solver, runner)
        errors = {"reduction": 0.0} | antenna.band_errors()
        claim.add({}, error_attrs(errors))
        wave_count = len(self.layout.constants["mode_out"].values)
        progress = Progress("GSM", "frequencies", self.seconds, memory=self.memory)
        fill(claim, runner, _Blocks(antenna, self.frequencies, wave_count), progress)
        errors |= antenna.mesh_errors_in_free_space(self.frequencies, solver, runner)
        claim.add({}, error_attrs(errors))
