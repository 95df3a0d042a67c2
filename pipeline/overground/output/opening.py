"""Opening a result so that a missing or damaged chunk never passes for data."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from overground.messages import about, log
from overground.output.model import read_model
from overground.output.section import UNFINISHED
from overground.storage.location import locate
from overground.storage.reading import open_result
from overground.storage.status import unfinished_cells
from overground.storage.store import Store
from overground_solver import InputError


def _with_unfinished_marked(result: xr.Dataset, store: Store) -> xr.Dataset:
    """Return an incomplete inversion in which no station is ok unless its answer is all there."""
    status_names = [str(name) for name in result.data_vars if str(name).endswith("status")]
    unknowns = read_model(result.attrs).order
    answer = [*status_names, *unknowns, *(f"{name}_std" for name in unknowns)]
    unfinished = xr.Variable("station", unfinished_cells(store, "station", answer, verify=False))
    return result.assign(
        {name: result[name].astype(object).where(~unfinished, UNFINISHED) for name in status_names}
    )


@contextmanager
def opened(address: str) -> Iterator[xr.Dataset]:
    """Yield a result whose values are read on demand. A checksum that fails is an InputError."""
    with about(address):
        result = open_result(address)
        if not result.attrs.get("started", True):
            raise InputError("it holds no results yet; run its command again")
    try:
        if not result.attrs["complete"]:
            log.warning(
                "Warning: %s is incomplete, and its unfinished cells are NaN; "
                "the same command completes it.",
                address,
            )
            if result.attrs["job"] == "invert" and not Path(address).is_file():
                result = _with_unfinished_marked(result, Store(locate(address)))
        yield result
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise InputError(
            f"{address} has a damaged chunk; run its command again to mend it"
        ) from None
