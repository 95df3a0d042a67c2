"""Learning the antenna together with what is uncertain in its standards and their recordings."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from overground_solver.common import Complex, Index, Mask, Real
from overground_solver.coupling.learned.features import FeatureGrid, Housing
from overground_solver.coupling.learned.likelihood import Evidence, Hyperparameters, Training
from overground_solver.coupling.learned.process import Process
from overground_solver.ground.model import Ground

# Where the drift between recordings is to be found from them, its spread starts at these.
START_GAIN_STD = 0.03
START_PHASE_STD = 0.25  # radians, at the band's centre
# Gains and delays can imitate what the process lacks, and then bias it. They are kept only if they
# raise the log-likelihood by this much for each value, which is to cut the misfit by a fifth.
CLEAR_DRIFT = 0.45
# A wrong layer misplaces its echo by fewer periods at low frequencies, so they are fitted first.
BAND_FRACTIONS = (0.3, 0.55, 1.0)
LEAST_FREQUENCIES = 4
MOST_FREQUENCIES = 48  # of the refinement; more repeat what their neighbours say
ROUNDS = 5  # for each part of the band
FIRST_STEPS, ROUND_STEPS, LAST_STEPS = 40, 12, 150  # of the search for hyperparameters
SETTLED = 0.5  # a round that gains less log-likelihood ends its part of the band
SLOPE_STEP = 1e-4  # in prior standard deviations


@dataclass(frozen=True)
class Unknown:
    """A shift of one parameter, in one standard or in several alike, with a normal prior."""

    parameter: str
    standards: tuple[int, ...]
    std: float


@dataclass(frozen=True, eq=False)
class Recordings:
    """All that an antenna is learned from."""

    frequencies: Real  # Hz
    damping: float  # 1/s
    housings: list[Housing]  # for each trace; a reflection's has no pair
    grounds: list[
        Ground
    ]  # of the standards; `ranges` limit the unknowns, and heights are clearances
    spectra: Complex  # [standard, frequency, trace]
    s_free: Complex | None  # [frequency, trace]
    unknowns: list[Unknown] = field(default_factory=list)
    drift: tuple[float, float] | None = None  # std of each recording's gain and delay (s), if known

    @property
    def is_metal(self) -> Mask:
        """Which standards are bare plates."""
        return np.array([not ground.layers for ground in self.grounds])

    @property
    def typical(self) -> Mask:
        """The standards that most resemble what will be surveyed."""
        return self.is_metal if self.is_metal.all() else ~self.is_metal

    def grid(self) -> FeatureGrid:
        """Return the grid of features that serves all traces and standards."""
        housing = max(self.housings, key=lambda housing: housing.reach)
        lowest = min(float(ground.heights({})) for ground in self.grounds)
        centre = float(np.median(self.frequencies))
        deepest = max(float(g.optical_depth(centre, {}, 1)[0]) for g in self.grounds)
        return FeatureGrid.for_housing(
            housing, self.frequencies, self.damping, lowest, deepest + housing.width
        )

    def shifted(self, shifts: Real) -> list[Ground]:
        """Return the standards' grounds with each unknown shifted, but kept within its range."""
        values = [dict(ground.fixed) for ground in self.grounds]
        for unknown, shift in zip(self.unknowns, shifts.tolist(), strict=True):
            for index in unknown.standards:
                values[index][unknown.parameter] += shift
        for ground, fixed in zip(self.grounds, values, strict=True):
            for name, (low, high) in ground.ranges.items():
                fixed[name] = min(max(fixed[name], low), high)
        return [replace(g, fixed=fixed) for g, fixed in zip(self.grounds, values, strict=True)]


@dataclass(frozen=True, eq=False)
class Band:
    """The recordings at some of their frequencies.

    A *state* is one vector: the unknowns' shifts, then the logarithm of each recording's gain, and
    then each recording's delay in seconds.
    """

    recordings: Recordings
    indices: Index
    grid: FeatureGrid  # at those frequencies

    def split(self, state: Real) -> list[Real]:
        """Return a state's shifts, gains and delays."""
        count = len(self.recordings.grounds)
        return np.split(state, [len(state) - 2 * count, len(state) - count])

    @cached_property
    def _stated_factors(self) -> list[Complex]:
        return [self.grid.factors(ground, {}, 1) for ground in self.recordings.grounds]

    def factors(self, state: Real) -> Complex:
        """Return the standards' g as [frequency, standard, TE or TM, node]."""
        factors = list(self._stated_factors)
        grounds = self.recordings.shifted(self.split(state)[0])
        for index in {i for unknown in self.recordings.unknowns for i in unknown.standards}:
            factors[index] = self.grid.factors(grounds[index], {}, 1)
        return np.concatenate(factors, axis=1)

    def trainings(self, state: Real) -> list[Training]:
        """Return each trace's recordings, with their drift taken out."""
        recordings, (_, gains, delays) = self.recordings, self.split(state)
        features = self.grid.features(self.factors(state))
        undone = np.exp(2j * np.pi * np.outer(self.grid.frequencies, delays) - gains)
        return [
            Training(
                self.grid,
                housing,
                features,
                recordings.spectra[:, self.indices, trace].T * undone,
                None if recordings.s_free is None else recordings.s_free[self.indices, trace],
            )
            for trace, housing in enumerate(recordings.housings)
        ]

    def cost(self, evidences: list[Evidence], state: Real, prior_std: Real) -> float:
        """Return (L9). The gains' term stops them from shrinking the data to improve the fit."""
        shrinkage = 2 * len(self.indices) * len(evidences) * self.split(state)[1].sum()
        prior = np.sum((state / prior_std) ** 2) / 2
        return float(sum(evidence.cost for evidence in evidences) + shrinkage + prior)

    def _stepped_features(self, state: Real) -> tuple[list[tuple[int, int]], Complex]:
        """Return each (standard, unknown), and its features with that unknown stepped."""
        recordings, places, factors = self.recordings, [], []
        for index, ground in enumerate(recordings.shifted(self.split(state)[0])):
            numbers = [n for n, u in enumerate(recordings.unknowns) if index in u.standards]
            values: dict[str, Real] = {}
            for case, number in enumerate(numbers):
                name, std = recordings.unknowns[number].parameter, recordings.unknowns[number].std
                values.setdefault(name, np.full(len(numbers), ground.fixed[name]))
                values[name][case] += SLOPE_STEP * std
            if numbers:
                places += [(index, number) for number in numbers]
                factors.append(self.grid.factors(ground, values, len(numbers)))
        return places, self.grid.features(np.concatenate(factors, axis=1))

    def slopes(self, evidences: list[Evidence], state: Real) -> list[Complex]:
        """Return each trace's ∂(predicted u − recorded u)/∂state, [frequency, standard, state]."""
        unknowns, count = self.recordings.unknowns, len(self.recordings.grounds)
        places, stepped = self._stepped_features(state) if unknowns else ([], None)
        omegas = 2 * np.pi * self.grid.frequencies[:, None, None]
        slopes = []
        for evidence in evidences:
            by_shift = np.zeros((len(self.indices), count, len(unknowns)), complex)
            if stepped is not None:
                process = Process.from_evidence(evidence, self.recordings.typical)
                before, after = (process.unlooped_echoes(f) for f in (process.standards, stepped))
                for case, (index, number) in enumerate(places):
                    step = SLOPE_STEP * unknowns[number].std
                    by_shift[:, index, number] = (after[:, case] - before[:, index]) / step
            by_gain = (evidence.training.spectra / evidence.loops**2)[..., None] * np.eye(count)
            slopes.append(np.concatenate([by_shift, by_gain, -1j * omegas * by_gain], axis=2))
        return slopes


@dataclass(frozen=True, eq=False)
class Estimate:
    """A state, with each trace's evidence there."""

    band: Band
    state: Real
    prior_std: Real
    evidences: list[Evidence]

    @property
    def cost(self) -> float:
        return self.band.cost(self.evidences, self.state, self.prior_std)

    @cached_property
    def processes(self) -> list[Process]:
        return [Process.from_evidence(e, self.band.recordings.typical) for e in self.evidences]

    @cached_property
    def slopes(self) -> list[Complex]:
        return self.band.slopes(self.evidences, self.state)

    @cached_property
    def covariance(self) -> Real:
        """The state's, in prior standard deviations, with the antenna free to follow it."""
        curvature = np.eye(len(self.state))
        for process, slopes in zip(self.processes, self.slopes, strict=True):
            scaled = slopes * self.prior_std / np.sqrt(process.amplitude)[:, None, None]
            answered = (process.inverse @ scaled).reshape(-1, len(self.state))
            curvature += 2 * (scaled.reshape(answered.shape).conj().T @ answered).real
        return np.asarray(np.linalg.inv(curvature))

    def _gradient(self) -> Real:
        """Return ∂cost/∂state, but for the determinant, which changes slowly and did not help."""
        gradient = self.state / self.prior_std**2
        _, by_gain, by_delay = self.band.split(gradient)
        omegas = 2 * np.pi * self.band.grid.frequencies
        for evidence, slopes in zip(self.evidences, self.slopes, strict=True):
            pull = evidence.weights / evidence.amplitude[:, None]
            gradient -= 2 * np.einsum("fns,fn->s", slopes.conj(), pull).real
            looped = evidence.feedback[:, None] * evidence.training.spectra / evidence.loops
            by_gain += 2 * len(omegas) - 4 * looped.real.sum(axis=0)
            by_delay -= 4 * omegas @ looped.imag
        return gradient

    def _moved(self, step: Real) -> "Estimate":
        """Return the estimate after a step, with β following it to first order."""
        evidences = []
        trainings = self.band.trainings(self.state + step)
        for trace, training in enumerate(trainings):
            process = self.processes[trace]
            weight_change = -(process.inverse @ (self.slopes[trace] @ step)[..., None])[..., 0]
            feedback = process.feedback + process.feedback_change(weight_change)
            feedback *= training.largest_echo
            chosen = self.evidences[trace].chosen
            chosen = replace(chosen, feedback=np.array([feedback.real, feedback.imag]))
            evidences.append(Evidence(training, chosen))
        return Estimate(self.band, self.state + step, self.prior_std, evidences)

    def improved(self) -> "Estimate":
        """Return the estimate after a Gauss-Newton step, lengthened or shortened as pays."""
        step = -self.prior_std * (self.covariance @ (self.prior_std * self._gradient()))
        best = self._moved(step)
        if not best.cost < self.cost:
            shorter = self._moved(step / 4)
            return shorter if shorter.cost < self.cost else self
        longer = self._moved(2.5 * step)
        return longer if longer.cost < best.cost else best

    def with_learned_drift(self) -> "Estimate":
        """Return the estimate with the spreads of gain and delay that the recordings show.

        This is the evidence update of MacKay, "Bayesian Interpolation".
        """
        prior_std = self.prior_std.copy()
        parts = (self.band.split(v)[1:] for v in (prior_std, self.state, np.diag(self.covariance)))
        for std, drifts, variances in zip(*parts, strict=True):
            determined = max(float(np.sum(1 - variances)), 1.0)
            std[:] = max(np.sqrt(drifts @ drifts / determined), std[0] / 5)
        return replace(self, prior_std=prior_std)


def _fitted(
    band: Band, state: Real, prior_std: Real, before: Estimate | None, steps: int
) -> Estimate:
    """Return the estimate with hyperparameters for this state, starting from earlier ones."""
    evidences = []
    for trace, training in enumerate(band.trainings(state)):
        start: Hyperparameters | None = None
        if before is not None:
            start = before.evidences[trace].chosen
            feedback = np.zeros((2, len(band.indices)))
            _, new, old = np.intersect1d(band.indices, before.band.indices, return_indices=True)
            feedback[:, new] = start.feedback[:, old]
            start = replace(start, feedback=feedback)
        evidences.append(Evidence.maximised(training, start, steps))
    return Estimate(band, state, prior_std, evidences)


def _prior_std(recordings: Recordings, drift: tuple[float, float] | None) -> Real:
    centre = 2 * np.pi * float(np.median(recordings.frequencies))
    start = np.array([START_GAIN_STD, START_PHASE_STD / centre])
    # A spread of zero becomes one too small to matter, which keeps the state's layout.
    spreads = start if drift is None else np.maximum(drift, 1e-6 * start)
    shifts = [unknown.std for unknown in recordings.unknowns]
    return np.concatenate([shifts, np.repeat(spreads, len(recordings.grounds))])


def _settled(estimate: Estimate, *, learns_drift: bool) -> Estimate:
    """Return the estimate after steps of the state and of the hyperparameters in turn."""
    for _ in range(ROUNDS):
        improved = estimate.improved()
        gain = estimate.cost - improved.cost
        if learns_drift:
            improved = improved.with_learned_drift()
        estimate = _fitted(estimate.band, improved.state, improved.prior_std, improved, ROUND_STEPS)
        if gain < SETTLED:
            break
    return estimate


def _drifting_only_if_clear(drifting: Estimate) -> Estimate:
    """Return the estimate, or one with no drift if that explains the recordings almost as well."""
    band, state = drifting.band, drifting.state.copy()
    state[len(band.recordings.unknowns) :] = 0
    steady = _fitted(band, state, _prior_std(band.recordings, (0, 0)), drifting, FIRST_STEPS)
    steady = _settled(steady, learns_drift=False)
    values = sum(evidence.weights.size for evidence in drifting.evidences)
    return drifting if steady.cost - drifting.cost > CLEAR_DRIFT * values else steady


def refine(recordings: Recordings) -> Estimate:
    """Return the most probable antenna, standards and drifts, at all frequencies."""
    grid, prior_std = recordings.grid(), _prior_std(recordings, recordings.drift)
    everywhere = np.arange(len(recordings.frequencies))
    spaced = everywhere[:: -(-len(everywhere) // MOST_FREQUENCIES)]
    state, estimate = np.zeros(len(prior_std)), None
    for fraction in BAND_FRACTIONS if recordings.unknowns else BAND_FRACTIONS[-1:]:
        indices = spaced[: max(round(fraction * len(spaced)), LEAST_FREQUENCIES)]
        band = Band(recordings, indices, grid.at(indices))
        estimate = _fitted(band, state, prior_std, estimate, FIRST_STEPS)
        estimate = _settled(estimate, learns_drift=fraction == 1 and recordings.drift is None)
        state = estimate.state
    assert estimate is not None
    if recordings.drift is None:
        estimate = _drifting_only_if_clear(estimate)
    band = Band(recordings, everywhere, grid)
    return _fitted(band, estimate.state, estimate.prior_std, estimate, LAST_STEPS)
