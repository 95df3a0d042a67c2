"""A simulated road survey behind a cable, with errors that the study knows nothing of."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

import overground
from support import METAL, POINT, between, write_touchstone

BAND = {"start": 0.8e9, "stop": 2.6e9, "count": 46}
FREQUENCIES = np.linspace(BAND["start"], BAND["stop"], BAND["count"])
BOUNDS = between(
    height=(0.25, 0.45), top_eps_r=(3, 9), top_thickness=(0.02, 0.2), base_eps_r=(4, 25)
)
PLATES = (0.26, 0.3, 0.35, 0.39, 0.44)
ECHO = 0.01  # about the rms of the road's echo, as recorded
C = 299_792_458.0


@dataclass(frozen=True)
class Errors:
    """Sizes of noise, clutter and spikes are fractions of the road's echo."""

    noise: float = 0.02
    plate_noise: float = 0.002
    gain: float = 0  # rms; it wanders slowly
    jitter: float = 0  # s rms; it is new at each station
    clutter: float = 0  # stones, from just under the surface to well below the base's top
    interference: float = 0  # at one frequency, with a new phase at each station
    spikes: float = 0  # at one point of every tenth station
    deep_contrast: float = 1  # of the permittivity under the base, 0.25 to 0.4 m down
    top_sigma: float = 0.005  # the study always says 0.005
    calibration_gain: float = 0  # of the echo, between the plates and the road


@cache
def _model(layers):
    ranges = BOUNDS | between(
        top_sigma=(0.001, 0.05), base_thickness=(0.1, 0.5), deep_eps_r=(4, 60)
    )
    road = [{"name": "top"}, {"name": "base", "sigma": 0.02}, {"name": "deep", "sigma": 0.02}]
    ground, parameters = (
        (road, ranges) if layers == "road" else (METAL, {"height": BOUNDS["height"]})
    )
    return overground.forward_model(
        {
            "antenna": POINT,
            "frequency": BAND,
            "ground": {"layers": ground},
            "invert": {"parameters": parameters},
        }
    )


def _wander(random, count, stations):
    """A smooth random curve of unit rms that changes over about so many stations."""
    periods = stations * random.uniform(4, 12, (6, 1))
    phases = random.uniform(0, 2 * np.pi, (6, 1))
    return np.sin(2 * np.pi * np.arange(count) / periods + phases).sum(axis=0) / np.sqrt(3)


def _complex_noise(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _delayed(delays):
    return np.exp(-2j * np.pi * FREQUENCIES * np.asarray(delays)[..., None])


def _through_cable(echo):
    direct = 0.04 * _delayed(0.1e-9) + 0.08 * _delayed(2.9e-9)
    return direct + 0.8 * _delayed(3e-9) * echo / (1 - 0.2 * _delayed(0.3e-9) * echo)


def road(count, random):
    """The truth: a smooth road with one step in thickness, under a bouncing antenna."""
    step = np.where(np.arange(count) < count / 2, -0.01, 0.01)
    return {
        "height": np.clip(0.35 + 0.015 * _wander(random, count, 2), 0.27, 0.43),
        "top_eps_r": 5.5 + 0.25 * _wander(random, count, 25),
        "top_thickness": 0.09 + step + 0.005 * _wander(random, count, 20),
        "base_eps_r": 13 + _wander(random, count, 20),
    }


def simulate(folder, errors, count, seed=0, **changes):
    """Write a survey and its calibration. Return the study and the truth."""
    random = np.random.default_rng(seed)
    truth = road(count, random) | {name: np.full(count, v) for name, v in changes.items()}
    hidden = {
        "top_sigma": errors.top_sigma,
        "base_thickness": np.clip(0.23 + 0.04 * _wander(random, count, 8), 0.12, 0.45),
        "deep_eps_r": truth["base_eps_r"] * errors.deep_contrast,
    }
    echo = _model("road")(truth | hidden)[..., 0, 0]

    surface = 2 * truth["height"][:, None] / C
    below = random.uniform(0.5e-9, 6e-9, (count, 12))
    stones = _complex_noise(random, count, 12) * np.exp(-below / 8e-9) / np.sqrt(5.6)
    spreading = FREQUENCIES.mean() / FREQUENCIES
    echo += (
        errors.clutter
        * ECHO
        * spreading
        * np.einsum("sn,snf->sf", stones, _delayed(surface + below))
    )

    truth["drift_gain"] = errors.gain * _wander(random, count, 15)
    truth["drift_delay"] = errors.jitter * random.normal(size=count)
    s = _through_cable(echo * (1 + errors.calibration_gain))
    s *= (1 + truth["drift_gain"][:, None]) * _delayed(truth["drift_delay"])
    s += errors.noise * ECHO * _complex_noise(random, *s.shape)
    s[:, 40] += errors.interference * ECHO * _complex_noise(random, count)
    spiked = np.arange(3, count, 10)
    s[spiked, random.integers(0, len(FREQUENCIES), len(spiked))] += errors.spikes * ECHO
    survey = xr.Dataset(
        {"s": (("station", "frequency"), s), "distance": ("station", 0.25 * np.arange(count))},
        {"frequency": FREQUENCIES},
    )
    survey.to_zarr(folder / "line.zarr", mode="w", consolidated=False)

    def recorded(name, echo):
        noise = errors.plate_noise * ECHO * _complex_noise(random, len(FREQUENCIES))
        return write_touchstone(folder / name, FREQUENCIES, _through_cable(echo) + noise)

    plates = [
        {"file": recorded(f"plate{n}.s1p", _model("plate")(height=h)[:, 0, 0]), "height": h}
        for n, h in enumerate(PLATES)
    ]
    study = {
        "antenna": POINT,
        "ground": {"layers": [{"name": "top", "sigma": 0.005}, {"name": "base", "sigma": 0.02}]},
        "data": {"files": str(folder / "line.zarr")},
        "calibration": {"free_space": recorded("sky.s1p", 0), "plates": plates},
        "invert": {"parameters": dict(BOUNDS)},
    }
    return study, truth


def deviations(result, truth, name, ending=""):
    """The errors over their standard deviations, at the stations where `name` is ok."""
    z = (result[name + ending].values - truth[name]) / result[f"{name}{ending}_std"].values
    return z[result[f"{name}_status"].values == "ok"]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
