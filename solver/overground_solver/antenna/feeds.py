"""What the method of moments needs of a feed, whether it is a gap or a waveguide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from overground_solver.common import Complex, Index, Real


class Circuit(NamedTuple):
    """How each terminal of a feed enters (A11), as arrays [terminal]."""

    loads: Complex  # z, in Ω
    drives: Complex  # b, in √Ω
    bare: Complex  # Γ₀, the reflection when no current flows


@dataclass(frozen=True, eq=False)
class Feed(ABC):
    """A feed has *terminals*: one for a gap, and one for each mode of a guide.

    The current of a terminal is Σ weights · (current out of each half).
    """

    name: str
    halves: Index  # [half of this feed]: its number in the mesh
    weights: Real  # [terminal, half of this feed], or only [half of this feed] for a gap

    @property
    @abstractmethod
    def loading(self) -> float:
        """The one number that, with its weights, fixes how the feed loads the antenna."""

    @abstractmethod
    def circuit(self, k: float) -> Circuit:
        """Return the circuit of the terminals at a wavenumber."""

    @abstractmethod
    def labels(self, k: float, *, alone: bool) -> list[str | None]:
        """Return each terminal's label as a port, or None if it carries no power.

        `alone` says whether this is the antenna's only feed.
        """

    def shifted(self, halves: int) -> Self:
        """Return the feed for a mesh in which so many other halves come first."""
        return replace(self, halves=self.halves + halves)
