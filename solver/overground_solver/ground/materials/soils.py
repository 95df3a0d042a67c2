"""Soils and asphalt.

Moisture, porosity, voids and binder are fractions of the volume. Sand and clay are fractions of
the solid.
"""

import math
from typing import Any, ClassVar

import numpy as np

from overground_solver.ground.materials.base import (
    CONDUCTIVITY,
    Conflict,
    Material,
    Property,
    Values,
    conduction,
    fraction,
    overfull,
    positive,
    relaxation,
)
from overground_solver.ground.materials.water import WATER_OPTICAL, WATER_TEMPERATURE, water


class Topp(Material):
    """Topp, Davis and Annan, "Electromagnetic Determination of Soil Water Content" (1980).

    Their polynomial for the moisture is inverted here, since their polynomial for ε is not its
    inverse.
    """

    key = "Topp #c75477e1"
    properties: ClassVar = {"moisture": fraction(fitted=(0, 0.55)), "sigma": CONDUCTIVITY}

    def permittivity(self, frequency: complex, values: Values) -> Any:
        # aε³ + bε² + cε + d = 0 becomes x³ + px + q = 0, with x = ε + b/3a.
        a, b, c = 4.3e-6, -5.5e-4, 0.0292
        d = -0.053 - values["moisture"]
        p = c / a - b**2 / (3 * a**2)
        q = 2 * b**3 / (27 * a**3) - b * c / (3 * a**2) + d / a
        # The cubic rises everywhere (p > 0), so it has this one real root.
        x = -2 * math.sqrt(p / 3) * np.sinh(np.arcsinh(1.5 * q / p * math.sqrt(3 / p)) / 3)
        return x - b / (3 * a) + conduction(frequency, values["sigma"])


class CrimSoil(Material):
    """The complex refractive index model of solid, water and air: √ε = Σ vᵢ√εᵢ.

    Birchak, Gardner, Hipp and Victor, "High Dielectric Constant Microwave Probes for Sensing Soil
    Moisture" (1974).
    """

    key = "CrimSoil #12f9a54c"
    properties: ClassVar = {
        "moisture": fraction(),
        "porosity": fraction(),
        "eps_solid": positive(4.7),
        "eps_water": positive(80),
        "sigma": CONDUCTIVITY,
    }

    def conflicts(self, values: Values) -> list[Conflict]:
        return [overfull(1 - values["porosity"] + values["moisture"], "moisture exceeds porosity")]

    def permittivity(self, frequency: complex, values: Values) -> Any:
        solid = (1 - values["porosity"]) * np.sqrt(values["eps_solid"])
        liquid = values["moisture"] * np.sqrt(values["eps_water"])
        air = values["porosity"] - values["moisture"]
        return (solid + liquid + air) ** 2 + conduction(frequency, values["sigma"])


class CrimAsphalt(Material):
    """The same rule as in `CrimSoil`, for aggregate, binder and air voids."""

    key = "CrimAsphalt #47788b53"
    properties: ClassVar = {
        "air_voids": fraction(),
        "binder": fraction(),
        "eps_aggregate": positive(),
        "eps_binder": positive(2.7),
        "sigma": CONDUCTIVITY,
    }

    def conflicts(self, values: Values) -> list[Conflict]:
        total = values["air_voids"] + values["binder"]
        return [overfull(total, "air_voids and binder add up to more than 1")]

    def permittivity(self, frequency: complex, values: Values) -> Any:
        air = values["air_voids"]
        aggregate = (1 - air - values["binder"]) * np.sqrt(values["eps_aggregate"])
        binder = values["binder"] * np.sqrt(values["eps_binder"])
        return (aggregate + binder + air) ** 2 + conduction(frequency, values["sigma"])


class Mironov(Material):
    """Refractive mixing of dry soil, bound water and free water.

    Mironov, Kosolapova and Fomin, "Physically and Mineralogically Based Spectroscopic Dielectric
    Model for Moist Soils" (2009). The slope jumps at the moisture where free water first appears.
    """

    key = "Mironov #ad50c4cf"
    properties: ClassVar = {
        "moisture": fraction(fitted=(0, 0.6)),
        "clay": fraction(fitted=(0, 0.76)),
    }
    band = (45e6, 26.5e9)

    def permittivity(self, frequency: complex, values: Values) -> Any:
        clay, moisture = values["clay"], values["moisture"]
        dry_index = 1.634 - 0.539 * clay + 0.2748 * clay**2 - 1j * (0.03952 - 0.04038 * clay)

        bound_static = 79.8 - 85.4 * clay + 32.7 * clay**2
        bound_tau = 1.062e-11 + 3.45e-12 * clay
        eps_bound = relaxation(frequency, bound_static, WATER_OPTICAL, bound_tau)
        eps_bound = eps_bound + conduction(frequency, 0.3112 + 0.467 * clay)

        eps_free = relaxation(frequency, 100, WATER_OPTICAL, 8.5e-12)
        eps_free = eps_free + conduction(frequency, 0.3631 + 1.217 * clay)

        bound = np.minimum(moisture, 0.02863 + 0.30673 * clay)
        free = moisture - bound
        return (dry_index + (np.sqrt(eps_bound) - 1) * bound + (np.sqrt(eps_free) - 1) * free) ** 2


class Peplinski(Material):
    """A power-law mixture, fitted from 0.3 to 1.3 GHz.

    Peplinski, Ulaby and Dobson, "Dielectric Properties of Soils in the 0.3–1.3-GHz Range" (1995).
    The printed formula for ε′ lacks the "− 1" after the solid's term.
    """

    key = "Peplinski #65fc871b"
    properties: ClassVar = {
        "moisture": fraction(fitted=(0, 0.5)),
        "sand": fraction(),
        "clay": fraction(),
        "temperature": WATER_TEMPERATURE,
        "bulk_density": Property(1300, "kg/m3", (50, 5000)),
        "particle_density": Property(2664, "kg/m3", (500, 8000)),
        "eps_solid": positive(4.7),
    }
    band = (0.3e9, 1.3e9)
    ALPHA = 0.65  # the authors' mixing exponent

    @staticmethod
    def _sigma(values: Values) -> Any:
        density = 1e-3 * values["bulk_density"]  # g/cm³
        return 0.0467 + 0.2204 * density - 0.4111 * values["sand"] + 0.6614 * values["clay"]

    def conflicts(self, values: Values) -> list[Conflict]:
        packing = values["bulk_density"] / values["particle_density"]
        return [
            overfull(values["sand"] + values["clay"], "sand and clay add up to more than 1"),
            overfull(packing, "bulk_density exceeds particle_density"),
            Conflict(
                self._sigma(values) < 0,
                "this texture gives the model a negative conductivity; "
                "use mironov for so sandy a soil",
            ),
        ]

    def permittivity(self, frequency: complex, values: Values) -> Any:
        moisture, sand, clay = values["moisture"], values["sand"], values["clay"]
        packing = values["bulk_density"] / values["particle_density"]
        # Water's ε′ is even in frequency and its −jε″ is odd, which parts them analytically.
        forward = water(frequency, values["temperature"])
        backward = water(-frequency, values["temperature"])
        water_real = np.real_if_close((forward + backward) / 2)
        water_loss = (forward - backward) / 2

        beta_real = 1.2748 - 0.519 * sand - 0.152 * clay
        solid = packing * (values["eps_solid"] ** self.ALPHA - 1)
        liquid = moisture**beta_real * water_real**self.ALPHA - moisture
        real = 1.15 * (1 + solid + liquid) ** (1 / self.ALPHA) - 0.68

        # The authors divide the conduction by the moisture. Merged powers let a dry soil through.
        beta_loss = 1.33797 - 0.603 * sand - 0.166 * clay
        loss = water_loss * moisture + conduction(frequency, self._sigma(values)) * (1 - packing)
        return real + moisture ** (beta_loss / self.ALPHA - 1) * loss
