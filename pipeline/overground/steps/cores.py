"""What cores add to an inversion: a gain that they can correct, and a test of its answers."""

from dataclasses import replace

import numpy as np

from overground.execution.runner import Runner
from overground.instrument.drift import COMMON_GAIN, CommonGain
from overground.inversion.uncertainty import stds
from overground.steps import shared
from overground.steps.base import Inversion, Part, Step
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.storage.layout import Constant
from overground.surveys.cores import Cores
from overground_solver.common import Real
from overground_solver.hashing import digest

MAX_FOLDS = 12  # with more cores than this, several are left out at a time
CONFLICT = 3  # standard deviations
ENDINGS = ("", "_std", "_predicted", "_predicted_std")


def _corrects_gain(plan: Plan) -> bool:
    """An antenna that is learned takes the cores as standards instead, and reports on them."""
    return plan.cores is not None and not plan.cores_are_standards


class CommonGainStep(Step):
    """Lets the cores correct the calibration's gain. It is held at 0 until the shared step."""

    def layout(self, plan: Plan) -> Part:
        cores = plan.cores
        if cores is None:
            return Part()
        arrays = [np.nan_to_num(v, nan=-1) for v in (*cores.values.values(), *cores.stds.values())]
        return Part(identity={"cores": digest(cores.stations, *cores.values, *arrays)})

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        if not _corrects_gain(inversion.plan):
            return inversion
        held = inversion.held | {COMMON_GAIN: 0.0}
        return replace(inversion, response=CommonGain(inversion.response), held=held)


def _left_out_predictions(inversion: Inversion, cores: Cores) -> dict[str, Real]:
    """Return each measured parameter and its `_std` [core], as found without that core."""
    count = inversion.plan.survey.count
    without_cores = inversion.priors[: len(inversion.priors) - len(cores.values)]
    inversion = replace(inversion, priors=without_cores)
    problem = shared.with_gain_prior(shared.shared_problem(inversion, ()))
    point = problem.shared.points({name: np.array(v) for name, v in inversion.held.items()})
    trial = problem.searched(point)

    predicted = {
        name + end: np.full(len(cores), np.nan) for name in cores.values for end in ENDINGS[:2]
    }
    places = np.unique(cores.stations, return_inverse=True)[1]
    for fold in range(min(MAX_FOLDS, places.max() + 1)):
        left_out = np.flatnonzero(places % MAX_FOLDS == fold)
        terms = shared.core_terms(cores, count, left_out)
        others = replace(problem, fitter=replace(problem.fitter, priors=(*without_cores, *terms)))
        solution = shared.solve(inversion, others, others.moved(trial, point))
        solution = shared.with_fitted_gain_prior(inversion, solution)
        fit = solution.trial.fit
        assessment = replace(inversion.assessor, shared_values=solution.values).assess(fit)
        left_out = left_out[np.isin(cores.stations[left_out], fit.batch.stations)]
        rows = np.searchsorted(fit.batch.stations, cores.stations[left_out])
        for name in cores.values:
            errors = stds(assessment.uncertainty.total)[:, assessment.names.index(name)]
            predicted[name][left_out] = fit.values[name][rows]
            predicted[f"{name}_std"][left_out] = errors[rows]
    return predicted


def _finding(name: str, unit: str, cores: Cores, predicted: dict[str, Real]) -> str:
    misses = predicted[name] - cores.values[name]
    if np.isnan(misses).all():
        return f"No core of {name} lies at a usable station."
    scale, unit = {"m": (1e3, " mm"), "1": (1, "")}.get(unit, (1, f" {unit}"))
    rms = scale * np.sqrt(np.nanmean(misses**2))
    finding = f"Each core of {name}, when it is left out, is predicted to {rms:.2g}{unit} rms."
    conflicts = abs(misses) > CONFLICT * np.hypot(cores.stds[name], predicted[f"{name}_std"])
    if conflicts.any():
        stations = ", ".join(map(str, cores.stations[conflicts]))
        finding += (
            f" The cores at station(s) {stations} conflict with the radar; check their place."
        )
    return finding


class CoreReportStep(Step):
    """Compares each core with the prediction that is made without it."""

    def layout(self, plan: Plan) -> Part:
        names = [f"core_{name}{end}" for name in plan.sought.names for end in ENDINGS]
        return Part(names=["core", "core_station", *names] if plan.cores else [])

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        cores = inversion.plan.cores
        if cores is None or not _corrects_gain(inversion.plan):
            return inversion
        predicted = _left_out_predictions(inversion, cores)
        constants = {"core_station": Constant(("core",), cores.stations, coordinate=True)}
        findings = []
        for name, values in cores.values.items():
            unit = inversion.ground.unit(name)
            arrays = (values, cores.stds[name], predicted[name], predicted[f"{name}_std"])
            for ending, array in zip(ENDINGS, arrays, strict=True):
                constants[f"core_{name}{ending}"] = Constant(("core",), array, unit)
            findings.append(_finding(name, unit, cores, predicted))
        claim.add(constants, {})
        return inversion.with_findings(*findings)
