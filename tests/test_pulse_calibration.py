"""The calibrations that only a pulse radar has: a bounce, and one plate with no sky."""

import numpy as np
import pytest

from overground import AccuracyWarning, InputError
from overground.instrument.bounce import fit_bounce
from overground.instrument.error_model import ErrorModel
from overground.instrument.lone_plate import free_space_from_plate, with_repeats
from overground.study.loading import load_study
from overground.surveys.pulse import open_pulse_survey
from pulse_simulator import (
    Radar,
    bounce_heights,
    calibration,
    dipole_echo,
    no_echo,
    study,
)

RADAR = Radar()


def opened(folder, radar, sky=True):
    loaded = load_study(study(folder / "plate_0.DZT", calibration(folder, "plate", sky, radar)))
    return open_pulse_survey(loaded, loaded.tables.data)


def plate_echoes(survey):
    """The field of a dipole's image, in closed form."""

    def echoes(heights):
        x = 2 * np.outer(heights, 2 * np.pi * survey.frequencies - 1j * survey.damping) / 299792458
        return (np.exp(-1j * x) * (1 / x - 1j / x**2 - 1 / x**3))[..., None]

    return echoes


def bounced(folder, heights, rough=0.47, sky=True, radar=RADAR, tilt=0.0, seed=0, spoil=None):
    survey = opened(folder, radar)
    strength = 1 + tilt * np.random.default_rng(seed + 50).normal(size=(len(heights), 1))
    echo = dipole_echo(heights) * strength
    if spoil:
        echo[spoil] += 0.3 * dipole_echo([0.6])
    sweeps = survey.recording(radar.record(folder / "bounce.DZT", echo, seed))
    free = survey.recording(folder / "sky.DZT").mean(axis=0) if sky else None
    return fit_bounce(sweeps, survey.frequencies, survey.damping, rough, plate_echoes(survey), free)


def merged(heights):
    return np.array([group.mean() for group in np.array_split(np.sort(heights), 24)])


@pytest.mark.parametrize("sky", [True, False])
@pytest.mark.parametrize(("rough", "window"), [(0.42, 12e-9), (0.52, 7e-9)])
def test_a_bounce_gives_its_heights(tmp_path, sky, rough, window):
    heights = bounce_heights(96)
    radar = Radar(window=window, jitter=15e-12, gain_drift=0.03)
    bounce = bounced(tmp_path, heights, rough, sky, radar)
    errors = bounce.heights - merged(heights)
    assert np.ptp(errors) < 1e-4
    assert abs(errors.mean()) < 2.5 * bounce.offset_std < 0.01


def test_the_offsets_error_bar_holds_when_the_antenna_tilts(tmp_path):
    heights = 0.47 + 0.03 * np.sin(np.arange(48) / 3)
    scores = []
    for seed in range(16):
        bounce = bounced(tmp_path, heights, sky=bool(seed % 2), tilt=0.005, seed=seed)
        scores.append((bounce.heights.mean() - heights.mean()) / bounce.offset_std)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_stray_traces_of_a_bounce_are_left_out(tmp_path):
    bounce = bounced(tmp_path, bounce_heights(96), spoil=slice(40, 44))
    assert bounce.counts.sum() == 92
    expected = merged(np.delete(bounce_heights(96), slice(40, 44)))
    assert abs(bounce.heights - expected).max() < 0.003


@pytest.mark.parametrize("sky", [True, False])
def test_an_antenna_that_stands_still_is_one_plate(tmp_path, sky):
    with pytest.warns(AccuracyWarning, match="hardly moves"):
        bounce = bounced(tmp_path, np.full(40, 0.45), sky=sky)
    assert len(bounce.sweeps) == 1
    assert bounce.offset_std > 0.02


def test_a_few_traces_are_no_bounce(tmp_path):
    with pytest.raises(InputError, match="5 usable trace"):
        bounced(tmp_path, bounce_heights(5))


def test_a_stated_height_far_from_the_phase_centres_warns(tmp_path):
    with pytest.warns(AccuracyWarning, match="as if from 0.47"):
        bounced(tmp_path, bounce_heights(96), rough=0.33)


def lone(folder, radar):
    survey = opened(folder, radar, sky=False)
    plate = survey.recording(folder / "plate_0.DZT").mean(axis=0)
    sky = survey.recording(radar.record(folder / "sky.DZT", no_echo(20))).mean(axis=0)
    echo = plate_echoes(survey)([0.47])[0]
    return free_space_from_plate(plate, survey.frequencies, survey.damping, echo), sky


def test_one_plate_gives_the_direct_wave(tmp_path):
    found, sky = lone(tmp_path, Radar(ringing=0))
    assert np.linalg.norm(found.sky - sky) < 0.01 * np.linalg.norm(sky)


def test_a_reflection_under_the_plates_echo_is_within_the_stated_deviations(tmp_path):
    found, sky = lone(tmp_path, Radar())
    missed, modes = (sky - found.sky)[:, 0], found.deviations[..., 0]
    assert np.linalg.norm(missed) > 0.02 * np.linalg.norm(sky)
    # The error's own direction is the hardest one: it is measured against the spread along it.
    spread = np.linalg.norm((modes @ missed.conj()).real) / np.linalg.norm(missed)
    assert 1 < np.linalg.norm(missed) / spread < 3


def test_one_plates_repeats_give_the_echo_of_a_weaker_reflector(tmp_path):
    survey = opened(tmp_path, RADAR)
    weak = RADAR.record(tmp_path / "weak.DZT", 0.4 * dipole_echo([0.47]).repeat(20, axis=0))
    files = (tmp_path / "sky.DZT", tmp_path / "plate_0.DZT", weak)
    sky, plate, expected = (survey.recording(file).mean(axis=0) for file in files)
    echo = plate_echoes(survey)([0.47])[0]
    straight = ErrorModel(sky, (plate - sky) / echo, 0 * sky)
    looped = with_repeats(straight, survey.frequencies, echo)
    before, after = (np.linalg.norm(m.measured(0.4 * echo) - expected) for m in (straight, looped))
    assert after < 0.25 * before


def test_one_plate_without_a_direct_wave_asks_for_the_sky(tmp_path):
    with pytest.raises(InputError, match="add free_space"):
        lone(tmp_path, Radar(direct=0))
