"""The inversion as its steps first see it: calibrated, with a library and a guess at the noise."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from overground.execution.runner import Runner
from overground.forward.model import band_of
from overground.forward.prepare import prepare
from overground.instrument.base import GroundEcho, Response
from overground.instrument.calibrating import Calibrator
from overground.instrument.calibration import Calibrated, Calibration
from overground.instrument.calibration_errors import calibration_findings
from overground.instrument.shared_errors import Covariance
from overground.inversion.noise.model import NoiseModel
from overground.inversion.search.library import Library
from overground.messages import log
from overground.steps.base import Inversion
from overground.steps.libraries import build_library
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.study.loading import required
from overground.surveys.delays import FEW_FREQUENCIES, delayed, white_floor
from overground.surveys.thinning import ThinnedSurvey
from overground_solver.common import LIGHT_SPEED, Complex, Real
from overground_solver.ground.model import Ground

SHAPE_ENTRIES = 1024  # of the library, from which the surface's echo is averaged
USUAL_NOISE = 0.01  # of the echo, where nothing better is known yet
MODEL_ERROR = 10  # times the solver's tolerance: no noise level is set lower
THINNED_FLOOR = 0.05  # of thinned noise's mean variance, added so that no direction is noiseless


def surface_echo(
    library: Library, response: Response, ground: Ground, frequencies: Real
) -> Complex:
    """Return the shape [frequency, trace] of the surface's echo at zero height, of unit rms.

    With each entry's height undone, the surface's echoes add up and the deeper ones average out.
    """
    entries = library.selection(SHAPE_ENTRIES)
    heights = ground.heights({name: values[entries] for name, values in library.values.items()})
    delays = np.broadcast_to(2 * heights / LIGHT_SPEED, len(entries))
    echoes = response.recorded(library.echoes[entries]) - response.direct_term
    phase = np.angle(np.einsum("eft,fe->ft", echoes, delayed(frequencies, -delays)))
    power = uniform_filter1d(np.mean(abs(echoes) ** 2, axis=0), 3, axis=0).clip(0)
    return np.asarray(np.sqrt(power / (power.mean(axis=0) + 1e-300)) * np.exp(1j * phase))


def least_noise(inversion: Inversion) -> Real:
    """Return the rms [trace] below which the forward model's own error would count as a misfit."""
    response, library = inversion.response, inversion.library
    echoes = library.echoes[library.selection(SHAPE_ENTRIES)]
    recorded = np.mean(abs(response.recorded(echoes) - response.direct_term) ** 2, axis=(0, 1))
    gain = np.sqrt(recorded / (np.mean(abs(echoes) ** 2, axis=(0, 1)) + 1e-300))
    return np.asarray(MODEL_ERROR * inversion.plan.problem.solver.tolerance * gain + 1e-100)


def _thinning_root(plan: Plan) -> Complex | None:
    if not isinstance(plan.survey, ThinnedSurvey):
        return None
    powers, patterns = np.linalg.eigh(plan.survey.noise_correlation())
    powers = np.maximum(powers, THINNED_FLOOR * powers.mean())
    return np.asarray(patterns * np.sqrt(powers) @ patterns.conj().T)


def _first_noise(inversion: Inversion) -> Real:
    """Return the noise's rms [trace], as well as it is known before any fit."""
    plan, response = inversion.plan, inversion.response
    if plan.data.noise:
        return np.full(len(plan.port_pairs), plan.data.noise)
    echoes = plan.pilot.spectra - response.direct_term
    level = USUAL_NOISE * np.sqrt(np.median(np.mean(abs(echoes) ** 2, axis=1), axis=0))
    if len(plan.frequencies) >= FEW_FREQUENCIES:
        level = np.minimum(np.median(white_floor(echoes), axis=0), 5 * level)
    return np.asarray(np.maximum(level, least_noise(inversion)))


def _calibration(plan: Plan, runner: Runner) -> Calibration | None:
    if isinstance(plan.calibration, Calibrator):
        return plan.calibration.fit(runner, plan.subspace.gate, plan.data.noise)
    return plan.calibration


def start(plan: Plan, claim: Claim, runner: Runner) -> Inversion:
    """Return the inversion before its first step, and store its calibration and its method."""
    calibration, problem, sought = _calibration(plan, runner), plan.problem, plan.sought
    if calibration and calibration.offset is not None:
        problem = problem.over(problem.ground, calibration.offset)
    band = band_of(prepare(problem, runner))
    model = GroundEcho.of(band, plan.port_pairs, sought.parameters)
    response = Calibrated(model, calibration.error_model) if calibration else model

    ground, top = band.problem.ground, float(plan.frequencies.max())
    turns = {name: ground.cycles(top, name) for name in sought.spanned}
    library = plan.library or build_library(model, sought.spanned, turns, {}, runner)
    log.info("Library: %s spectra.", f"{len(library):,}")
    zeros = np.zeros(model.s_free.shape)
    noise = NoiseModel(plan.subspace, zeros, Covariance.diagonal(zeros), _thinning_root(plan))
    inversion = Inversion(
        plan,
        model,
        response,
        library,
        turns,
        surface_echo(library, response, ground, plan.frequencies),
        noise,
        sought.priors("station", plan.survey.count),
    )
    inversion = replace(inversion, noise=replace(noise, white=zeros + _first_noise(inversion) ** 2))
    claim.add(band.constants(), band.attrs() | {"library_size": len(library)})
    if calibration is None:
        return inversion
    claim.add(calibration.constants(), calibration.attrs())
    table = required(plan.study.tables.calibration, "calibration")
    findings = calibration_findings(calibration, table, not plan.survey.is_s_parameter)
    return inversion.with_shared_error(calibration).with_findings(*findings)
