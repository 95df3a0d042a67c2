"""What every job does: lay out a store, check the workers, fill the store, and say how it ended."""

import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Self

from overground.execution.runner import Runner, check_fits, machine_memory
from overground.forward.model import ForwardModel, method_attrs
from overground.forward.prepare import prepare, setup_seconds
from overground.forward.problem import Problem
from overground.storage.cache import Cache
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout
from overground.storage.location import Location
from overground.storage.store import Store
from overground.study.loading import Study

SPECTRUM = ("frequency", "port_out", "port_in")
TASK_SECONDS = 1.5  # a Dask task and its write cost about 15 ms
CHUNK_BYTES = 16e6


class Job(ABC):
    """Making a job validates its study; nothing is solved or written until `run`."""

    study: Study
    layout: Layout
    evaluations: int
    seconds: float
    """A rough estimate, on one core."""
    memory: float
    """About what the largest task needs."""

    @classmethod
    def from_study(cls, study: Study) -> Self:
        """Return the job that the study describes, checked."""
        return cls(study)  # type: ignore[call-arg]

    @abstractmethod
    def fill(self, claim: Claim, runner: Runner) -> None: ...

    def run(self, output: Location, runner: Runner, *, overwrite: bool) -> None:
        if runner.local:
            check_fits(self.memory, machine_memory(), "this machine")
        layout = replace(
            self.layout,
            attrs=self.layout.attrs | {"study": json.dumps(self.study.written, default=str)},
        )
        with output.locked():
            runner.check_workers([output, Cache().location], self.memory)
            claim = Claim(Store(output), layout, overwrite=overwrite)
            try:
                self.fill(claim, runner)
            except BaseException as error:
                with suppress(OSError):  # a full disk takes no note either
                    failure = (
                        "interrupted"
                        if isinstance(error, KeyboardInterrupt)
                        else f"{type(error).__name__}: {error}"
                    )
                    claim.store.update({"failure": failure})
                raise
            claim.finish()


class ForwardJob(Job):
    """A job that evaluates a forward model over many grounds."""

    problem: Problem

    def _estimate(self, cases: int, cost: float = 1) -> None:
        self.evaluations = cases * len(self.problem.frequencies)
        self.work_seconds = self.evaluations * self.problem.evaluation_seconds * cost
        self.seconds, self.memory = (
            self.work_seconds + setup_seconds(self.problem),
            self.problem.memory,
        )

    def _prepared(self, claim: Claim, runner: Runner) -> ForwardModel:
        if not claim.store.attrs()["complete"]:
            runner.expect(self.seconds, max(len(claim.tiling()), len(self.problem.frequencies)))
        model = prepare(self.problem, runner)
        claim.add(
            {"s_free": Constant(SPECTRUM, model.s_free, "1")},
            method_attrs(self.problem, model.errors),
        )
        return model


def chunk_evaluations(problem: Problem, total: float, copies: float = 1) -> float:
    """Evaluations in one task: about TASK_SECONDS of work, fewer if that leaves too few tasks or too many bytes."""
    seconds = min(TASK_SECONDS, max(0.15, total * problem.evaluation_seconds / 32))
    return max(
        1,
        min(
            seconds / problem.evaluation_seconds,
            CHUNK_BYTES / (16 * copies * len(problem.ports) ** 2),
        ),
    )
