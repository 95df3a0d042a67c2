"""S-parameters over a grid of grounds, or over a dataset of them."""

from functools import partial

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.forward.problem import Problem, build_problem, port_axes
from overground.jobs.cases import Cases, Grid
from overground.jobs.job import SPECTRUM, ForwardJob, chunk_evaluations
from overground.storage.claim import Claim
from overground.storage.layout import Layout, Variable, even_chunks
from overground.study.grounds import with_ranges
from overground.study.loading import Study


def sweep_chunks(problem: Problem, sizes: dict[str, int], count: int) -> dict[str, int]:
    """Whole spectra on the fast path, with heights kept together since they share Fresnel coefficients.

    An unreduced evaluator is costly to make, so there each task keeps to one frequency.
    """
    band = len(problem.frequencies)
    evaluations = chunk_evaluations(problem, count * band)
    if not problem.reduced:
        return even_chunks(sizes, evaluations) | even_chunks(
            {"frequency": band}, evaluations / count
        )
    frequencies = even_chunks({"frequency": band}, evaluations / min(count, 256))
    return (
        even_chunks(sizes, evaluations / frequencies["frequency"], first=problem.ground.vertical)
        | frequencies
    )


class SweepJob(ForwardJob):
    def __init__(self, study: Study, cases: Cases | None = None) -> None:
        self.study, self.cases = study, cases or Grid.of(study)
        cases = self.cases
        self.problem = problem = build_problem(
            study, with_ranges(cases.ground, cases.ranges()), study.frequencies(), cases.count
        )
        constants, variables = cases.labels()
        self.layout = Layout(
            "sweep",
            problem.identity(study) | {"sweep": cases.identity()},
            {"s": Variable((*cases.sizes, *SPECTRUM), "complex128", "1")} | variables,
            constants | port_axes(problem.frequencies, problem.ports),
            sweep_chunks(problem, cases.sizes, cases.count),
            cases.sizes,
        )
        self._estimate(cases.count)

    def fill(self, claim: Claim, runner: Runner) -> None:
        model = self._prepared(claim, runner)
        stage = Progress(
            "Sweep",
            "evaluations",
            self.work_seconds,
            memory=0 if self.problem.reduced else self.memory,
        )
        fill(claim, runner, partial(self.cases.evaluate, model), stage)
