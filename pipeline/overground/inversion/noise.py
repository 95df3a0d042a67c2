"""How large the noise is, and how residuals are weighted and gated."""

from dataclasses import dataclass

import numpy as np

from overground_solver import InputError
from overground_solver.common import Array

FEW_FREQUENCIES = 12


def white_floor(spectra: Array) -> Array:
    """The rms of the white part of [..., frequency, trace]. Echoes fill few delays, so the median ignores them."""
    window = np.hanning(spectra.shape[-2] + 2)[1:-1, None]
    power = abs(np.fft.fft(spectra * window, axis=-2)) ** 2 / np.sum(window**2)
    return np.asarray(np.sqrt(np.median(power, axis=-2) / np.log(2)))


def gate_basis(frequencies: Array, gate: tuple[float, float]) -> Array:
    """Orthonormal spectra that lie almost wholly within the delays of the gate (Slepian sequences).

    Projecting on them gates the data and leaves white noise white, so χ² keeps its meaning.
    """
    start, stop = gate
    steps = np.diff(np.sort(frequencies))
    if stop <= start or not len(steps):
        raise InputError("data.gate: give a start and a later stop, and at least two frequencies")
    if stop - start > 1 / np.median(steps):
        raise InputError(
            f"data.gate: these frequencies repeat in time every {1e9 / np.median(steps):.3g} ns; "
            'give a shorter gate, as ["1 ns", "8 ns"]'
        )
    gaps = frequencies[:, None] - frequencies
    shares, vectors = np.linalg.eigh(
        np.sinc(gaps * (stop - start)) * np.exp(-1j * np.pi * gaps * (start + stop))
    )
    return np.asarray(
        vectors[:, shares > 0.9 * min(shares[-1], 1 / (np.median(steps) * (stop - start)))]
    )


@dataclass(frozen=True, eq=False)
class Weighting:
    """Turns differences [..., frequency, trace] into complex residuals whose squares sum to χ²."""

    factors: Array  # [frequency, trace], or with a gate [trace, frequency, kept]

    @classmethod
    def of(cls, noise: Array, basis: Array | None) -> "Weighting":
        """noise[frequency, trace] is the rms of the complex noise, so each part has half its variance."""
        if basis is None:
            return cls(np.sqrt(2) / noise)
        roots = [np.linalg.cholesky((basis.conj().T * own**2 / 2) @ basis) for own in noise.T]
        return cls(np.array([np.linalg.solve(root, basis.conj().T).T for root in roots]))

    @property
    def gated(self) -> bool:
        return self.factors.ndim == 3

    @property
    def size(self) -> int:
        """The number of real residuals."""
        return int(2 * self.factors.size // (self.factors.shape[1] if self.gated else 1))

    def __call__(self, differences: Array) -> Array:
        if self.gated:
            return np.concatenate(
                [differences[..., trace] @ own for trace, own in enumerate(self.factors)], axis=-1
            )
        return np.multiply(differences, self.factors, order="C").reshape(
            *differences.shape[:-2], -1
        )
