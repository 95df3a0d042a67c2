"""From a station's minima to its answer: uncertainty, any rival, and a status."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from overground.inversion.misfit import Misfit, Stations
from overground.inversion.polish import MAX_STEPS, Minima
from overground.inversion.search import STAGES
from overground.storage.layout import Variable
from overground_solver.common import Array

RIVAL_COST, RIVAL_DISTANCE, UNRESOLVED_SHARE = 4, 3, 0.2
STEPS = MAX_STEPS + 1


def station_variables(units: dict[str, str]) -> dict[str, Variable]:
    along, traces = ("station",), ("station", "frequency", "s_parameter")
    variables = {
        name + ending: Variable(along, "float64", unit)
        for name, unit in units.items()
        for ending in ("", "_std", "_rival")
    }
    variables |= {
        name: Variable(along, "float64", "1")
        for name in ("misfit", "misfit_rival", "misfit_search")
    }
    variables |= {name: Variable(along, "object") for name in ("status", "stage", "note")}
    variables |= {name: Variable(traces, "complex128", "1") for name in ("s_fit", "s_data")}
    return variables | {
        "covariance": Variable(("station", "parameter", "parameter_2"), "float64"),
        "convergence": Variable(("station", "step"), "float32", "1"),
    }


def _inverse(curvature: Array) -> Array:
    """A direction that the data do not see gets a huge variance, not a failure."""
    root = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2) + 1e-8)
    outer = root[:, :, None] * root[:, None]
    sizes, axes = np.linalg.eigh((curvature + 1e-8 * np.eye(root.shape[1])) / outer)
    return np.asarray(axes / np.maximum(sizes, 1e-15)[:, None] @ axes.swapaxes(1, 2) / outer)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`noise_freedom` counts the degrees of freedom of the noise level. `shared_std` is common to all stations."""

    misfit: Misfit
    noise_freedom: float
    shared_std: dict[str, float]

    @property
    def worst_good_misfit(self) -> float:
        """Noise alone exceeds this once in a thousand."""
        size = self.misfit.weighting.size
        freedom = max(1, size - len(self.misfit.free))
        return float(np.sqrt(freedom * fdtri(freedom, self.noise_freedom, 0.999) / size))

    def _widening(self, residuals: Array, misfits: Array) -> Array:
        """How much variances grow where residuals are larger than the noise, or are plainly not independent."""
        factor = np.where(misfits > self.worst_good_misfit, misfits**2, 1)
        if not self.misfit.weighting.gated:
            series = residuals.reshape(len(residuals), -1, len(self.misfit.pairs))
            likeness = abs(np.sum(series[:, 1:] * series[:, :-1].conj(), axis=(1, 2))) / (
                np.sum(abs(series) ** 2, axis=(1, 2)) + 1e-300
            )
            likeness = np.where(
                likeness > 3 / np.sqrt(residuals.shape[1]), np.minimum(likeness, 0.95), 0
            )
            factor = np.maximum(
                factor, misfits**2 * (1 + likeness) / (1 - likeness) * (likeness > 0)
            )
        return np.asarray(factor)

    def __call__(self, stations: Stations, minima: Minima) -> dict[str, Array]:
        misfit, best, size = self.misfit, minima.best(), self.misfit.weighting.size
        fit = misfit.predicted(best.point, stations)
        residuals = misfit.weighting(fit) - stations.data
        misfits = np.sqrt(np.sum(abs(residuals) ** 2, axis=1) / size)
        widening = self._widening(residuals, misfits)
        spread = _inverse(best.curvature) * widening[:, None, None]
        values = misfit.values(best.point)
        scale = misfit.scale(values)
        covariance = spread * scale[:, :, None] * scale[:, None]
        local = np.sqrt(np.diagonal(spread, axis1=1, axis2=2))

        own = minima.station
        apart = (abs(minima.point - best.point[own]) > RIVAL_DISTANCE * local[own]).any(axis=1)
        rivals = minima[apart & (minima.cost <= best.cost[own] + RIVAL_COST * widening[own])].best()
        rival_point, rival_cost = np.full(best.point.shape, np.nan), np.full(len(misfits), np.nan)
        rival_point[rivals.station], rival_cost[rivals.station] = rivals.point, rivals.cost

        priors = sum(bool(bounds.std) for bounds in misfit.free.values())
        against_priors = best.cost - size * misfits**2 > (
            chdtri(priors, 1e-4) if priors else np.inf
        )
        doubts = {
            "poor_fit": ~(misfits <= self.worst_good_misfit) | against_priors,
            "unresolved": (local > UNRESOLVED_SHARE).any(axis=1),
            "ambiguous": np.isfinite(rival_cost),
            "at_bound": (abs(best.point - 0.5) > 0.5 - 1e-9).any(axis=1),
        }
        covariance += np.diag([self.shared_std.get(name, 0) ** 2 for name in values])
        return (
            values
            | {
                f"{name}_std": np.sqrt(covariance[:, axis, axis])
                for axis, name in enumerate(values)
            }
            | {f"{name}_rival": rival for name, rival in misfit.values(rival_point).items()}
            | {
                "misfit": misfits,
                "misfit_search": misfits,
                "misfit_rival": np.sqrt(
                    np.maximum(misfits**2 + (rival_cost - best.cost) / size, 0)
                ),
            }
            | {
                "status": np.select(list(doubts.values()), list(doubts), "ok").astype(object),
                "stage": np.array(STAGES, object)[best.stage],
            }
            | {"s_fit": fit, "covariance": covariance, "convergence": np.sqrt(best.history / size)}
        )
