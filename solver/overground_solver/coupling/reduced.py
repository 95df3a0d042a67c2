"""The fast path: reflection coefficients at a few nodes, one small product and one small solve.

Equation numbers are those of docs/method.md. `reduction.py` makes these models.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground_solver.common import Array, Complex, Index, Real
from overground_solver.coupling import elimination
from overground_solver.coupling.lane_ground import LaneGround, in_lanes, positions_of
from overground_solver.ground.stack import Stack
from overground_solver.ground.variables import Variable
from overground_solver.lanes import LANES, scratch

NODE_COST = 60  # the reflection coefficients at one node take as long as this many products
FOLDED_CASES = 4 * LANES  # fewer stacks are repeated up to this, so that few lanes are wasted


@dataclass(frozen=True, eq=False)
class Block:
    """The small symmetric matrix N of one channel: equations (15) and (18).

    table:   [entry of N's lower triangle, ...]; an entry is table @ [g_TE, g_TM at node 0, ..., 1].
    mixing:  [source, port], as in `Channel`.
    """

    table: Complex
    mixing: Complex

    @cached_property
    def size(self) -> int:
        """Of N, whose lower triangle has size·(size + 1)/2 entries."""
        return int(np.sqrt(2 * len(self.table)))

    @cached_property
    def rank(self) -> int:
        """The number of basis vectors. The sources make up the rest of N."""
        return self.size - len(self.mixing)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of sources between which there is an echo."""
        return [(a, b) for a in range(len(self.mixing)) for b in range(a + 1)]

    @cached_property
    def node_counts(self) -> Index:
        """How many nodes each entry uses. One that matters little has zeros for the later ones."""
        used = self.table[:, :-1].reshape(len(self.table), -1, 2).any(axis=2)
        return np.asarray((used * np.arange(1, used.shape[1] + 1)).max(axis=1))

    def to_ports(self) -> Complex:
        """Return [pair of sources, out·in]: what each echo adds to Γᶜ, by equation (13)."""
        rows = []
        for a, b in self.pairs:
            product = np.outer(self.mixing[a], self.mixing[b]) / 2
            rows.append(product if a == b else product + product.T)
        return np.array(rows).reshape(len(rows), -1)


class _System:
    """Working memory for one block. `first_pair` is where its echoes start among all blocks'."""

    def __init__(self, block: Block, first_pair: int) -> None:
        self.block = block
        self.pairs = slice(first_pair, first_pair + len(block.pairs))
        self.entries = scratch("entries", len(block.table))
        self.scaled_row = scratch("scaled row", block.size)
        self.total = scratch("total")

    def solve(self, g: Real, echoes: Complex) -> None:
        """Fill this block's part of echoes[pair, lane]."""
        block = self.block
        elimination.assemble(block.table, block.node_counts, g, self.entries)
        elimination.eliminate(
            self.entries, block.size, block.rank, self.scaled_row, self.total, echoes[self.pairs]
        )

    def differentiate(self, ground: LaneGround, positions: Index, slopes: Complex) -> None:
        """After `solve`, fill this block's part of slopes[pair, variable, lane]: equation (17)."""
        block, entries = self.block, self.entries
        y = scratch("solutions", len(block.mixing), block.size)
        by_g = scratch("by g", len(ground.cosines), quantities=2)
        elimination.back_substitute(entries, block.size, block.rank, y)
        for pair, (a, b) in enumerate(block.pairs, self.pairs.start):
            elimination.sensitivity(y[a], y[b], entries)
            elimination.spread(block.table, block.node_counts, entries, by_g)
            ground.differentiate(by_g, positions, slopes[pair])


@dataclass(frozen=True, eq=False)
class Reduced:
    """A reduced model. Its plane waves have zero phase `depth` metres below the origin."""

    k: float
    cosines: Complex
    depth: float
    s_free: Complex
    blocks: list[Block]

    @property
    def cost(self) -> float:
        """Of one case, in about the time of one complex product."""
        assembly = sum(2 * int(block.node_counts.sum()) for block in self.blocks)
        solution = sum(block.size**3 / 4 for block in self.blocks)
        return NODE_COST * len(self.cosines) + assembly + solution

    @cached_property
    def _to_ports(self) -> Complex:
        no_pairs = np.empty((0, self.s_free.size), complex)
        return np.vstack([no_pairs, *(block.to_ports() for block in self.blocks)])

    def _systems(self) -> list[_System]:
        systems, first_pair = [], 0
        for block in self.blocks:
            systems.append(_System(block, first_pair))
            first_pair += len(block.pairs)
        return systems

    def _at_ports(self, echoes: Complex, count: int) -> Complex:
        """Turn echoes[..., block, pair, lane] into their part of Γᶜ[..., case, out, in]."""
        *leading, blocks, pairs, _ = echoes.shape
        by_case = echoes.swapaxes(-1, -2).reshape(*leading, blocks * LANES, pairs)[..., :count, :]
        # NumPy's matrix product is slow over an axis of length one.
        mixed = by_case * self._to_ports[0] if pairs == 1 else by_case @ self._to_ports
        return np.asarray(mixed.reshape(*leading, count, *self.s_free.shape))

    def __call__(self, stack: Stack, heights: Real) -> Complex:
        """Return Γᶜ[row, case, out, in] at heights[row, case]. All rows share one ρ."""
        rows, count = heights.shape
        copies = min(rows, FOLDED_CASES // count)
        if copies <= 1:
            return self._evaluate(stack, heights)
        # Too few stacks to fill the lanes: repeat them, and deal the heights out among the copies.
        repeated = stack[np.tile(np.arange(count), copies)]
        folded = np.resize(heights, (-(-rows // copies), copies * count))
        return self._evaluate(repeated, folded).reshape(-1, count, *self.s_free.shape)[:rows]

    def _evaluate(self, stack: Stack, heights: Real) -> Complex:
        ground = LaneGround(self.k, self.cosines, stack, taped=False)
        systems = self._systems()
        distances = in_lanes(heights - self.depth)
        echoes = np.empty((len(heights), len(distances), len(self._to_ports), LANES), complex)
        for block, rows in enumerate(distances):
            ground.reflect(block)
            for row, distance in enumerate(rows):
                ground.propagate(distance)
                for system in systems:
                    system.solve(ground.g, echoes[row, block])
        s = self._at_ports(echoes, len(stack))
        s += self.s_free
        return s

    def with_derivatives(
        self, stack: Stack, heights: Real, variables: list[Variable]
    ) -> tuple[Complex, Complex]:
        """Return Γᶜ[case, out, in] at heights[case], and its slopes [variable, case, out, in]."""
        ground = LaneGround(self.k, self.cosines, stack, taped=True)
        systems = self._systems()
        positions = positions_of(variables)
        distances = in_lanes(heights[None] - self.depth)[:, 0]
        echoes = np.empty((len(distances), len(self._to_ports), LANES), complex)
        slopes = np.empty((len(distances), len(self._to_ports), len(variables), LANES), complex)
        for block, distance in enumerate(distances):
            ground.reflect(block)
            ground.propagate(distance)
            for system in systems:
                system.solve(ground.g, echoes[block])
                system.differentiate(ground, positions, slopes[block])
        s = self._at_ports(echoes, len(stack)) + self.s_free
        return s, self._at_ports(slopes.transpose(2, 0, 1, 3), len(stack))

    def arrays(self) -> dict[str, Array]:
        """Return the whole model as plain arrays; `from_arrays` reverses this."""
        named: dict[str, Array] = {
            "scalars": np.array([self.k, self.depth]),
            "cosines": self.cosines,
            "free": self.s_free,
        }
        for index, block in enumerate(self.blocks):
            named[f"table_{index}"] = block.table
            named[f"mixing_{index}"] = block.mixing
        return named

    @classmethod
    def from_arrays(cls, named: dict[str, Array]) -> "Reduced":
        count = sum(name.startswith("table_") for name in named)
        blocks = [Block(named[f"table_{n}"], named[f"mixing_{n}"]) for n in range(count)]
        k, depth = named["scalars"].tolist()
        return cls(k, named["cosines"], depth, named["free"], blocks)
