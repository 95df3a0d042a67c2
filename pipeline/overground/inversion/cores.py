"""What cores say of the calibration's gain, and which of them conflict with the rest."""

from dataclasses import dataclass

import numpy as np

from overground_solver.common import Mask, Real

UNKNOWN_GAIN_STD = 0.1  # of the common gain, before the cores are heard
LEAST_GAIN_STD = 0.003  # where the cores agree with the calibration
EVIDENCE = 2  # standard errors by which the cores must contradict the calibration to correct it
CONFLICT = 4  # standard deviations by which a core must miss to lose its say


@dataclass(frozen=True, eq=False)
class Misses:
    """Each measured value of the cores against the radar's, in their joint standard deviations."""

    misses: Real  # the core less the radar, with no common gain
    slopes: Real  # how the radar's value moves with the common gain
    calibration_gain_std: float  # the gain that would move them as far as the calibration's error


@dataclass(frozen=True, eq=False)
class GainPrior:
    std: float
    conflicts: Mask  # of each measured value


def gain_prior(cores: Misses) -> GainPrior:
    """Return the prior of the common gain: no wider than the cores' evidence needs.

    A wide prior would let a few rough cores, or a small error of the spectra, spoil a good
    calibration. The width that makes the evidence most likely is √(γ² − s²), for an estimate γ ± s.
    """
    conflicts = np.zeros(len(cores.misses), bool)
    while True:
        slopes = np.where(conflicts, 0, cores.slopes)
        precision = slopes @ slopes + UNKNOWN_GAIN_STD**-2
        gain = slopes @ cores.misses / precision
        left_out = abs(cores.misses - gain * slopes) / np.sqrt(1 - slopes**2 / precision)
        left_out[conflicts] = 0
        if left_out.max(initial=0) < CONFLICT:
            break
        conflicts[left_out.argmax()] = True
    is_evident = gain**2 > EVIDENCE**2 / precision
    needed = np.sqrt(gain**2 - 1 / precision) if is_evident else 0
    allowed = min(cores.calibration_gain_std, UNKNOWN_GAIN_STD)
    return GainPrior(float(max(needed, allowed, LEAST_GAIN_STD)), conflicts)
