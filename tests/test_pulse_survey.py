"""From a pulse radar's traces to spectra. The recordings come from an independent simulator."""

import json
from dataclasses import replace

import numpy as np
import pytest

from overground import AccuracyWarning, InputError
from overground.steps.plan import read_plan
from overground.steps.surface_reflection import SurfaceReflectionStep
from overground.study.loading import load_study
from overground.surveys.pulse import open_pulse_survey
from pulse_simulator import Radar, calibration, dipole_echo, no_echo, road, road_echo, study
from radar_writers import WRITERS, gga, write_csv, write_dzt
from survey_contract import check_survey

QUIET = Radar(noise=0.5, jitter=0, gain_drift=0)
ECHOES = road_echo(**road(6))


def opened(files, table, frequency=None, **data):
    loaded = load_study(
        study(files, table, **data) | ({"frequency": frequency} if frequency else {})
    )
    return open_pulse_survey(loaded, loaded.tables.data)


def spectra(survey):
    measured = survey.read(np.arange(survey.count))
    assert not any(measured.faults)
    return measured.spectra[..., 0]


def transformed(survey, radar, echo):
    """The damped transform of noiseless traces with a long window, at the survey's frequencies."""
    radar = replace(radar, window=36e-9, samples=1536, noise=0, jitter=0, gain_drift=0)
    attrs, interval = survey.attributes(), radar.window / radar.samples
    time = np.arange(radar.samples) * interval - attrs["pulse_origin"]
    kernel = np.exp(-np.outer(time, survey.damping + 2j * np.pi * survey.frequencies))
    return radar.traces(echo) @ kernel * interval / attrs["pulse_scale"]


def error(found, expected):
    """The largest error, where the plate's echo is about 1."""
    return abs(found - expected).max()


@pytest.fixture(scope="module")
def plates(tmp_path_factory):
    return calibration(tmp_path_factory.mktemp("plates"), "plates", radar=QUIET)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gain_db": (-10, 6, 20), "offset": 900},
        {"time_zero": 2.137e-9, "window": 15e-9, "samples": 1024},
        {"time_zero": 0.55e-9, "offset": -700},  # with no quiet samples before the direct wave
        {"samples": 256, "unrecorded_gain": 2.5},
    ],
)
def test_a_road_with_other_settings_than_the_plates_gives_the_same_spectra(
    tmp_path, plates, settings
):
    survey = opened(replace(QUIET, **settings).record(tmp_path / "road.DZT", ECHOES), plates)
    assert error(spectra(survey), transformed(survey, QUIET, ECHOES)) < 3e-3


@pytest.mark.parametrize("ending", [*WRITERS, ".csv"])
def test_every_format_serves_as_a_survey(tmp_path, plates, ending):
    path = WRITERS.get(ending, write_csv)(tmp_path / f"road{ending}", QUIET.traces(ECHOES))
    survey = opened(path, plates, **({"interval": 12e-9 / 512} if ending == ".csv" else {}))
    assert error(spectra(survey), transformed(survey, QUIET, ECHOES)) < 2e-3


@pytest.mark.parametrize("stack", [{}, {"stack": 2}])
def test_a_pulse_survey_keeps_the_contract_of_surveys(tmp_path, plates, stack):
    survey = opened(QUIET.record(tmp_path / "road.DZT", ECHOES), plates, **stack)
    check_survey(survey, QUIET.record(tmp_path / "sky.DZT", no_echo(3)))


def test_the_band_follows_the_noise_and_its_frequencies_are_independent(tmp_path, plates):
    bands = []
    for noise in (5, 300):
        radar = replace(QUIET, noise=noise)
        survey = opened(radar.record(tmp_path / "road.DZT", ECHOES[:1].repeat(400, axis=0)), plates)
        bands.append(np.ptp(survey.frequencies))
        assert survey.damping == 0 and 20 < len(survey.frequencies) < 64
    assert bands[1] < 0.9 * bands[0]
    correlation = np.corrcoef(spectra(survey).T)
    assert abs(np.diagonal(correlation, 1).mean()) < 0.05


def test_the_study_may_set_the_band(tmp_path, plates):
    path = QUIET.record(tmp_path / "road.DZT", ECHOES)
    survey = opened(path, plates, {"start": 1e9, "stop": 6e9, "count": 9})
    assert survey.frequencies[[0, -1]] == pytest.approx([1e9, 6e9], abs=5e7)
    with pytest.raises(InputError, match="only frequencies below"):
        opened(path, plates, {"start": 1e9, "stop": 30e9, "count": 9})


def test_a_window_that_cuts_the_signal_off_is_damped(tmp_path):
    radar = replace(QUIET, window=6.6e-9)
    survey = opened(
        radar.record(tmp_path / "road.DZT", ECHOES), calibration(tmp_path, "plate", True, radar)
    )
    plate = dipole_echo([0.47])
    found = survey.recording(tmp_path / "plate_0.DZT").mean(axis=0).T
    assert survey.damping > 0
    assert error(found, transformed(survey, radar, plate)) < 0.02


def test_a_long_window_is_shortened_to_the_signal(tmp_path):
    radar = replace(QUIET, window=36e-9, samples=2048)
    survey = opened(
        radar.record(tmp_path / "road.DZT", ECHOES), calibration(tmp_path, "plate", True, radar)
    )
    assert len(survey.frequencies) < 80
    assert error(spectra(survey), transformed(survey, radar, ECHOES)) < 2e-3


@pytest.mark.parametrize("sky", [True, False])
def test_a_stack_undoes_jitter_and_bounce(tmp_path, sky):
    ground = {"asphalt_eps_r": 5, "asphalt_thickness": 0.08, "base_eps_r": 11}
    heights = 0.47 + 0.02 * np.tile([-1, 0.4, 1, -0.4], 10)
    radar = replace(QUIET, jitter=40e-12, ringing=float(sky))
    path = radar.record(tmp_path / "road.DZT", road_echo(heights, **ground), spacing=0.05)
    table = calibration(tmp_path, "plates", sky, replace(radar, jitter=0))
    survey = opened(path, table, stack="1 m")
    expected = transformed(survey, radar, road_echo([0.47], **ground))
    assert survey.columns()["distance"].values == pytest.approx([0.475, 1.475])
    assert survey.columns()["scan"].values.tolist() == [0, 20]
    # The mean of the jitter remains, as the station's drift, and does not change magnitudes.
    assert error(abs(spectra(survey)), abs(expected)) < 0.02
    assert error(abs(spectra(opened(path, table)).mean(axis=0)), abs(expected)) > 0.2


def test_stacks_by_count_by_file_and_by_position(tmp_path, plates):
    for name in ("line1.DZT", "line2.DZT"):
        QUIET.record(tmp_path / name, ECHOES, marks=[5])
    lines = tmp_path / "line*.DZT"
    by_count = opened(lines, plates, stack=4).columns()
    assert by_count["file"].values.tolist() == ["line1.DZT"] * 2 + ["line2.DZT"] * 2
    assert by_count["mark"].values.tolist() == [False, True] * 2
    assert [path.name for path in opened(lines, plates, stack="file").paths()] == [
        "line1.DZT",
        "line2.DZT",
    ]
    with pytest.raises(InputError, match=r"line1\.DZT has neither distances nor positions"):
        opened(lines, plates, stack="3 m")
    fixes = f"$GSSIS,1,0\n{gga(50, 4)}\n$GSSIS,5,0\n{gga(50.00004, 4)}\n"  # 1.11 m a trace
    (tmp_path / "line1.DZG").write_text(fixes)
    by_position = opened(tmp_path / "line1.DZT", plates, stack="3 m").columns()
    assert by_position["scan"].values.tolist() == [0, 1, 4]


@pytest.mark.parametrize(("bits", "level"), [(16, 32767), (32, 30000)])
def test_clipping_is_mended_where_it_can_be_and_else_is_a_fault(tmp_path, plates, bits, level):
    radar = replace(QUIET, direct=6000, gain_db=(10,))
    traces = radar.traces(ECHOES)
    late = np.arange(512) > 150
    peaks = abs(traces[:, late]).max(axis=1)
    mild, severe = level * 1.06 / peaks[1], level * 3 / peaks[2]
    traces[1, late] *= mild
    traces[2, late] *= severe
    traces[3] = 0
    whole = write_dzt(tmp_path / "whole.DZT", traces, bits=32, gain_db=(10,))
    clipped = write_dzt(
        tmp_path / "clipped.DZT", traces.clip(-level, level), bits=bits, gain_db=(10,)
    )
    expected, found = (opened(path, plates).read(np.arange(4)) for path in (whole, clipped))
    assert [fault and fault.split(";")[0] for fault in found.faults] == [
        None,
        None,
        "its trace is clipped",
        "its trace is empty",
    ]
    assert error(found.spectra[:2], expected.spectra[:2]) < 3e-3


def test_a_clipped_direct_wave_is_filled_in_from_the_sky(tmp_path, plates):
    loud = replace(QUIET, gain_db=(22, 22, 6, 6, 6, 6, 6))
    with pytest.warns(AccuracyWarning, match="direct wave is clipped.*times too small"):
        survey = opened(loud.record(tmp_path / "road.DZT", ECHOES), plates)
    assert error(spectra(survey), transformed(survey, QUIET, ECHOES)) < 3e-3


def test_a_clipped_plate_is_refused(tmp_path):
    table = calibration(tmp_path, "plate", radar=replace(QUIET, gain_db=(0, 26, 26)))
    survey = opened(QUIET.record(tmp_path / "road.DZT", ECHOES), table)
    with pytest.raises(InputError, match=r"plate_0\.DZT.*clipped; record with less gain"):
        survey.recording(tmp_path / "plate_0.DZT")


def test_a_bounce_that_is_given_as_a_plate_warns(tmp_path):
    table = {"plates": [calibration(tmp_path, "bounce", sky=False)["bounce"]]}
    with pytest.warns(AccuracyWarning, match=r"the antenna moves by 2\d mm"):
        opened(QUIET.record(tmp_path / "road.DZT", ECHOES), table)


def test_other_filters_than_the_plates_warn(tmp_path, plates):
    with pytest.warns(AccuracyWarning, match=r"road.DZT.*FIR low-pass 3000 MHz"):
        opened(QUIET.record(tmp_path / "road.DZT", ECHOES, low_pass=3e9), plates)


@pytest.mark.parametrize("sky", [True, False])
def test_without_a_direct_wave_the_plates_echoes_keep_their_delays(tmp_path, sky):
    radar = replace(QUIET, direct=0)
    table = calibration(tmp_path, "plates", sky, radar)
    survey = opened(radar.record(tmp_path / "road.DZT", ECHOES), table)
    found = survey.recording(tmp_path / "plate_3.DZT").mean(axis=0).T
    assert error(found, transformed(survey, radar, dipole_echo([0.52]))) < 3e-3


def test_recordings_lose_their_jitter_and_drift(tmp_path, plates):
    survey = opened(QUIET.record(tmp_path / "road.DZT", ECHOES), plates)
    unsteady = replace(QUIET, jitter=50e-12, gain_drift=0.05, time_zero=1.9e-9)
    found = survey.recording(unsteady.record(tmp_path / "sky.DZT", no_echo(9)))[..., 0]
    assert error(found, transformed(survey, QUIET, no_echo(1))) < 2e-3


def test_one_interval_is_not_forced_on_files_with_different_windows(tmp_path, plates):
    path = replace(QUIET, window=15e-9).record(tmp_path / "road.DZT", ECHOES)
    with pytest.raises(InputError, match="cannot hold for both road"):
        opened(path, plates, interval=15e-9 / 512)


def test_a_layer_named_surface_keeps_its_names(tmp_path, plates):
    tables = study(QUIET.record(tmp_path / "road.DZT", ECHOES), plates)
    tables = json.loads(json.dumps(tables).replace('"asphalt', '"surface'))
    part = SurfaceReflectionStep().layout(read_plan(load_study(tables)))
    assert set(part.variables) == {"surface_reflection_eps_r", "surface_reflection_thickness"}


@pytest.mark.parametrize("interval", ["23.4 ns", "12 ns"])
def test_an_interval_in_the_wrong_unit_or_the_whole_window_is_named(tmp_path, plates, interval):
    path = write_csv(tmp_path / "road.csv", QUIET.traces(ECHOES))
    with pytest.raises(InputError, match="time between two samples"):
        opened(path, plates, interval=interval)


def test_another_polarity_is_reported(tmp_path, plates):
    path = write_dzt(tmp_path / "road.DZT", -QUIET.traces(ECHOES))
    with pytest.warns(AccuracyWarning, match="another shape"):
        opened(path, plates)


def test_a_range_gain_that_the_header_lacks_is_reported(tmp_path, plates):
    path = write_dzt(tmp_path / "road.DZT", Radar(gain_db=(0, 8)).traces(ECHOES))
    with pytest.warns(AccuracyWarning, match="range gain that the file does not record"):
        opened(path, plates)
