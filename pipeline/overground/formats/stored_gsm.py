"""A GSM that the `gsm` job stored, or that a user wrote with the same names."""

import numpy as np
import xarray as xr

from overground.formats.antenna_contents import AntennaContents, rows_for
from overground.messages import in_hertz
from overground.storage.reading import open_dataset
from overground_solver import InputError
from overground_solver.antenna.gsm import Gsm
from overground_solver.common import Real
from overground_solver.waves.modes import degree_of, modes_up_to

GSM_DIMENSIONS = {
    "gamma": ("port_out", "port_in"),
    "receive": ("port_out", "mode_in"),
    "transmit": ("mode_out", "port_in"),
    "scatter": ("mode_out", "mode_in"),
}
RECIPROCITY_SLACK = 1e-3  # allows for another solver's errors, but not for another convention


def read_stored_gsm(address: str, frequencies: Real) -> AntennaContents:
    stored = _in_our_order(open_dataset(address))
    rows = rows_for(stored["frequency"].values, frequencies)
    gsms = {
        frequency: _gsm(stored.isel(frequency=row), frequency)
        for frequency, row in zip(frequencies.tolist(), rows, strict=True)
    }
    return AntennaContents(
        gsms,
        radius=stored.attrs.get("radius"),
        vertices=stored["vertices"].values if "vertices" in stored else None,
        assumption=stored.attrs.get("assumption"),
        impedances=_impedances(stored),
        expansion_error=stored.attrs.get("error_expansion"),
    )


def _labels(stored: xr.Dataset, dimension: str) -> list[str]:
    return [str(label) for label in stored[dimension].values]


def _in_our_order(stored: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its waves in our order, and both axes of ports as `port_in` is."""
    for name, dimensions in GSM_DIMENSIONS.items():
        if name not in stored or set(stored[name].dims) != {"frequency", *dimensions}:
            raise InputError(f"a stored GSM needs {name}(frequency, {', '.join(dimensions)})")
    waves = modes_up_to(max(1, degree_of(stored.sizes["mode_out"]))).labels
    if any(sorted(_labels(stored, axis)) != sorted(waves) for axis in ("mode_out", "mode_in")):
        raise InputError(
            f"its modes must be labelled {', '.join(waves[:3])}, ..., with each degree complete"
        )
    stored = stored.sel(mode_out=waves, mode_in=waves)
    ports_in, ports_out = _labels(stored, "port_in"), _labels(stored, "port_out")
    if len(set(ports_in)) < len(ports_in) or len(ports_in) != len(ports_out):
        raise InputError("port_out and port_in must each name every port once")
    if set(ports_in) == set(ports_out):
        return stored.isel(port_out=[ports_out.index(port) for port in ports_in])
    return stored  # port_out has no labels of its own


def _gsm(stored: xr.Dataset, frequency: float) -> Gsm:
    gamma, receive, transmit, scatter = (
        stored[name].transpose(*dimensions).values + 0j
        for name, dimensions in GSM_DIMENSIONS.items()
    )
    if not all(np.isfinite(block).all() for block in (gamma, receive, transmit, scatter)):
        raise InputError(f"it is unfinished at {in_hertz(frequency)}; run the gsm command again")
    asymmetries = (receive - transmit.T, scatter - scatter.T, gamma - gamma.T)
    if max(abs(asymmetry).max() for asymmetry in asymmetries) > RECIPROCITY_SLACK:
        raise InputError(
            "it is not reciprocal (receive must be transmit's transpose); "
            "check the convention of the waves"
        )
    transition = (scatter + scatter.T) / 4 - np.eye(len(scatter)) / 2
    gsm = Gsm(frequency, _labels(stored, "port_in"), gamma, transmit, transition)
    return gsm.truncated(int(stored["l_max"])) if "l_max" in stored else gsm


def _impedances(stored: xr.Dataset) -> dict[str, float]:
    """Return each port's reference (Ω), from an attribute with one for each port or one for all."""
    ports, stated = _labels(stored, "port_in"), np.ravel(stored.attrs.get("impedances", []))
    if not stated.size:
        return {}
    are_ohms = stated.dtype.kind in "iuf" and np.isfinite(stated).all() and (stated > 0).all()
    if not are_ohms or len(stated) not in (1, len(ports)):
        raise InputError(
            f"its attribute impedances is {stated.tolist()!r:.80}; give a positive number of ohms "
            f"for each of its ports, in the order {', '.join(ports)}"
        )
    return dict(zip(ports, np.broadcast_to(stated, len(ports)).tolist(), strict=True))
