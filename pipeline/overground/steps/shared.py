"""Finding the values that the whole survey shares, with the help of any cores."""

from dataclasses import dataclass, replace

import numpy as np

from overground.execution.runner import Runner
from overground.forward.draws import sobol
from overground.instrument.drift import COMMON_GAIN
from overground.inversion.fitting import Fit
from overground.inversion.objective import Term
from overground.inversion.search.bayes import bayes_loop
from overground.inversion.shared import SharedProblem, Trial
from overground.inversion.status import AT_BOUND, RIVAL_COST, RIVAL_DISTANCE, Doubt
from overground.inversion.terms.normal import NormalPrior
from overground.inversion.uncertainty import SharedValues, stds
from overground.messages import log
from overground.steps.base import Inversion, Step
from overground.steps.libraries import build_library
from overground.steps.measurements import sample_stations
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.study.unknowns import Unknowns, Values
from overground.surveys.cores import Cores
from overground_solver.common import Index, Real

SEARCH_STATIONS = 8  # that each trial of the Bayesian loop refits
POLISH_PAIRS = 128  # of stations; with more, only the errors that they share would be left
FIRST_TRIALS = 4  # for each parameter, spread evenly
LOOP_CALLS = 8  # for each parameter
POLISHED_TRIALS = 3
DISTINCT = 0.03  # of a range: trials closer than this lie in one minimum
SECONDS_PER_TRIAL = 0.3
UNKNOWN_GAIN_STD = 0.1  # of the common gain, before the cores are heard
LEAST_GAIN_STD = 0.003  # of the common gain, where the cores agree with the calibration


def shared_unknowns(inversion: Inversion) -> Unknowns:
    return Unknowns(tuple(p for p in inversion.response.parameters if p.scope == "survey"))


def core_terms(cores: Cores | None, count: int, left_out: Index | None = None) -> tuple[Term, ...]:
    """Return one term for each measured parameter. Cores at one station are averaged."""
    terms = []
    for name, values in cores.values.items() if cores else ():
        assert cores is not None
        weights = np.where(np.isfinite(values), cores.stds[name] ** -2, 0)
        if left_out is not None:
            weights[left_out] = 0
        precision = np.bincount(cores.stations, weights, count)
        total = np.bincount(cores.stations, weights * np.nan_to_num(values), count)
        precision[precision == 0] = np.nan
        std = np.asarray(precision**-0.5, float)
        terms.append(NormalPrior(f"the core of {name}", name, total / precision, std))
    return tuple(terms)


def _gain_prior(std: float) -> Term:
    return NormalPrior("the calibration's gain", COMMON_GAIN, np.zeros(1), np.full(1, std))


def shared_problem(inversion: Inversion, terms: tuple[Term, ...]) -> SharedProblem:
    """Return the problem on a sample of stations, among them those with cores."""
    plan, fitter = inversion.plan, inversion.fitter
    cored = plan.cores.stations if plan.cores else None
    sample = sample_stations(plan.survey, plan.sought.known, POLISH_PAIRS, cored)
    return SharedProblem(
        replace(fitter, priors=(*fitter.priors, *terms)),
        shared_unknowns(inversion),
        plan.sought.priors("survey", 1),
        fitter.screened(sample.stations, sample.spectra),
        plan.survey.count,
    )


def _loop_minima(inversion: Inversion, problem: SharedProblem) -> list[Trial]:
    """Return the best few minima of the ground's shared parameters, found on a few stations."""
    rows = np.unique(np.linspace(0, len(problem.batch) - 1, SEARCH_STATIONS).round().astype(int))
    of_ground = Unknowns(tuple(p for p in problem.shared if p.name not in inversion.held))
    priors = inversion.plan.sought.priors("survey", 1)
    few = SharedProblem(
        inversion.fitter, of_ground, priors, problem.batch[rows], problem.survey_size
    )
    trials: list[Trial] = []

    def cost(points: Real) -> Real:
        trials.extend(few.searched(point) for point in points)
        return np.array([few.cost(trial) for trial in trials[-len(points) :]])

    # Where each station can tell the values by itself, their median is a very good first trial.
    median = np.median(of_ground.points(inversion.pilot_values), axis=0)
    spread = sobol(0, slice(0, FIRST_TRIALS * len(of_ground)), len(of_ground))
    bayes_loop(cost, np.vstack([median, spread]), LOOP_CALLS * len(of_ground), seed=0)

    minima: list[Trial] = []
    starts: list[Real] = []
    for trial in sorted(trials, key=few.cost):
        if len(starts) < POLISHED_TRIALS and all(
            abs(trial.point - p).max() > DISTINCT for p in starts
        ):
            starts.append(trial.point)
            minima.append(few.polish(trial, few.ordinary(trial).astype(float)))
    return sorted(minima, key=few.cost)


@dataclass(frozen=True, eq=False)
class Solution:
    problem: SharedProblem
    trial: Trial
    weights: Real  # of each station of the sample
    values: SharedValues


def solve(inversion: Inversion, problem: SharedProblem, trial: Trial) -> Solution:
    """Return the minimum nearest to a trial, with the data weighed fairly against the rest."""
    budget, cores = inversion.assessor.budget, inversion.plan.cores
    is_cored = np.isin(problem.batch.stations, cores.stations if cores else [])
    weights = problem.ordinary(trial).astype(float)
    if problem.priors or cores:
        worth = problem.worth(trial, weights * ~is_cored, budget)
        weights = np.where(is_cored, weights, worth * weights)
    trial = problem.polish(trial, weights)
    return Solution(problem, trial, weights, problem.estimate(trial, weights, budget))


def with_fitted_gain_prior(inversion: Inversion, solution: Solution) -> Solution:
    """Return the solution with the common gain's prior no wider than the evidence needs.

    A wide prior would let a few rough cores spoil a good calibration. The width that makes the
    evidence most likely is the root of the estimate's square less its variance.
    """
    problem, values = solution.problem, solution.values
    if COMMON_GAIN not in values.values or inversion.plan.calibration is None:
        return solution
    std = stds(values.total_covariance())[problem.shared.names.index(COMMON_GAIN)]
    variance = max(values.values[COMMON_GAIN] ** 2 - std**2, LEAST_GAIN_STD**2)
    problem = replace(problem, priors=(*problem.priors[:-1], _gain_prior(np.sqrt(variance))))
    return solve(inversion, problem, solution.trial)


def with_gain_prior(problem: SharedProblem) -> SharedProblem:
    if COMMON_GAIN not in problem.shared.names:
        return problem
    return replace(problem, priors=(*problem.priors, _gain_prior(UNKNOWN_GAIN_STD)))


@dataclass(frozen=True)
class _DoubtOfAll:
    status: str
    note: str

    def __call__(self, fit: Fit) -> list[Doubt]:
        return [Doubt(self.status, np.ones(len(fit.batch), bool), lambda _: self.note)]


def _doubts(solution: Solution, rivals: list[Solution]) -> list[_DoubtOfAll]:
    problem, trial = solution.problem, solution.trial
    errors = stds(solution.values.total_covariance())
    doubts = []
    for rival in rivals:
        excess = problem.cost(rival.trial, solution.weights) - problem.cost(trial, solution.weights)
        for (name, value), error in zip(solution.values.values.items(), errors, strict=True):
            other = rival.values.values[name]
            if excess < RIVAL_COST and abs(other - value) > RIVAL_DISTANCE * error:
                note = f"{name} = {other:.4g} fits the survey as well; narrow its bounds"
                doubts.append(_DoubtOfAll("ambiguous", note))
    for name in np.array(problem.shared.names)[abs(trial.point - 0.5) > 0.5 - AT_BOUND]:
        doubts.append(_DoubtOfAll("at_bound", f"the shared {name} is at a bound; widen it"))
    return doubts


def _findings(values: SharedValues, shared: Unknowns) -> list[str]:
    findings = []
    for parameter, error in zip(shared, stds(values.total_covariance()), strict=True):
        value, unit = values.values[parameter.name], parameter.unit
        if parameter.name == COMMON_GAIN:
            findings.append(
                f"With the cores, the echo is {100 * value:+.1f} ± {100 * error:.1f} % stronger "
                "than the calibration says. That correction was applied at every station."
            )
        else:
            unit = "" if unit[0].isdigit() else f" {unit}"
            findings.append(f"The shared {parameter.name} is {value:.4g} ± {error:.2g}{unit}.")
    return findings


class SharedStep(Step):
    """Holds the shared parameters at their best values, and adds the cores to the objective."""

    def seconds(self, plan: Plan) -> float:
        count = sum(parameter.scope == "survey" for parameter in plan.sought.parameters)
        return SECONDS_PER_TRIAL * count * (FIRST_TRIALS + LOOP_CALLS)

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        plan, shared = inversion.plan, shared_unknowns(inversion)
        terms = core_terms(plan.cores, plan.survey.count)
        if not shared.parameters:
            return replace(inversion, priors=(*inversion.priors, *terms))
        log.info("Shared: seeking %s.", ", ".join(shared.names))
        problem = with_gain_prior(shared_problem(inversion, terms))
        starts: list[Values] = [{name: np.array([value]) for name, value in inversion.held.items()}]
        if set(shared.names) - set(inversion.held):
            starts = [trial.fit.values for trial in _loop_minima(inversion, problem)]
        points: list[Real] = []
        for start in starts:
            point = shared.points({name: start[name][0, ...] for name in shared.names})
            if all(abs(point - earlier).max() > DISTINCT for earlier in points):
                points.append(point)

        solutions = [solve(inversion, problem, problem.searched(point)) for point in points]
        solutions.sort(key=lambda solution: problem.cost(solution.trial))
        # Searched once more, since the first values may have put some stations in a wrong minimum.
        best = solve(inversion, problem, problem.searched(solutions[0].trial.point))
        doubts = _doubts(best, solutions[1:])
        values = with_fitted_gain_prior(inversion, best).values

        library = inversion.library
        if plan.library is None and set(values.values) & set(library.values):
            spanned, turns = plan.sought.spanned, inversion.phase_turns
            library = build_library(inversion.model, spanned, turns, values.values, runner)
        return replace(
            inversion,
            library=library,
            priors=(*inversion.priors, *terms),
            held=values.values,
            shared_values=values,
            checks=(*inversion.checks, *doubts),
        ).with_findings(*_findings(values, shared))
