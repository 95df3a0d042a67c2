"""The forward model against laws, the paper and its own full-wave route."""

import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import overground
from support import (
    GUIDES,
    METAL,
    ROOT,
    between,
    guide_errors,
    run,
    straight_guide,
    study,
    whole_matrix,
    write_dataset,
    write_touchstone,
)

HORN = {
    "kind": "horn",
    "aperture": [0.22, 0.11],
    "waveguide": [0.11, 0.055],
    "flare_length": 0.08,
    "waveguide_length": 0.08,
}
BOWTIE = {"kind": "bowtie", "length": 0.2, "width": 0.14, "mesh_size": 0.01}
THREE = [
    {"name": "a", "eps_r": 5, "sigma": 0.005, "thickness": 0.05},
    {"name": "b", "eps_r": 9, "sigma": 0.01, "thickness": 0.1},
    {"name": "c", "eps_r": 16, "sigma": 0.03},
]
GROUNDS = {"metal": METAL, "wet soil": [{"eps_r": 25, "sigma": 0.1}], "three layers": THREE}


def swept(keys, method="auto"):
    return overground.sweep(
        keys | {"solver": {"method": method}}, "latest.zarr", overwrite=True
    ).load()


def workflow(name):
    return subprocess.run(
        [sys.executable, ROOT / f"workflows/{name}/run.py", name],
        check=True,
        capture_output=True,
        text=True,
    ).stdout


def guides():
    for shape, keys in GUIDES.items():
        before = 1
        for cells in (8, 12, 20):
            reflection, transmission = guide_errors(straight_guide(Path(), shape, cells), *keys)
            yield (
                f"Straight {shape} guide, {cells} cells across: reflection",
                reflection,
                min(before, 1 if cells == 8 else 0.01),
            )
            before = reflection
        yield (
            f"Straight {shape} guide, 20 cells: transmission against exp(−jβl)",
            transmission,
            0.01,
        )


def horn():
    keys = study(HORN, METAL, 0.2, 3.5e9)
    matrix = whole_matrix(overground.gsm(keys, "horn.zarr", overwrite=True))
    yield "Horn's GSM: asymmetry", abs(matrix - matrix.T).max(), 1e-9
    yield (
        "Horn's GSM: departure from unitary",
        abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max(),
        1e-3,
    )
    run("export", "horn.zarr", "-o", "horn.msh", "--overwrite")
    own = {
        "kind": "mesh",
        "path": "horn.msh",
        "unit": "m",
        "feeds": [{"kind": "waveguide", "group": "feed1"}],
    }
    s = swept(keys)["s"].values
    yield (
        "Horn exported and read back as a user's mesh",
        abs(swept(keys | {"antenna": own})["s"].values - s).max(),
        0.01,
    )
    yield (
        "Horn: default mesh against 5 mm cells",
        abs(swept(keys | {"antenna": HORN | {"mesh_size": 0.005}})["s"].values - s).max(),
        0.015,
    )


def paper():
    workflow("paper")
    figures = json.loads(Path("paper/figures.json").read_text())
    for name in ("metal_200", "sea_10", "sea_500", "five_layers", "metal_100"):
        yield (
            f"Horn, GSM route against `fullwave`, 3.2 to 3.8 GHz: {name}",
            figures[f"{name}_gsm"],
            5e-3 if name == "metal_100" else 1e-4,
        )
    yield "L = 12 over metal at 200 mm, 3.2 to 3.5 GHz", figures["degree_12_to_3.5_ghz"], 0.01
    yield "L = 12 over metal at 200 mm, 3.2 to 3.8 GHz", figures["degree_12"], 0.01
    yield "L = 12, 3.2 to 3.8 GHz, for a 180 × 165 mm aperture", figures["degree_12_squarer"], 0.01


def near_ground():
    for name, layers in GROUNDS.items():
        for label, keys, limit in (
            ("Horn at 5 mm, 3.5 GHz", study(HORN, layers, 0.085, 3.5e9), 1e-3),
            (
                "Bowtie at 5 to 60 mm, 0.5 to 2 GHz",
                study(
                    BOWTIE,
                    layers,
                    0.06,
                    [5e8, 1e9, 1.5e9, 2e9],
                    sweep={"parameters": {"height": [0.005, 0.015, 0.06]}},
                ),
                2e-4,
            ),
        ):
            yield (
                f"{label}, against `fullwave`: {name}",
                abs(swept(keys)["s"].values - swept(keys, "fullwave")["s"].values).max(),
                limit,
            )


def pair_inversion():
    truth = {"top_thickness": 0.08, "top_eps_r": 5.5, "base_eps_r": 12}
    layers = [
        {"name": "top", "eps_r": 5.5, "sigma": 0.005, "thickness": 0.08},
        {"name": "base", "eps_r": 12, "sigma": 0.02},
    ]
    keys = study(
        BOWTIE | {"mesh_size": 0.02, "pair": 0.16},
        layers,
        0.01,
        {"start": 5e8, "stop": 1.5e9, "count": 11},
    )
    data = swept(keys, "fullwave")
    write_dataset("pair.zarr", data["frequency"].values, data["s"].values[None])
    bounds = between(top_thickness=(0.02, 0.2), top_eps_r=(3, 9), base_eps_r=(4, 25))
    result = overground.invert(
        keys
        | {
            "data": {"files": "pair.zarr", "s_parameters": ["S11", "S21"]},
            "invert": {"parameters": bounds},
        }
    )
    yield (
        "Bowtie pair at 10 mm, from `fullwave` data: worst relative error",
        max(abs(result[n].item() / v - 1) for n, v in truth.items()),
        0.01,
    )


def reduction_tail():
    ranges = between(
        height=(0.15, 0.6),
        **{f"{n}_eps_r": (1, 81) for n in "abc"},
        **{f"{n}_sigma": (0, 0.1) for n in "abc"},
        a_thickness=(0.01, 0.2),
        b_thickness=(0.01, 0.3),
    )
    keys = study(HORN, THREE, frequency=3.5e9, sample={"count": 1, "parameters": ranges})
    default, tight = (
        overground.forward_model(keys | {"solver": {"tolerance": tolerance}})
        for tolerance in (1e-6, 1e-9)
    )
    values = {
        name: np.random.default_rng(n).uniform(*own, 10**6)
        for n, (name, own) in enumerate(default.ranges.items())
    }
    yield (
        "Fast path, worst of a million grounds, against a tolerance of 1e-9",
        abs(default(values) - tight(values)).max(),
        1e-6,
    )


def no_antenna_model():
    """A bowtie's simulated data, inverted as a point dipole with four plates."""
    band = {"start": 0.8e9, "stop": 2.6e9, "count": 19}
    for height, limit in ((0.15, 1), (0.3, 0.1), (0.6, 0.02), (1.2, 0.005)):
        heights = height + np.array([-0.045, -0.02, 0.01, 0.04])
        plates = swept(
            study(BOWTIE, METAL, frequency=band, sweep={"parameters": {"height": heights}})
        )
        soil = [{"name": "soil", "eps_r": 9, "sigma": 0.01}]
        sweeps = [plates["s_free"], swept(study(BOWTIE, soil, height, band))["s"], *plates["s"]]
        names = [f"sweep{n}.s1p" for n in range(len(sweeps))]
        for name, s in zip(names, sweeps, strict=True):
            write_touchstone(name, plates["frequency"].values, s.values)
        calibration = {
            "free_space": names[0],
            "plates": [
                {"file": name, "height": h} for name, h in zip(names[2:], heights, strict=True)
            ],
        }
        invert = {
            "parameters": between(height=(height - 0.04, height + 0.04), soil_eps_r=(2, 30)),
            "bayes_calls": 0,
        }
        found = overground.invert(
            study(
                layers=soil,
                frequency=band,
                data={"files": names[1]},
                calibration=calibration,
                invert=invert,
            )
        )
        yield (
            f"A 244 mm bowtie taken for a point at {height} m: relative error of ε_r",
            abs(found["soil_eps_r"].item() / 9 - 1),
            limit,
        )


def workflows():
    (raw, _), (smooth, step) = np.array(
        re.findall(r"error ([\d.]+) mm rms, step ([\d.]+)", workflow("pavement")), float
    )
    yield f"Pavement: smoothed thickness error in mm (unsmoothed: {raw})", smooth, raw
    yield "Pavement: error of the smoothed 20 mm step, in mm", abs(step - 20), 2
    yield (
        "Drone flight: moisture error, rms",
        float(re.search(r"Moisture: error ([\d.]+)", workflow("soil_moisture"))[1]),
        0.02,
    )
    yield (
        "Surrogate: test error in moisture, rms",
        float(re.search(r"Test error in moisture: ([\d.]+)", workflow("surrogate"))[1]),
        0.02,
    )


def clearance_plot():
    figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    clearances = [0.005, 0.01, 0.02, 0.04, 0.08, 0.16]
    for colour, (name, antenna, frequency) in enumerate(
        (("horn, 3.5 GHz", HORN, 3.5e9), ("bowtie, 1 GHz", BOWTIE, 1e9))
    ):
        keys = study(
            antenna,
            GROUNDS["wet soil"],
            frequency=frequency,
            sweep={"parameters": {"clearance": clearances}},
        )
        full = swept(keys, "fullwave")["s"].values
        paper = [
            swept(keys | {"sweep": {"parameters": {"clearance": [one]}}}, "dense")["s"].values[0]
            for one in clearances
        ]
        for route, s, style in (
            ("spherical waves", paper, "o--"),
            ("currents", swept(keys)["s"].values, "s-"),
        ):
            axes.loglog(
                1e3 * np.array(clearances),
                abs(s - full).max(axis=(1, 2, 3)),
                style,
                color=f"C{colour}",
                label=f"{name}: {route}",
            )
    axes.set(
        xlabel="clearance above wet soil (mm)", ylabel="largest error of S against fullwave (–)"
    )
    axes.legend(fontsize="small")
    axes.grid(alpha=0.3)
    figure.savefig("clearance.png", dpi=100)
    yield from ()


CHECKS = [
    guides,
    horn,
    paper,
    near_ground,
    pair_inversion,
    reduction_tail,
    no_antenna_model,
    workflows,
    clearance_plot,
]
