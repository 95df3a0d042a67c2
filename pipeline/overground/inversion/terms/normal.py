"""A normal distribution for one parameter, from the study or from a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from overground.inversion.objective import Expectation, Residuals, Term
from overground.study.unknowns import Parameter, Values
from overground_solver.common import Index, Real


@dataclass(frozen=True, eq=False)
class NormalPrior(Term):
    """An independent measurement of one parameter, such as an altimeter's or a core's."""

    name: str
    parameter: str
    mean: Real  # [station], SI; NaN where there is no measurement
    std: Real  # [station]

    def residuals(self, values: Values, stations: Index, wrt: Sequence[str] = ()) -> Residuals:
        """Return (value − mean)/std as [case, 1], and zero where nothing was measured."""
        mean = self.mean[stations]
        weight = np.where(np.isfinite(mean), 1 / self.std[stations], 0.0)
        distance = weight * (values[self.parameter] - np.nan_to_num(mean))
        slopes = {self.parameter: weight[:, None]} if self.parameter in wrt else {}
        return Residuals(distance[:, None], slopes)

    def expectations(self, stations: Index) -> dict[str, Expectation]:
        return {self.parameter: Expectation(self.mean[stations], self.std[stations])}


def normal_prior(parameter: Parameter, written: Any, column: Real | None, count: int) -> Term:
    """Return the prior of a parameter that has `std`, and either `mean` or `column`."""
    bounds = parameter.bounds
    mean = np.full(count, bounds.mean) if column is None else column
    source = "prior" if column is None else "column"
    name = f"the {source} of {parameter.name}"
    return NormalPrior(name, parameter.name, mean, np.full(count, bounds.std))
