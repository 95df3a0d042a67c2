"""Error bars, with the part that all stations share kept apart from each station's own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from overground.instrument.shared_errors import SharedError
from overground.inversion.fitting import Fit
from overground.inversion.noise.model import NoiseModel
from overground_solver.common import Complex, Real

UNSEEN = 1e-8  # the curvature given to a direction that the data do not see: a huge variance
SIGNIFICANCE = 3  # white noise of n values has |r| near 1/√n
MAX_CORRELATION = 0.95  # keeps the inflation at 39 or less


def inverse(curvature: Real) -> Real:
    """Return the covariances for curvatures [..., parameter, parameter], even singular ones."""
    regular = curvature + UNSEEN * np.eye(curvature.shape[-1])
    sizes = np.sqrt(np.diagonal(regular, axis1=-2, axis2=-1))
    scale = outer(sizes)
    eigenvalues, axes = np.linalg.eigh(regular / scale)
    spread = axes / np.maximum(eigenvalues, 1e-15)[..., None, :] @ axes.swapaxes(-1, -2)
    return np.asarray(spread / scale)


def outer(vectors: Real) -> Real:
    return vectors[..., :, None] * vectors[..., None, :]


def gram(matrices: Real) -> Real:
    """Return M Mᵀ: the covariance of estimates that unit sources move by M."""
    return np.asarray(matrices @ matrices.swapaxes(-1, -2))


def stds(covariances: Real) -> Real:
    return np.asarray(np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1).clip(0)))


def robust_std(deviations: Real) -> float:
    """Return the standard deviation of normal numbers about 0 with this median size."""
    return float(np.median(abs(deviations)) / ndtri(0.75))


def correlation_inflation(residuals: Complex) -> Real:
    """Return how much correlated residuals enlarge each station's variances; 0 if they look white.

    `residuals` is [station, frequency, trace], whitened. Taken as a first-order autoregression
    along frequency, with lag-one correlation r, n values are worth n(1 − r)/(1 + r) independent
    ones.
    """
    lagged = np.sum(residuals[:, 1:] * residuals[:, :-1].conj(), axis=(1, 2))
    power = np.sum(abs(residuals) ** 2, axis=(1, 2))
    correlation = abs(lagged) / np.maximum(power, np.finfo(float).tiny)
    significant = correlation > SIGNIFICANCE / np.sqrt(residuals[0].size)
    correlation = np.minimum(correlation, MAX_CORRELATION)
    return np.where(significant, (1 + correlation) / (1 - correlation), 0.0)


@dataclass(frozen=True, eq=False)
class Linearised:
    """A fit's residuals and their slopes with respect to points, at the best minima."""

    residuals: Real  # [station, residual]
    jacobian: Real  # of the stations' unknowns, [station, parameter, residual]
    others: Real  # of further parameters, in SI: [station, other, residual]
    spread: Real  # the inverse curvature of the stations' unknowns

    @classmethod
    def of(cls, fit: Fit, others: dict[str, Real]) -> "Linearised":
        """`others` gives the value [station] of each further parameter."""
        unknowns = fit.objective.unknowns
        names = [*unknowns.names, *others]
        residuals, slopes = fit.objective.jacobian(fit.values | others, fit.rows, names)
        jacobian = slopes[:, : len(unknowns)] * unknowns.scales(fit.values)[..., None]
        return cls(residuals, jacobian, slopes[:, len(unknowns) :], inverse(gram(jacobian)))

    def estimator(self) -> Real:
        """Return how the points move with each whitened datum: [station, parameter, residual]."""
        return np.asarray(self.spread @ self.jacobian)

    def following(self) -> Real:
        """Return how the points follow the further parameters: [station, parameter, other]."""
        return np.asarray(-self.estimator() @ self.others.swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class SharedValues:
    """The parameters that have one value for the whole survey, in SI."""

    values: dict[str, float]
    covariance: Real  # from the stations' noise and the priors, [parameter, parameter]
    effects: Real  # of the shared errors, [parameter, source]

    def total_covariance(self) -> Real:
        return self.covariance + gram(self.effects)


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """Carries the errors of the data and of the model into estimates that are linear in them.

    An `estimator` [station, estimate, residual] says how the estimates move with the whitened
    residuals of all terms, the data's first.
    """

    noise: NoiseModel
    shared_errors: tuple[SharedError, ...]

    @property
    def _data_residuals(self) -> int:
        return 2 * len(self.noise.whitening.directions(np.zeros(1, int))[0])

    def of_data(self, estimator: Real) -> Real:
        """Return the estimator with zeros for the residuals of the priors."""
        return np.where(np.arange(estimator.shape[-1]) < self._data_residuals, estimator, 0)

    def _influence(self, estimator: Real) -> Complex:
        """Return how the estimates move with the spectra: [station, estimate, frequency, trace]."""
        of_data = np.ascontiguousarray(estimator[..., : self._data_residuals])
        return self.noise.whitening.adjoint(of_data.view(complex))

    def effects(self, fit: Fit, estimator: Real) -> Real:
        """Return how far each shared source moves the estimates: [station, estimate, source]."""
        distortion = np.asarray(fit.response.distortion(fit.values))
        influence = self._influence(estimator).swapaxes(0, 1) * distortion.conj()
        influence = np.ascontiguousarray(influence.swapaxes(0, 1))
        effects = [error.effects(fit.values, fit.echoes, influence) for error in self.shared_errors]
        return np.concatenate([estimator[..., :0], *effects], axis=-1)

    def noise_covariance(self, estimator: Real) -> Real:
        """Return the estimates' covariance less the shared errors that the weights allow for.

        These are the first two parts of eq. (I12). Each complex source is two real ones, with half
        of its variance each.
        """
        influence, shared = self._influence(estimator), self.noise.shared
        independent = (influence * np.sqrt(shared.variances)).reshape(*estimator.shape[:2], -1)
        correlated = np.einsum("seft,tfk->setk", influence.conj(), shared.columns)
        moves = np.concatenate([independent, correlated.reshape(*estimator.shape[:2], -1)], axis=-1)
        return gram(estimator) - gram(np.ascontiguousarray(moves).view(float)) / 2

    def persistent_fraction(self, estimator: Real) -> Real:
        """Return the fraction [station] of `noise_covariance` that neighbours have in common."""
        total = np.diagonal(gram(estimator), axis1=1, axis2=2) + np.finfo(float).tiny
        left = np.diagonal(self.noise_covariance(estimator), axis1=1, axis2=2) / total
        # The calibration's error persists too, but it is counted as shared already.
        counted = 1 - left.mean(axis=1)
        return np.asarray(((self.noise.persistence - counted) / (1 - counted + 1e-12)).clip(0, 1))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Covariances [station, parameter, parameter] in SI: the stations' own, then the shared."""

    total: Real
    shared: Real  # the part that neither smoothing nor averaging removes


def station_uncertainty(
    fit: Fit,
    linearised: Linearised,
    budget: ErrorBudget,
    inflation: Real,
    shared_values: SharedValues | None,
) -> Uncertainty:
    """Return the uncertainty of the best minima; eqs. (I12) and (I13)."""
    estimator, inflation = linearised.estimator(), inflation[:, None, None]
    # The spread also holds what the data do not see at all, which the estimator lacks.
    from_noise = (
        linearised.spread - gram(estimator) + budget.noise_covariance(estimator)
    ) * inflation
    persistent = budget.persistent_fraction(estimator)[:, None, None] * from_noise
    effects = budget.effects(fit, estimator)
    scales = fit.objective.unknowns.scales(fit.values)
    own, shared = (part * outer(scales) for part in (from_noise - persistent, persistent))
    effects = effects * scales[..., None]
    if shared_values is None:
        shared = shared + gram(effects)
        return Uncertainty(own + shared, shared)

    count = len(shared_values.values)
    identity = np.broadcast_to(np.eye(count), (len(estimator), count, count))
    following = np.concatenate([linearised.following() * scales[..., None], identity], axis=1)
    effects = np.pad(effects, ((0, 0), (0, count), (0, 0))) + following @ shared_values.effects
    own, shared = (np.pad(part, ((0, 0), (0, count), (0, count))) for part in (own, shared))
    shared = (
        shared + gram(effects) + following @ shared_values.covariance @ following.swapaxes(1, 2)
    )
    return Uncertainty(own + shared, shared)
