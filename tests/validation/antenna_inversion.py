"""Inversions that test the antenna's model. Their figures are in docs/validation.md."""

import os
from pathlib import Path

import numpy as np

import overground
from support import METAL, between, study, write_dataset, write_touchstone
from validation.antennas import BOWTIE, swept

POINT_LIMITS = {0.15: 0.15, 0.3: 0.1, 0.6: 0.02, 1.2: 0.005}  # by height


def pair_inversion():
    truth = {"top_thickness": 0.08, "top_eps_r": 5.5, "base_eps_r": 12}
    layers = [
        {"name": "top", "eps_r": 5.5, "sigma": 0.005, "thickness": 0.08},
        {"name": "base", "eps_r": 12, "sigma": 0.02},
    ]
    pair = BOWTIE | {"mesh_size": 0.02, "pair": 0.16}
    keys = study(pair, layers, 0.01, {"start": 5e8, "stop": 1.5e9, "count": 11})
    simulated = swept(keys, method="fullwave")
    write_dataset("pair.zarr", simulated["frequency"].values, simulated["s"].values[None])
    bounds = between(top_thickness=(0.02, 0.2), top_eps_r=(3, 9), base_eps_r=(4, 25))
    data = {"files": "pair.zarr", "s_parameters": ["S11", "S21"]}
    result = overground.invert(keys | {"data": data, "invert": {"parameters": bounds}})
    worst = max(abs(result[name].item() / value - 1) for name, value in truth.items())
    yield "Bowtie pair at 10 mm, from `fullwave` data: worst relative error", worst, 1e-6


def no_antenna_model():
    """A bowtie's simulated data, inverted as a point dipole's with free space and four plates."""
    band = {"start": 0.8e9, "stop": 2.6e9, "count": 19}
    soil = [{"name": "soil", "eps_r": 9, "sigma": 0.01}]

    def saved(name, s):
        return write_touchstone(f"{name}.s1p", s["frequency"].values, s.values)

    for height, limit in POINT_LIMITS.items():
        heights = {"height": height + np.array([-0.045, -0.02, 0.01, 0.04])}
        over_metal = swept(study(BOWTIE, METAL, frequency=band, sweep={"parameters": heights}))
        plates = [
            {"file": saved(f"plate{number}", s), "height": s["height"].item()}
            for number, s in enumerate(over_metal["s"])
        ]
        bounds = between(height=(height - 0.04, height + 0.04), soil_eps_r=(2, 30))
        keys = study(
            layers=soil,
            frequency=band,
            data={"files": saved("soil", swept(study(BOWTIE, soil, height, band))["s"])},
            calibration={"free_space": saved("sky", over_metal["s_free"]), "plates": plates},
            invert={"parameters": bounds, "bayes_calls": 0},
        )
        error = abs(overground.invert(keys)["soil_eps_r"].item() / 9 - 1)
        yield (
            f"A 244 mm bowtie taken for a point at {height} m: relative error of ε_r",
            error,
            limit,
        )


def measured_plate():
    """The public sweeps of PinkR1ver, each named for its distance in cm. Skipped without them."""
    if "OVERGROUND_TEST_DATA" not in os.environ:
        return
    folder = Path(os.environ["OVERGROUND_TEST_DATA"]) / "plate_sweep"
    unseen, plates = (24, 40, 60), (20, 28, 36, 45, 55, 65, 75)
    calibration = {
        "free_space": folder / "MC.S2P",
        "plates": [{"file": folder / f"{cm}.S2P", "height": cm / 100} for cm in plates],
        "height_std": "10 mm",
        "offset_std": "50 mm",
    }
    keys = study(
        layers=METAL,
        frequency={"start": 1.5e9, "stop": 4.5e9, "count": 150},
        data={"files": [folder / f"{cm}.S2P" for cm in unseen], "s_parameters": ["S11"]},
        calibration=calibration,
        invert={"parameters": between(height=(0.15, 0.9))},
    )
    errors = 1e3 * overground.invert(keys)["height"].values - 10 * np.array(unseen)
    yield "Measured distance to a plate: worst error, mm", abs(errors).max(), 20


CHECKS = [pair_inversion, no_antenna_model, measured_plate]
