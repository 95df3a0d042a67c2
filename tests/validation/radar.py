"""A pulse radar, from its files to a road. Its simulator shares no code with Overground."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import overground
from pulse_simulator import Radar, calibration, road, road_echo, study

# The road is recorded with a range gain and another time zero, and drifts more than the plate did.
ON_THE_ROAD = Radar(gain_db=(2, 4, 14), time_zero=1.5e-9, gain_drift=0.02, jitter=8e-12, noise=20)
OVERLAYS = np.array([10, 15, 20, 25, 30, 40, 50, 75, 100, 150]) * 1e-3  # m
STATIONS_EACH = 16
RESOLVED = 0.1  # the rms error of a thickness that counts as resolved, over that thickness
CALIBRATIONS = {"bounce": "a bounce", "plates": "four plates", "plate": "one plate"}
DAYS = 2  # calibrations of each kind, since all stations share the error of one


def inverted(name, truth, kind, sky=True, seed=0, radar=None, thinnest=0.02):
    folder = Path(name).resolve()
    folder.mkdir(exist_ok=True)
    radar = radar or Radar()
    on_the_road = replace(ON_THE_ROAD, window=radar.window, ringing=radar.ringing)
    file = on_the_road.record(folder / "road.DZT", road_echo(**truth), seed)
    table = calibration(folder, kind, sky, radar, 10 * seed)
    return overground.invert(study(file, table, thinnest), folder / "result.zarr", overwrite=True)


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis=axis))


def thinnest_resolved(errors):
    """Return the overlay from which on all are resolved, in mm. A missing value is a failure."""
    failed = np.flatnonzero(~(errors <= RESOLVED * OVERLAYS))
    return 1e3 * np.append(OVERLAYS, np.inf)[failed.max(initial=-1) + 1]


def overlays():
    truth = road(len(OVERLAYS) * STATIONS_EACH)
    truth["asphalt_thickness"] = OVERLAYS.repeat(STATIONS_EACH)
    result = inverted("overlays", truth, "bounce", thinnest=0.005)

    def errors(prefix, name):
        found = result[f"{prefix}_{name}"].values - truth[f"asphalt_{name}"]
        return rms(found.reshape(len(OVERLAYS), -1), axis=1)

    ours, theirs = errors("asphalt", "thickness"), errors("surface", "thickness")
    ours_eps_r, theirs_eps_r = errors("asphalt", "eps_r"), errors("surface", "eps_r")
    for index, overlay in enumerate(OVERLAYS):
        yield (
            f"Overlay of {1e3 * overlay:.0f} mm, rms error in mm (permittivity "
            f"{ours_eps_r[index]:.2g}; surface reflection {1e3 * theirs[index]:.2g} mm and "
            f"{theirs_eps_r[index]:.2g})",
            1e3 * ours[index],
            0.1 + 5 * overlay,
        )
    yield "Thinnest overlay resolved to 10 %, in mm", thinnest_resolved(ours), 10
    yield "The same by surface reflection", thinnest_resolved(theirs), 30


def calibrations():
    names = ("asphalt_eps_r", "asphalt_thickness", "base_eps_r")
    for kind, title in CALIBRATIONS.items():
        for sky in (True, False):
            errors, stds, ok = [], [], []
            for day in range(DAYS):
                truth = road(40, day)
                result = inverted(f"{kind}_{sky}", truth, kind, sky, day)
                errors.append([result[name].values - truth[name] for name in names])
                stds.append([result[f"{name}_std"].values for name in names])
                ok.append(result["status"].values == "ok")
            errors, stds = np.hstack(errors), np.hstack(stds)
            error, std = rms(errors, axis=1), np.median(stds, axis=1)
            yield (
                f"Pulse radar with {title} and {'the' if sky else 'no'} sky ({np.mean(ok):.0%} ok; "
                f"permittivity off by {error[0]:.2g} ± {std[0]:.2g}, thickness by "
                f"{1e3 * error[1]:.2g} ± {1e3 * std[1]:.2g} mm): truths beyond 2 σ",
                np.mean(~(abs(errors) <= 2 * stds), axis=1).max(),
                0.12,
            )


CHECKS = [overlays, calibrations]
