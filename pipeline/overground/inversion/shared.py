"""Parameters that have one value for the whole survey, fitted together with each station's own.

The stations' unknowns are eliminated from the normal equations, station by station, which leaves a
small system for the shared ones: the Schur complement, eq. (I15).
"""

from dataclasses import dataclass, replace

import numpy as np

from overground.inversion.fitting import Batch, Fit, Fitter
from overground.inversion.objective import Objective, Term
from overground.inversion.search.polish import Starts, damped_step
from overground.inversion.uncertainty import (
    ErrorBudget,
    Linearised,
    SharedValues,
    gram,
    inverse,
    outer,
    stds,
)
from overground.study.unknowns import Unknowns
from overground_solver.common import Mask, Real

MAX_STEPS = 12
CONVERGED = 0.01  # the promised fall in χ² below which the descent ends
OUTLIER_COST = 2  # times the usual χ² of a station's data; above it, a station has no say
RANGE_CURVATURE = 1  # as if each were known to its whole range: keeps an unseen parameter finite


@dataclass(frozen=True, eq=False)
class Trial:
    """Some shared values, with the sample's stations fitted to them."""

    point: Real  # [shared parameter], as fractions of the ranges
    fit: Fit


@dataclass(frozen=True, eq=False)
class SharedProblem:
    fitter: Fitter
    shared: Unknowns
    priors: tuple[Term, ...]  # of the shared parameters, counted once
    batch: Batch  # the sample of stations
    survey_size: int

    def fitter_at(self, point: Real) -> Fitter:
        values = self.shared.values(point)
        held = {name: np.full(self.survey_size, value) for name, value in values.items()}
        return replace(self.fitter, known=self.fitter.known | held)

    def searched(self, point: Real) -> Trial:
        """Return the trial with every station searched afresh."""
        return Trial(point, self.fitter_at(point).search(self.batch))

    def moved(self, trial: Trial, point: Real) -> Trial:
        """Return the trial at another point, with each station polished from where it was."""
        starts = Starts(trial.fit.rows, trial.fit.best.points)
        return Trial(point, self.fitter_at(point).polished(self.batch, starts))

    def _prior(self, point: Real) -> tuple[Real, Real]:
        """Return the priors' residuals, and their slopes [parameter, residual] along the point."""
        if not self.priors:
            return np.zeros(0), np.zeros((len(point), 0))
        first = np.zeros(1, int)
        objective = Objective(self.shared, self.priors, first, {}, 1)
        values = self.shared.values(point[None])
        residuals, slopes = objective.jacobian(values, first, self.shared.names)
        return residuals[0], slopes[0] * self.shared.scales(values)[0, :, None]

    def cost(self, trial: Trial, weights: Real | None = None) -> float:
        """Return the χ² of the sample. With no weights, one bad station cannot dominate it."""
        costs, size = trial.fit.best.costs, trial.fit.objective.size
        of_stations = size * np.log1p(costs / size).sum() if weights is None else weights @ costs
        return float(of_stations + np.sum(self._prior(trial.point)[0] ** 2))

    def ordinary(self, trial: Trial) -> Mask:
        fit = trial.fit
        of_data = fit.objective.costs(fit.best.points, fit.rows)[0]
        return np.asarray(of_data <= OUTLIER_COST * max(np.median(of_data), fit.objective.size))

    def _reduced(self, trial: Trial) -> tuple[Real, Real]:
        """Return each station's half gradient, and its slopes when its own unknowns follow."""
        values = {name: trial.fit.values[name] for name in self.shared.names}
        linearised = Linearised.of(trial.fit, values)
        scales = self.shared.scales(values)
        following = linearised.following().swapaxes(1, 2) @ linearised.jacobian
        gradients = np.matvec(linearised.others, linearised.residuals) * scales
        return gradients, (linearised.others + following) * scales[..., None]

    def _curvature(self, point: Real, slopes: Real, weights: Real) -> Real:
        of_stations = np.tensordot(weights, gram(slopes), 1)
        return of_stations + gram(self._prior(point)[1]) + RANGE_CURVATURE * np.eye(len(point))

    def polish(self, trial: Trial, weights: Real) -> Trial:
        """Return the nearest minimum of the weighted χ², by damped Gauss-Newton steps."""
        damping = 1e-6
        for _ in range(MAX_STEPS):
            gradients, slopes = self._reduced(trial)
            residuals, prior_slopes = self._prior(trial.point)
            gradient = weights @ gradients + prior_slopes @ residuals
            curvature = self._curvature(trial.point, slopes, weights)
            step, promise = damped_step(
                trial.point[None], gradient[None], curvature[None], np.array([damping])
            )
            if abs(promise[0]) < CONVERGED:
                break
            moved = self.moved(trial, np.clip(trial.point + step[0], 0, 1))
            if self.cost(moved, weights) < self.cost(trial, weights):
                trial, damping = moved, damping / 10
            else:
                damping = max(10 * damping, 0.3)
        return trial

    def estimate(self, trial: Trial, weights: Real, budget: ErrorBudget) -> SharedValues:
        """Return the values with their errors, which hold for any weights; eq. (I16)."""
        slopes = self._reduced(trial)[1]
        spread = inverse(self._curvature(trial.point, slopes, weights))
        estimator = weights[:, None, None] * (spread @ slopes)
        of_data = budget.of_data(estimator)
        from_data = budget.noise_covariance(of_data) * budget.noise.inflation

        # What neighbours have in common is taken as common to all: its effects add, not squares.
        fractions = budget.persistent_fraction(of_data)[:, None, None]
        persistent = (fractions * from_data).sum(axis=0)
        added = stds(fractions * from_data).sum(axis=0) / (stds(persistent) + 1e-300)
        covariance = ((1 - fractions) * from_data).sum(axis=0) + persistent * outer(added)
        covariance += gram(estimator - of_data).sum(axis=0)
        covariance += gram(spread @ self._prior(trial.point)[1]) + RANGE_CURVATURE * gram(spread)

        values = self.shared.values(trial.point)
        scales = self.shared.scales(values)
        return SharedValues(
            {name: float(value) for name, value in values.items()},
            covariance * outer(scales),
            budget.effects(trial.fit, estimator).sum(axis=0) * scales[:, None],
        )

    def worth(self, trial: Trial, weights: Real, budget: ErrorBudget) -> float:
        """Return the weight at which the stations' data count for no more than they are worth.

        Errors that stations share do not average out, so a thousand stations may know less than a
        few cores, although their χ² says otherwise.
        """
        alone = replace(self, priors=())
        claimed = inverse(alone._curvature(trial.point, self._reduced(trial)[1], weights))
        scales = self.shared.scales(self.shared.values(trial.point))
        true = alone.estimate(trial, weights, budget).total_covariance()
        return float(min(1, np.min(stds(claimed) * scales / stds(true)) ** 2))
