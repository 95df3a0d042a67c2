"""Water, liquid and frozen. Temperatures are in °C and salinities in parts per thousand."""

import math
from typing import Any, ClassVar

import numpy as np

from overground_solver.ground.materials.base import (
    Conflict,
    Material,
    Property,
    Values,
    conduction,
    fraction,
    overfull,
    relaxation,
)

WATER_OPTICAL = 4.9  # ε∞ of liquid water
WATER_DENSITY = 1000.0  # kg/m³
ICE_DENSITY = 917.0  # kg/m³
ZERO_CELSIUS = 273.15  # K

WATER_TEMPERATURE = Property(20, "degC", limits=(-10, 60), fitted=(-2, 40))


def water(frequency: complex, temperature: Any, salinity: Any = 0) -> Any:
    """Return the permittivity of liquid water, by Klein and Swift."""
    t, s = temperature, salinity
    static = 87.134 - 0.1949 * t - 0.01276 * t**2 + 2.491e-4 * t**3
    static = static * (1 + 1.613e-5 * s * t - 3.656e-3 * s + 3.210e-5 * s**2 - 4.232e-7 * s**3)
    tau = 1.768e-11 - 6.086e-13 * t + 1.104e-14 * t**2 - 8.111e-17 * t**3
    tau = tau * (1 + 2.282e-5 * s * t - 7.638e-4 * s - 7.760e-6 * s**2 + 1.105e-8 * s**3)

    sigma_at_25 = s * (0.182521 - 1.46192e-3 * s + 2.09324e-5 * s**2 - 1.28205e-7 * s**3)
    cooling = 25 - t
    fall_when_fresh = 2.033e-2 + 1.266e-4 * cooling + 2.464e-6 * cooling**2
    fall = fall_when_fresh - s * (1.849e-5 - 2.551e-7 * cooling + 2.551e-8 * cooling**2)
    sigma = sigma_at_25 * np.exp(-cooling * fall)
    return relaxation(frequency, static, WATER_OPTICAL, tau) + conduction(frequency, sigma)


def ice(frequency: complex, temperature: Any) -> Any:
    """Return the permittivity of pure ice, by Mätzler: ε″ = α/f + βf, with f in GHz."""
    gigahertz = frequency / 1e9
    kelvin = temperature + ZERO_CELSIUS
    theta = 300 / kelvin - 1
    alpha = (0.00504 + 0.0062 * theta) * np.exp(-22.1 * theta)
    boltzmann = np.exp(335 / kelvin)
    beta = 0.0207 / kelvin * boltzmann / (boltzmann - 1) ** 2
    beta = beta + 1.16e-11 * gigahertz**2 + np.exp(-9.963 + 0.0372 * temperature)
    return 3.1884 + 9.1e-4 * temperature - 1j * (alpha / gigahertz + beta * gigahertz)


def brine(frequency: complex, temperature: Any) -> Any:
    """Return the permittivity of brine in equilibrium with ice, by Stogryn and Desargant."""
    t = temperature
    static = (939.66 - 19.068 * t) / (10.737 - t)
    optical = (82.79 + 8.19 * t**2) / (15.68 + t**2)
    period = 1e-9 * (0.1099 + 1.3603e-3 * t + 2.0894e-4 * t**2 + 2.8167e-6 * t**3)  # 2πτ
    sigma = -t * np.exp(0.5193 + 0.08755 * t)
    relaxing = relaxation(frequency, static, optical, period / (2 * math.pi))
    return relaxing + conduction(frequency, sigma)


class KleinSwift(Material):
    """Fresh or salt water.

    Klein and Swift, "An Improved Model for the Dielectric Constant of Sea Water at Microwave
    Frequencies" (1977).
    """

    key = "KleinSwift #ee3f1c8f"
    properties: ClassVar = {
        "salinity": Property(0, "1e-3", limits=(0, 100), fitted=(0, 40)),
        "temperature": WATER_TEMPERATURE,
    }
    band = (0, 10e9)

    def permittivity(self, frequency: complex, values: Values) -> Any:
        return water(frequency, values["temperature"], values["salinity"])


class Ice(Material):
    """Fresh-water ice. Mätzler, "Thermal Microwave Radiation" (2006), chapter 5."""

    key = "ice"
    properties: ClassVar = {
        "temperature": Property(-10, "degC", limits=(-200, 0), fitted=(-40, 0)),
    }
    band = (10e6, 300e9)

    def permittivity(self, frequency: complex, values: Values) -> Any:
        return ice(frequency, values["temperature"])


class Snow(Material):
    """Dry or wet snow. `density` leaves out the liquid water, whose volume fraction is `wetness`.

    Tiuri, Sihvola, Nyfors and Hallikainen, "The Complex Dielectric Constant of Snow at Microwave
    Frequencies" (1984).
    """

    key = "snow"
    properties: ClassVar = {
        # No snow is lighter than 10 kg/m³, so a lower value was meant in g/cm³.
        "density": Property(None, "kg/m3", limits=(10, ICE_DENSITY)),
        "wetness": fraction(0, fitted=(0, 0.1)),
    }

    def conflicts(self, values: Values) -> list[Conflict]:
        filled = values["density"] / ICE_DENSITY + values["wetness"]
        return [overfull(filled, "density and wetness fill more than the whole volume")]

    def permittivity(self, frequency: complex, values: Values) -> Any:
        density, wetness = values["density"] / WATER_DENSITY, values["wetness"]
        dry = 1 + 1.7 * density + 0.7 * density**2
        return dry + (0.1 * wetness + 0.8 * wetness**2) * water(frequency, temperature=0)

    @staticmethod
    def water_fraction(values: Values) -> Any:
        """Return the depth of water that a unit depth of this snow gives when it melts."""
        return values["density"] / WATER_DENSITY + values["wetness"]


class SeaIce(Material):
    """Spheres of brine in ice. Real brine pockets are long, so the real loss is higher.

    The brine's volume is that of Frankenstein and Garner, "Equations for Determining the Brine
    Volume of Sea Ice from −0.5° to −22.9°C" (1967). Its permittivity is that of Stogryn and
    Desargant, "The Dielectric Properties of Brine in Sea Ice at Microwave Frequencies" (1985).
    They are mixed as in Polder and van Santen, "The Effective Permeability of Mixtures of Solids"
    (1946).
    """

    key = "sea_ice"
    properties: ClassVar = {
        "salinity": Property(None, "1e-3", limits=(0, 100), fitted=(0, 20)),
        "temperature": Property(None, "degC", limits=(-40, -0.1), fitted=(-22.9, -0.5)),
    }

    @staticmethod
    def _brine_volume(values: Values) -> Any:
        return 1e-3 * values["salinity"] * (0.532 - 49.185 / values["temperature"])

    def conflicts(self, values: Values) -> list[Conflict]:
        melts = self._brine_volume(values) > 1
        return [Conflict(melts, "so salty an ice melts at this temperature; lower one of them")]

    def permittivity(self, frequency: complex, values: Values) -> Any:
        volume = self._brine_volume(values)
        eps_ice = ice(frequency, values["temperature"])
        eps_brine = brine(frequency, values["temperature"])
        # The mixing rule is the quadratic 2ε² − bε − ε_ice·ε_brine = 0.
        b = (3 * volume - 1) * eps_brine + (2 - 3 * volume) * eps_ice
        return (b + np.sqrt(b**2 + 8 * eps_ice * eps_brine)) / 4
