"""A calibrated instrument: what it would record over grounds that it has never been over."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from overground.formats.traces import positions_in
from overground.messages import in_hertz, log
from overground.output.opening import opened
from overground.output.traces.aliasing import period_of, too_coarse
from overground.surveys.opening import port_pair
from overground_solver import InputError
from overground_solver.common import Complex, Real

# An echo is fitted by delays within these shares of the period. What is left over shows whether
# the steps are fine enough to interpolate between.
_FIRST_DELAY = -0.05
_LAST_DELAY = 0.6
_DELAYS_PER_FREQUENCY = 2
_REGULARISATION = 1e-4  # of the largest singular value
_INTERPOLATION_TOLERANCE = 0.01  # of the echo's rms
_NO_ECHO = 1e-6  # the solver's error is about this large
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Instrument:
    """The error model of an inversion: recorded = a + bδ/(1 − cδ), for the antenna's echo δ."""

    attrs: dict[str, Any]
    frequencies: Real  # Hz, rising
    names: list[str]  # of the S-parameters
    a: Complex  # [s_parameter, frequency]
    b: Complex
    c: Complex

    @property
    def delay(self) -> float:
        """The time in s that an analyser's cables add to every echo."""
        count = 4 * len(self.frequencies)
        strongest = abs(np.fft.ifft(self.b, count)).sum(axis=0).argmax() / count
        # A small negative delay shows at the end of the period.
        return float(strongest * period_of(self.frequencies)) if strongest < _LAST_DELAY else 0.0

    def echoes(self, result: xr.Dataset) -> xr.DataArray:
        """Return a result's δ = s − s_free for this instrument's S-parameters."""
        pairs = np.array([port_pair(name) for name in self.names])
        pairs = np.minimum(pairs, result.sizes["port_in"] - 1)  # one port may stand for two
        ports = {
            "port_out": xr.Variable("s_parameter", pairs[:, 0]),
            "port_in": xr.Variable("s_parameter", pairs[:, 1]),
        }
        echoes = (result["s"] - result["s_free"]).isel(ports).drop_vars(list(ports))
        return echoes.assign_coords(s_parameter=self.names)

    def recorded_echo(self, echoes: Complex) -> Complex:
        """Return bδ/(1 − cδ) for δ[..., s_parameter, frequency]."""
        return np.asarray(self.b * echoes / (1 - self.c * echoes))


def read_instrument(address: str, result: xr.Dataset) -> Instrument:
    """Return the instrument calibrated in an inversion, if it suits a sweep or a sample."""
    with opened(address) as survey:
        if "calibration_a" not in survey:
            raise InputError(f"{address} holds no calibration; give an inversion that had one")
        antennas = [json.loads(one.attrs["identity"])["antenna"] for one in (survey, result)]
        if antennas[0]["content"] != antennas[1]["content"]:
            raise InputError(
                f"{address} was calibrated with another antenna model; "
                "use the same [antenna], and set mesh_size in both studies"
            )
        if "height_offset" in survey:
            offset = 1e3 * float(survey["height_offset"])
            log.info("The heights here are %.1f mm more than those of %s.", offset, address)
        survey = survey.sortby("frequency")
        a, b, c = (survey[f"calibration_{term}"].values.T for term in "abc")
        names = survey["s_parameter"].values.tolist()
        return Instrument(dict(survey.attrs), survey["frequency"].values, names, a, b, c)


@dataclass(frozen=True, eq=False)
class Resampling:
    """Carries echoes from a result's frequencies to an instrument's.

    A pulse radar's spectra may be damped, so that its frequencies are complex: 2πjf + α. An echo
    is fitted as a sum of delays, Σ wₖ exp(−2πjf τₖ), which holds at any such frequency.
    """

    frequencies: Real  # the result's
    matrix: Complex  # [the result's frequency, the instrument's]
    unexplained: Complex | None  # [frequency, frequency]; gives what those delays leave over

    def __call__(self, echoes: Complex) -> Complex:
        """Return [..., the instrument's frequency] from [..., the result's frequency]."""
        if self.unexplained is not None:
            known = np.nan_to_num(echoes)
            left_over = np.linalg.norm(known @ self.unexplained, axis=-1)
            floor = _NO_ECHO * np.sqrt(len(self.frequencies))
            if (
                left_over > _INTERPOLATION_TOLERANCE * np.linalg.norm(known, axis=-1) + floor
            ).any():
                cause = "the echoes last too long to interpolate to the instrument's frequencies"
                raise too_coarse(self.frequencies, 2 * period_of(self.frequencies), cause)
        return np.asarray(echoes @ self.matrix)


def resampling(frequencies: Real, instrument: Instrument, latest: float) -> Resampling:
    """Return the way to an instrument's frequencies, for echoes up to `latest` seconds."""
    wanted = instrument.frequencies
    damping = float(instrument.attrs.get("pulse_damping", 0))
    if not damping and (rows := positions_in(frequencies, wanted)) is not None:
        return Resampling(frequencies, np.eye(len(frequencies), dtype=complex)[:, rows], None)
    if frequencies[0] > wanted[0] * (1 + _ROUNDING) or frequencies[-1] < wanted[-1] * (
        1 - _ROUNDING
    ):
        raise InputError(
            f"the instrument's band is {in_hertz(wanted[0])} to {in_hertz(wanted[-1])}, and the "
            f"result's is {in_hertz(frequencies[0])} to {in_hertz(frequencies[-1])}; "
            "compute a band that covers the instrument's"
        )
    period = period_of(frequencies)
    if 2 * latest > period:
        cause = f"the last echo and its first multiple take {2e9 * latest:.3g} ns"
        raise too_coarse(frequencies, 2 * latest / _LAST_DELAY, cause)
    count = _DELAYS_PER_FREQUENCY * len(frequencies)
    delays = period * np.linspace(_FIRST_DELAY, _LAST_DELAY, count)
    waves = np.exp(-2j * np.pi * np.outer(delays, frequencies))
    left, sizes, right = np.linalg.svd(waves, full_matrices=False)
    gains = sizes / (sizes**2 + (_REGULARISATION * sizes[0]) ** 2)
    weights = right.conj().T * gains @ left.conj().T  # [frequency, delay]
    matrix = weights @ np.exp(-np.outer(delays, damping + 2j * np.pi * wanted))
    return Resampling(frequencies, matrix, np.eye(len(frequencies)) - weights @ waves)
