"""Scattered cases with their spectra, for machine learning."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from overground.execution.chunks import Compute, Progress
from overground.forward import draws
from overground.forward.model import ForwardModel, band_of
from overground.forward.problem import Problem, build_problem, port_axes, summary
from overground.jobs.forward_job import ForwardJob, chunk_evaluations, total_seconds
from overground.jobs.job import SPECTRUM
from overground.output.model import model_attrs
from overground.storage.layout import Layout, Region, Variable, axis
from overground.study.grounds import layered_ground, with_ranges
from overground.study.loading import Study, required
from overground.study.parameters import Bounds, distribution, parse_parameters, span
from overground.study.schema import Sample
from overground_solver import InputError
from overground_solver.common import Array, Real

Distributions = dict[str, Real | Bounds]  # each parameter's list of values, or its range

SPLITS = ("train", "validation", "test")
DERIVATIVES_COST = 2.5  # a spectrum with all its derivatives, in spectra
ROW_MULTIPLE = 64  # chunks are a multiple of this, so that usual batches do not straddle two


@dataclass(frozen=True, eq=False)
class _Rows:
    """Computes a chunk of rows. Each row depends only on the seed and on its own number."""

    model: ForwardModel
    table: Sample
    distributions: Distributions

    def _quantiles(self, rows: slice) -> Real:
        """Return points in the unit cube, as [row, parameter]."""
        table, width = self.table, len(self.distributions)
        if table.method == "sobol":
            return draws.sobol(table.seed, rows, width)
        if table.method == "latin":
            return draws.latin(table.seed, rows, width, table.count)
        return draws.uniform(table.seed, draws.CASES, rows, width)

    def __call__(self, region: Region) -> dict[str, Array]:
        table, band, rows = self.table, band_of(self.model), region["sample"]
        count = rows.stop - rows.start
        # Columns are in alphabetical order, so the order in the study file does not matter.
        names = sorted(self.distributions)
        quantiles = dict(zip(names, self._quantiles(rows).T, strict=True))
        values = {name: draws.drawn(self.distributions[name], quantiles[name]) for name in names}
        chunk: dict[str, Array] = dict(values)
        if table.derivatives:
            chunk["s"], slopes = band.with_derivatives(values, count, names)
            chunk["ds"] = np.moveaxis(slopes, 0, 1)
        else:
            chunk["s"] = band.spectra(values, count)
        if table.noise:
            noise = draws.complex_noise(table.seed, rows, self.model.s_free.size)
            chunk["s_noisy"] = chunk["s"] + table.noise * noise.reshape(chunk["s"].shape)
        if table.split:
            lots = draws.uniform(table.seed, draws.SPLIT, rows, 1)[:, 0]
            boundaries = np.cumsum(table.split)[:-1]
            chunk["split"] = np.array(SPLITS, object)[np.searchsorted(boundaries, lots)]
        return chunk


def _check(table: Sample, distributions: Distributions) -> None:
    if table.split and (min(table.split) < 0 or abs(sum(table.split) - 1) > 1e-6):
        raise InputError(
            "sample.split: give the shares of train, validation and test, adding up to 1"
        )
    for name, spread in distributions.items():
        low, high = span(spread)
        if table.derivatives and low == high:
            raise InputError(
                f"sample.parameters.{name}: a derivative needs a range; "
                "give one, or move the value to [ground]"
            )


def _distribution_identity(spread: Real | Bounds) -> Any:
    if not isinstance(spread, Bounds):
        return summary(spread)
    return {
        "low": spread.low,
        "high": spread.high,
        "log": spread.log,
        "mean": spread.mean,
        "std": spread.std,
        "column": None,  # a sample has none, but its stores have always held the key
    }


def _identity(table: Sample, distributions: Distributions) -> dict[str, Any]:
    parameters = {name: _distribution_identity(spread) for name, spread in distributions.items()}
    return {
        "count": table.count,
        "seed": table.seed,
        "method": table.method,
        "parameters": parameters,
        "noise": table.noise,
        "derivatives": table.derivatives,
        "dtype": table.dtype,
        "split": table.split,
    }


def _rows_in_chunk(problem: Problem, table: Sample) -> int:
    frequencies, parameters = len(problem.frequencies), len(table.parameters)
    copies = 1 + parameters / (2 * frequencies)  # s, and the parameters, which are real
    if table.noise:
        copies += 1
    if table.derivatives:
        copies += parameters
    rows = int(chunk_evaluations(problem, table.count * frequencies, copies) / frequencies)
    if rows < ROW_MULTIPLE:
        return max(1, rows)
    return rows - rows % ROW_MULTIPLE


def _layout(study: Study, problem: Problem, table: Sample, distributions: Distributions) -> Layout:
    spectra = Variable(("sample", *SPECTRUM), table.dtype, "1")
    variables = {"s": spectra}
    for name in distributions:
        variables[name] = Variable(("sample",), "float64", problem.ground.unit(name))
    constants = port_axes(problem.frequencies, problem.ports)
    if table.noise:
        variables["s_noisy"] = spectra
    if table.derivatives:
        variables["ds"] = Variable(("sample", "parameter", *SPECTRUM), table.dtype)
        constants |= axis("parameter", sorted(distributions))
    if table.split:
        variables["split"] = Variable(("sample",), "object")
    return Layout(
        job="sample",
        identity=problem.identity(study) | {"sample": _identity(table, distributions)},
        variables=variables,
        constants=constants,
        chunks={"sample": _rows_in_chunk(problem, table)},
        unlabelled={"sample": table.count},
        attrs=model_attrs(problem.ground),
    )


@dataclass(eq=False)
class SampleJob(ForwardJob):
    distributions: Distributions

    @classmethod
    def from_study(cls, study: Study) -> Self:
        table = required(study.tables.sample, "sample")
        ground = layered_ground(study, list(table.parameters))
        distributions = parse_parameters(ground, "sample", table.parameters, distribution)
        _check(table, distributions)
        ranges = {name: span(spread) for name, spread in distributions.items()}
        # The count is not passed on: a store that is extended must go on with the same method.
        problem = build_problem(study, with_ranges(ground, ranges), study.frequencies())
        layout = _layout(study, problem, table, distributions)
        evaluations = table.count * len(problem.frequencies)
        work_seconds = evaluations * problem.evaluation_seconds
        if table.derivatives:
            work_seconds *= DERIVATIVES_COST
        progress = Progress("Sample", "evaluations", work_seconds, each=len(problem.frequencies))
        seconds = total_seconds(problem, progress)
        return cls(
            study, layout, problem, evaluations, seconds, problem.memory, progress, distributions
        )

    def compute(self, model: ForwardModel) -> Compute:
        return _Rows(model, required(self.study.tables.sample, "sample"), self.distributions)
