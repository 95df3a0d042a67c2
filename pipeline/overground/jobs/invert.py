"""Inversion of a survey: calibration, library, polish, Bayesian loops and smoothing."""

import math
from dataclasses import replace

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.forward.model import method_attrs
from overground.forward.prepare import prepare, setup_seconds
from overground.inversion.calibrating import TRACES, Calibration
from overground.inversion.library import build_library, library_size
from overground.inversion.misfit import Misfit
from overground.inversion.noise import FEW_FREQUENCIES, Weighting, white_floor
from overground.inversion.plan import Plan
from overground.inversion.search import Search
from overground.inversion.smoothing import smoothed
from overground.inversion.stages import Loops, StationSolver, merge_loops
from overground.inversion.verdict import STEPS, Verdict, station_variables
from overground.jobs.job import Job
from overground.messages import log, warn
from overground.storage.claim import Claim
from overground.storage.layout import Constant, Layout, Variable, axis
from overground.study.loading import Study
from overground_solver.common import Array

_CALLS_PER_LOOP = 20
_DEFAULT_CALLS = {"auto": 40, "bayes": 20}
_SPECTRA_PER_STATION = 400  # about; with derivatives counted twice
_SECONDS_PER_CALL = 0.1


def _loop_calls(plan: Plan) -> Array:
    """The steps of each loop: one loop for each station, or the survey's budget shared among a few."""
    calls = (
        _DEFAULT_CALLS[plan.table.method]
        if plan.table.bayes_calls is None
        else plan.table.bayes_calls
    )
    if not calls or plan.table.method == "bayes":
        return np.full(plan.survey.count * bool(calls), calls)
    loops = min(plan.survey.count, -(-calls // _CALLS_PER_LOOP))
    return np.asarray((calls + np.arange(loops)[::-1]) // loops)


class InvertJob(Job):
    def __init__(self, study: Study) -> None:
        self.study, self.plan = study, Plan(study)
        plan, problem, count = self.plan, self.plan.problem, self.plan.survey.count
        self.calls = _loop_calls(plan)
        variables = station_variables({name: plan.ground.unit(name) for name in plan.free})
        self.per_station, sizes = list(variables), {"station": count, "step": STEPS}
        width = len(problem.frequencies) * len(problem.ports) ** 2
        chunks = {"station": min(count, int(np.clip(24_000 // width, 16, 512)))}
        if len(self.calls):
            variables["loop_parameters"] = Variable(("loop", "call", "parameter"), "float64")
            variables["loop_misfit"] = Variable(("loop", "call"), "float64", "1")
            sizes, chunks = (
                sizes | {"loop": len(self.calls), "call": int(self.calls.max())},
                chunks | {"loop": 1},
            )
        constants = (
            axis("station", np.arange(count))
            | axis("frequency", problem.frequencies, "Hz")
            | axis("s_parameter", plan.names)
        )
        constants |= axis("parameter", list(plan.free)) | axis("parameter_2", list(plan.free))
        constants |= {
            name: Constant(("station",), v, plan.ground.unit(name))
            for name, v in plan.columns.items()
            if name not in plan.free
        }
        taken = {
            *variables,
            *constants,
            *sizes,
            *plan.ground.fixed,
            "noise",
            "s_free",
            "plate",
            "sweep",
            "height_offset",
        }
        for name, column in plan.labels.items():
            label = (
                "station"
                if name == "station" and len(set(column.values)) == count
                else f"station_{name}"
                if name in taken
                else name
            )
            constants[label] = Constant(
                ("station",), column.values, column.unit, label != "station"
            )
        attrs = {"ports": " ".join(problem.ports)}
        self.layout = Layout(
            "invert", plan.identity(study), variables, constants, chunks, sizes, attrs
        )
        self.evaluations, self.memory = (
            count * _SPECTRA_PER_STATION * len(problem.frequencies),
            problem.memory,
        )
        self.search_seconds = self.evaluations * problem.evaluation_seconds
        self.seconds = (
            self.search_seconds
            + setup_seconds(problem)
            + _SECONDS_PER_CALL * self.calls.sum() * (plan.table.method == "bayes")
        )

    def _solver(self, claim: Claim, runner: Runner) -> StationSolver:
        plan = self.plan
        calibration, problem = (
            plan.calibrator.fit(runner, plan.gate) if plan.calibrator else None,
            plan.problem,
        )
        if calibration:
            calibration.report()
            if calibration.offset is not None:
                problem = problem.over(plan.ground, calibration.offset)
        model, ground = prepare(problem, runner), problem.ground
        cycles = {
            name: ground.cycles(float(problem.frequencies.max()), name) for name in plan.spanned
        }
        size = library_size(cycles, len(problem.frequencies) * len(plan.pairs))
        library = plan.library or build_library(model, plan.spanned, plan.pairs, size, runner)
        log.info("Library: %s spectra.", f"{len(library.echoes):,}")
        shared_std = {ground.vertical: calibration.frame_std} if calibration else {}

        def solver(noise: Array, freedom: float) -> StationSolver:
            misfit = Misfit(
                model,
                plan.free,
                plan.pairs,
                calibration.model if calibration else None,
                Weighting.of(noise, plan.gate),
            )
            return StationSolver(
                plan, Search(misfit, library, ground, cycles), Verdict(misfit, freedom, shared_std)
            )

        ones = np.ones((len(problem.frequencies), len(plan.pairs)))
        if plan.data.noise:
            noise, freedom = plan.data.noise * ones, 1e9
        else:
            level, freedom = self._noise_level(
                solver(self._first_guess(library.echoes, calibration) * ones, 1e9)
            )
            noise = level * ones
        if calibration:
            noise = calibration.total_noise(
                noise,
                library.echoes[:: -(-len(library.echoes) // 127)],
                measured=not plan.data.noise,
            )
            claim.add(calibration.constants(), calibration.attrs())
        ready = solver(noise, freedom)
        constants = {
            "noise": Constant(TRACES, noise, "1"),
            "s_free": Constant(TRACES, ready.search.misfit.background, "1"),
        }
        attrs = {
            "noise_source": "given" if plan.data.noise else "estimated",
            "library_size": len(library.echoes),
        }
        claim.add(
            constants,
            method_attrs(problem, model.errors)
            | attrs
            | {"misfit_limit": ready.verdict.worst_good_misfit},
        )
        return ready

    @staticmethod
    def _first_guess(echoes: Array, calibration: Calibration | None) -> float:
        gain = abs(calibration.model.b) if calibration else 1
        return float(0.01 * np.sqrt(np.mean(abs(gain * echoes[:256]) ** 2)) + 1e-12)

    def _noise_level(self, solver: StationSolver) -> tuple[Array, float]:
        """The noise in each trace, from the residuals at the pilot stations, and its degrees of freedom."""
        plan = self.plan
        values = plan.read(plan.pilot)[0]
        stations = solver.stations(plan.pilot, values)
        residuals = (
            solver.search.misfit.predicted(solver.search(stations).best().point, stations) - values
        )
        numbers = 2 * residuals[0].size
        spare = numbers - len(plan.free)
        if residuals.shape[1] >= FEW_FREQUENCIES:
            levels, freedom = white_floor(residuals), spare / 4
        else:
            levels, freedom = np.sqrt(np.mean(abs(residuals) ** 2, axis=1)), spare / 1.5
            warn(
                "with so few frequencies the noise cannot be told from a poor fit; give data.noise"
            )
        level = np.maximum(
            np.median(levels, axis=0) * math.sqrt(numbers / spare),
            10 * plan.problem.solver.tolerance,
        )
        log.info("Noise: estimated at %s.", ", ".join(f"{one:.2g}" for one in level))
        return level, max(1, freedom * len(plan.pilot) / len(plan.pairs))

    def _run_loops(self, claim: Claim, runner: Runner, solver: StationSolver) -> None:
        misfits = claim.store.read("misfit_search", {})
        if self.plan.table.method == "bayes":
            chosen = np.where(np.isfinite(misfits), np.arange(len(misfits)), -1)
        else:
            worst = np.argsort(-np.nan_to_num(misfits), kind="stable")[: len(self.calls)]
            chosen = np.where(misfits[worst] > solver.verdict.worst_good_misfit, worst, -1)
        claim.add({"loop_station": Constant(("loop",), chosen, coordinate=True)}, {})
        loops, used = Loops(solver, chosen, self.calls), chosen >= 0
        stage = Progress(
            "Bayesian search" * bool(used.any()),
            "loops",
            _SECONDS_PER_CALL * self.calls[used].sum(),
        )
        fill(claim, runner, loops, stage, ("loop",), ["loop_parameters", "loop_misfit"])
        touched = np.unique(chosen[used] // claim.chunks["station"]).tolist()
        runner.map(
            merge_loops,
            (loops, claim.store, claim.token, claim.tiling("station")),
            touched,
            ("", ""),
            0,
        )

    def fill(self, claim: Claim, runner: Runner) -> None:
        runner.expect(
            self.seconds, max(len(claim.tiling("station")), len(self.plan.problem.frequencies))
        )
        solver = self._solver(claim, runner)
        fill(
            claim,
            runner,
            solver,
            Progress("Inversion", "stations", self.search_seconds),
            ("station",),
            self.per_station,
        )
        if len(self.calls):
            self._run_loops(claim, runner, solver)
        store = claim.store
        lines: dict[str, Constant] = {}
        status = store.read("status", {})
        for name, step in self.plan.smooth.items():
            shared = solver.verdict.shared_std.get(name, 0)
            stds = np.sqrt(np.maximum(store.read(f"{name}_std", {}) ** 2 - shared**2, 1e-300))
            means, stds = smoothed(store.read(name, {}), stds, status == "ok", step)
            line = Constant(("station",), means, self.plan.ground.unit(name))
            lines |= {
                f"{name}_smooth": line,
                f"{name}_smooth_std": replace(line, values=np.hypot(stds, shared)),
            }
        if lines:
            claim.add(lines, {})
        if len(bad := np.flatnonzero(status == "bad_data")):
            note = store.read("note", {"station": slice(bad[0], bad[0] + 1)})[0]
            warn(
                f"{len(bad)} station(s) are bad_data, and the variable note says why; station {bad[0]}: {note}"
            )
