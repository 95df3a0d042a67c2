"""The contract that every evaluator keeps, whatever its route."""

import pickle

import numpy as np
import pytest

from overground.forward.problem import build_problem
from overground.study.loading import load_study
from overground.study.ranges import whole_ground
from overground_solver.coupling.current_route import CurrentRoute
from overground_solver.coupling.fullwave import FullWave
from overground_solver.coupling.reduction import reduce
from overground_solver.ground.variables import HEIGHT, Quantity, Variable
from support import POINT, ROAD, between, study

FREQUENCY = 1e9
TOLERANCE = 1e-6
PAIR = POINT | {"pair": 0.03, "direction": [1, 1, 1]}
RANGES = between(
    height=(0.2, 0.4), top_eps_r=(3, 9), top_thickness=(0.03, 0.1), base_roughness=(0.002, 0.006)
)


@pytest.fixture(scope="module")
def problem():
    loaded = load_study(study(PAIR, ROAD, sample={"count": 1, "parameters": RANGES}))
    return build_problem(loaded, whole_ground(loaded), np.array([FREQUENCY]))


def spherical(problem):
    antenna = problem.antenna.in_spherical_waves()
    return antenna.spherical_route(problem.workload).dense(antenna.gsm(FREQUENCY))


def currents(problem):
    route = CurrentRoute(problem.antenna.radiator, problem.ground, TOLERANCE)
    return route.dense(FREQUENCY, problem.ports)


def reduced_spherical(problem):
    return reduce(spherical(problem), problem.ground, FREQUENCY, TOLERANCE)


def reduced_currents(problem):
    return reduce(currents(problem), problem.ground, FREQUENCY, TOLERANCE)


def fullwave(problem):
    return FullWave(problem.antenna.radiator, FREQUENCY, problem.ports)


@pytest.mark.parametrize(
    "make", [spherical, currents, reduced_spherical, reduced_currents, fullwave]
)
def test_the_contract_of_an_evaluator(problem, make):
    evaluator, ground = make(problem), problem.ground
    values = {name: np.linspace(low, high, 4)[1:3] for name, (low, high) in ground.ranges.items()}
    stack, heights = ground.stack(FREQUENCY, values, 2), np.array([values["height"], [0.3, 0.35]])
    s = evaluator(stack, heights)

    # It gives a matrix for each row of heights and each case, and they do not affect each other.
    assert s.shape == (2, 2, *evaluator.s_free.shape)
    np.testing.assert_allclose(evaluator(stack[1:], heights[1:, 1:])[0, 0], s[1, 1], atol=1e-12)

    # That is reciprocal, passive, and what the independent route gives.
    np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-9)
    assert np.linalg.norm(s, 2, axis=(-2, -1)).max() <= 1
    np.testing.assert_allclose(s[0], fullwave(problem)(stack, heights[:1])[0], atol=1e-5)
    assert all(0 <= error < 1e-3 for error in evaluator.error_estimates.values())

    # It can be sent to a worker.
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(evaluator))(stack, heights), s)

    # Its slopes are those of its values, in the stack's variables and in the ground's parameters.
    variables = {
        "height": HEIGHT,
        "top_eps_r": Variable(Quantity.PERMITTIVITY, 0),
        "top_thickness": Variable(Quantity.THICKNESS, 0),
        "base_roughness": Variable(Quantity.ROUGHNESS, 1),
    }
    by_variable, by_parameter = np.empty((2, 1 + len(variables), *s.shape[1:]), complex)
    evaluator.with_derivatives(stack, heights[0], list(variables.values()), by_variable)
    evaluator.with_parameter_derivatives(ground, FREQUENCY, values, list(variables), by_parameter)
    np.testing.assert_allclose(by_variable[0], s[0], atol=1e-12)
    np.testing.assert_allclose(by_parameter, by_variable, atol=1e-12)
    for name, slope in zip(variables, by_variable[1:], strict=True):
        moved = [values | {name: values[name] * factor} for factor in (1.0001, 0.9999)]
        above, below = (
            evaluator(ground.stack(FREQUENCY, cases, 2), cases["height"][None])[0]
            for cases in moved
        )
        difference = (above - below) / (2e-4 * values[name][:, None, None])
        np.testing.assert_allclose(slope, difference, atol=1e-4 * abs(slope).max())
