"""Constants and the array types."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Array = NDArray[Any]  # only where the element type really varies

LIGHT_SPEED = 299_792_458.0  # m/s
VACUUM_IMPEDANCE = 376.730313412  # Ω
VACUUM_PERMITTIVITY = 1 / (LIGHT_SPEED * VACUUM_IMPEDANCE)  # F/m


def wavenumber(frequency: float) -> float:
    """Return k = ω/c in rad/m, for a frequency in Hz."""
    return 2 * math.pi * frequency / LIGHT_SPEED
