"""The numbers of an antenna's pattern."""

import numpy as np
import xarray as xr

from overground.output.labels import decibels
from overground_solver.antenna.gsm import Gsm
from overground_solver.common import VACUUM_IMPEDANCE

_PLANES = {"x–z plane": 0, "y–z plane": np.pi / 2}  # and their azimuths


def realised_gain(gsm: xr.Dataset, step: float = 1) -> xr.DataArray:
    """Return the realised gain in dBi as [plane, angle, port_in], from a GSM at one frequency.

    The angle is in degrees from straight down, and runs once round each vertical plane.
    """
    transmit = gsm["transmit"].values
    antenna = Gsm(float(gsm["frequency"]), [], gsm["gamma"].values, transmit, transmit)
    degrees = np.arange(0, 360 + step, step, dtype=float)
    angle = np.radians(degrees)
    gains = []
    for azimuth in _PLANES.values():
        field = antenna.far_field(np.abs(np.pi - angle), azimuth + np.pi * (angle > np.pi))
        # G = 4π |r E|² / Z₀, for a wave of unit amplitude into the port.
        gains.append(
            decibels(np.sqrt(4 * np.pi / VACUUM_IMPEDANCE) * np.linalg.norm(field, axis=0))
        )
    labels = {"plane": list(_PLANES), "angle": degrees, "port_in": gsm["port_in"].values}
    return xr.DataArray(np.array(gains), labels, list(labels))
