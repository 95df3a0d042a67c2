"""The measured spectra as a term of the objective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overground.instrument.base import Response
from overground.inversion.noise.whitening import Whitening
from overground.inversion.objective import Residuals, Term
from overground.study.unknowns import Values
from overground_solver.common import Complex, Index, Mask, Real


@dataclass(frozen=True, eq=False)
class DataTerm(Term):
    """The whitened difference between the prediction and the data; eq. (I8).

    A spoiled point is left out by projecting its direction out of the whitened residual. That is
    the same as whitening the other points alone.
    """

    response: Response
    whitening: Whitening
    stations: Index  # ascending
    whitened: Complex  # the data, [row, residual]
    blind: dict[int, Complex]  # for each row with spoiled points, orthonormal [point, residual]
    name = "the data"

    @classmethod
    def of(
        cls,
        response: Response,
        whitening: Whitening,
        stations: Index,
        spectra: Complex,
        spoiled: Mask,
    ) -> "DataTerm":
        """Return the term of these spectra [row, frequency, trace], without the spoiled points."""
        blind = {}
        for row in np.flatnonzero(spoiled.any(axis=(1, 2))):
            directions = whitening.directions(np.flatnonzero(spoiled[row]))
            blind[int(row)] = np.linalg.qr(directions.T)[0].T
        return cls(response, whitening, stations, whitening.apply(spectra), blind)

    def residuals(self, values: Values, stations: Index, wrt: Sequence[str] = ()) -> Residuals:
        rows = np.searchsorted(self.stations, stations)
        prediction = self.response.predict(values, wrt)
        differences = self.whitening.apply(prediction.spectra) - self.whitened[rows]
        slopes = {name: self.whitening.apply(slope) for name, slope in prediction.slopes.items()}
        for row, directions in self.blind.items():
            cases = np.flatnonzero(rows == row)
            for whitened in (differences, *slopes.values()) if len(cases) else ():
                whitened[cases] -= whitened[cases] @ directions.conj().T @ directions
        return Residuals(_as_real(differences), {name: _as_real(s) for name, s in slopes.items()})


def _as_real(whitened: Complex) -> Real:
    """Return real and imaginary parts in turn, with no copy."""
    return whitened.view(float)
