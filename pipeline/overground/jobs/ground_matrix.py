"""W itself over a study's grid. Only the blocks that the ground couples are kept, as a list of entries."""

import math
from dataclasses import dataclass, replace

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.forward.model import error_attrs
from overground.forward.problem import Problem, build_problem
from overground.jobs.cases import Grid
from overground.jobs.job import CHUNK_BYTES, Job
from overground.messages import warn
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout, Region, Variable, axis, even_chunks
from overground.study.grounds import with_ranges
from overground.study.loading import Study
from overground_solver.common import Array, wavenumber
from overground_solver.ground.operator import spherical_operator
from overground_solver.waves.modes import Modes, modes_up_to


def _entries(modes: Modes) -> tuple[Array, Array]:
    """Rows and columns, block by block."""
    blocks = [np.flatnonzero(modes.block == block) for block in np.unique(modes.block)]
    return np.concatenate([np.repeat(b, len(b)) for b in blocks]), np.concatenate(
        [np.tile(b, len(b)) for b in blocks]
    )


@dataclass(frozen=True, eq=False)
class _Matrices:
    problem: Problem
    grid: Grid
    l_max: int

    def __call__(self, region: Region) -> dict[str, Array]:
        problem, (values, shape) = self.problem, self.grid.points(region)
        frequency = float(problem.frequencies[region["frequency"].start])
        route = replace(
            problem.spherical,
            kappa=problem.spherical.cutoff(frequency, problem.solutions.degree(frequency)),
        )
        path = route.path(frequency, self.l_max)
        stack = problem.ground.stack(frequency, values, math.prod(shape))
        g = stack.factors(
            wavenumber(frequency), path.cosines, problem.ground.heights(values)
        ).reshape(-1, len(stack))
        terms = spherical_operator(modes_up_to(self.l_max), path).terms
        blocks = [
            g.T @ (term.spectra.swapaxes(1, 2) * term.spectra).reshape(len(g), -1) for term in terms
        ]
        return {"w": np.hstack(blocks).reshape(*shape, 1, -1)}


class GroundMatrixJob(Job):
    def __init__(self, study: Study) -> None:
        self.study, grid = study, Grid.of(study)
        problem = build_problem(study, with_ranges(grid.ground, grid.ranges()), study.frequencies())
        modes = modes_up_to(max(map(problem.solutions.degree, problem.frequencies.tolist())))
        self.compute = _Matrices(problem, grid, modes.l_max)
        if problem.spherical.cuts_sphere:
            warn(
                "the ground cuts the antenna's enclosing sphere, "
                "so W stops at the paper's cut-off and accuracy is lower"
            )
        rows, columns = _entries(modes)
        names = np.array(modes.labels, object)
        labels = {
            "row": rows,
            "column": columns,
            "mode_out": names[rows],
            "mode_in": names[columns],
        }
        self.layout = Layout(
            "ground_matrix",
            problem.identity(study) | {"sweep": grid.identity()},
            {"w": Variable((*grid.sizes, "frequency", "entry"), "complex128", "1")},
            grid.labels()[0]
            | axis("frequency", problem.frequencies, "Hz")
            | {name: Constant(("entry",), v, coordinate=True) for name, v in labels.items()},
            even_chunks(grid.sizes, min(4096, CHUNK_BYTES / 16 / len(rows))) | {"frequency": 1},
            attrs={"l_max": modes.l_max} | error_attrs({}),
        )
        self.evaluations, self.memory = grid.count * len(problem.frequencies), 2e4 * len(rows)
        self.seconds = self.evaluations * (5e-5 + 5e-8 * len(rows)) + 0.03 * len(
            problem.frequencies
        )

    def fill(self, claim: Claim, runner: Runner) -> None:
        fill(claim, runner, self.compute, Progress("Ground matrix", "matrices", self.seconds))
