"""The variables in which an evaluator differentiates, and how a parameter moves them."""

from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple


class Quantity(IntEnum):
    """What a row of a `Stack` holds. The values give the order within a row of slopes."""

    PERMITTIVITY = 0
    PERMEABILITY = 1
    THICKNESS = 2
    ROUGHNESS = 3  # of the row's top


AIR = -1  # the row above the first layer; its thickness is the antenna's height


class Variable(NamedTuple):
    """One quantity of one row of a `Stack`. A wall is the row after the last layer."""

    quantity: Quantity
    layer: int

    @property
    def position(self) -> int:
        """Its place among the kernels' slopes, which are ordered [air and each row, quantity]."""
        return len(Quantity) * (self.layer - AIR) + self.quantity


HEIGHT = Variable(Quantity.THICKNESS, AIR)


@lru_cache(maxsize=1024)
def variables_of(quantity: Quantity, first: int, count: int) -> tuple[Variable, ...]:
    """Return one quantity of `count` rows, from the row `first` down."""
    return tuple(Variable(quantity, first + row) for row in range(count))


class Move(NamedTuple):
    """The variables that one parameter moves: one, or one in each slice of a graded layer."""

    variables: tuple[Variable, ...]
    rates: Any  # ∂variable/∂parameter; it broadcasts to [variable, case]
