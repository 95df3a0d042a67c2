"""The pulse that is sent into the antenna: a Ricker, a user's own, or the band's shortest."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import windows

from overground.formats.tables import name_and_unit, read_table
from overground.messages import about, in_hertz
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Complex, Real

BAND_PULSE = "band"
BAND_TOLERANCE = 0.01  # of its peak: how far the band's copy of a pulse may be from the pulse
BLACKMAN_HALF_WIDTH = 3  # over the bandwidth: the time from such a pulse's peak to its first zero
_RICKER_SAMPLES = 97  # 34 to a cycle of the peak frequency, which makes its spectrum exact
_MAX_SAMPLES = 100_000
_LONGEST_PULSE = 1e-4  # s; a longer one was surely written in ns with no unit
_UNEVEN_STEPS = 0.25  # of a step; times printed with few digits stray by less
_QUIET = 1e-3  # of its peak: a pulse is over when it stays below this
_LOST_TAIL = 0.003  # of the spectrum's area, on each side of the band that a message advises
_PADDING = 16  # makes the spectrum fine enough to advise a band from


@dataclass(frozen=True, eq=False)
class Pulse:
    """p(t) = 2 Re ∫ spectrum(f) exp(2πjft) df, which lasts from `start` for `duration` seconds."""

    name: str
    spectrum: Complex  # [frequency], amplitude × s
    start: float
    duration: float


@dataclass(frozen=True, eq=False)
class _Waveform:
    name: str
    time: Real  # s, evenly spaced
    amplitude: Real

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])


def frequency_weights(frequencies: Real) -> Real:
    """Return the width in Hz that each of some rising frequencies stands for."""
    return np.asarray(np.gradient(frequencies))


def parse_pulse(text: str, frequencies: Real) -> Pulse:
    """Return the pulse that --pulse names, at some rising frequencies."""
    with about("--pulse"):
        if text.lower() == BAND_PULSE:
            return _band_pulse(frequencies)
        quantity = re.sub(r"(?i)^ricker[ :=]*", "", text)
        if not Path(text).is_file() and re.fullmatch(r"(?i)[-+\d.,e]+ *(.?hz)?", quantity):
            return _sampled(_ricker(to_si(quantity, "Hz")), frequencies)
        if not Path(text).exists():
            raise InputError(
                f"there is no file {text}; give a table of time and amplitude, "
                f'a Ricker pulse\'s peak frequency such as "1 GHz", or "{BAND_PULSE}"'
            )
        with about(text):
            waveform = _read_waveform(Path(text))
        return _sampled(waveform, frequencies)


def _band_pulse(frequencies: Real) -> Pulse:
    """Return the pulse whose spectrum is a Blackman window over the band. Its peak is 1."""
    taper = windows.blackman(len(frequencies) + 2)[1:-1]
    peak_time = BLACKMAN_HALF_WIDTH / np.ptp(frequencies)
    size = taper / (2 * taper @ frequency_weights(frequencies))
    name = f"the band's own pulse, which peaks at {1e9 * peak_time:.4g} ns"
    return Pulse(name, size * np.exp(-2j * np.pi * frequencies * peak_time), 0.0, 2 * peak_time)


def _ricker(frequency: float) -> _Waveform:
    """Return (1 − 2u²) exp(−u²) with u = πf(t − √2/f), which is 1e-7 of its peak at t = 0.

    Ricker, "The form and laws of propagation of seismic wavelets". The delay is gprMax's.
    """
    if frequency < 1e3:
        raise InputError('give the peak frequency with its unit, such as "1 GHz"')
    peak_time = np.sqrt(2) / frequency
    time = np.linspace(0, 2 * peak_time, _RICKER_SAMPLES)
    u = np.pi * frequency * (time - peak_time)
    name = f"a Ricker pulse of {in_hertz(frequency)}, which peaks at {1e9 * peak_time:.4g} ns"
    return _Waveform(name, time, (1 - 2 * u**2) * np.exp(-(u**2)))


def _read_waveform(path: Path) -> _Waveform:
    table = read_table(path)
    if len(table.rows[0][1]) != 2 or not 3 <= len(table.rows) <= _MAX_SAMPLES:
        raise InputError(f"give two columns, time and amplitude, with 3 to {_MAX_SAMPLES:,} rows")
    names = [heading.lower() for heading in table.headings] or ["time", ""]
    time_column = 1 if names[1].startswith("time") else 0
    unit = name_and_unit(table.headings[time_column])[1] if table.headings else ""
    time = table.numbers(time_column) * to_si(f"1 {unit}", "s")
    amplitude = table.numbers(1 - time_column)
    if not np.isfinite(time + amplitude).all() or not amplitude.any():
        raise InputError("a cell is empty, or every amplitude is 0; give the whole pulse")
    even = np.linspace(time[0], time[-1], len(time))
    if not abs(time - even).max() < _UNEVEN_STEPS * (even[1] - even[0]):
        raise InputError("the first column must be the time, rising in even steps")
    if np.ptp(time) > _LONGEST_PULSE:
        raise InputError(
            f"the pulse lasts {np.ptp(time):g} s; put the unit in the heading, as time (ns)"
        )
    return _Waveform(f"the pulse in {path.name}", even, amplitude)


def _sampled(waveform: _Waveform, frequencies: Real) -> Pulse:
    """Return a waveform's pulse, unless the band cannot carry it."""
    peak = abs(waveform.amplitude).max()
    last = np.flatnonzero(abs(waveform.amplitude) > _QUIET * peak)[-1]
    duration = (last + 1) * waveform.step
    # Samples hold nothing above half their rate.
    carried = frequencies < 0.5 / waveform.step
    spectrum = np.array(
        [np.exp(-2j * np.pi * f * waveform.time) @ waveform.amplitude for f in frequencies]
    )
    _check_band(waveform, frequencies)
    return Pulse(waveform.name, spectrum * carried * waveform.step, waveform.time[0], duration)


def _check_band(waveform: _Waveform, frequencies: Real) -> None:
    """Refuse a band whose ends cut the pulse's spectrum by enough to change its shape."""
    length = _PADDING * len(waveform.time)
    fine = np.fft.rfftfreq(length, waveform.step)
    spectrum = np.fft.rfft(waveform.amplitude, length)
    half_steps = frequency_weights(frequencies)[[0, -1]] / 2
    outside = (fine < frequencies[0] - half_steps[0]) | (fine > frequencies[-1] + half_steps[1])
    error = abs(np.fft.irfft(spectrum * outside, length)).max() / abs(waveform.amplitude).max()
    if error <= BAND_TOLERANCE:
        return
    area = np.cumsum(abs(spectrum)) / abs(spectrum).sum()
    low, high = fine[np.searchsorted(area, [_LOST_TAIL, 1 - _LOST_TAIL])]
    needed = f"from {in_hertz(float(f'{low:.2g}'))} to {in_hertz(float(f'{high:.2g}'))}"
    if low < fine[2]:
        needed = "from 0 Hz, since its mean is not 0; an antenna sends no such pulse"
    raise InputError(
        f"the band, {in_hertz(frequencies[0])} to {in_hertz(frequencies[-1])}, would change "
        f"{waveform.name.partition(', which')[0]} by {100 * error:.2g} % of its peak. "
        f"That pulse needs frequencies {needed}. Compute those, or give --pulse {BAND_PULSE}"
    )
