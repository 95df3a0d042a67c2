"""The paper's equation, Γᶜ = Γ + ½ Tᵀ W (1 − tW)⁻¹ T, in a basis of spherical waves or of currents."""

from dataclasses import dataclass, field

import numpy as np

from overground_solver.common import Array
from overground_solver.coupling.evaluator import CaseByCase
from overground_solver.ground.operator import GroundOperator
from overground_solver.ground.stack import Stack


@dataclass(frozen=True, eq=False)
class Channel:
    """One parity, which the ground mixes with no other. Its part of T is source @ mixing."""

    source: Array
    mixing: Array
    transition: Array
    operator: GroundOperator

    def echo(self, g: Array, orders: int | None = None) -> Array:
        """sourceᵀ W (1 − tW)⁻¹ source, or the first terms of its series in tW."""
        w = self.operator.matrix(g)
        if orders is None:
            outgoing = np.linalg.solve(np.eye(len(w)) - self.transition @ w, self.source)
        else:
            outgoing = self.source
            for _ in range(orders - 1):
                outgoing = self.source + self.transition @ (w @ outgoing)
        return np.asarray(self.source.T @ w @ outgoing)

    def at_ports(self, echo: Array) -> Array:
        return np.asarray(0.5 * self.mixing.T @ echo @ self.mixing)


def independent_sources(transmit: Array, strongest: float) -> tuple[Array, Array]:
    """source and mixing with T = source @ mixing, and as few columns as this parity needs."""
    _, sizes, mixing = np.linalg.svd(transmit, full_matrices=False)
    mixing = mixing[sizes > 1e-11 * strongest]
    return transmit @ mixing.conj().T, mixing


@dataclass(eq=False)
class Dense(CaseByCase):
    """`depth` is how far below the origin the operators' plane waves have zero phase."""

    k: float
    cosines: Array
    depth: float
    s_free: Array
    channels: list[Channel]
    orders: int | None = None
    error_estimates: dict[str, float] = field(default_factory=lambda: {"reduction": 0.0})

    def factors(self, stack: Stack, heights: Array | float) -> Array:
        """g[TE nodes then TM nodes, case]."""
        return stack.factors(self.k, self.cosines, heights - self.depth).reshape(
            2 * len(self.cosines), -1
        )

    def solve(self, stack: Stack, height: float) -> Array:
        g = self.factors(stack, height)[:, 0]
        return np.asarray(
            self.s_free
            + sum(channel.at_ports(channel.echo(g, self.orders)) for channel in self.channels)
        )
