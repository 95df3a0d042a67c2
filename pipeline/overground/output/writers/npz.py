"""NumPy's .npz, with every variable. It is written block by block, so it may exceed memory."""

import json
import zipfile

import numpy as np
import xarray as xr

from overground.output.arrays import plain_arrays
from overground.output.base import TRACE_OPTIONS, Destination, Format, Request
from overground.output.blocks import flat_values, regions

_VALUES_AT_ONCE = 2_000_000
_RENAMED = {"file": "file_name"}  # numpy.savez could not save it again under its own name


def _write_array(archive: zipfile.ZipFile, name: str, variable: xr.Variable) -> None:
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        if variable.size <= _VALUES_AT_ONCE:
            values = variable.to_base_variable().compute(scheduler="synchronous").values
            np.save(member, values, allow_pickle=False)
            return
        header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
        np.lib.format.write_array_header_1_0(member, header)
        for region in regions(sizes, _VALUES_AT_ONCE):
            member.write(flat_values(variable, region).astype(variable.dtype).tobytes())


def write_npz(request: Request, destination: Destination) -> None:
    dataset = plain_arrays(request)
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    dimensions = {name: variable.dims for name, variable in variables.items()}
    variables["dimensions"] = xr.Variable((), json.dumps(dimensions))
    variables["attributes"] = xr.Variable((), json.dumps(dataset.attrs))
    with destination.file() as path, zipfile.ZipFile(path, "w") as archive:
        for name, variable in variables.items():
            _write_array(archive, _RENAMED.get(name, name), variable)


NPZ = Format(write_npz, TRACE_OPTIONS)
