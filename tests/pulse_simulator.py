"""A simulated air-launched pulse radar that shares no code with Overground.

The echo is a dipole's Sommerfeld integral, on a grid of frequencies so fine that nothing wraps
around in time. It is then sampled, cut off, amplified, rounded and written as a radar would.
"""

from dataclasses import dataclass

import numpy as np

from radar_writers import gain_curve, write_dzt

LIGHT_SPEED = 299_792_458.0
VACUUM_PERMITTIVITY = 8.8541878e-12
FREQUENCIES = np.arange(1, 260) / 40e-9
NODES, WEIGHTS = np.polynomial.laguerre.laggauss(6)
ASPHALT_SIGMA, BASE_SIGMA = 0.004, 0.015  # S/m


def dipole_echo(height, layers=None):
    """Return [case, frequency] over metal, or over layers of (eps_r, sigma, thickness)."""

    def per_case(values):
        return np.reshape(values, (-1, 1, 1))

    omega = 2 * np.pi * FREQUENCIES[:, None]
    k = omega / LIGHT_SPEED
    path = 2 * k * per_case(height)
    cosine = 1 - 1j * NODES / path
    te, tm = -1, 1
    if layers:
        eps = [1] + [per_case(e) - 1j * s / (omega * VACUUM_PERMITTIVITY) for e, s, _ in layers]
        kz = [cosine] + [np.sqrt(e - 1 + cosine**2) for e in eps[1:]]
        te = tm = 0
        for n in reversed(range(len(layers))):
            trip = np.exp(-2j * k * kz[n + 1] * per_case(layers[n][2]))
            r_te = (kz[n] - kz[n + 1]) / (kz[n] + kz[n + 1])
            upper, lower = eps[n + 1] * kz[n], eps[n] * kz[n + 1]
            r_tm = (upper - lower) / (upper + lower)
            te = (r_te + te * trip) / (1 + r_te * te * trip)
            tm = (r_tm + tm * trip) / (1 + r_tm * tm * trip)
    return ((te - cosine**2 * tm) * np.exp(-1j * path) / path) @ WEIGHTS


def road_echo(height, asphalt_eps_r, asphalt_thickness, base_eps_r):
    layers = [(asphalt_eps_r, ASPHALT_SIGMA, asphalt_thickness), (base_eps_r, BASE_SIGMA, 0)]
    return dipole_echo(height, layers)


def road(count, seed=0, thickness=(0.04, 0.12)):
    random = np.random.default_rng(seed)
    return {
        "height": random.uniform(0.44, 0.50, count),
        "asphalt_eps_r": random.uniform(4.5, 6.5, count),
        "asphalt_thickness": random.uniform(*thickness, count),
        "base_eps_r": random.uniform(9, 14, count),
    }


@dataclass(frozen=True)
class Radar:
    """A 2 GHz radar whose antenna rings, and has a reflection of its own near the ground's echo."""

    window: float = 12e-9
    samples: int = 512
    time_zero: float = 1.3e-9
    gain_db: tuple = (0,)
    unrecorded_gain: float = 1
    offset: float = 0
    noise: float = 12
    jitter: float = 4e-12
    gain_drift: float = 0.01
    direct: float = 6000
    ringing: float = 1

    def traces(self, echo, seed=0):
        """Return the stored samples [trace, sample] for the echoes [trace, frequency]."""
        random, f = np.random.default_rng(seed), FREQUENCIES

        def delay(seconds):
            return np.exp(-2j * np.pi * f * seconds)

        ricker = (f / 2e9) ** 2 * np.exp(-((f / 2e9) ** 2))
        ricker /= ricker.sum()
        rings = 0.2 * delay(0.8e-9) - 0.06 * delay(1.5e-9) + 0.03 * delay(3.3e-9)
        a = self.direct * ricker * (1 + self.ringing * rings)
        b = 2e5 * ricker * f / 2e9 * delay(0.7e-9) * (1 + 0.12 * delay(0.6e-9))
        c = 1.2j * f / 2e9 * delay(0.3e-9)
        count = len(echo)
        drift = 1 + self.gain_drift * random.normal(size=(count, 1))
        drift = drift * delay(self.time_zero + self.jitter * random.normal(size=(count, 1)))
        time = np.arange(self.samples) * self.window / self.samples
        spectra = self.unrecorded_gain * drift * (a + b * echo / (1 - c * echo))
        signal = (spectra @ np.exp(2j * np.pi * np.outer(f, time))).real
        signal += self.noise * random.normal(size=signal.shape)
        return signal * gain_curve(self.gain_db, self.samples) + self.offset

    def record(self, path, echo, seed=0, **settings):
        traces = self.traces(echo, seed)
        return write_dzt(path, traces, self.window, gain_db=self.gain_db, **settings)


def no_echo(count):
    return np.zeros((count, len(FREQUENCIES)))


def bounce_heights(count):
    return 0.47 + 0.05 * np.sin(np.arange(count) / 5) * np.cos(np.arange(count) / 37)


def calibration(folder, kind, sky=True, radar=None, seed=0):
    """Write a calibration of the kind "bounce", "plates" or "plate", and return its table."""
    radar, table = radar or Radar(), {}
    if sky:
        table["free_space"] = str(radar.record(folder / "sky.DZT", no_echo(20), seed + 100))
    if kind == "bounce":
        file = radar.record(folder / "bounce.DZT", dipole_echo(bounce_heights(120)), seed + 101)
        return table | {"bounce": {"file": str(file), "height": 0.48}}
    table["plates"] = []
    for number, height in enumerate([0.47] if kind == "plate" else [0.42, 0.445, 0.48, 0.52]):
        echo = dipole_echo([height]).repeat(20, axis=0)
        file = radar.record(folder / f"plate_{number}.DZT", echo, seed + 102 + number)
        table["plates"].append({"file": str(file), "height": height})
    return table


def study(files, calibration, thinnest=0.02, **data):
    return {
        "antenna": {"kind": "hertzian"},
        "ground": {
            "layers": [
                {"name": "asphalt", "sigma": ASPHALT_SIGMA},
                {"name": "base", "sigma": BASE_SIGMA},
            ]
        },
        "data": {"files": str(files), **data},
        "calibration": calibration,
        "invert": {
            "parameters": {
                "height": {"low": 0.4, "high": 0.54},
                "asphalt_eps_r": {"low": 3, "high": 9},
                "asphalt_thickness": {"low": thinnest, "high": 0.17},
                "base_eps_r": {"low": 5, "high": 20},
            }
        },
    }
