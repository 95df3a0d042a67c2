"""The fast path: Fresnel coefficients at a few nodes, one small product and one small solve for each case."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from overground_solver.common import Array
from overground_solver.coupling import elimination
from overground_solver.ground import fresnel
from overground_solver.ground.stack import WALL_ADMITTANCE, Stack
from overground_solver.lanes import LANES, ROW, kernel, load, scratch


@dataclass(frozen=True, eq=False)
class Block:
    """One channel. The lower triangle of N is table @ [g_TE, g_TM at node 0, ..., 1]."""

    table: Array
    mixing: Array

    @cached_property
    def size(self) -> int:
        return int(np.sqrt(2 * len(self.table)))

    @cached_property
    def rank(self) -> int:
        return self.size - len(self.mixing)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(len(self.mixing)) for b in range(a + 1)]

    @cached_property
    def counts(self) -> Array:
        """How many nodes each entry uses. Entries that matter little have zeros for the later ones."""
        used = self.table[:, :-1].reshape(len(self.table), -1, 2).any(axis=2)
        return np.asarray((used * np.arange(1, used.shape[1] + 1)).max(axis=1))

    def to_ports(self) -> Array:
        """[pair of sources, out · in]: each echo's share of Γᶜ."""
        products = [
            np.outer(self.mixing[a], self.mixing[b]) / (4 if a == b else 2) for a, b in self.pairs
        ]
        return np.array([(product + product.T).ravel() for product in products])


def _in_lanes(values: Array) -> Array:
    """[row, case] -> [block, row, lane], with the last case repeated to fill the last block."""
    rows, count = values.shape
    if count % LANES:
        values = np.concatenate([values, values[:, -1:].repeat(-count % LANES, axis=1)], axis=1)
    return values.reshape(rows, -(-count // LANES), LANES).swapaxes(0, 1)


@kernel
def _gather(rows: Array, wanted: Array, slopes: Array, block: int, pair: int) -> None:
    for slot in range(len(wanted)):
        row, out = rows[wanted[slot]], slopes[slot, block, pair]
        for lane in range(LANES):
            out[lane] = load(row, 0, lane)


class _Lanes:
    """Working memory, and the steps on one block of LANES cases."""

    def __init__(self, k: float, cosines: Array, stack: Stack, *, taped: bool) -> None:
        self.k, self.cosines = k, cosines
        parts = np.concatenate(
            [stack.permittivity.real, stack.permittivity.imag, stack.permeability, stack.thickness],
            axis=1,
        )
        blocks = _in_lanes(parts.reshape(-1, len(stack)))
        self.given = np.ascontiguousarray(blocks).reshape(len(blocks), len(parts), 2 * ROW)
        self.layers = scratch("layers", len(parts), quantities=4)
        self.wall = np.array(WALL_ADMITTANCE[stack.wall] if stack.wall else (), float)
        self.row, self.tape = (
            scratch("row", quantities=4),
            scratch("tape", len(cosines) * taped, len(parts) + 1, quantities=4),
        )
        self.rho, self.travel = (
            scratch("rho", len(cosines), quantities=2),
            scratch("travel", len(cosines)),
        )
        self.g = scratch("g", len(cosines), quantities=2)

    def reflect(self, block: int) -> None:
        fresnel.add_inverses(self.given[block], self.layers)
        fresnel.reflect(self.k, self.cosines, self.layers, self.wall, self.row, self.tape, self.rho)

    def propagate(self, heights: Array) -> None:
        fresnel.propagate(self.k, self.cosines, heights, self.rho, self.travel, self.g)


class _System:
    """Working memory for one block of the reduced matrix."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.rows, self.work = scratch("system", len(block.table)), scratch("pivots", block.size)
        self.total = scratch("total")

    def solve(self, lanes: _Lanes, echoes: Array) -> None:
        elimination.assemble(self.block.table, self.block.counts, lanes.g, self.rows)
        elimination.eliminate(
            self.rows, self.block.size, self.block.rank, self.work, self.total, echoes
        )


@dataclass(frozen=True, eq=False)
class Reduced:
    k: float
    cosines: Array
    depth: float
    s_free: Array
    blocks: list[Block]

    @property
    def cost(self) -> float:
        """Of one case, in about the time of one complex product."""
        return 60 * len(self.cosines) + sum(
            2 * int(block.counts.sum()) + block.size**3 / 4 for block in self.blocks
        )

    @cached_property
    def _to_ports(self) -> Array:
        return np.vstack(
            [np.empty((0, self.s_free.size)), *(block.to_ports() for block in self.blocks)]
        )

    def _systems(self) -> list[tuple[_System, slice]]:
        ends = [0, *accumulate(len(block.pairs) for block in self.blocks)]
        return [
            (_System(block), slice(*ends[index : index + 2]))
            for index, block in enumerate(self.blocks)
        ]

    def _at_ports(self, echoes: Array, count: int) -> Array:
        """[..., block, pair, lane] -> [..., case, out, in]."""
        flat = echoes.swapaxes(-1, -2).reshape(
            *echoes.shape[:-3], echoes.shape[-3] * LANES, echoes.shape[-2]
        )[..., :count, :]
        mixed = flat * self._to_ports[0] if len(self._to_ports) == 1 else flat @ self._to_ports
        return np.asarray(mixed.reshape(*flat.shape[:-1], *self.s_free.shape))

    def __call__(self, stack: Stack, heights: Array) -> Array:
        """Γᶜ[i, case, out, in] at heights[i, case]. Fresnel coefficients are computed once for all rows."""
        rows, count = heights.shape
        copies = min(rows, 4 * LANES // count)
        if copies > 1:  # too few stacks to fill the lanes: repeat them, and share out the heights
            folded = np.resize(heights, (-(-rows // copies), copies * count))
            return self._evaluate(stack[np.tile(np.arange(count), copies)], folded).reshape(
                -1, count, *self.s_free.shape
            )[:rows]
        return self._evaluate(stack, heights)

    def _evaluate(self, stack: Stack, heights: Array) -> Array:
        lanes, systems = _Lanes(self.k, self.cosines, stack, taped=False), self._systems()
        distances = np.ascontiguousarray(_in_lanes(heights - self.depth))
        echoes = np.empty((len(heights), len(distances), len(self._to_ports), LANES), complex)
        for block, levels in enumerate(distances):
            lanes.reflect(block)
            for row, level in enumerate(levels):
                lanes.propagate(level)
                for system, pairs in systems:
                    system.solve(lanes, echoes[row, block, pairs])
        result = self._at_ports(echoes, len(stack))
        result += self.s_free
        return result

    def with_derivatives(
        self, stack: Stack, heights: Array, variables: list[int]
    ) -> tuple[Array, Array]:
        """Γᶜ[case, out, in], and its derivatives [variable, case, out, in]; `Ground.slope` numbers the variables.

        Γᶜ is stationary in the solution, so dΓᶜ = −½ yᵀ dN y needs no new solve.
        """
        lanes, systems = _Lanes(self.k, self.cosines, stack, taped=True), self._systems()
        distances = np.ascontiguousarray(_in_lanes(heights[None] - self.depth))[:, 0]
        echoes = np.empty((len(distances), len(self._to_ports), LANES), complex)
        slopes = np.empty((len(variables), *echoes.shape), complex)
        by_variable = scratch("slopes", 1 + 3 * len(stack.thickness))
        by_height, by_layer, wanted = (
            by_variable[0],
            by_variable[1:].reshape(-1, 3 * ROW),
            np.array(variables, int),
        )
        seeds, work = (
            scratch("seeds", len(self.cosines), quantities=2),
            scratch("work", quantities=5),
        )
        solutions = [scratch("solutions", len(block.mixing), block.size) for block in self.blocks]
        for block, level in enumerate(distances):
            lanes.reflect(block)
            lanes.propagate(level)
            for (system, pairs), y in zip(systems, solutions, strict=True):
                system.solve(lanes, echoes[block, pairs])
                elimination.back_substitute(system.rows, system.block.size, system.block.rank, y)
                for pair, (a, b) in enumerate(system.block.pairs, pairs.start):
                    elimination.sensitivity(y[a], y[b], system.rows)
                    elimination.spread(system.block.table, system.block.counts, system.rows, seeds)
                    fresnel.differentiate(self.k, self.cosines, lanes.layers, stack.wall is not None, lanes.tape,
                                          lanes.travel, lanes.g, seeds, work, by_height, by_layer)  # fmt: skip
                    _gather(by_variable, wanted, slopes, block, pair)
        return self._at_ports(echoes, len(stack)) + self.s_free, self._at_ports(slopes, len(stack))

    def arrays(self) -> dict[str, Array]:
        """The whole model as plain arrays; `from_arrays` reverses it."""
        named = {
            "scalars": np.array([self.k, self.depth]),
            "cosines": self.cosines,
            "free": self.s_free,
        }
        for index, block in enumerate(self.blocks):
            named |= {f"table_{index}": block.table, f"mixing_{index}": block.mixing}
        return named

    @classmethod
    def from_arrays(cls, named: dict[str, Array]) -> "Reduced":
        count = sum(name.startswith("table_") for name in named)
        blocks = [
            Block(named[f"table_{index}"], named[f"mixing_{index}"]) for index in range(count)
        ]
        k, depth = named["scalars"].tolist()
        return cls(k, named["cosines"], depth, named["free"], blocks)
