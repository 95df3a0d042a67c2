"""From parameters to the spectra that an instrument records.

Responses wrap one another, as in Drift(Calibrated(GroundEcho)). Each applies its own effect to the
inner prediction, and the chain rule to its slopes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overground.forward.band import PreparedBand
from overground.study.unknowns import Parameter, Values
from overground_solver.common import Complex, Index, Real


@dataclass(frozen=True, eq=False)
class Prediction:
    spectra: Complex  # [case, frequency, trace]
    slopes: dict[str, Complex]  # ∂spectra/∂parameter


class Response(ABC):
    """A model of what is recorded over a ground."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The unknowns: the inner ones first, and then its own."""

    @abstractmethod
    def predict(self, values: Values, wrt: Sequence[str] = ()) -> Prediction:
        """Return the spectra, and their slopes with respect to the parameters in `wrt`."""

    @abstractmethod
    def recorded(self, echoes: Complex | float) -> Complex:
        """Return the undistorted spectra [..., frequency, trace] for the model's S less S_free."""

    def distortion(self, values: Values) -> Complex | float:
        """Return the factor [case, frequency, 1] that the instrument puts on a whole spectrum."""
        return 1.0

    def first_guess(self, spectra: Complex) -> dict[str, Real]:
        """Return estimates [case] of the instrument's parameters, made without the ground's."""
        return {}

    @property
    def direct_term(self) -> Complex:
        """What is recorded in free space, as [frequency, trace]."""
        return self.recorded(0.0)


@dataclass(frozen=True, eq=False)
class Effect(Response):
    """A response that wraps another. What it does not override is passed through."""

    inner: Response

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.inner.parameters

    def recorded(self, echoes: Complex | float) -> Complex:
        return self.inner.recorded(echoes)

    def distortion(self, values: Values) -> Complex | float:
        return self.inner.distortion(values)

    def first_guess(self, spectra: Complex) -> dict[str, Real]:
        return self.inner.first_guess(spectra)


@dataclass(frozen=True, eq=False)
class GroundEcho(Response):
    """The forward model's S-parameters, as an ideal analyser at the antenna's ports sees them."""

    band: PreparedBand
    port_pairs: Index  # [trace, (out, in)]
    unknowns: tuple[Parameter, ...]
    s_free: Complex  # [frequency, trace]

    @classmethod
    def of(
        cls, band: PreparedBand, port_pairs: Index, unknowns: tuple[Parameter, ...] = ()
    ) -> "GroundEcho":
        return cls(band, port_pairs, unknowns, traces_of(band.s_free(), port_pairs))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.unknowns

    def predict(self, values: Values, wrt: Sequence[str] = ()) -> Prediction:
        count = len(next(iter(values.values())))
        ground = self.band.problem.ground
        of_ground = {name: value for name, value in values.items() if name in ground.fixed}
        if not wrt:
            return Prediction(traces_of(self.band.spectra(of_ground, count), self.port_pairs), {})
        s, slopes = self.band.with_derivatives(of_ground, count, wrt)
        return Prediction(
            traces_of(s, self.port_pairs),
            dict(zip(wrt, traces_of(slopes, self.port_pairs), strict=True)),
        )

    def recorded(self, echoes: Complex | float) -> Complex:
        return self.s_free + echoes

    def echoes(self, values: Values) -> Complex:
        """Return S less S_free, as [case, frequency, trace]."""
        return self.predict(values).spectra - self.s_free


def traces_of(s: Complex, port_pairs: Index) -> Complex:
    """Return [..., trace] from S-parameters [..., port_out, port_in]."""
    if s.shape[-1] == 1:
        return s[..., 0]  # a view, which saves a copy in the commonest case
    return np.asarray(s[..., port_pairs[:, 0], port_pairs[:, 1]])
