"""Depths, two-way times and water equivalents, with errors from the stations' covariances."""

from dataclasses import dataclass

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.steps.base import STATIONS, Inversion, Part, Step
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.storage.layout import Region, Variable
from overground.storage.store import Store
from overground_solver.common import Array, Real

DIFFERENCE_STEP = 1e-6  # of a parameter's range
COVARIANCES = {"_std": "covariance", "_std_shared": "covariance_shared"}


def _variables(plan: Plan) -> dict[str, Variable]:
    derived = plan.problem.ground.derived(float(plan.frequencies.mean()), {})
    return {
        name + ending: Variable(STATIONS, "float64", quantity.unit)
        for name, quantity in derived.items()
        for ending in ("", *COVARIANCES)
    }


@dataclass(frozen=True, eq=False)
class _Deriver:
    plan: Plan
    store: Store

    def _quantities(self, values: dict[str, Real]) -> dict[str, Real]:
        """Times are those at the band's centre."""
        derived = self.plan.problem.ground.derived(float(self.plan.frequencies.mean()), values)
        return {name: quantity.values for name, quantity in derived.items()}

    def derive_chunk(self, region: Region) -> dict[str, Array]:
        sought = self.plan.sought
        solved = np.isfinite(self.store.read("misfit", region))
        values = {name: column[region["station"]][solved] for name, column in sought.known.items()}
        values |= {name: self.store.read(name, region)[solved] for name in sought.names}
        quantities = self._quantities(values)

        slopes: dict[str, list[Real]] = {name: [] for name in quantities}
        for parameter in sought.parameters:
            value, low, high = values[parameter.name], parameter.bounds.low, parameter.bounds.high
            step = np.where(value < (low + high) / 2, 1, -1) * DIFFERENCE_STEP * (high - low)
            for name, moved in self._quantities(values | {parameter.name: value + step}).items():
                slopes[name].append((moved - quantities[name]) / step)

        results = {name: np.full(len(solved), np.nan) for name in _variables(self.plan)}
        for name, quantity in quantities.items():
            results[name][solved] = quantity
        for ending, source in COVARIANCES.items():
            covariances = self.store.read(source, region)[solved]
            for name, slope in slopes.items():
                variances = np.einsum("ps,spq,qs->s", slope, covariances, slope)
                results[name + ending][solved] = np.sqrt(variances.clip(0))
        return results


class DerivedStep(Step):
    def layout(self, plan: Plan) -> Part:
        return Part(_variables(plan))

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        if names := list(_variables(inversion.plan)):
            deriver = _Deriver(inversion.plan, claim.store)
            fill(claim, runner, deriver.derive_chunk, Progress("", "stations", 0), STATIONS, names)
        return inversion
