"""The work done once for each frequency, before any ground is evaluated."""

from dataclasses import replace

from overground.execution.runner import Runner
from overground.forward.model import ForwardModel, Prepared, unreduced
from overground.forward.problem import Problem
from overground.messages import warn
from overground_solver.antenna.radiator import Radiator
from overground_solver.common import Array


def _key(problem: Problem, frequency: float) -> str:
    ground, solutions = problem.ground, problem.solutions
    fixed = sorted(
        (name, value) for name, value in ground.fixed.items() if name not in ground.ranges
    )
    family = (
        ground.layers,
        ground.wall,
        fixed,
        sorted(ground.ranges.items()),
        ground.vertical,
        ground.lift,
    )
    support = solutions.interpolant.frequencies if solutions.interpolant else None
    settings = (problem.route, problem.solver.tolerance, problem.solver.l_max, problem.solver.kappa)
    return solutions.cache.key(
        "reduced", problem.antenna.fingerprint, problem.ports, frequency, family, settings, support
    )


def prepare_frequency(problem: Problem, frequency: float) -> Prepared:
    if not problem.reduced:
        evaluator = unreduced(problem, frequency, estimate=True)
        return Prepared(evaluator.s_free, evaluator.error_estimates)
    from overground_solver.coupling.bands import Banded  # numba is not needed for a few grounds
    from overground_solver.coupling.reduction import reduce

    def arrays() -> dict[str, Array]:
        near = problem.route == "currents"
        dense = (
            problem.currents.dense(frequency, problem.ports)
            if near
            else problem.spherical.dense(problem.solutions.at(frequency))
        )
        return reduce(dense, problem.ground, frequency, problem.solver.tolerance).arrays()

    reduced = Banded.from_arrays(problem.solutions.cache.fetch(_key(problem, frequency), arrays))
    return Prepared(reduced.s_free, reduced.error_estimates, reduced)


def setup_seconds(problem: Problem) -> float:
    """Roughly, on one core, for what the cache lacks."""
    pending = sum(
        not (problem.reduced and problem.solutions.cache.has(_key(problem, f)))
        for f in problem.frequencies.tolist()
    )
    antenna = problem.solutions.seconds(problem.frequencies) if problem.route == "spherical" else 0
    return antenna + pending * problem.setup_seconds


def with_band(problem: Problem, runner: Runner | None = None) -> Problem:
    """With the antenna's solutions ready. Without a runner, only an interpolant is made, and in this process."""
    if problem.route != "spherical":
        return problem
    solutions, tolerance = problem.solutions, problem.solver.tolerance
    if runner is None:
        return replace(
            problem,
            solutions=solutions.interpolated(problem.frequencies, tolerance, Runner(inline=True)),
        )
    return replace(problem, solutions=solutions.ready(problem.frequencies, tolerance, runner))


def assemble(problem: Problem, prepared: list[Prepared]) -> ForwardModel:
    model = ForwardModel(problem, prepared)
    errors, tolerance, meshed = (
        model.errors,
        problem.solver.tolerance,
        isinstance(problem.antenna, Radiator),
    )
    if problem.route == "spherical" and problem.spherical.cuts_sphere:
        mend = "raise the antenna" + (
            ', or use method = "auto" without l_max, kappa or orders' if meshed else ""
        )
        warn(
            f"the ground cuts the antenna's enclosing sphere (radius {problem.antenna.radius:.3g} m), "
            "so the paper's cut-off is used "
            f"and accuracy is lower: the error is roughly {errors['truncation']:.1g}; {mend}"
        )
    elif (
        errors.get("truncation", 0) > max(2e-3, tolerance)
        and not problem.solver.overrides
        and meshed
    ):
        warn(
            f"the spherical series may be wrong by up to {errors['truncation']:.1g}; raise solver.l_max or the antenna"
        )
    for cause, limit in (("reduction", tolerance), ("quadrature", max(10 * tolerance, 1e-5))):
        if not errors.get(cause, 0) <= limit:
            warn(
                f"the {cause} error, {errors[cause]:.1g}, is above the tolerance; "
                "narrow the ranges or raise the antenna"
            )
    return model


def prepare(problem: Problem, runner: Runner, stage: str = "Set-up") -> ForwardModel:
    runner.expect(setup_seconds(problem), len(problem.frequencies))
    problem = with_band(problem, runner)
    label = (
        f"{stage} ({problem.route}, {'reduced' if problem.reduced else 'dense'})",
        "frequencies",
    )
    return assemble(
        problem,
        runner.map(
            prepare_frequency, problem, problem.frequencies.tolist(), label, 0, problem.memory
        ),
    )
