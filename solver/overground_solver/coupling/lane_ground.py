"""The ground's factors g and their derivatives, for one block of LANES cases at a time."""

import numpy as np

from overground_solver.common import Array, Complex, Index, Real
from overground_solver.ground import fresnel, rough_fresnel
from overground_solver.ground.stack import WALL_ADMITTANCE, Stack
from overground_solver.ground.variables import Quantity, Variable
from overground_solver.lanes import LANES, ROW, kernel, load, scratch


def in_lanes(values: Array) -> Array:
    """Return [row, case] as contiguous [block, row, lane]. The last case fills the last block."""
    rows, count = values.shape
    if count % LANES:
        padding = values[:, -1:].repeat(-count % LANES, axis=1)
        values = np.concatenate([values, padding], axis=1)
    blocks = values.reshape(rows, values.shape[1] // LANES, LANES)
    return np.ascontiguousarray(blocks.swapaxes(0, 1))


def positions_of(variables: list[Variable]) -> Index:
    """Return variables in the form that `LaneGround.differentiate` takes."""
    return np.array([variable.position for variable in variables], np.intp)


@kernel
def _gather(rows: Real, positions: Index, slopes: Complex) -> None:
    for slot in range(len(positions)):
        row, out = rows[positions[slot]], slopes[slot]
        for lane in range(LANES):
            out[lane] = load(row, 0, lane)


class LaneGround:
    """Working memory for a stack of any kind, at given nodes. One thread uses one at a time.

    For each block of cases call `reflect`, then `propagate` for each set of heights. `g` is then
    [node] rows of the TE and TM factors. If `taped`, `differentiate` may follow.
    """

    def __init__(self, k: float, cosines: Complex, stack: Stack, *, taped: bool) -> None:
        self.k = stack.wavenumber(k)
        self.cosines = cosines
        self.wall = np.array(WALL_ADMITTANCE[stack.wall] if stack.wall else (), float)
        layer_count = len(stack.thickness)
        self.roughness = None
        if stack.roughness is not None:
            self.roughness = in_lanes(stack.roughness)
            self.rough = np.asarray(stack.roughness.any(axis=1))
            stack = stack.media()

        eps = stack.permittivity
        parts = np.concatenate([eps.real, eps.imag, stack.permeability, stack.thickness], axis=1)
        blocks = in_lanes(parts.reshape(-1, len(stack)))
        self.given = blocks.reshape(len(blocks), len(eps), fresnel.GIVEN_QUANTITIES * ROW)
        self.layers = scratch("layers", len(eps), quantities=fresnel.LAYER_QUANTITIES)

        kernels = fresnel if self.roughness is None else rough_fresnel
        self.row = scratch("row", quantities=kernels.TAPE_QUANTITIES)
        self.rho = scratch("rho", len(cosines), quantities=2)
        self.travels = scratch("travels", len(cosines))
        self.g = scratch("g", len(cosines), quantities=2)
        taped_nodes = len(cosines) if taped else 0
        self.tape = scratch(
            "tape", taped_nodes, layer_count + 1, quantities=kernels.TAPE_QUANTITIES
        )
        if taped:
            self.work = scratch("work", quantities=kernels.WORK_QUANTITIES)
            # The air, each layer and a wall; `Variable.position` counts through the second view.
            self.by_medium = scratch("slopes", layer_count + 2, quantities=len(Quantity))
            self.by_variable = self.by_medium.reshape(-1, ROW)

    def reflect(self, block: int) -> None:
        """Find ρ for this block of cases."""
        self.block = block
        fresnel.add_inverses(self.given[block], self.layers)
        k, cosines, layers = self.k, self.cosines, self.layers
        if self.roughness is None:
            fresnel.reflect(k, cosines, layers, self.wall, self.row, self.tape, self.rho)
        else:
            roughness = self.roughness[block]
            rough_fresnel.reflect(
                k, cosines, layers, self.rough, roughness, self.row, self.tape, self.rho
            )

    def propagate(self, heights: Real) -> None:
        """Find `g` at heights[lane], in m."""
        fresnel.propagate(self.k, self.cosines, heights, self.rho, self.travels, self.g)

    def differentiate(self, by_g: Real, positions: Index, slopes: Complex) -> None:
        """Fill slopes[variable, lane] with an echo's derivatives, given rows of those by `g`."""
        k, cosines, layers, tape = self.k, self.cosines, self.layers, self.tape
        self.by_medium.fill(0)
        fresnel.differentiate_height(k, cosines, self.g, by_g, self.by_medium[0])
        if self.roughness is None:
            walled, by_layer = len(self.wall) > 0, self.by_medium[1:]
            fresnel.differentiate(
                k, cosines, layers, walled, tape, self.travels, by_g, self.work, by_layer
            )
        else:
            roughness = self.roughness[self.block]
            rough_fresnel.differentiate(
                k, layers, roughness, tape, self.travels, by_g, self.work, self.by_medium
            )
        _gather(self.by_variable, positions, slopes)


def compiled_factors(k: float, cosines: Complex, stack: Stack, heights: Real) -> Complex:
    """Return `stack.factors`, which this finds much sooner for many cases of many slices."""
    ground = LaneGround(k, cosines, stack, taped=False)
    blocks = in_lanes(heights[None])[:, 0]
    g = np.empty((2, len(cosines), len(blocks), LANES), complex)
    for block, block_heights in enumerate(blocks):
        ground.reflect(block)
        ground.propagate(block_heights)
        real, imaginary = ground.g.reshape(len(cosines), 2, 2, LANES).transpose(2, 1, 0, 3)
        g[:, :, block] = real + 1j * imaginary
    return g.reshape(2, len(cosines), -1)[:, :, : len(stack)]
