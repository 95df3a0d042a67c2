"""The paper's equation (22), Γᶜ = Γ + ½ Tᵀ W (1 − tW)⁻¹ T, in spherical waves or in currents.

Other equation numbers are those of docs/method.md.
"""

from dataclasses import dataclass, field

import numpy as np

from overground_solver.common import Complex, Real
from overground_solver.coupling.evaluator import CaseByCase
from overground_solver.ground.operator import GroundOperator
from overground_solver.ground.stack import Stack

NEGLIGIBLE_SOURCE = 1e-11  # of the strongest entry of T; what is weaker is rounding


@dataclass(frozen=True, eq=False)
class Channel:
    """One parity, which the ground mixes with no other. Its part of T is source @ mixing.

    source:      [wave, source], the independent fields that the ports radiate.
    mixing:      [source, port].
    transition:  t[wave, wave], the antenna's answer to an incoming field.
    operator:    W.
    """

    source: Complex
    mixing: Complex
    transition: Complex
    operator: GroundOperator

    def outgoing(self, w: Complex, orders: int | None = None) -> Complex:
        """Return f[wave, source] = (1 − tW)⁻¹ source, which is the paper's (20).

        With `orders`, only that many terms of its series (2), the paper's (23), are summed.
        """
        if orders is None:
            return np.asarray(np.linalg.solve(np.eye(len(w)) - self.transition @ w, self.source))
        outgoing = self.source
        for _ in range(orders - 1):
            outgoing = self.source + self.transition @ (w @ outgoing)
        return outgoing

    def echo(self, g: Complex, orders: int | None = None) -> Complex:
        """Return sourceᵀ W f as [source, source], over one ground."""
        w = self.operator.matrix(g)
        return np.asarray(self.source.T @ w @ self.outgoing(w, orders))

    def at_ports(self, echo: Complex) -> Complex:
        """Return what echo[..., source, source] adds to Γᶜ[..., out, in]: equation (13)."""
        return np.asarray(0.5 * self.mixing.T @ echo @ self.mixing)


def independent_sources(transmit: Complex, strongest: float) -> tuple[Complex, Complex]:
    """Return source and mixing with transmit = source @ mixing, and as few sources as possible."""
    _, strengths, port_combinations = np.linalg.svd(transmit, full_matrices=False)
    mixing = port_combinations[strengths > NEGLIGIBLE_SOURCE * strongest]
    return transmit @ mixing.conj().T, mixing


@dataclass(eq=False)
class Dense(CaseByCase):
    """The equation, solved whole for each ground.

    cosines:  the path's nodes.
    depth:    how far below the origin the operators' plane waves have zero phase, in m.
    orders:   how many reflections from the ground are kept; None for all.
    """

    k: float
    cosines: Complex
    depth: float
    s_free: Complex
    channels: list[Channel]
    orders: int | None = None
    error_estimates: dict[str, float] = field(default_factory=lambda: {"reduction": 0.0})

    def factors(self, stack: Stack, heights: Real | float) -> Complex:
        """Return g[TE nodes and then TM nodes, case]."""
        g = stack.factors(self.k, self.cosines, heights - self.depth)
        return g.reshape(2 * len(self.cosines), -1)

    def solve(self, stack: Stack, height: float) -> Complex:
        g = self.factors(stack, height)[:, 0]
        echoes = sum(channel.at_ports(channel.echo(g, self.orders)) for channel in self.channels)
        return np.asarray(self.s_free + echoes)  # (1)
