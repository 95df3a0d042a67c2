"""Draws from each station's posterior, and the intervals that they give."""

from dataclasses import dataclass

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.inversion.assessment import Assessment
from overground.inversion.fitting import Fit
from overground.inversion.posterior import LEAST_PARTICLES, PARTICLES_PER_DRAW, draw_posterior
from overground.inversion.search.polish import Starts
from overground.inversion.uncertainty import outer, stds
from overground.steps.base import STATIONS, Inversion, Part, Step, stations_of
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.storage.layout import Region, Variable
from overground.storage.store import Store
from overground_solver.common import Array, Real

INTERVAL = {"_low": 0.025, "_high": 0.975}
USUAL_STAGES = 3  # passes over the particles, for the estimate of time


def _variables(plan: Plan) -> dict[str, Variable]:
    variables = {}
    for parameter in plan.sought.parameters if plan.table.draws else ():
        name, unit = parameter.name, parameter.unit
        variables[f"{name}_draws"] = Variable((*STATIONS, "draw"), "float64", unit)
        variables |= {name + ending: Variable(STATIONS, "float64", unit) for ending in INTERVAL}
    return variables


def _outside_errors(fit: Fit, assessment: Assessment, row: int) -> Real:
    """Return a root of the covariance (SI) of the errors that a station's objective lacks.

    Those are the shared parameters' and the calibration's errors across the whole band.
    """
    total = assessment.uncertainty.total[row]
    scales = fit.objective.unknowns.scales(fit.values)[row]
    own = np.zeros_like(total)
    own[: len(scales), : len(scales)] = assessment.point_spread[row] * outer(scales)
    sizes = stds(total) + 1e-300
    variances, axes = np.linalg.eigh((total - own) / outer(sizes))
    # Rounding leaves a trace of a vague parameter's huge variance, which is no error.
    variances = np.where(variances > 1e-6, variances, 0)
    return np.asarray(sizes[:, None] * axes * np.sqrt(variances))


@dataclass(frozen=True, eq=False)
class _Sampler:
    inversion: Inversion
    store: Store

    def _station_draws(self, fit: Fit, assessment: Assessment, row: int) -> dict[str, Real]:
        objective, draws = fit.objective, self.inversion.plan.table.draws
        random = np.random.default_rng(int(fit.batch.stations[row]))

        def cost(points: Real) -> Real:
            if not len(points):
                return np.zeros(0)
            return objective.cost(points, np.full(len(points), row))

        minima, temperature = fit.minima[fit.minima.rows == row], float(assessment.inflation[row])
        points = draw_posterior(cost, minima, temperature, draws, random)
        values = objective.values(points, np.full(draws, row))
        root = _outside_errors(fit, assessment, row)
        errors = dict(
            zip(assessment.names, root @ random.standard_normal((len(root), draws)), strict=True)
        )
        return {
            p.name: np.clip(values[p.name] + errors[p.name], p.bounds.low, p.bounds.high)
            for p in self.inversion.plan.sought.parameters
        }

    def sample_chunk(self, region: Region) -> dict[str, Array]:
        inversion, plan = self.inversion, self.inversion.plan
        stations, names = stations_of(region), plan.sought.names
        draws = {name: np.full((len(stations), plan.table.draws), np.nan) for name in names}
        solved = np.flatnonzero(np.isfinite(self.store.read("misfit", region)))
        if len(solved):
            # The stored answer is proposed again, since a Bayesian loop may have found it.
            unknowns = inversion.fitter.unknowns
            stored = {name: self.store.read(name, region)[solved] for name in unknowns.names}
            answers = Starts(np.arange(len(solved)), unknowns.points(stored))
            spectra = self.store.read("s_data", region)[solved]
            fit = inversion.fitter.fit(stations[solved], spectra, answers)
            assessment = inversion.assessor.assess(fit)
            for row, place in enumerate(solved):
                for name, values in self._station_draws(fit, assessment, row).items():
                    draws[name][place] = values
        results = {f"{name}_draws": values for name, values in draws.items()}
        for ending, quantile in INTERVAL.items():
            results |= {
                name + ending: np.quantile(v, quantile, axis=1) for name, v in draws.items()
            }
        return results


class PosteriorStep(Step):
    def layout(self, plan: Plan) -> Part:
        draws = plan.table.draws
        if not draws:
            return Part()
        return Part(_variables(plan), sizes={"draw": draws}, identity={"draws": draws})

    def seconds(self, plan: Plan) -> float:
        if not plan.table.draws:
            return 0.0
        particles = max(LEAST_PARTICLES, PARTICLES_PER_DRAW * plan.table.draws)
        spectra = plan.survey.count * USUAL_STAGES * particles
        return spectra * len(plan.frequencies) * plan.problem.evaluation_seconds

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        if names := list(_variables(inversion.plan)):
            progress = Progress("Posterior draws", "stations", self.seconds(inversion.plan))
            sampler = _Sampler(inversion, claim.store)
            fill(claim, runner, sampler.sample_chunk, progress, STATIONS, names)
        return inversion
