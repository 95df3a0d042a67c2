"""Constants and the array type."""

import math
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

LIGHT_SPEED = 299_792_458.0
VACUUM_IMPEDANCE = 376.730313412
VACUUM_PERMITTIVITY = 1 / (LIGHT_SPEED * VACUUM_IMPEDANCE)


def wavenumber(frequency: float) -> float:
    return 2 * math.pi * frequency / LIGHT_SPEED
