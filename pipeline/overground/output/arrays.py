"""The dataset that the formats of whole arrays (netCDF and NumPy) write."""

import numpy as np
import xarray as xr

from overground.output.base import Request
from overground.output.traces.synthesis import traces


def plain_arrays(request: Request) -> xr.Dataset:
    """Return the selected part of a result, or its traces if any option asks for them.

    Text comes as arrays that need no pickle.
    """
    dataset = traces(request) if request.options.given() else request.selected
    texts = {
        name: (variable.dims, np.array(variable.values.tolist(), str), variable.attrs)
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "OT"
    }
    return dataset.drop_encoding().assign(texts)
