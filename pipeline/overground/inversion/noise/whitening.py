"""Turning differences between spectra into residuals whose squares sum to χ²."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, solve_triangular

from overground.instrument.shared_errors import Covariance
from overground_solver.common import Complex, Index, Mask, Real

MAX_DENSE_FREQUENCIES = 512  # for a full covariance with no basis; its cost grows as the cube
JITTER = 1e-13  # of the largest variance, so that rounding cannot spoil the factorisation


class Whitening(ABC):
    """A linear map W after which the real and the imaginary part of noise have unit variance."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of real residuals that can differ from zero."""

    @property
    @abstractmethod
    def precisions(self) -> Real:
        """The diagonal of WᴴW, as [frequency, trace]."""

    @abstractmethod
    def apply(self, spectra: Complex) -> Complex:
        """Return W · spectra: from [..., frequency, trace] to [..., residual]."""

    @abstractmethod
    def adjoint(self, whitened: Complex) -> Complex:
        """Return Wᴴ · whitened: from [..., residual] to [..., frequency, trace]."""

    def directions(self, points: Index) -> Complex:
        """Return the whitened spikes [point, residual] at flat indices of [frequency, trace]."""
        spikes = np.zeros((len(points), self.precisions.size), complex)
        spikes[np.arange(len(points)), points] = 1
        return self.apply(spikes.reshape(len(points), *self.precisions.shape))


@dataclass(frozen=True, eq=False)
class DiagonalWhitening(Whitening):
    """For noise that is independent from frequency to frequency."""

    weights: Real  # [frequency, trace]; 0 where a frequency is dropped

    @property
    def size(self) -> int:
        return 2 * int(np.count_nonzero(self.weights))

    @property
    def precisions(self) -> Real:
        return self.weights**2

    def apply(self, spectra: Complex) -> Complex:
        weighted = np.multiply(spectra, self.weights, order="C", dtype=complex)
        return weighted.reshape(*spectra.shape[:-2], self.weights.size)

    def adjoint(self, whitened: Complex) -> Complex:
        return whitened.reshape(*whitened.shape[:-1], *self.weights.shape) * self.weights


@dataclass(frozen=True, eq=False)
class DenseWhitening(Whitening):
    """For noise with any covariance across frequency. Traces are independent."""

    matrices: list[Complex]  # Wᵀ of each trace, [frequency, residual]

    @property
    def size(self) -> int:
        return 2 * sum(matrix.shape[1] for matrix in self.matrices)

    @cached_property
    def precisions(self) -> Real:
        return np.stack([np.sum(abs(matrix) ** 2, axis=1) for matrix in self.matrices], axis=-1)

    def apply(self, spectra: Complex) -> Complex:
        parts = [spectra[..., trace] @ matrix for trace, matrix in enumerate(self.matrices)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def adjoint(self, whitened: Complex) -> Complex:
        parts = zip(self.split(whitened), self.matrices, strict=True)
        return np.stack([part @ matrix.conj().T for part, matrix in parts], axis=-1)

    def split(self, whitened: Complex) -> list[Complex]:
        """Return the residuals of each trace."""
        ends = np.cumsum([matrix.shape[1] for matrix in self.matrices])
        return np.split(whitened, ends[:-1], axis=-1)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The part of a spectrum that the fit looks at. Bases are orthonormal, [frequency, kept]."""

    dropped: Mask  # [frequency, trace]: interference
    gate: Complex | None = None  # the user's
    window: Complex | None = None  # holds all echoes of a long sweep, and makes it affordable

    @property
    def allows_colour(self) -> bool:
        """Whether a full covariance is affordable."""
        has_basis = self.gate is not None or self.window is not None
        return has_basis or len(self.dropped) <= MAX_DENSE_FREQUENCIES

    @cached_property
    def bases(self) -> list[Complex]:
        """Each trace's basis, which is zero at the dropped frequencies."""
        basis = self.window if self.gate is None else self.gate
        if basis is None:
            return [np.eye(len(dropped), dtype=complex)[:, ~dropped] for dropped in self.dropped.T]
        return [
            basis @ null_space(basis[dropped]) if dropped.any() else basis
            for dropped in self.dropped.T
        ]

    def kept(self, spectra: Complex) -> Complex:
        """Return spectra [..., frequency, trace] with zero in place of what is not looked at."""
        if self.gate is None:
            return np.where(self.dropped, 0, spectra)
        parts = [spectra[..., trace] @ b.conj() @ b.T for trace, b in enumerate(self.bases)]
        return np.stack(parts, axis=-1)

    def whitening(self, covariance: Covariance) -> Whitening:
        """Return the whitening of this noise. Each complex value's variance is split in two."""
        is_diagonal = self.gate is None and not covariance.columns.size
        if is_diagonal or not self.allows_colour:
            weights = np.sqrt(2 / covariance.total_variances())
            return DiagonalWhitening(np.where(self.dropped, 0, weights))
        return self.dense_whitening(covariance)

    def dense_whitening(self, covariance: Covariance) -> DenseWhitening:
        matrices = []
        for trace, basis in enumerate(self.bases):
            adjoint = basis.conj().T
            columns = adjoint @ covariance.columns[trace]
            matrix = (adjoint * covariance.variances[:, trace]) @ basis + columns @ columns.conj().T
            matrix += JITTER * matrix.diagonal().real.max() * np.eye(len(matrix))
            root = np.linalg.cholesky(matrix / 2)
            matrices.append(np.ascontiguousarray(solve_triangular(root, adjoint, lower=True).T))
        return DenseWhitening(matrices)
