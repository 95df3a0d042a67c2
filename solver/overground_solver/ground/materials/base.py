"""What every permittivity model gives, and the two terms that most of them share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from overground_solver.common import VACUUM_PERMITTIVITY

Values = Mapping[str, Any]
"""A name -> a number or an array, in SI units. All broadcast together."""

TINY = 1e-30  # the lower limit of a property that must be above zero

# A central difference errs by step² and by rounding/step. This step keeps both below 1e-9.
RELATIVE_STEP = 1e-6
# The size that is assumed for a property that may be zero, so that its step does not vanish.
SIZE_AT_ZERO = 1e-2
# Fractions that a user has rounded may add up to this much more than 1.
ROUNDING_ALLOWANCE = 1e-5


@dataclass(frozen=True)
class Property:
    """One number that describes a layer.

    default:  None if the study must give it.
    limits:   values outside them are refused.
    fitted:   where the model's authors had data; values outside give a warning.
    """

    default: float | None = None
    unit: str = "1"
    limits: tuple[float, float] = (0, math.inf)
    fitted: tuple[float, float] = (-math.inf, math.inf)


def positive(default: float | None = None, unit: str = "1") -> Property:
    """Return a property that must be above zero."""
    return Property(default, unit, (TINY, math.inf))


def fraction(default: float | None = None, fitted: tuple[float, float] = (0, 1)) -> Property:
    """Return a property that runs from 0 to 1."""
    return Property(default, "1", (0, 1), fitted)


CONDUCTIVITY = Property(0, "S/m")


class Conflict(NamedTuple):
    """Values that are each possible, but not together."""

    occurs: Any  # a mask that broadcasts with the values
    message: str


def overfull(total: Any, cause: str) -> Conflict:
    """Return the conflict of fractions whose `total` is more than the whole."""
    return Conflict(total > 1 + ROUNDING_ALLOWANCE, f"{cause}; lower one of them")


def conduction(frequency: complex, sigma: Any) -> Any:
    """Return −jσ/(ωε₀), the part of the relative permittivity that a conductivity gives."""
    return sigma * (-1j / (2 * math.pi * frequency * VACUUM_PERMITTIVITY))


def relaxation(frequency: complex, static: Any, optical: Any, tau: Any, exponent: Any = 1) -> Any:
    """Return ε∞ + (εs − ε∞)/(1 + (jωτ)^exponent), which is Debye's law for an exponent of 1."""
    return optical + (static - optical) / (1 + (2j * math.pi * frequency * tau) ** exponent)


class Material(ABC):
    """A permittivity model. Its ranges, sweeps, grading and derivatives all follow from this."""

    key: str
    """Names the model in the identities of stores. Changing it stops them from resuming."""

    properties: ClassVar[dict[str, Property]] = {}

    band: tuple[float, float] = (0, math.inf)
    """Where the model was fitted, in Hz."""

    @abstractmethod
    def permittivity(self, frequency: complex, values: Values) -> Any:
        """Return the relative permittivity ε′ − jε″, in the shape to which the values broadcast.

        The frequency is in Hz. Under damping it is complex, (ω − jα)/2π, so the formula must be
        analytic in it: it may not take a real or an imaginary part.
        """

    def conflicts(self, values: Values) -> list[Conflict]:
        """Return the ways in which the properties can contradict one another."""
        return []

    def slope(self, frequency: complex, values: Values, name: str) -> Any:
        """Return ∂ε/∂property, by a central difference that stays within the property's limits."""
        low, high = self.properties[name].limits
        size = abs(values[name]) + (SIZE_AT_ZERO if low <= 0 else 0)
        below = np.maximum(values[name] - RELATIVE_STEP * size, low)
        above = np.minimum(values[name] + RELATIVE_STEP * size, high)
        eps_below = self.permittivity(frequency, {**values, name: below})
        eps_above = self.permittivity(frequency, {**values, name: above})
        return (eps_above - eps_below) / (above - below)
