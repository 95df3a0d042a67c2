"""Learning the noise's level and the clutter's spread over delay from the residuals of a fit.

The method is restricted maximum likelihood (Patterson and Thompson, "Recovery of inter-block
information when block sizes are unequal"), which allows for what the fit has absorbed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.special import gammainccinv

from overground.inversion.noise.model import Clutter, NoiseModel
from overground.inversion.noise.whitening import DenseWhitening
from overground.surveys.delays import period, resolution
from overground_solver.common import Complex, Index, Mask, Real

STEPS_PER_CELL = 2  # of the grid of delays
ITERATIONS = 25
LEVEL_ITERATIONS = 6  # when the white level alone is learned
FALSE_ALARM = 1e-3  # the chance of finding clutter in white noise
LEAST_EXCESS = 1.3  # in power; less colour than this changes no error bar by much
TEST_WIDTHS = (0.5, 2, 8)  # cells: sharp echoes, and broad clutter
POOLED_VALUES = 16  # each power is estimated from about this many stations × cells
MAX_POOLED_CELLS = 2.5  # the Gaussian's width; any wider, and late clutter smears over the echoes
SCARCITY = 6  # variances grow by this over the values pooled; it gave 95 % coverage in simulation
LEVEL_BANDS = 12  # the white level varies smoothly, over about this share of the band
WANDER_CELLS = 3  # how far a deeper layer's echo may lie from where the sample shows it
WANDER_POWER = 0.5  # of the strongest clutter nearby, that is allowed for within that reach
OUTLIER_SHARE = 0.15  # at most this share of the stations is set aside as unlike the rest


@dataclass(frozen=True, eq=False)
class Sample:
    """The fits from which the noise is learned."""

    residuals: Complex  # data less fit, [station, frequency, trace]
    slopes: Complex  # of the fit, [station, parameter, frequency, trace]

    def __len__(self) -> int:
        return len(self.residuals)

    def __getitem__(self, rows: Index | Mask) -> "Sample":
        return Sample(self.residuals[rows], self.slopes[rows])


@dataclass(frozen=True, eq=False)
class Powers:
    """The power that some patterns have in the whitened residuals, and what the model expects."""

    seen: Real  # [station, pattern]
    expected: Real


@dataclass(frozen=True, eq=False)
class Refit:
    """A sample fitted again under new weights, by one linear step."""

    whitening: DenseWhitening
    residuals: Complex  # whitened, [station, residual]
    absorbed: Complex  # Q: orthonormal as real vectors, [station, parameter, residual]

    @classmethod
    def of(cls, noise: NoiseModel, sample: Sample) -> "Refit":
        whitening = noise.subspace.dense_whitening(noise.covariance())
        jacobian = whitening.apply(sample.slopes).view(float)
        absorbed = np.ascontiguousarray(np.linalg.qr(jacobian.swapaxes(1, 2))[0].swapaxes(1, 2))
        residuals = whitening.apply(sample.residuals).view(float)
        residuals = residuals - np.einsum("spr,sp->sr", absorbed, np.matvec(absorbed, residuals))
        return cls(whitening, residuals.view(complex), absorbed.view(complex))

    def powers(self, trace: int, patterns: Complex | None) -> Powers:
        """Return the two sides of eq. (I10) for patterns [frequency, pattern], or for spikes."""
        matrix = self.whitening.matrices[trace]
        whitened = (matrix if patterns is None else patterns.T @ matrix).conj().T
        seen: Real = np.abs(self.whitening.split(self.residuals)[trace] @ whitened) ** 2
        absorbed = np.abs(self.whitening.split(self.absorbed)[trace] @ whitened) ** 2
        return Powers(seen, 2 * np.sum(abs(whitened) ** 2, axis=0) - absorbed.sum(axis=1))


def _ratio(powers: Powers, width: float, mode: str) -> Real:
    """Return seen over expected power for each pattern, pooled over a Gaussian of this width."""
    seen, expected = powers.seen.sum(axis=0), powers.expected.sum(axis=0).clip(0)
    if np.isinf(width):
        return np.full(len(seen), seen.sum() / expected.sum())
    pooled_seen, pooled_expected = (
        gaussian_filter1d(v, width, mode=mode) for v in (seen, expected)
    )
    floor = 1e-12 * pooled_expected.max()  # a pattern that is not looked at keeps its power
    return np.asarray((pooled_seen + floor) / (pooled_expected + floor))


def clutter_grid(frequencies: Real, start: float, stop: float) -> Real:
    """Return delays (s) half a cell apart, over at most one period."""
    length = min(stop - start, period(frequencies))
    count = int(np.ceil(STEPS_PER_CELL * length / resolution(frequencies)))
    return start + length * np.arange(count) / count


def _is_excessive(powers: Powers, per_cell: int, mode: str, shared_fraction: float) -> bool:
    """Return whether some patterns have more power than chance explains.

    `shared_fraction` of the noise is the calibration's: the same one sample at every station.
    """
    stations, count = powers.seen.shape
    expected = powers.expected.sum(axis=0).clip(0)
    weight = np.minimum(expected / np.median(expected[expected > 0]), 1)
    for cells in TEST_WIDTHS:
        width = cells * per_cell
        pooled_cells = min(max(1, 2 * np.sqrt(np.pi) * cells), count / per_cell)
        values = np.maximum(
            stations * pooled_cells * gaussian_filter1d(weight, width, mode=mode), 1
        )
        # Where the fit has absorbed one part of a complex value, half the freedom is left.
        by_chance = gammainccinv(values / 2, FALSE_ALARM / count) / (values / 2)
        of_one = gammainccinv(pooled_cells, FALSE_ALARM / count) / pooled_cells
        by_chance = by_chance + shared_fraction * (of_one - 1)
        if (_ratio(powers, width, mode) > np.maximum(by_chance, LEAST_EXCESS)).any():
            return True
    return False


@dataclass(frozen=True, eq=False)
class Learner:
    """Learns a `NoiseModel`. `template` gives the delays and spectra that clutter may have."""

    template: Clutter
    least_white: Real  # variance, [frequency, trace]
    is_level_given: bool
    is_apart: Mask  # [delay]: away from all that the model explains

    def _widened(self, clutter: Clutter) -> Clutter:
        """Return the clutter with room for echoes that wander in delay along the line.

        Away from the layers' echoes that costs the estimates almost nothing.
        """
        size = 2 * WANDER_CELLS * STEPS_PER_CELL + 1
        nearby = maximum_filter1d(clutter.powers * self.is_apart, size, axis=-1, mode="wrap")
        powers = np.maximum(clutter.powers, WANDER_POWER * nearby * self.is_apart)
        return replace(clutter, powers=powers)

    def _with_white_updated(self, noise: NoiseModel, refit: Refit, width: float) -> NoiseModel:
        ratios = []
        for trace, variances in enumerate(noise.white.T):
            powers = refit.powers(trace, noise.thinning)
            weighted = Powers(powers.seen * variances, powers.expected * variances)
            ratios.append(_ratio(weighted, width, "reflect"))
        return replace(
            noise, white=np.maximum(noise.white * np.transpose(ratios), self.least_white)
        )

    def white(self, noise: NoiseModel, sample: Sample) -> NoiseModel:
        """Return the model with no clutter, and one level for each trace."""
        level = np.maximum(noise.white.mean(axis=0), self.least_white)
        noise = replace(
            noise, white=self.least_white if self.is_level_given else level, clutter=None
        )
        for _ in range(0 if self.is_level_given else LEVEL_ITERATIONS):
            noise = self._with_white_updated(noise, Refit.of(noise, sample), np.inf)
        return noise

    def is_coloured(self, noise: NoiseModel, sample: Sample) -> bool:
        """Return whether the residuals depart from this model, along delay or along frequency."""
        refit = Refit.of(noise, sample)
        shared = float(np.mean(noise.shared.variances / noise.floor() ** 2))
        return any(
            _is_excessive(refit.powers(trace, families[0]), STEPS_PER_CELL, "wrap", shared)
            or _is_excessive(refit.powers(trace, noise.thinning), 1, "reflect", shared)
            for trace, families in enumerate(self.template.spectra)
        )

    def coloured(self, noise: NoiseModel, sample: Sample) -> NoiseModel:
        """Return the model with clutter, going on from any that it has."""
        shape = self.template.powers.shape
        clutter = noise.clutter
        if clutter is None:
            power = np.mean(abs(noise.subspace.kept(sample.residuals)) ** 2, axis=(0, 1))
            even = np.broadcast_to((power / (shape[1] * shape[2]))[:, None, None], shape)
            clutter = replace(self.template, powers=even)
        # A Gaussian of width w pools 2√π w cells.
        cells = np.clip(POOLED_VALUES / (2 * np.sqrt(np.pi) * len(sample)), 0.4, MAX_POOLED_CELLS)
        level_width = len(noise.white) / min(LEVEL_BANDS, 2 * len(sample))
        for _ in range(ITERATIONS):
            noise = replace(noise, clutter=clutter)
            refit, powers = Refit.of(noise, sample), clutter.powers.copy()
            for trace, family in np.ndindex(shape[:2]):
                of_family = refit.powers(trace, clutter.spectra[trace, family])
                # Weighted by the present power, quiet delays cannot outvote the loud ones.
                weights = powers[trace, family]
                weighted = Powers(of_family.seen * weights, of_family.expected * weights)
                powers[trace, family] *= _ratio(weighted, STEPS_PER_CELL * cells, "wrap")
            clutter = replace(clutter, powers=powers)
            noise = self._with_white_updated(noise, refit, level_width)
        pooled = len(sample) * 2 * np.sqrt(np.pi) * cells
        return replace(noise, clutter=self._widened(clutter), inflation=1 + SCARCITY / pooled)

    def strangeness(self, noise: NoiseModel, sample: Sample) -> Real:
        """Return each station's strongest unexplained echo, in units of its expected power."""
        refit = Refit.of(noise, sample)
        peaks = []
        for trace, families in enumerate(self.template.spectra):
            powers = refit.powers(trace, families[0])
            floor = 1e-6 * powers.expected.max()
            peaks.append(np.max(powers.seen / (powers.expected.clip(0) + floor), axis=1))
        return np.asarray(np.max(peaks, axis=0))


def most_ordinary(strangeness: Real, limit: float) -> Mask:
    """Return the stations that are not above the limit, but never too few of them.

    A few strange stations, such as those over a manhole, must not become the survey's clutter.
    """
    count = len(strangeness)
    set_aside = 0 if count < 3 else int(np.ceil(OUTLIER_SHARE * count))
    return strangeness <= max(limit, np.sort(strangeness)[count - 1 - set_aside])
