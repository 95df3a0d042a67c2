"""What every `Survey` must do. The tests of each kind of survey run theirs through this."""

import json
import pickle

import numpy as np
import pytest

from overground import InputError


def check_survey(survey, recording):
    """Check a survey of three or more stations, and a calibration file of its instrument."""
    assert survey.count >= 3
    frequencies = survey.frequencies
    assert frequencies.ndim == 1 and frequencies[0] > 0 and (np.diff(frequencies) > 0).all()
    assert survey.damping >= 0
    assert isinstance(survey.is_s_parameter, bool)

    survey = survey.referred_to(None)
    every = np.arange(survey.count)
    whole = survey.read(every)
    usable = np.array([fault is None for fault in whole.faults])
    assert whole.spectra.dtype == np.complex128
    assert whole.spectra.ndim == 3 and whole.spectra.shape[:2] == (survey.count, len(frequencies))
    assert len(usable) == survey.count and usable.any()
    assert all(fault is None or (isinstance(fault, str) and fault) for fault in whole.faults)
    assert np.isfinite(whole.spectra[usable]).all()
    rounding = 1e-9 * abs(whole.spectra[usable]).max()

    def assert_reads_the_same(other, stations, kept=slice(None)):
        part = other.read(stations)
        assert part.faults == [whole.faults[station] for station in stations]
        np.testing.assert_allclose(
            part.spectra[usable[stations]],
            whole.spectra[stations[usable[stations]]][:, kept],
            atol=rounding,
        )

    # A station does not depend on its chunk, on the worker, or on the other frequencies.
    for stations in (every[:1], every[1:], every[::2], every[-1:]):
        assert_reads_the_same(survey, stations)
    on_worker = pickle.loads(pickle.dumps(survey))
    assert_reads_the_same(on_worker, every)
    thinned = survey.at(frequencies[1::2])
    np.testing.assert_array_equal(thinned.frequencies, frequencies[1::2])
    np.testing.assert_array_equal(survey.frequencies, frequencies)
    assert_reads_the_same(thinned, every, slice(1, None, 2))

    sweeps = survey.recording(recording)
    assert len(sweeps) >= 1 and sweeps.shape[1:] == whole.spectra.shape[1:]
    assert np.isfinite(sweeps).all()
    np.testing.assert_allclose(
        thinned.recording(recording), sweeps[:, 1::2], atol=1e-9 * abs(sweeps).max()
    )
    with pytest.raises(InputError, match="absent"):
        survey.recording(recording.with_stem("absent"))

    assert len(survey.paths()) in (0, survey.count)
    assert all(column.values.shape == (survey.count,) for column in survey.columns().values())
    assert survey.identity()
    assert json.dumps(on_worker.identity()) == json.dumps(survey.identity())
    json.dumps(survey.attributes())
