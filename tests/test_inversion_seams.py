"""The contracts of responses, terms, shared errors and steps, and the statistics beneath them."""

import numpy as np
import pytest
import xarray as xr

import overground
from field_simulator import BOUNDS, Errors, simulate
from overground import features
from overground.instrument.base import Effect
from overground.instrument.error_model import fit_error_model
from overground.instrument.shared_errors import Covariance
from overground.inversion.noise.whitening import Subspace
from overground.inversion.smoothing import smoothed, walk_steps
from overground.inversion.uncertainty import correlation_inflation
from overground.steps.base import Step
from overground.study.parameters import parse_unknown
from overground.study.unknowns import Parameter
from overground.surveys.select import Window, gate_basis
from support import noise, workers


class Spy(Step):
    """Keeps the inversion as the last step leaves it."""

    def run(self, inversion, claim, runner):
        Spy.inversion = inversion
        return inversion


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """A study for which every step has work to do, its result's folder, and the truth."""
    folder = tmp_path_factory.mktemp("seams")
    keys, truth = simulate(folder, Errors(gain=0.02, spikes=5), 24)
    cores = "".join(f"{n},{truth['top_thickness'][n]}\n" for n in (2, 20))
    (folder / "cores.csv").write_text(f"station,top_thickness\n{cores}")
    parameters = BOUNDS | {"top_eps_r": BOUNDS["top_eps_r"] | {"mean": 5.5, "std": 0.5}}
    keys["invert"] = {
        "parameters": parameters,
        "cores": str(folder / "cores.csv"),
        "smooth": {"top_thickness": 3e-4},
        "draws": 20,
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(features, "STEPS", [*features.STEPS, f"{__name__}:Spy"])
        overground.invert(keys, folder / "whole.zarr")
    return keys, folder, truth | {"common_gain": np.zeros(24)}


def assert_slopes(function, values, parameters):
    """`function(values, wrt)` returns an array and its slopes, which must match differences."""
    slopes = function(values, [parameter.name for parameter in parameters])[1]
    for parameter in parameters:
        step = 1e-6 * (parameter.bounds.high - parameter.bounds.low)
        below, above = (
            function(values | {parameter.name: values[parameter.name] + change}, ())[0]
            for change in (-step, step)
        )
        expected = (above - below) / (2 * step)
        found = slopes.get(parameter.name, 0)
        assert abs(found - expected).max() <= 1e-4 * abs(expected).max(), parameter.name


def test_each_response_has_true_slopes_and_a_direct_term(everything):
    truth, response = everything[2], Spy.inversion.response
    while True:

        def predicted(values, wrt, response=response):
            prediction = response.predict(values, wrt)
            return prediction.spectra, prediction.slopes

        assert_slopes(predicted, truth, response.parameters)
        undistorted = response.predict(truth).spectra / response.distortion(truth)
        echoes = Spy.inversion.model.echoes(truth)
        np.testing.assert_allclose(undistorted, response.recorded(echoes), atol=1e-12)
        if not isinstance(response, Effect):
            break
        response = response.inner


def test_each_term_has_true_slopes_and_the_data_have_unit_variance(everything):
    truth, inversion = everything[2], Spy.inversion
    stations = np.arange(24)
    batch = inversion.fitter.screened(stations, inversion.plan.read(stations).spectra)
    terms = inversion.fitter.objective(batch).terms
    assert len(terms) >= 3 and batch.spoiled.any()
    for term in terms:

        def residuals(values, wrt, term=term):
            found = term.residuals(values, stations, wrt)
            return found.values, found.slopes

        assert_slopes(residuals, truth, inversion.response.parameters)
    assert terms[0].residuals(truth, stations).values.var() == pytest.approx(1, rel=0.1)


PRIOR_ENTRIES = {"std": {"mean": 5.5, "std": 0.5}}  # a sample of each, for a permittivity


@pytest.mark.parametrize("key", features.PRIORS)
def test_each_prior_has_true_slopes_and_tells_values_apart(key):
    entry = {"low": 3, "high": 9} | PRIOR_ENTRIES[key]
    parameter = Parameter("top_eps_r", "1", parse_unknown(entry, "1"))
    prior = features.load(features.PRIORS[key])(parameter, entry[key], None, 5)

    def residuals(values, wrt):
        found = prior.residuals(values, np.arange(5), wrt)
        return found.values, found.slopes

    values = {"top_eps_r": np.linspace(3.1, 8.9, 5)}
    assert_slopes(residuals, values, [parameter])
    assert np.ptp(np.sum(residuals(values, ())[0] ** 2, axis=1)) > 0


def test_a_mistyped_prior_is_offered_its_key(monkeypatch):
    monkeypatch.setitem(features.PRIORS, "laplace", "")
    assert parse_unknown({"low": 3, "high": 9, "laplace": 1}, "1").high == 9
    with pytest.raises(overground.InputError, match="did you mean 'laplace'"):
        parse_unknown({"low": 3, "high": 9, "laplase": 1}, "1")


def test_every_step_resumes_to_the_same_result_on_workers(everything):
    keys, folder, _ = everything
    whole = xr.open_zarr(folder / "whole.zarr").load()
    for name in ("status", "top_depth", "height_draws", "loop_misfit", "top_thickness_smooth"):
        next(
            path for path in (folder / "whole.zarr" / name / "c").rglob("*") if path.is_file()
        ).unlink()
    with workers(2) as client:
        resumed = overground.invert(keys, folder / "whole.zarr", client=client).load()
    xr.testing.assert_equal(resumed, whole)
    assert resumed.attrs["diagnosis"] == whole.attrs["diagnosis"]


def test_a_calibrations_error_is_what_repeated_calibrations_show(here, monkeypatch):
    """The stated shared error of the permittivity, against the scatter of 400 refits."""
    keys, _ = simulate(here, Errors(noise=1e-3, plate_noise=0.02), 1)
    monkeypatch.setattr(features, "STEPS", [*features.STEPS, f"{__name__}:Spy"])
    overground.invert(keys | {"invert": keys["invert"] | {"bayes_calls": 0}})
    inversion = Spy.inversion
    calibration, fit = inversion.shared_errors[0], inversion.pilot_fit(inversion.pilot_values)
    model, echo = calibration.error_model, inversion.model.echoes(fit.values)
    influence = noise((1, 1, *model.a.shape), 1)
    stated = np.linalg.norm(calibration.effects(fit.values, fit.echoes, influence))

    sweeps = model.measured(calibration.echoes)
    refits = (
        fit_error_model(
            calibration.echoes,
            sweeps + calibration.noise * noise(sweeps.shape, 1, seed),
            0 * model.a,
            0,
        )
        for seed in range(1, 401)
    )
    moves = [np.vdot(influence, refit.measured(echo)).real for refit in refits]
    assert stated == pytest.approx(np.std(moves), rel=0.15)


@pytest.mark.parametrize("gate", [None, Window(0, 12e-9)])
@pytest.mark.parametrize("columns", [0, 3])
def test_whitened_noise_has_unit_variance_and_ignores_dropped_points(gate, columns):
    frequencies = np.linspace(1e9, 2e9, 21)
    dropped = np.zeros((21, 2), bool)
    dropped[7, 1] = True
    subspace = Subspace(dropped, gate and gate_basis(frequencies, gate))
    covariance = Covariance(np.linspace([1, 2], [3, 1], 21), noise((2, 21, columns), 3))
    samples = noise((4000, 21, 2), 1, 1) * np.sqrt(covariance.variances)
    samples += np.einsum("tfk,stk->sft", covariance.columns, noise((4000, 2, columns), 1, 2))
    samples[:, 7, 1] = 1e3
    whitening = subspace.whitening(covariance)
    whitened = whitening.apply(samples)
    assert np.sum(abs(whitened) ** 2, axis=1).mean() == pytest.approx(whitening.size, rel=0.02)
    first, second = whitened[0], samples[1]
    assert np.vdot(whitening.adjoint(first), second) == pytest.approx(np.vdot(first, whitened[1]))


def test_correlated_residuals_inflate_variances_as_an_autoregression_does():
    white = noise((50, 2000, 1), 1)
    assert np.mean(correlation_inflation(white) == 0) > 0.95
    correlated = white.copy()
    for index in range(1, 2000):
        correlated[:, index] += 0.6 * correlated[:, index - 1]
    assert correlation_inflation(correlated).mean() == pytest.approx(1.6 / 0.4, rel=0.03)


def test_smoothing_lowers_the_error_and_keeps_a_step():
    truth = np.where(np.arange(400) < 200, 60.0, 75.0)
    values, trusted = truth + np.random.default_rng(0).normal(0, 1, 400), np.arange(400) != 50
    values[50], values[120] = 500, 90  # one known to be doubtful, and one not
    walk = smoothed(values, np.ones(400), np.zeros(400), trusted, np.full(399, 0.1))
    assert np.sqrt(np.mean((walk.means - truth) ** 2)) < 0.3 and abs(walk.means - truth).max() < 1
    assert 0.1 < np.median(walk.stds) < 0.4


def test_smoothing_is_the_gaussian_process_of_a_walk_over_distance():
    random = np.random.default_rng(1)
    gaps = np.append(np.ones(20), [400, *np.full(8, 0.5)])
    steps = walk_steps(0.1, gaps)
    values = np.append(0, np.cumsum(random.normal(0, steps / 3))) + random.normal(0, 0.3, 30)
    walk = smoothed(values, np.ones(30), np.full(30, 0.2), np.ones(30, bool), steps)
    differences = np.diff(np.eye(30), axis=0) / (0.1 * np.sqrt(gaps))[:, None]
    covariance = np.linalg.inv(np.eye(30) + differences.T @ differences)
    np.testing.assert_allclose(walk.means, covariance @ values, atol=1e-3)
    np.testing.assert_allclose(walk.stds, np.sqrt(np.diag(covariance) + 0.2**2), rtol=1e-3)
