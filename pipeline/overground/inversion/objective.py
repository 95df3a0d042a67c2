"""χ² as a sum of terms, for many stations at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overground.study.unknowns import Unknowns, Values
from overground_solver.common import Index, Real

BATCH_VALUES = 1_000_000  # in the Jacobians of one batch, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Residuals:
    values: Real  # [case, residual], each of unit variance at the truth
    slopes: dict[str, Real]  # ∂values/∂parameter; one that is absent is zero


@dataclass(frozen=True, eq=False)
class Expectation:
    """What a term says of one parameter before any fit: NaN where it says nothing."""

    mean: Real  # [case]
    std: Real


class Term(ABC):
    """One source of knowledge. Its χ² is the sum of the squares of its residuals."""

    name: str  # completes "the answer contradicts ..."

    @abstractmethod
    def residuals(self, values: Values, stations: Index, wrt: Sequence[str] = ()) -> Residuals:
        """Return the residuals of each case, where `stations` [case] are the survey's numbers."""

    def expectations(self, stations: Index) -> dict[str, Expectation]:
        """Return where the search should look first."""
        return {}


@dataclass(frozen=True, eq=False)
class Linearisation:
    """χ² near some points, with respect to those points."""

    cost: Real  # [case]
    gradient: Real  # half of it, [case, parameter]
    curvature: Real  # the Gauss-Newton matrix, which is the inverse covariance


@dataclass(frozen=True, eq=False)
class Objective:
    """The χ² of a batch of stations. A case is a point, and the row of its station in the batch."""

    unknowns: Unknowns
    terms: tuple[Term, ...]  # the data first
    stations: Index  # the survey's number of each row, ascending
    known: dict[str, Real]  # parameters that are given for each row
    size: int  # the real numbers that a station's data hold

    def values(self, points: Real, rows: Index) -> dict[str, Real]:
        """Return every parameter that varies, known or not."""
        known = {name: values[rows] for name, values in self.known.items()}
        return known | self.unknowns.values(points)

    def costs(self, points: Real, rows: Index) -> list[Real]:
        """Return the χ² [case] of each term."""
        values = self.values(points, rows)
        residuals = (term.residuals(values, self.stations[rows]).values for term in self.terms)
        return [np.einsum("cr,cr->c", of_term, of_term) for of_term in residuals]

    def cost(self, points: Real, rows: Index) -> Real:
        """Return χ² [case], with no derivatives computed."""
        return np.asarray(np.sum(self.costs(points, rows), axis=0))

    def jacobian(self, values: Values, rows: Index, wrt: Sequence[str]) -> tuple[Real, Real]:
        """Return all residuals [case, residual], and their slopes [case, parameter, residual]."""
        parts = [term.residuals(values, self.stations[rows], wrt) for term in self.terms]
        residuals = np.concatenate([part.values for part in parts], axis=1)
        jacobian = np.zeros((len(rows), len(wrt), residuals.shape[1]))
        start = 0
        for part in parts:
            stop = start + part.values.shape[1]
            for name, slope in part.slopes.items():
                jacobian[:, wrt.index(name), start:stop] = slope
            start = stop
        return residuals, jacobian

    def linearise(self, points: Real, rows: Index) -> Linearisation:
        count, names = len(points), self.unknowns.names
        cost, gradient = np.empty(count), np.empty(points.shape)
        curvature = np.empty((count, len(names), len(names)))
        step = max(64, BATCH_VALUES // (self.size * (len(names) + 1)))
        for start in range(0, count, step):
            cases = slice(start, start + step)
            values = self.values(points[cases], rows[cases])
            residuals, jacobian = self.jacobian(values, rows[cases], names)
            scales = self.unknowns.scales(values)
            cost[cases] = np.einsum("cr,cr->c", residuals, residuals)
            gradient[cases] = (jacobian @ residuals[..., None])[..., 0] * scales
            outer = scales[:, :, None] * scales[:, None]
            curvature[cases] = jacobian @ jacobian.swapaxes(1, 2) * outer
        return Linearisation(cost, gradient, curvature)
