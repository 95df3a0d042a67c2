"""What every kind of antenna must do. A new kind's test calls `check_antenna` on a study of it."""

import pickle

import numpy as np

import overground
from overground.antennas.base import antenna_model
from overground.forward.model import band_of
from overground.study.loading import load_study


def check_antenna(study, folder):
    """The study's [sweep] must list a few values for each of some parameters."""
    model = overground.forward_model(study)
    check_cheap_facts(study, model)
    axes = study["sweep"]["parameters"]
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    s = model(grid)
    assert s.shape[len(axes) :] == (len(model.frequencies), len(model.ports), len(model.ports))
    assert np.isfinite(s).all() and abs(s - model.s_free).max() > 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model))(grid), s)
    if not band_of(model).problem.antenna.includes_instrument:
        np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-6)  # reciprocal
        assert np.linalg.norm(s, 2, axis=(-2, -1)).max() < 1 + 1e-5  # passive
    check_slopes(model)

    result = overground.sweep(study, folder / "contract.zarr")
    np.testing.assert_allclose(result["s"], s, rtol=0, atol=2e-6 * max(1, abs(s).max()))
    assert result["port_in"].values.tolist() == model.ports
    assert band_of(model).constants().keys() <= result.variables.keys()
    assert band_of(model).attrs().keys() <= result.attrs.keys()


def check_cheap_facts(study, model):
    """What is known before anything is solved must not change afterwards."""
    fresh = antenna_model(load_study(study), model.frequencies)
    ready = band_of(model).problem.antenna
    assert fresh.ports == model.ports
    assert (fresh.fingerprint, fresh.depth) == (ready.fingerprint, ready.depth)
    assert fresh.impedances is None or len(fresh.impedances) == len(fresh.ports)


def check_slopes(model):
    middle = {name: (low + high) / 2 for name, (low, high) in model.ranges.items()}
    _, slopes = model(middle, derivatives=True)
    for name, (low, high) in model.ranges.items():
        step = 1e-4 * (high - low)
        below, above = model(middle | {name: middle[name] + np.array([-step, step])})
        difference = (above - below) / (2 * step)
        np.testing.assert_allclose(slopes[name], difference, atol=1e-4 * abs(difference).max())
