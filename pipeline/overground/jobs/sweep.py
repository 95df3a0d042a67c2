"""S-parameters over a grid of grounds, or over a dataset of them."""

from dataclasses import dataclass
from functools import partial
from typing import Self

from overground.execution.chunks import Compute, Progress
from overground.forward.model import ForwardModel
from overground.forward.problem import Problem, build_problem, port_axes
from overground.jobs.cases import Cases, Grid
from overground.jobs.forward_job import ForwardJob, chunk_evaluations, total_seconds
from overground.jobs.job import SPECTRUM
from overground.output.model import model_attrs
from overground.storage.layout import Layout, Variable, even_chunks
from overground.study.grounds import with_ranges
from overground.study.loading import Study

# A reduced evaluator has a cost for each call, so a task splits the band before it has fewer
# grounds than this.
FEWEST_GROUNDS = 256


def sweep_problem(study: Study, cases: Cases) -> Problem:
    """Return the problem whose ranges hold all the cases."""
    ground = with_ranges(cases.ground, cases.ranges())
    return build_problem(study, ground, study.frequencies(), cases.count)


def sweep_chunks(problem: Problem, cases: Cases) -> dict[str, int]:
    """Return the sides of a chunk, along the cases' dimensions and along frequency."""
    band = {"frequency": len(problem.frequencies)}
    evaluations = chunk_evaluations(problem, cases.count * len(problem.frequencies))
    if not problem.reduced:
        # Such an evaluator is costly to make, so a task takes all the grounds that it can.
        return even_chunks(cases.sizes, evaluations) | even_chunks(band, evaluations / cases.count)
    band_chunk = even_chunks(band, evaluations / min(cases.count, FEWEST_GROUNDS))
    grounds = evaluations / band_chunk["frequency"]
    # Heights stay together, since they share their Fresnel coefficients.
    return even_chunks(cases.sizes, grounds, first=problem.ground.vertical) | band_chunk


@dataclass(eq=False)
class SweepJob(ForwardJob):
    cases: Cases

    @classmethod
    def from_study(cls, study: Study, cases: Cases | None = None) -> Self:
        """Return the job for these cases, or for the grid of [sweep]."""
        cases = cases or Grid.of(study)
        problem = sweep_problem(study, cases)
        constants, variables = cases.labels()
        layout = Layout(
            job="sweep",
            identity=problem.identity(study) | {"sweep": cases.identity()},
            variables={"s": Variable((*cases.sizes, *SPECTRUM), "complex128", "1")} | variables,
            constants=constants | port_axes(problem.frequencies, problem.ports),
            chunks=sweep_chunks(problem, cases),
            unlabelled=cases.sizes,
            attrs=model_attrs(problem.ground),
        )
        evaluations = cases.count * len(problem.frequencies)
        progress = Progress(
            "Sweep",
            "evaluations",
            evaluations * problem.evaluation_seconds,
            memory=0 if problem.reduced else problem.memory,
        )
        seconds = total_seconds(problem, progress)
        return cls(study, layout, problem, evaluations, seconds, problem.memory, progress, cases)

    def compute(self, model: ForwardModel) -> Compute:
        return partial(self.cases.evaluate, model)
