"""From the recordings that [calibration] names to a `Calibration`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from overground.execution.runner import Runner
from overground.forward.model import band_of
from overground.forward.prepare import prepare
from overground.forward.problem import Problem
from overground.instrument import table as tables
from overground.instrument.base import GroundEcho
from overground.instrument.bounce import fit_bounce, height_span
from overground.instrument.calibration import Calibration, transmission_mode
from overground.instrument.calibration_errors import (
    check_free_space,
    direct_wave_modes,
    misfit_modes,
    sweep_noise,
)
from overground.instrument.error_model import TERMS, residual_variance
from overground.instrument.lone_plate import free_space_from_plate, with_repeats
from overground.instrument.plates import REACH, HeightPriors, Sweeps, refine_heights, without_drift
from overground.messages import about
from overground.study.loading import Study
from overground.surveys.base import Survey
from overground_solver import InputError
from overground_solver.common import Complex, Index, Real
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

MAX_HEIGHT_RATIO = 10  # a plate this many times higher than any station is in the wrong unit
UNKNOWN_GAIN = 0.1  # of a cable that no plate has measured
HEIGHT_STEP = 1e-5  # m, for the slope of a plate's echo


@dataclass(frozen=True, eq=False)
class Recordings:
    """The calibration's files as spectra [..., frequency, trace]. Each file's rows are averaged."""

    plates: Complex
    heights: Real  # of the plates, m
    sky: Complex | None
    bounce: Complex | None  # every row

    @property
    def sweeps(self) -> Complex:
        """The plates, and then the sky if there is one."""
        return self.plates if self.sky is None else np.concatenate([self.plates, self.sky[None]])


def read_recordings(study: Study, table: tables.Calibration, survey: Survey) -> Recordings:
    """Return the recordings, prepared as the survey's stations are."""
    with about("calibration"):
        if table.standards:
            raise InputError(
                'standards serve only kind = "learned"; for any other antenna give plates'
            )
        plates = [survey.recording(study.path(plate.file)).mean(axis=0) for plate in table.plates]
        sky = survey.recording(study.path(table.free_space)).mean(0) if table.free_space else None
        bounce = survey.recording(study.path(table.bounce.file)) if table.bounce else None
        shape = len(plates), len(survey.frequencies), -1
        some = next(one for one in (*plates, sky, bounce) if one is not None)
        recordings = Recordings(
            np.reshape(plates, (*shape[:2], some.shape[-1])).astype(complex),
            np.array([plate.height for plate in table.plates]),
            sky,
            bounce,
        )
        distinct_sweeps = {sweep.tobytes() for sweep in recordings.sweeps}
        same_height = len(set(recordings.heights)) < len(plates)
        if same_height or len(distinct_sweeps) < len(recordings.sweeps):
            raise InputError(
                "two sweeps have the same height or the same data; give each plate its own"
            )
    return recordings


def recordings_identity(table: tables.Calibration, recordings: Recordings) -> dict[str, Any]:
    identity = {
        "height_std": table.height_std,
        "offset_std": table.offset_std,
        "heights": recordings.heights.tolist(),
        "content": digest(recordings.sweeps),
    }
    if table.bounce:
        identity["bounce"] = {"height": table.bounce.height, "content": digest(recordings.bounce)}
    return identity


def lowest_plate(table: tables.Calibration | None) -> float:
    """Return the least height (m) at which the antenna's mesh must serve the calibration."""
    return min((plate.height for plate in table.plates), default=np.inf) if table else np.inf


@dataclass(frozen=True, eq=False)
class Calibrator:
    """Recordings that have been read and checked. `fit` does the work."""

    table: tables.Calibration
    recordings: Recordings
    problem: Problem  # over a plate, if there is one
    priors: HeightPriors
    port_pairs: Index
    is_pulse: bool

    @classmethod
    def of(
        cls,
        table: tables.Calibration,
        recordings: Recordings,
        problem: Problem,
        port_pairs: Index,
        is_pulse: bool,
    ) -> "Calibrator":
        """Return the calibrator for the antenna and band of a survey's problem."""
        height_std, offset_std = table.height_std or 0, table.offset_std or 0
        lowest_station, highest_station = problem.ground.height_span
        heights = list(recordings.heights)
        stated = [*heights, table.bounce.height] if table.bounce else heights
        if stated and max(stated) > MAX_HEIGHT_RATIO * highest_station:
            raise InputError(
                f"calibration: a plate's height is {max(stated):g} m, and no station is above "
                f'{highest_station:g} m; a bare number is in metres, so write "{max(stated):g} cm"'
            )
        if table.bounce:
            heights += height_span(table.bounce.height)
        if not heights:
            return cls(table, recordings, problem, HeightPriors(0, 0, 0), port_pairs, is_pulse)

        lowest, highest = min(heights) - REACH * height_std, max(heights) + REACH * height_std
        room = max(min(lowest, lowest_station) - problem.antenna.depth, 0)
        priors = HeightPriors(height_std, offset_std, -min(REACH * offset_std, room / 2))
        span = (lowest + priors.least_offset, highest + REACH * offset_std)
        plate = Ground((), "pec", {"height": span[0]}, {"height": span})
        is_refined = height_std or offset_std or table.bounce
        with about("calibration.plates"):
            problem = replace(problem, cases=np.inf if is_refined else len(heights))
            problem = problem.over(replace(plate, damping=problem.ground.damping))
        return cls(table, recordings, problem, priors, port_pairs, is_pulse)

    @property
    def _rates(self) -> Complex:
        return np.asarray(self.problem.ground.damping + 2j * np.pi * self.problem.frequencies)

    def fit(self, runner: Runner, gate: Complex | None, stated_noise: float | None) -> Calibration:
        """Return the calibration. `stated_noise` is that of a station, if the study gives it."""
        recordings = self.recordings
        if not len(recordings.heights) and recordings.bounce is None:
            return self._from_free_space(stated_noise)
        model = prepare(self.problem, runner, "Plates", estimate_mesh=False)
        plate = GroundEcho.of(band_of(model), self.port_pairs)

        def plate_echoes(heights: Real) -> Complex:
            return plate.echoes({"height": heights})

        frame_std = self.priors.height_std / np.sqrt(max(1, len(recordings.heights)))
        if self.table.bounce:
            recordings, frame_std = self._with_bounce(recordings, plate, self.table.bounce.height)
        sky_deviations = None
        if self.is_pulse and len(recordings.sweeps) == 1:
            echo = plate_echoes(recordings.heights)[0]
            frequencies, damping = self.problem.frequencies, self.problem.ground.damping
            lone = free_space_from_plate(recordings.plates[0], frequencies, damping, echo)
            recordings, sky_deviations = replace(recordings, sky=lone.sky), lone.deviations

        noise = sweep_noise(recordings.sweeps, stated_noise)
        sweeps = Sweeps(
            recordings.sweeps, recordings.heights, plate_echoes, plate.s_free, noise, gate
        )
        with about(f"calibration.free_space: {self.table.free_space}"):
            check_free_space(sweeps, self.problem.frequencies)
        sweeps, offset = self._refined(sweeps)
        calibration = self._summarised(sweeps, offset, float(frame_std))
        if self.is_pulse and len(sweeps.heights) == 1 and len(sweeps.measured) == 2:
            echo, frequencies = calibration.echoes[0], self.problem.frequencies
            looped = with_repeats(calibration.error_model, frequencies, echo)
            calibration = replace(calibration, error_model=looped)
        if sky_deviations is None:
            return calibration
        modes = direct_wave_modes(sky_deviations, calibration.echoes[0])
        return replace(calibration, modes=np.concatenate([calibration.modes, modes]))

    def _from_free_space(self, stated_noise: float | None) -> Calibration:
        measured = self.recordings.sweeps
        noise = sweep_noise(measured, stated_noise)
        sweeps = Sweeps(measured, np.empty(0), lambda _: measured[:0], 0 * measured[0], noise, None)
        calibration = self._summarised(sweeps, 0.0, 0.0)
        unknown_gain = transmission_mode(calibration.error_model, UNKNOWN_GAIN)
        return replace(calibration, modes=unknown_gain[None])

    def _with_bounce(
        self, recordings: Recordings, plate: GroundEcho, rough_height: float
    ) -> tuple[Recordings, float]:
        """Return the recordings with the bounce as plates, and the error of their zero height."""
        assert recordings.bounce is not None
        if len(recordings.heights):
            raise InputError("calibration: give either plates or bounce")
        with about("calibration.bounce"):
            bounce = fit_bounce(
                recordings.bounce,
                self.problem.frequencies,
                self.problem.ground.damping,
                rough_height,
                lambda heights: plate.echoes({"height": heights}),
                recordings.sky,
            )
        return replace(recordings, plates=bounce.sweeps, heights=bounce.heights), bounce.offset_std

    def _refined(self, sweeps: Sweeps) -> tuple[Sweeps, float]:
        """Return the sweeps without drift and at their best heights, and the origin's offset."""
        if self.table.bounce:
            return sweeps, 0.0
        offset = 0.0
        allows_drift = self.table.drift is None or self.table.drift.gain or self.table.drift.delay
        if self.priors.height_std or self.priors.offset_std:
            shifts, offset = refine_heights(sweeps, self.priors, self.problem.frequencies.max())
            sweeps = replace(sweeps, heights=sweeps.heights + shifts)
        if allows_drift:
            echoes = sweeps.plate_echoes(sweeps.heights + offset)
            sweeps = without_drift(sweeps, echoes, self._rates)
        return sweeps, offset

    def _summarised(self, sweeps: Sweeps, offset: float, frame_std: float) -> Calibration:
        """Return the error model of the refined sweeps, with its uncertainty."""
        heights = sweeps.heights + offset
        plate_echoes = sweeps.plate_echoes(heights)
        echoes, model = sweeps.with_free_space(plate_echoes), sweeps.error_model(plate_echoes)
        noise, residual = sweeps.noise, np.full(model.a.shape, np.nan)
        modes = np.zeros((0, *model.a.shape, TERMS), complex)
        if len(echoes) > TERMS:
            residuals = sweeps.residuals(plate_echoes)
            residual = np.sqrt(residual_variance(residuals))
            noise, modes = misfit_modes(model, echoes, residuals, sweeps.gate is not None)
        if frame_std:
            # If every plate was really this much higher, b has taken up the change in its echo.
            raised = sweeps.plate_echoes(heights + HEIGHT_STEP)
            log_slope = np.mean(raised / plate_echoes - 1, axis=0) / HEIGHT_STEP
            modes = np.concatenate([modes, transmission_mode(model, frame_std * log_slope)[None]])
        return Calibration(
            model,
            echoes,
            noise,
            residual,
            modes,
            heights=sweeps.heights,
            left_out_errors=sweeps.left_out_errors(plate_echoes),
            offset=offset if self.table.offset_std and not self.table.bounce else None,
            frame_std=frame_std,
        )
