"""Which of a survey's frequencies and delays are used. Data are gated before they are thinned."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from overground.formats.stations import StationColumn
from overground.formats.traces import nearest_in
from overground.messages import in_hertz
from overground.surveys.base import Measurements, Survey
from overground.surveys.delays import delayed, period, resolution, taper
from overground_solver import InputError
from overground_solver.common import Complex, Index, Mask, Real

GATE_CONCENTRATION = 0.9  # the least fraction of a basis spectrum's energy that lies in the gate
WINDOW_TOLERANCE = 1e-6  # how well a window's basis holds an echo from within it
MAX_WINDOW_CELLS = 400  # a longer window saves little, and its basis is slow to make
MAX_WINDOW_FRACTION = 0.8  # of the period; a longer window removes too little to be worth it
MARGIN_CELLS = 4  # about a tapered echo's main lobe and first side lobes
LOUD = 6  # times the white floor's power; noise averaged over stations stays far below it
DYNAMIC_RANGE = 1e-8  # in power: a delay this far below the strongest is quiet even without noise
SPIKE = 6  # standard deviations; Gaussian noise passes it less than once in 10¹⁵ values
MAX_SPIKE_FRACTION = 0.1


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


def window_fit(frequencies: Real, spectra: Complex, window: Window, basis: Complex) -> Complex:
    """Return the matrix [kept, frequency] that gives a spectrum's part in the window's basis.

    A plain projection would let in the side lobes of a strong echo from outside. So this is least
    squares, weighted by the power that some stations' `spectra` have at the delays outside.
    """
    delays, power = delay_profile(frequencies, spectra)
    floor = max(np.quantile(power, 0.3), DYNAMIC_RANGE * power.max())
    outside = (delays - window.start) % period(frequencies) > window.stop - window.start
    loud = np.flatnonzero(outside & (power > LOUD * floor))
    loud = loud[np.argsort(-power[loud], kind="stable")[: 2 * MAX_WINDOW_CELLS]]
    sizes = np.sqrt(power[loud] / floor / len(frequencies))  # against white noise of variance 1
    clutter = delayed(frequencies, delays[loud]) * sizes
    inner = np.eye(len(loud)) + clutter.conj().T @ clutter
    weighted = basis - clutter @ np.linalg.solve(inner, clutter.conj().T @ basis)  # Woodbury
    return np.asarray(np.linalg.solve(weighted.conj().T @ basis, weighted.conj().T))


def without_spikes(spectrum: Complex, basis: Complex) -> tuple[Complex, Mask]:
    """Return one spectrum with each lone spike replaced by what the other points predict.

    Without this, a spike at a frequency that is dropped would spread to those that are kept.
    """
    spare = np.maximum(1 - np.sum(abs(basis) ** 2, axis=1), 1e-3)
    spikes, mended = np.zeros(len(spectrum), bool), spectrum
    for _ in range(int(MAX_SPIKE_FRACTION * len(spectrum))):
        surprise = abs(mended - basis @ (basis.conj().T @ mended)) / np.sqrt(spare)
        usual = np.median(surprise) / np.sqrt(np.log(2))
        usual = max(usual, 10 * WINDOW_TOLERANCE * abs(mended).max())
        if surprise.max() < SPIKE * usual or spikes[surprise.argmax()]:
            break
        spikes[surprise.argmax()] = True
        mended = np.where(spikes, 0, spectrum)
        rows = basis[spikes]
        unexplained = np.eye(len(rows)) - rows @ rows.conj().T
        mended[spikes] = np.linalg.lstsq(unexplained, rows @ (basis.conj().T @ mended), 1e-9)[0]
    return mended, spikes


@dataclass(frozen=True, eq=False)
class ThinnedSurvey:
    """A survey at a few of its frequencies, to which the others contribute; eq. (I7).

    Each spectrum is projected on a window of delays before the few are picked. Echoes in the
    window pass unchanged, later ones cannot alias into it, and the noise falls.
    """

    dense: Survey
    basis: Complex  # of the window, [dense frequency, kept]
    fit: Complex  # from `window_fit`
    picked: Index  # into the dense frequencies
    window: Window

    @property
    def frequencies(self) -> Real:
        return self.dense.frequencies[self.picked]

    @property
    def count(self) -> int:
        return self.dense.count

    @property
    def is_s_parameter(self) -> bool:
        return self.dense.is_s_parameter

    @property
    def damping(self) -> float:
        return self.dense.damping

    def noise_correlation(self) -> Complex:
        """Return the covariance [frequency, frequency] that unit white noise has after thinning."""
        rows = self.basis[self.picked] @ self.fit
        return np.asarray(rows @ rows.conj().T)

    def spikes(self, stations: Index) -> Mask:
        """Return the points that are mended, as [station, dense frequency]."""
        spectra = np.nan_to_num(self.dense.read(stations).spectra)
        by_trace = [[without_spikes(trace, self.basis)[1] for trace in one.T] for one in spectra]
        return np.asarray(np.any(by_trace, axis=1))

    def _thinned(self, spectra: Complex) -> Complex:
        mended = [[without_spikes(trace, self.basis)[0] for trace in one.T] for one in spectra]
        return np.asarray(mended @ self.fit.T @ self.basis[self.picked].T).swapaxes(1, 2)

    def read(self, stations: Index) -> Measurements:
        measured = self.dense.read(stations)
        spectra = measured.spectra[:, self.picked]
        usable = np.array([fault is None for fault in measured.faults])
        if usable.any():
            spectra[usable] = self._thinned(measured.spectra[usable])
        return Measurements(spectra, measured.faults)

    def recording(self, path: Path) -> Complex:
        return self._thinned(self.dense.recording(path))

    def at(self, frequencies: Real) -> Survey:
        return replace(self, picked=nearest_in(self.dense.frequencies, frequencies))

    def referred_to(self, impedances: list[float] | None) -> Survey:
        return replace(self, dense=self.dense.referred_to(impedances))

    def columns(self) -> dict[str, StationColumn]:
        return self.dense.columns()

    def paths(self) -> list[Path]:
        return self.dense.paths()

    def identity(self) -> dict[str, Any]:
        return self.dense.at(self.frequencies).identity()

    def attributes(self) -> dict[str, Any]:
        return self.dense.attributes() | {"delay_window": [self.window.start, self.window.stop]}
