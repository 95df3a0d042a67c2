"""Where we reach below SciPy's usual interface, another way must give the same numbers."""

import ctypes

import numpy as np
import pytest
from scipy.stats import qmc

from overground.forward import draws
from overground_solver import InputError
from overground_solver.antenna import linear


def symmetric_system(size):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(size, size, 2)) @ [1, 1j]
    return matrix + matrix.T, random.normal(size=(size, 3))


def test_the_symmetric_solver_is_called_without_the_global_lock():
    assert not linear._zsysv()._flags_ & ctypes._FUNCFLAG_PYTHONAPI


@pytest.mark.parametrize("has_routine", [True, False])
def test_symmetric_equations_are_solved_either_way(has_routine, monkeypatch):
    if not has_routine:
        monkeypatch.setattr(linear, "_zsysv", lambda: None)
    matrix, right = symmetric_system(150)
    for layout in (matrix.copy(), np.asfortranarray(matrix), np.repeat(matrix, 2, axis=1)[:, ::2]):
        np.testing.assert_allclose(
            matrix @ linear.solve_symmetric(layout, right), right, atol=1e-10
        )
    with pytest.raises(InputError, match="singular"):
        linear.solve_symmetric(np.zeros_like(matrix), right)


class Renamed:
    """A Sobol engine of a SciPy whose private attributes have gone."""

    def __init__(self, width, seed):
        self._engine = qmc.Sobol(width, bits=52, rng=seed)
        self.random = self._engine.random


class Redefined(Renamed):
    """One in which they mean something else."""

    def __init__(self, width, seed):
        super().__init__(width, seed)
        self._sv, self._shift = self._engine._sv[:, ::-1], self._engine._shift


@pytest.mark.parametrize("engine", [Renamed, Redefined])
def test_sobol_points_do_not_depend_on_scipys_private_attributes(engine, monkeypatch):
    parts = [slice(0, 1), slice(0, 100), slice(1, 2), slice(70_001, 70_500)]
    expected = [draws.sobol(3, rows, 4) for rows in parts]
    assert draws._sobol_directions(4, 3) is not None
    monkeypatch.setattr(draws, "_sobol_engine", engine)
    monkeypatch.setattr(draws, "_sobol_directions", draws._sobol_directions.__wrapped__)
    assert draws._sobol_directions(4, 3) is None
    for rows, points in zip(parts, expected, strict=True):
        np.testing.assert_array_equal(draws.sobol(3, rows, 4), points)
