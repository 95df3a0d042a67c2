"""W itself over a study's grid. Only the blocks that the ground couples are kept, as entries."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.forward.errors import error_attrs
from overground.forward.problem import Problem, build_problem
from overground.jobs.cases import Grid
from overground.jobs.job import CHUNK_BYTES, Job
from overground.messages import warn
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout, Region, Variable, axis, even_chunks
from overground.study.grounds import with_ranges
from overground.study.loading import Study
from overground_solver.common import Array, wavenumber
from overground_solver.ground.operator import coupled_blocks, spherical_operator
from overground_solver.waves.modes import Modes, modes_up_to

MOST_GROUNDS = 4096  # in a chunk, however small W is, so that g stays small too
COMPLEX_BYTES = 16

# Fitted to runs on one core. They only steer the scheduling.
BYTES_PER_ENTRY = 2e4
SECONDS_PER_FREQUENCY = 0.03
SECONDS_PER_MATRIX = 5e-5
SECONDS_PER_ENTRY = 5e-8


def _entry_labels(modes: Modes) -> dict[str, Constant]:
    """Where each entry stands in W. They run block by block, and row by row within a block."""
    blocks = coupled_blocks(modes)
    rows = np.concatenate([np.repeat(block, len(block)) for block in blocks])
    columns = np.concatenate([np.tile(block, len(block)) for block in blocks])
    names = np.array(modes.labels, object)
    labels = {"row": rows, "column": columns, "mode_out": names[rows], "mode_in": names[columns]}
    return {name: Constant(("entry",), values, coordinate=True) for name, values in labels.items()}


@dataclass(frozen=True, eq=False)
class _Matrices:
    """What a worker needs to compute a chunk. One degree, the band's highest, serves throughout."""

    problem: Problem
    grid: Grid
    l_max: int

    def compute_chunk(self, region: Region) -> dict[str, Array]:
        """Return w[..., frequency, entry] for a region of one frequency: the paper's (26)."""
        antenna, ground = self.problem.antenna.in_spherical_waves(), self.problem.ground
        frequency = float(self.problem.frequencies[region["frequency"].start])
        route = antenna.spherical_route(self.problem.workload)
        # The cut-off is that of this frequency's own degree, as in a sweep.
        route = replace(route, kappa=route.cutoff(frequency, antenna.degree(frequency)))
        path = route.path(frequency, self.l_max)

        values, shape = self.grid.points(region)
        stack = ground.stack(frequency, values, math.prod(shape))
        factors = stack.factors(wavenumber(frequency), path.cosines, ground.heights(values))
        g = factors.reshape(-1, len(stack))
        blocks = []
        for term in spherical_operator(modes_up_to(self.l_max), path).terms:
            outer_products = term.spectra.swapaxes(1, 2) * term.spectra  # [factor, row, column]
            blocks.append(g.T @ outer_products.reshape(len(g), -1))
        return {"w": np.hstack(blocks).reshape(*shape, 1, -1)}


@dataclass(eq=False)
class GroundMatrixJob(Job):
    study: Study
    layout: Layout
    evaluations: int
    seconds: float
    memory: float
    matrices: _Matrices

    @classmethod
    def from_study(cls, study: Study) -> Self:
        grid = Grid.of(study)
        problem = build_problem(study, with_ranges(grid.ground, grid.ranges()), study.frequencies())
        antenna, frequencies = problem.antenna.in_spherical_waves(), problem.frequencies
        l_max = max(antenna.degree(frequency) for frequency in frequencies.tolist())
        if antenna.spherical_route(problem.workload).cuts_sphere:
            warn(
                "the ground cuts the antenna's enclosing sphere, "
                "so W stops at the paper's cut-off and accuracy is lower"
            )
        labels = _entry_labels(modes_up_to(l_max))
        entries = len(labels["row"].values)
        grounds_in_chunk = min(MOST_GROUNDS, CHUNK_BYTES / COMPLEX_BYTES / entries)
        layout = Layout(
            job="ground_matrix",
            identity=problem.identity(study) | {"sweep": grid.identity()},
            variables={"w": Variable((*grid.sizes, "frequency", "entry"), "complex128", "1")},
            constants=grid.labels().constants | axis("frequency", frequencies, "Hz") | labels,
            chunks=even_chunks(grid.sizes, grounds_in_chunk) | {"frequency": 1},
            attrs={"l_max": l_max} | error_attrs({}),
        )
        evaluations = grid.count * len(frequencies)
        seconds = evaluations * (SECONDS_PER_MATRIX + SECONDS_PER_ENTRY * entries)
        seconds += SECONDS_PER_FREQUENCY * len(frequencies)
        memory = BYTES_PER_ENTRY * entries
        return cls(study, layout, evaluations, seconds, memory, _Matrices(problem, grid, l_max))

    def fill(self, claim: Claim, runner: Runner) -> None:
        progress = Progress("Ground matrix", "matrices", self.seconds)
        fill(claim, runner, self.matrices.compute_chunk, progress)
