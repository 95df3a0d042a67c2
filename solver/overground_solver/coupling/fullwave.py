"""The method of moments with the ground inside its Green's function, solved again for each ground.

It is slow, and serves as the independent check of the other routes.
"""

from functools import cached_property

import numpy as np

from overground_solver.antenna.radiator import Network, Radiator
from overground_solver.common import Complex, wavenumber
from overground_solver.coupling.evaluator import CaseByCase
from overground_solver.coupling.plane_waves import Projector
from overground_solver.coupling.reflected_fill import reflected_impedance
from overground_solver.ground.path import Path
from overground_solver.ground.sommerfeld import contour
from overground_solver.ground.stack import Stack, damping_over
from overground_solver.waves.modes import Parity

# A point's spectrum rises as k_ρ², so its contour runs on as if the image were this many
# clearances away, and not two.
POINT_IMAGE_DISTANCE = 1.5
POINT_ACCURACY = 1e-12  # of the sum over azimuths, which costs little for points


class FullWave(CaseByCase):
    """An antenna at one frequency. Its free-space equations are filled once, when first needed."""

    trial_grounds = 2

    def __init__(self, antenna: Radiator, frequency: float, ports: list[str]) -> None:
        self.antenna = antenna
        self.k = wavenumber(frequency)
        self.ports = ports
        self.error_estimates = {"reduction": 0.0, "truncation": 0.0}

    @cached_property
    def network(self) -> Network:
        return self.antenna.network(self.k, self.ports)

    @cached_property
    def s_free(self) -> Complex:  # type: ignore[override]
        return self.network.reflection({})

    def solve(self, stack: Stack, height: float) -> Complex:
        antenna, parities = self.antenna, list(self.network.drive)
        if antenna.currents.pointlike:
            added = self._impedance_of_points(stack, height, parities)
        else:
            added = reflected_impedance(
                antenna.currents, self.k, antenna.width, stack, height, parities
            )
        return self.network.reflection(added)

    def _impedance_of_points(
        self, stack: Stack, height: float, parities: list[Parity]
    ) -> dict[Parity, Complex]:
        """A point has no divergence to sample, so its integral is summed wave by wave."""
        antenna, k = self.antenna, self.k
        clearance = height - antenna.depth
        nearest, furthest = POINT_IMAGE_DISTANCE * clearance, 2 * (height + antenna.radius)
        radial, radial_weights = contour(k, antenna.width, nearest, furthest)
        cosines = np.sqrt(1 - (radial / k) ** 2)
        weights = radial_weights * radial / (k**2 * cosines)  # dc = −k_ρ dk_ρ/(k²c), run backwards
        weights *= damping_over(antenna.depth, cosines, stack.damping)
        projector = Projector(antenna.currents, k, antenna.width, clearance, POINT_ACCURACY)
        operators = projector.operators(Path(cosines, weights), parities)
        g = stack.factors(k, cosines, clearance).ravel()
        return {parity: operator.matrix(g) for parity, operator in operators.items()}
