"""Which of a survey's frequencies and delays are used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from overground.formats.traces import nearest_in
from overground.messages import in_hertz
from overground.surveys.delays import delayed, period, resolution, taper
from overground_solver import InputError
from overground_solver.common import Complex, Real

GATE_CONCENTRATION = 0.9  # the least fraction of a basis spectrum's energy that lies in the gate
WINDOW_TOLERANCE = 1e-6  # how well a window's basis holds an echo from within it
MAX_WINDOW_CELLS = 400  # a longer window saves little, and its basis is slow to make
MAX_WINDOW_FRACTION = 0.8  # of the period; a longer window removes too little to be worth it
MARGIN_CELLS = 4  # about a tapered echo's main lobe and first side lobes
LOUD = 6  # times the white floor's power; noise averaged over stations stays far below it
DYNAMIC_RANGE = 1e-8  # in power: a delay this far below the strongest is quiet even without noise


@dataclass(frozen=True)
class Window:
    """A range of delays, in s."""

    start: float
    stop: float


def used_frequencies(measured: Real, wanted: Real | None, exclude: list[Any]) -> tuple[Real, Real]:
    """Return the measured frequencies that are not excluded, and those nearest to the wanted."""
    allowed = np.ones(len(measured), bool)
    for low, high in exclude:
        allowed &= (measured < low) | (measured > high)
    chosen = allowed
    if wanted is not None:
        slack = np.diff(measured).max(initial=0) + 1e-3 * measured.min()
        if wanted.min() < measured.min() - slack or wanted.max() > measured.max() + slack:
            raise InputError(
                f"frequency: the data cover only {in_hertz(measured.min())} to "
                f"{in_hertz(measured.max())}; keep within that"
            )
        chosen = allowed & np.isin(np.arange(len(measured)), nearest_in(measured, wanted))
    if not chosen.any():
        raise InputError("data.exclude: it leaves no frequency; check its units, or narrow it")
    in_band = (measured >= measured[chosen].min()) & (measured <= measured[chosen].max())
    return measured[allowed & in_band], measured[chosen]


def gate_basis(frequencies: Real, gate: Window) -> Complex:
    """Return orthonormal spectra [frequency, kept] that lie almost wholly within the gate.

    These are Slepian's sequences. Projecting on them gates the data and leaves white noise white,
    so χ² keeps its meaning.
    """
    length = gate.stop - gate.start
    if length <= 0 or len(frequencies) < 2:
        raise InputError("data.gate: give a start and a later stop, and at least two frequencies")
    if length > period(frequencies):
        raise InputError(
            f"data.gate: these frequencies repeat in time every {1e9 * period(frequencies):.3g} "
            'ns; give a shorter gate, as ["1 ns", "8 ns"]'
        )
    gaps = frequencies[:, None] - frequencies
    overlaps = np.sinc(gaps * length) * np.exp(-1j * np.pi * gaps * (gate.start + gate.stop))
    energies, spectra = np.linalg.eigh(overlaps)
    wholly_inside = min(energies[-1], period(frequencies) / length)
    return np.asarray(spectra[:, energies > GATE_CONCENTRATION * wholly_inside])


def window_basis(frequencies: Real, window: Window) -> Complex | None:
    """Return orthonormal spectra [frequency, kept] that hold every echo from within the window.

    There are none if the window is so long that it would remove almost nothing.
    """
    length = window.stop - window.start
    cells = length / resolution(frequencies)
    if length > MAX_WINDOW_FRACTION * period(frequencies) or cells > MAX_WINDOW_CELLS:
        return None
    delays = np.linspace(window.start, window.stop, int(2 * cells) + 32)
    spectra, sizes, _ = np.linalg.svd(delayed(frequencies, delays), full_matrices=False)
    kept = sizes > WINDOW_TOLERANCE * sizes[0]
    return np.asarray(spectra[:, kept]) if kept.sum() < len(frequencies) else None


def delay_profile(frequencies: Real, spectra: Complex) -> tuple[Real, Real]:
    """Return delays over one period, and the mean power there of [row, frequency, trace]."""
    steps = np.rint((frequencies - frequencies[0]) * period(frequencies)).astype(int)
    # Gaps, such as excluded bands, are bridged by straight lines to keep the side lobes low.
    grid = np.arange(steps[-1] + 1)
    rows = np.moveaxis(spectra, 1, -1).reshape(-1, len(frequencies))
    even = np.array([np.interp(grid, steps, row) for row in rows])
    count = 2 * len(grid)
    power = abs(np.fft.ifft(even * taper(len(grid)) ** 2, count)) ** 2
    return np.arange(count) / count * period(frequencies), power.mean(axis=0)


def echo_window(frequencies: Real, spectra: Complex, reach: float, latest: float) -> Window:
    """Return the delays that hold the echoes of some stations [station, frequency, trace].

    reach:   how much later (s) another station's echoes may come.
    latest:  the last delay at which the model has an echo, or infinity if that is unknown. The
             window ends at the first quiet delay after it, so that it cuts through nothing.
    """
    delays, power = delay_profile(frequencies, spectra)
    floor = max(LOUD * np.quantile(power, 0.3), DYNAMIC_RANGE * power.max())
    loud = maximum_filter1d(power > floor, 4 * MARGIN_CELLS + 1, mode="wrap")
    if loud.all() or not loud.any():
        return Window(0, period(frequencies))
    if latest < MAX_WINDOW_FRACTION * period(frequencies):
        # The direct term comes first. Its main lobe may wrap round to negative delays.
        steps = np.arange(len(loud)) - 4 * MARGIN_CELLS
        first = steps[loud[steps].argmax()]
        start = first * delays[1]
    else:  # the window starts where the longest quiet stretch ends
        loud_steps = np.flatnonzero(loud)
        first = loud_steps[np.diff(loud_steps, prepend=loud_steps[-1] - len(loud)).argmax()]
        start, latest = delays[first], np.inf
        if start > MAX_WINDOW_FRACTION * period(frequencies):
            start -= period(frequencies)
    delays, loud = start + delays, np.roll(loud, -first)
    stop = delays[loud][-1] + reach
    quiet_and_late = ~loud & (delays >= latest)
    if quiet_and_late.any():
        stop = min(stop, delays[quiet_and_late][0])
    return Window(float(start - min(reach, max(start, 0))), float(stop))
