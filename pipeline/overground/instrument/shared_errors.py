"""Errors of the model that all stations share, and that therefore do not average out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from overground.study.unknowns import Values
from overground_solver.common import Complex, Real


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance across frequency of each trace: diag(variances) + columns · columnsᴴ."""

    variances: Real  # [frequency, trace]
    columns: Complex  # [trace, frequency, column]

    @classmethod
    def diagonal(cls, variances: Real) -> "Covariance":
        return cls(variances, np.zeros((*variances.T.shape, 0), complex))

    @classmethod
    def of_columns(cls, columns: Complex) -> "Covariance":
        return cls(np.zeros(columns.shape[:2]).T, columns)

    def __add__(self, other: "Covariance") -> "Covariance":
        columns = np.concatenate([self.columns, other.columns], axis=-1)
        return Covariance(self.variances + other.variances, columns)

    def total_variances(self) -> Real:
        """Return the diagonal, as [frequency, trace]."""
        return np.asarray(self.variances + np.sum(abs(self.columns) ** 2, axis=-1).T)


class SharedError(ABC):
    """An error Σ zₖ dₖ of the predicted spectra, in which each source zₖ is a unit normal number.

    The deviations dₖ may depend on the station's ground, but the sources are the same everywhere.
    """

    @abstractmethod
    def effects(self, values: Values, echoes: Complex, influence: Complex) -> Real:
        """Return how far each source moves some estimates, as [case, estimate, source].

        echoes:     the predicted spectra less the direct term, [case, frequency, trace].
        influence:  [case, estimate, frequency, trace]; see `effects_of_deviations`.
        """

    def typical(self, echoes: Complex) -> Covariance:
        """Return the covariance that the weights should allow for, given typical echoes.

        It is not counted twice: the error bars take the error from `effects` alone.
        """
        return Covariance.diagonal(np.zeros(echoes.shape[1:]))


def effects_of_deviations(influence: Complex, deviations: Complex) -> Real:
    """Return Re Σ conj(influence) · deviation, for deviations [case, source, frequency, trace]."""
    flat_influence = influence.reshape(*influence.shape[:2], -1)
    flat_deviations = deviations.reshape(*deviations.shape[:2], flat_influence.shape[-1])
    return np.asarray((flat_influence.conj() @ flat_deviations.swapaxes(1, 2)).real)
