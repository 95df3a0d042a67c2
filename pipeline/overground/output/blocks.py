"""Walking through an array of any size in blocks, so that memory stays flat."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from overground.storage.layout import Region, Tiling, even_chunks
from overground_solver.common import Array


def regions(sizes: Mapping[str, int], cells: int) -> Iterator[Region]:
    """Yield regions of at most `cells` cells. Flattened in turn, they give the array in C order."""
    chunks = even_chunks(sizes, cells)
    is_split = False
    for dim in reversed(list(sizes)):
        if is_split:  # two rows of a split dimension would interleave
            chunks[dim] = 1
        is_split |= chunks[dim] < sizes[dim]
    tiling = Tiling(dict(sizes), chunks)
    return map(tiling.region, range(len(tiling)))


def flat_values(variable: xr.Variable, region: Region) -> Array:
    """Return a variable's values in a region, repeated along the dimensions that it lacks."""
    shape = {dim: part.stop - part.start for dim, part in region.items()}
    part = variable.isel(region, missing_dims="ignore").to_base_variable()
    return np.ravel(part.compute(scheduler="synchronous").set_dims(shape).values)
