"""Permittivity models. ε = ε′ − jε″; fractions run from 0 to 1 and temperatures are in °C."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from overground_solver.common import VACUUM_PERMITTIVITY, Array
from overground_solver.errors import InputError

Values = Mapping[str, Any]
"""Property name -> a number or an array; all broadcast together."""

TINY = 1e-30  # the lower limit of a property that must be above zero


@dataclass(frozen=True)
class Property:
    """Values outside `limits` are refused; those outside `fitted`, where the model was made, give a warning."""

    default: float | None = None
    unit: str = "1"
    limits: tuple[float, float] = (0, math.inf)
    fitted: tuple[float, float] = (-math.inf, math.inf)


def _positive(default: float | None = None, unit: str = "1") -> Property:
    return Property(default, unit, (TINY, math.inf))


def _fraction(default: float | None = None, fitted: tuple[float, float] = (0, 1)) -> Property:
    return Property(default, "1", (0, 1), fitted)


_SIGMA = Property(0, "S/m")
_TEMPERATURE = Property(20, "degC", (-10, 60), (-2, 40))


def _conduction(frequency: float, sigma: Any) -> Any:
    return sigma * (-1j / (2 * math.pi * frequency * VACUUM_PERMITTIVITY))


def _relaxation(frequency: float, static: Any, optical: Any, tau: Any, exponent: Any = 1) -> Any:
    return optical + (static - optical) / (1 + (2j * math.pi * frequency * tau) ** exponent)


class Material(ABC):
    """A model gives its properties and its permittivity. Ranges, sweeps and derivatives follow from those."""

    properties: ClassVar[dict[str, Property]] = {}
    band: tuple[float, float] = (0, math.inf)  # Hz, where the model was fitted

    @abstractmethod
    def permittivity(self, frequency: float, v: Values) -> Any: ...

    def slope(self, frequency: float, v: Values, name: str) -> Any:
        """∂ε/∂property, by a central difference that stays within the property's limits."""
        low, high = self.properties[name].limits
        step = 1e-6 * (abs(v[name]) + (low <= 0) * 1e-2)
        below, above = np.maximum(v[name] - step, low), np.minimum(v[name] + step, high)
        rise = self.permittivity(frequency, {**v, name: above}) - self.permittivity(
            frequency, {**v, name: below}
        )
        return rise / (above - below)

    def __repr__(self) -> str:
        return f"{type(self).__name__}{vars(self)}"


class Constant(Material):
    properties: ClassVar = {"eps_r": _positive(), "sigma": _SIGMA}

    def permittivity(self, frequency: float, v: Values) -> Any:
        return v["eps_r"] + _conduction(frequency, v["sigma"])

    def slope(self, frequency: float, v: Values, name: str) -> Any:
        return 1.0 if name == "eps_r" else _conduction(frequency, 1.0)


class ColeCole(Material):
    properties: ClassVar = {
        "eps_static": _positive(),
        "eps_inf": _positive(),
        "tau": _positive(unit="s"),
        "exponent": Property(limits=(TINY, 1)),
        "sigma": _SIGMA,
    }

    def permittivity(self, frequency: float, v: Values) -> Any:
        relaxing = _relaxation(
            frequency, v["eps_static"], v["eps_inf"], v["tau"], v.get("exponent", 1)
        )
        return relaxing + _conduction(frequency, v["sigma"])


class Debye(ColeCole):
    properties: ClassVar = {
        name: kind for name, kind in ColeCole.properties.items() if name != "exponent"
    }


class Jonscher(Material):
    properties: ClassVar = {
        "eps_inf": _positive(),
        "chi": Property(),
        "exponent": Property(limits=(1e-3, 1)),
        "reference_frequency": _positive(1e8, "Hz"),
    }

    def permittivity(self, frequency: float, v: Values) -> Any:
        size = v["chi"] * (frequency / v["reference_frequency"]) ** (v["exponent"] - 1)
        return v["eps_inf"] + size * (1 - 1j / np.tan(v["exponent"] * math.pi / 2))


class Topp(Material):
    """Topp's polynomial for moisture, inverted: his polynomial for ε is not its inverse."""

    properties: ClassVar = {"moisture": _fraction(fitted=(0, 0.55)), "sigma": _SIGMA}

    def permittivity(self, frequency: float, v: Values) -> Any:
        # The cubic rises everywhere, so it has one real root, which has this closed form.
        a, b, c, d = 4.3e-6, -5.5e-4, 0.0292, -0.053 - v["moisture"]
        p, q = c / a - b**2 / (3 * a**2), 2 * b**3 / (27 * a**3) - b * c / (3 * a**2) + d / a
        root = -2 * math.sqrt(p / 3) * np.sinh(np.arcsinh(1.5 * q / p * math.sqrt(3 / p)) / 3)
        return root - b / (3 * a) + _conduction(frequency, v["sigma"])


def _require_room(total: Any, what: str) -> None:
    if np.any(total > 1 + 1e-5):
        raise InputError(f"{what}; lower one of them")


class CrimSoil(Material):
    properties: ClassVar = {
        "moisture": _fraction(),
        "porosity": _fraction(),
        "eps_solid": _positive(4.7),
        "eps_water": _positive(80),
        "sigma": _SIGMA,
    }

    def permittivity(self, frequency: float, v: Values) -> Any:
        air = v["porosity"] - v["moisture"]
        _require_room(1 - air, "moisture exceeds porosity")
        index = (
            (1 - v["porosity"]) * np.sqrt(v["eps_solid"])
            + v["moisture"] * np.sqrt(v["eps_water"])
            + air
        )
        return index**2 + _conduction(frequency, v["sigma"])


class CrimAsphalt(Material):
    properties: ClassVar = {
        "air_voids": _fraction(),
        "binder": _fraction(),
        "eps_aggregate": _positive(),
        "eps_binder": _positive(2.7),
        "sigma": _SIGMA,
    }

    def permittivity(self, frequency: float, v: Values) -> Any:
        stone = 1 - v["air_voids"] - v["binder"]
        _require_room(1 - stone, "air_voids and binder add up to more than 1")
        index = (
            stone * np.sqrt(v["eps_aggregate"])
            + v["binder"] * np.sqrt(v["eps_binder"])
            + v["air_voids"]
        )
        return index**2 + _conduction(frequency, v["sigma"])


class Mironov(Material):
    properties: ClassVar = {
        "moisture": _fraction(fitted=(0, 0.6)),
        "clay": _fraction(fitted=(0, 0.76)),
    }
    band = (45e6, 26.5e9)

    def permittivity(self, frequency: float, v: Values) -> Any:
        clay, moisture = v["clay"], v["moisture"]
        dry = 1.634 - 0.539 * clay + 0.2748 * clay**2 - 1j * (0.03952 - 0.04038 * clay)
        bound = _relaxation(
            frequency, 79.8 - 85.4 * clay + 32.7 * clay**2, 4.9, 1.062e-11 + 3.45e-12 * clay
        )
        bound += _conduction(frequency, 0.3112 + 0.467 * clay)
        free = _relaxation(frequency, 100, 4.9, 8.5e-12) + _conduction(
            frequency, 0.3631 + 1.217 * clay
        )
        held = np.minimum(moisture, 0.02863 + 0.30673 * clay)
        return (dry + (np.sqrt(bound) - 1) * held + (np.sqrt(free) - 1) * (moisture - held)) ** 2


class KleinSwift(Material):
    """Water; salinity is in parts per thousand."""

    properties: ClassVar = {
        "salinity": Property(0, "1e-3", (0, 100), (0, 40)),
        "temperature": _TEMPERATURE,
    }
    band = (0, 10e9)

    def permittivity(self, frequency: float, v: Values) -> Any:
        s, t, d = v["salinity"], v["temperature"], 25 - v["temperature"]
        static = 87.134 - 0.1949 * t - 0.01276 * t**2 + 2.491e-4 * t**3
        static = static * (1 + 1.613e-5 * s * t - 3.656e-3 * s + 3.210e-5 * s**2 - 4.232e-7 * s**3)
        tau = 1.768e-11 - 6.086e-13 * t + 1.104e-14 * t**2 - 8.111e-17 * t**3
        tau = tau * (1 + 2.282e-5 * s * t - 7.638e-4 * s - 7.760e-6 * s**2 + 1.105e-8 * s**3)
        b = (
            2.033e-2
            + 1.266e-4 * d
            + 2.464e-6 * d**2
            - s * (1.849e-5 - 2.551e-7 * d + 2.551e-8 * d**2)
        )
        sigma = (
            s * (0.182521 - 1.46192e-3 * s + 2.09324e-5 * s**2 - 1.28205e-7 * s**3) * np.exp(-d * b)
        )
        return _relaxation(frequency, static, 4.9, tau) + _conduction(frequency, sigma)


class Peplinski(Material):
    properties: ClassVar = {
        "moisture": _fraction(fitted=(0, 0.5)),
        "sand": _fraction(),
        "clay": _fraction(),
        "temperature": _TEMPERATURE,
        "bulk_density": Property(1300, "kg/m3", (50, 5000)),
        "particle_density": Property(2664, "kg/m3", (500, 8000)),
        "eps_solid": _positive(4.7),
    }
    band = (0.3e9, 1.3e9)

    def permittivity(self, frequency: float, v: Values) -> Any:
        moisture, sand, clay, alpha = v["moisture"], v["sand"], v["clay"], 0.65
        packing = v["bulk_density"] / v["particle_density"]
        _require_room(sand + clay, "sand and clay add up to more than 1")
        _require_room(packing, "bulk_density exceeds particle_density")
        sigma = 0.0467 + 0.2204e-3 * v["bulk_density"] - 0.4111 * sand + 0.6614 * clay
        if np.any(sigma < 0):
            raise InputError(
                "this texture gives the model a negative conductivity; use mironov for so sandy a soil"
            )
        water = KleinSwift().permittivity(
            frequency, {"salinity": 0, "temperature": v["temperature"]}
        )
        wet = moisture ** (1.2748 - 0.519 * sand - 0.152 * clay) * water.real**alpha - moisture
        real = 1.15 * (1 + packing * (v["eps_solid"] ** alpha - 1) + wet) ** (1 / alpha) - 0.68
        power = (1.33797 - 0.603 * sand - 0.166 * clay) / alpha
        loss = 1j * water.imag * moisture + _conduction(frequency, sigma) * (1 - packing)
        return real + moisture ** (power - 1) * loss


class PowerLaw(Material):
    """ITU-R P.2040: ε′ = a·f^b and σ = c·f^d, with f in GHz."""

    def __init__(self, a: float, b: float, c: float, d: float, top: float) -> None:
        self.coefficients, self.band = (a, b, c, d), (1e9, top * 1e9)

    def permittivity(self, frequency: float, v: Values) -> Any:
        a, b, c, d = self.coefficients
        return a * (frequency / 1e9) ** b + _conduction(frequency, c * (frequency / 1e9) ** d)


class Table(Material):
    """Measured values, joined by straight lines and never extended."""

    def __init__(self, frequencies: Array, values: Array) -> None:
        self.frequencies, self.values = frequencies.tolist(), values.tolist()

    def permittivity(self, frequency: float, v: Values) -> Any:
        low, high = self.frequencies[0], self.frequencies[-1]
        if not low * (1 - 1e-9) <= frequency <= high * (1 + 1e-9):
            raise InputError(
                f"the table covers {low:g} to {high:g} Hz, not {frequency:g} Hz; narrow the band"
            )
        return np.interp(frequency, self.frequencies, self.values)


MATERIALS: dict[str, Material] = {
    "debye": Debye(),
    "cole_cole": ColeCole(),
    "jonscher": Jonscher(),
    "topp": Topp(),
    "crim": CrimSoil(),
    "crim_asphalt": CrimAsphalt(),
    "mironov": Mironov(),
    "klein_swift": KleinSwift(),
    "peplinski": Peplinski(),
    "itu_concrete": PowerLaw(5.24, 0, 0.0462, 0.7822, 100),
    "itu_asphalt": PowerLaw(4.83, 0, 0.0108, 1.3969, 40),
    "itu_brick": PowerLaw(3.91, 0, 0.0238, 0.16, 40),
    "itu_wood": PowerLaw(1.99, 0, 0.0047, 1.0718, 100),
    "itu_very_dry_ground": PowerLaw(3, 0, 0.00015, 2.52, 10),
    "itu_medium_dry_ground": PowerLaw(15, -0.1, 0.035, 1.63, 10),
    "itu_wet_ground": PowerLaw(30, -0.4, 0.15, 1.30, 10),
}
