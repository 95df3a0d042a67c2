"""Permittivity laws that belong to no one substance, and measured tables."""

import hashlib
import math
from typing import Any, ClassVar

import numpy as np

from overground_solver.common import Complex, Real
from overground_solver.errors import InputError
from overground_solver.ground.materials.base import (
    CONDUCTIVITY,
    TINY,
    Material,
    Property,
    Values,
    conduction,
    positive,
    relaxation,
)


class Constant(Material):
    """A permittivity and a conductivity that do not change with frequency."""

    key = "Constant #a9cc999b"
    properties: ClassVar = {"eps_r": positive(), "sigma": CONDUCTIVITY}

    def permittivity(self, frequency: complex, values: Values) -> Any:
        return values["eps_r"] + conduction(frequency, values["sigma"])

    def slope(self, frequency: complex, values: Values, name: str) -> Any:
        return 1.0 if name == "eps_r" else conduction(frequency, 1.0)


class ColeCole(Material):
    """Cole and Cole, "Dispersion and Absorption in Dielectrics I" (1941), with a conductivity."""

    key = "ColeCole #155682e1"
    properties: ClassVar = {
        "eps_static": positive(),
        "eps_inf": positive(),
        "tau": positive(unit="s"),
        "exponent": Property(limits=(TINY, 1)),
        "sigma": CONDUCTIVITY,
    }

    def permittivity(self, frequency: complex, values: Values) -> Any:
        static, optical = values["eps_static"], values["eps_inf"]
        relaxing = relaxation(frequency, static, optical, values["tau"], values.get("exponent", 1))
        return relaxing + conduction(frequency, values["sigma"])


class Debye(ColeCole):
    """Debye, "Polar Molecules" (1929): one relaxation time, with a conductivity."""

    key = "Debye #5061a840"
    properties: ClassVar = {
        name: kind for name, kind in ColeCole.properties.items() if name != "exponent"
    }


class Jonscher(Material):
    """Jonscher, "The 'Universal' Dielectric Response" (1977). It is often used for concrete."""

    key = "Jonscher #19c75675"
    properties: ClassVar = {
        "eps_inf": positive(),
        "chi": Property(),
        "exponent": Property(limits=(1e-3, 1)),
        "reference_frequency": positive(1e8, "Hz"),
    }

    def permittivity(self, frequency: complex, values: Values) -> Any:
        exponent = values["exponent"]
        relative_frequency = frequency / values["reference_frequency"]
        susceptibility = values["chi"] * relative_frequency ** (exponent - 1)
        return values["eps_inf"] + susceptibility * (1 - 1j / np.tan(exponent * math.pi / 2))


class PowerLaw(Material):
    """Recommendation ITU-R P.2040: ε′ = a·f^b and σ = c·f^d, with f in GHz."""

    def __init__(
        self, key: str, coefficients: tuple[float, float, float, float], band: tuple[float, float]
    ) -> None:
        self.key = key
        self.coefficients = coefficients
        self.band = band

    def permittivity(self, frequency: complex, values: Values) -> Any:
        a, b, c, d = self.coefficients
        gigahertz = frequency / 1e9
        return a * gigahertz**b + conduction(frequency, c * gigahertz**d)


class Table(Material):
    """Measured permittivities at rising frequencies, joined by lines and never extended."""

    def __init__(self, frequencies: Real, permittivities: Complex) -> None:
        self.frequencies = frequencies
        self.permittivities = permittivities
        # Stores of format 1 hash exactly this text.
        text = (
            f"Table{{'frequencies': {frequencies.tolist()}, 'values': {permittivities.tolist()}}}"
        )
        self.key = f"Table #{hashlib.sha256(text.encode()).hexdigest()[:8]}"

    def _at(self, frequency: float) -> complex:
        return complex(np.interp(frequency, self.frequencies, self.permittivities))

    def permittivity(self, frequency: complex, values: Values) -> Any:
        low, high = self.frequencies[0], self.frequencies[-1]
        if not low * (1 - 1e-9) <= frequency.real <= high * (1 + 1e-9):
            raise InputError(
                f"the table covers {low:g} to {high:g} Hz, not {frequency.real:g} Hz; "
                "narrow the band"
            )
        if not frequency.imag or low == high:
            return self._at(frequency.real)
        # A table has no formula to continue to a complex frequency, so it is continued to first
        # order. The slope is taken over as long a step, which keeps the table's noise out of it.
        below = max(frequency.real - abs(frequency.imag), low)
        above = min(frequency.real + abs(frequency.imag), high)
        slope = (self._at(above) - self._at(below)) / (above - below)
        return self._at(frequency.real) + 1j * frequency.imag * slope
