"""Solving for the shared parameters on a sample of stations, first alone and then with cores."""

from dataclasses import dataclass, replace

import numpy as np

from overground.instrument.drift import COMMON_GAIN
from overground.inversion.cores import LEAST_GAIN_STD, Misses, gain_prior
from overground.inversion.objective import Term
from overground.inversion.shared import SharedProblem, Trial
from overground.inversion.terms.normal import NormalPrior
from overground.inversion.uncertainty import Linearised, SharedValues, gram, stds
from overground.steps.base import Inversion
from overground.steps.measurements import sample_stations
from overground.study.unknowns import Unknowns
from overground.surveys.cores import Cores
from overground_solver.common import Index, Mask, Real

POLISH_PAIRS = 128  # of stations; with more, only the errors that they share would be left


def shared_unknowns(inversion: Inversion) -> Unknowns:
    return Unknowns(tuple(p for p in inversion.response.parameters if p.scope == "survey"))


def core_terms(cores: Cores, count: int) -> tuple[Term, ...]:
    """Return one term for each measured parameter. Cores at one station are averaged."""
    terms = []
    for name, values in cores.values.items():
        weights = np.where(np.isfinite(values), cores.stds[name] ** -2, 0)
        precision = np.bincount(cores.stations, weights, count).astype(float)
        total = np.bincount(cores.stations, weights * np.nan_to_num(values), count)
        precision[precision == 0] = np.nan
        std = np.asarray(precision**-0.5, float)
        terms.append(NormalPrior(f"the core of {name}", name, total / precision, std))
    return tuple(terms)


def _priors(inversion: Inversion, gain_std: float) -> tuple[Term, ...]:
    """Return the priors of the shared parameters, with this one for any common gain."""
    priors = inversion.plan.sought.priors("survey", 1)
    if COMMON_GAIN not in shared_unknowns(inversion).names:
        return priors
    of_gain = NormalPrior("the calibration's gain", COMMON_GAIN, np.zeros(1), np.full(1, gain_std))
    return (*priors, of_gain)


def shared_problem(inversion: Inversion) -> SharedProblem:
    """Return the problem without the cores, on a sample that holds their stations."""
    plan, fitter = inversion.plan, inversion.fitter
    cored = plan.cores.stations if plan.cores else None
    sample = sample_stations(plan.survey, plan.sought.known, POLISH_PAIRS, cored)
    return SharedProblem(
        fitter,
        shared_unknowns(inversion),
        _priors(inversion, LEAST_GAIN_STD),
        fitter.screened(sample.stations, sample.spectra),
        plan.survey.count,
    )


@dataclass(frozen=True, eq=False)
class Solution:
    problem: SharedProblem
    trial: Trial
    weights: Real  # of each station of the sample
    values: SharedValues


def solve(
    inversion: Inversion,
    problem: SharedProblem,
    trial: Trial,
    cored: Index | None = None,
    ignored: Index | None = None,
) -> Solution:
    """Return the minimum nearest to a trial, with the data weighed fairly against the rest.

    The stations `cored` keep their full weight, and those `ignored` get none.
    """
    budget, stations = inversion.assessor.budget, problem.batch.stations
    is_cored = np.isin(stations, [] if cored is None else cored)
    is_ignored = np.isin(stations, [] if ignored is None else ignored)
    weights = (problem.ordinary(trial) & ~is_ignored).astype(float)
    if problem.priors or is_cored.any():
        worth = problem.worth(trial, weights * ~is_cored, budget)
        weights = np.where(is_cored, weights, worth * weights)
    trial = problem.polish(trial, weights)
    return Solution(problem, trial, weights, problem.estimate(trial, weights, budget))


def _misses(inversion: Inversion, alone: Solution, cores: Cores) -> tuple[Misses, Index]:
    """Return the cores against the solution without them, and the station of each value."""
    fit, assessor = alone.trial.fit, replace(inversion.assessor, shared_values=alone.values)
    assessment, unknowns = assessor.assess(fit), fit.objective.unknowns
    gain = fit.values.get(COMMON_GAIN, np.zeros(len(fit.batch)))
    linearised = Linearised.of(fit, {COMMON_GAIN: gain} if COMMON_GAIN in fit.values else {})
    scales = unknowns.scales(fit.values)
    following = linearised.following().sum(axis=-1) * scales
    of_calibration = stds(gram(assessor.budget.effects(fit, linearised.estimator()))) * scales

    misses, slopes, allowed, stations = [], [], [], []
    for name, values in cores.values.items():
        is_used: Mask = np.isfinite(values) & np.isin(cores.stations, fit.batch.stations)
        rows = np.searchsorted(fit.batch.stations, cores.stations[is_used])
        axis = assessment.names.index(name)
        std = np.hypot(cores.stds[name][is_used], stds(assessment.uncertainty.total)[rows, axis])
        slope, from_calibration = np.zeros((2, len(rows)))
        if name in unknowns.names:
            slope, from_calibration = following[rows, axis], of_calibration[rows, axis]
        misses.append((values[is_used] - fit.values[name][rows] + slope * gain[rows]) / std)
        slopes.append(slope / std)
        allowed.append(from_calibration / std)
        stations.append(cores.stations[is_used])
    all_slopes = np.concatenate(slopes)
    gain_std = np.linalg.norm(np.concatenate(allowed)) / (np.linalg.norm(all_slopes) + 1e-100)
    return Misses(np.concatenate(misses), all_slopes, float(gain_std)), np.concatenate(stations)


def solve_with_cores(inversion: Inversion, alone: Solution, cores: Cores) -> Solution:
    """Return the solution with these cores, from that without any.

    A core that conflicts with the others still marks its own station, but moves no shared value.
    """
    misses, stations = _misses(inversion, alone, cores)
    prior, fitter = gain_prior(misses), alone.problem.fitter
    terms = core_terms(cores, inversion.plan.survey.count)
    problem = replace(
        alone.problem,
        fitter=replace(fitter, priors=(*fitter.priors, *terms)),
        priors=_priors(inversion, prior.std),
    )
    trial = problem.moved(alone.trial, alone.trial.point)
    return solve(inversion, problem, trial, cores.stations, stations[prior.conflicts])
