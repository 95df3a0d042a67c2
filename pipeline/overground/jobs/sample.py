"""Scattered cases with their spectra, for machine learning."""

from dataclasses import asdict, dataclass

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.forward import draws
from overground.forward.model import ForwardModel, spectra, with_derivatives
from overground.forward.problem import build_problem, port_axes, summary
from overground.jobs.job import SPECTRUM, ForwardJob, chunk_evaluations
from overground.storage.claim import Claim
from overground.storage.layout import Layout, Region, Variable, axis
from overground.study.grounds import layered_ground, with_ranges
from overground.study.loading import Study, required
from overground.study.parameters import Bounds, distribution, parse_parameters, span
from overground.study.schema import Sample
from overground_solver import InputError
from overground_solver.common import Array


@dataclass(frozen=True, eq=False)
class _Rows:
    model: ForwardModel
    table: Sample
    distributions: dict[str, Array | Bounds]

    def _shares(self, rows: slice) -> Array:
        table, width = self.table, len(self.distributions)
        if table.method == "sobol":
            return draws.sobol(table.seed, rows, width)
        return (
            draws.latin(table.seed, rows, width, table.count)
            if table.method == "latin"
            else draws.uniform(table.seed, draws.CASES, rows, width)
        )

    def __call__(self, region: Region) -> dict[str, Array]:
        table, rows = self.table, region["sample"]
        # Columns follow the names' alphabetical order, so the order in the study file does not matter.
        shares = dict(zip(sorted(self.distributions), self._shares(rows).T, strict=True))
        values = {name: draws.drawn(own, shares[name]) for name, own in self.distributions.items()}
        out, count = dict(values), rows.stop - rows.start
        if table.derivatives:
            out["s"], slopes = with_derivatives(self.model, values, count, sorted(values))
            out["ds"] = np.moveaxis(slopes, 0, 1)
        else:
            out["s"] = spectra(self.model, values, count)
        if table.noise:
            noise = draws.complex_noise(table.seed, rows, self.model.s_free.size)
            out["s_noisy"] = out["s"] + table.noise * noise.reshape(out["s"].shape)
        if table.split:
            part = np.searchsorted(
                np.cumsum(table.split)[:2], draws.uniform(table.seed, draws.SPLIT, rows, 1)[:, 0]
            )
            out["split"] = np.array(["train", "validation", "test"], object)[part]
        return out


class SampleJob(ForwardJob):
    def __init__(self, study: Study) -> None:
        self.study, self.table = study, required(study.tables.sample, "sample")
        table = self.table
        if table.split and (min(table.split) < 0 or abs(sum(table.split) - 1) > 1e-6):
            raise InputError(
                "sample.split: give the shares of train, validation and test, adding up to 1"
            )
        ground = layered_ground(study, list(table.parameters))
        self.distributions = parse_parameters(ground, "sample", table.parameters, distribution)
        ranges = {name: span(own) for name, own in self.distributions.items()}
        if table.derivatives and (
            single := [name for name, (low, high) in ranges.items() if low == high]
        ):
            raise InputError(
                f"sample.parameters.{single[0]}: a derivative needs a range; give one, or move the value to [ground]"
            )
        # The count is not passed on: a store that is extended must go on with the same method.
        self.problem = problem = build_problem(
            study, with_ranges(ground, ranges), study.frequencies()
        )

        spectrum = Variable(("sample", *SPECTRUM), table.dtype, "1")
        variables = {"s": spectrum} | {
            name: Variable(("sample",), "float64", ground.unit(name)) for name in ranges
        }
        constants = port_axes(problem.frequencies, problem.ports)
        if table.noise:
            variables["s_noisy"] = spectrum
        if table.derivatives:
            variables["ds"] = Variable(("sample", "parameter", *SPECTRUM), table.dtype)
            constants |= axis("parameter", sorted(ranges))
        if table.split:
            variables["split"] = Variable(("sample",), "object")
        described = {
            name: asdict(own) if isinstance(own, Bounds) else summary(own)
            for name, own in self.distributions.items()
        }
        identity = problem.identity(study) | {
            "sample": table.model_dump() | {"parameters": described}
        }
        band, copies = (
            len(problem.frequencies),
            1
            + bool(table.noise)
            + table.derivatives * len(ranges)
            + len(ranges) / (2 * len(problem.frequencies)),
        )
        rows = chunk_evaluations(problem, table.count * band, copies) / band
        self.layout = Layout(
            "sample",
            identity,
            variables,
            constants,
            {"sample": int(rows // 64 * 64 or max(1, rows))},
            {"sample": table.count},
        )
        self._estimate(table.count, 2.5 if table.derivatives else 1)

    def fill(self, claim: Claim, runner: Runner) -> None:
        rows = _Rows(self._prepared(claim, runner), self.table, self.distributions)
        fill(
            claim,
            runner,
            rows,
            Progress(
                "Sample", "evaluations", self.work_seconds, each=len(self.problem.frequencies)
            ),
        )
