"""Finding the values that the whole survey shares, with the help of any cores."""

from dataclasses import dataclass, replace

import numpy as np

from overground.execution.runner import Runner
from overground.forward.draws import sobol
from overground.instrument.drift import COMMON_GAIN
from overground.inversion.fitting import Fit
from overground.inversion.search.bayes import bayes_loop
from overground.inversion.shared import SharedProblem, Trial
from overground.inversion.status import AT_BOUND, RIVAL_COST, RIVAL_DISTANCE, Doubt
from overground.inversion.uncertainty import Linearised, SharedValues, robust_std, stds
from overground.messages import log
from overground.steps.base import Inversion, Part, Step
from overground.steps.cores import core_report_names, report_cores
from overground.steps.libraries import build_library
from overground.steps.plan import Plan
from overground.steps.shared_solution import (
    Solution,
    core_terms,
    shared_problem,
    shared_unknowns,
    solve,
    solve_with_cores,
)
from overground.storage.claim import Claim
from overground.study.unknowns import Unknowns, Values
from overground_solver.common import Real

SEARCH_STATIONS = 8  # that each trial of the Bayesian loop refits
FIRST_TRIALS = 4  # for each parameter, spread evenly
LOOP_CALLS = 8  # for each parameter
POLISHED_TRIALS = 3
DISTINCT = 0.03  # of a range: trials closer than this lie in one minimum
SECONDS_PER_TRIAL = 0.3
VARIES = 2  # times their errors: stations that scatter more do not share one value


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


@dataclass(frozen=True)
class _DoubtOfAll:
    status: str
    note: str

    def __call__(self, fit: Fit) -> list[Doubt]:
        return [Doubt(self.status, np.ones(len(fit.batch), bool), lambda _: self.note)]


def _rival_doubts(solution: Solution, rivals: list[Solution]) -> list[_DoubtOfAll]:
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
    return doubts


def _bound_doubts(solution: Solution) -> list[_DoubtOfAll]:
    is_held = abs(solution.trial.point - 0.5) > 0.5 - AT_BOUND
    names = np.array(solution.problem.shared.names)[is_held]
    return [_DoubtOfAll("at_bound", f"the shared {n} is at a bound; widen it") for n in names]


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


def _variation(inversion: Inversion, values: SharedValues) -> list[str]:
    """Return a finding for each shared parameter on which the pilot stations disagree."""
    fit = inversion.pilot_fit(inversion.pilot_values)
    unknowns, findings = fit.objective.unknowns, []
    errors = stds(Linearised.of(fit, {}).spread) * unknowns.scales(fit.values)
    for axis, name in enumerate(unknowns.names):
        if name not in values.values or len(fit.batch) < SEARCH_STATIONS:
            continue
        deviations = fit.values[name] - np.median(fit.values[name])
        if robust_std(deviations / errors[:, axis]) > VARIES:
            findings.append(
                f"{name} is shared, but it varies along the line by about "
                f"{robust_std(deviations):.2g}. That biases the other answers; seek it by station."
            )
    return findings


def _best_without_cores(inversion: Inversion) -> tuple[Solution, list[_DoubtOfAll]]:
    problem = shared_problem(inversion)
    starts: list[Values] = [{name: np.array([value]) for name, value in inversion.held.items()}]
    if set(problem.shared.names) - set(inversion.held):
        starts = [trial.fit.values for trial in _loop_minima(inversion, problem)]
    points: list[Real] = []
    for start in starts:
        point = problem.shared.points({name: start[name][:1] for name in problem.shared.names})[0]
        if all(abs(point - earlier).max() > DISTINCT for earlier in points):
            points.append(point)
    solutions = [solve(inversion, problem, problem.searched(point)) for point in points]
    solutions.sort(key=lambda solution: problem.cost(solution.trial))
    best = solutions[0]
    if set(problem.shared.names) - set(inversion.held):
        # The first values may have put some stations in a wrong minimum.
        best = solve(inversion, problem, problem.searched(best.trial.point))
    return best, _rival_doubts(best, solutions[1:])


class SharedStep(Step):
    """Holds the shared parameters at their best values, and adds the cores to the objective."""

    def layout(self, plan: Plan) -> Part:
        return Part(names=core_report_names(plan))

    def seconds(self, plan: Plan) -> float:
        count = sum(parameter.scope == "survey" for parameter in plan.sought.parameters)
        return SECONDS_PER_TRIAL * count * (FIRST_TRIALS + LOOP_CALLS)

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        plan, shared = inversion.plan, shared_unknowns(inversion)
        terms = core_terms(plan.cores, plan.survey.count) if plan.cores else ()
        if not shared.parameters:
            return replace(inversion, priors=(*inversion.priors, *terms))
        log.info("Shared: seeking %s.", ", ".join(shared.names))
        alone, doubts = _best_without_cores(inversion)
        solution, of_cores = alone, []
        if plan.cores:
            solution = solve_with_cores(inversion, alone, plan.cores)
            if not plan.cores_are_standards:
                of_cores = report_cores(inversion, alone, plan.cores, claim)
        values = solution.values
        findings = [*_findings(values, shared), *_variation(inversion, values), *of_cores]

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
            checks=(*inversion.checks, *doubts, *_bound_doubts(solution)),
        ).with_findings(*findings)
