"""The covariance of a station's residuals: white noise, clutter and the shared errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.instrument.shared_errors import Covariance
from overground.inversion.noise.whitening import Subspace, Whitening
from overground_solver.common import Complex, Real

KNOWN = 1e9  # the degrees of freedom of a noise level that the study gives


@dataclass(frozen=True, eq=False)
class Clutter:
    """Random echoes at a grid of delays; eq. (I9)."""

    delays: Real  # s
    spectra: Complex  # of an echo at each delay, of unit rms: [trace, family, frequency, delay]
    powers: Real  # [trace, family, delay]

    def covariance(self) -> Covariance:
        columns = self.spectra * np.sqrt(self.powers)[:, :, None]
        return Covariance.of_columns(np.concatenate(list(columns.swapaxes(0, 1)), axis=-1))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    subspace: Subspace
    white: Real  # the variance of one measured point, [frequency, trace]
    shared: Covariance  # the typical size of the errors that all stations share
    thinning: Complex | None = None  # the Hermitian root of white noise's covariance, if thinned
    clutter: Clutter | None = None
    degrees_of_freedom: float = KNOWN  # of the white level
    inflation: float = 1  # of all variances, for clutter that was learned from few stations
    persistence: float = 0  # the fraction of a station's error that its neighbours have too
    misfit_scatter: float = 0  # the largest misfit that is usual in this survey

    def white_covariance(self) -> Covariance:
        if self.thinning is None:
            return Covariance.diagonal(self.white)
        return Covariance.of_columns(self.thinning * np.sqrt(self.white.T)[:, None])

    def covariance(self) -> Covariance:
        covariance = self.white_covariance() + self.shared
        return covariance + self.clutter.covariance() if self.clutter else covariance

    @cached_property
    def whitening(self) -> Whitening:
        return self.subspace.whitening(self.covariance())

    def floor(self) -> Real:
        """Return the rms [frequency, trace] of all but the clutter."""
        return np.sqrt((self.white_covariance() + self.shared).total_variances())
