"""The speed targets, on the paper's horn over three layers."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    BOWTIE,
    HORN,
    best_time,
    best_times,
    command,
    draws,
    evaluation_seconds,
    forget_reductions,
    layers,
    lu,
    lu_seconds,
    table,
    target,
)

import overground
from overground.antennas.base import antenna_model
from overground.study.loading import load_study
from overground_solver.antenna.gsm import solve_gsm
from overground_solver.antenna.surface import SurfaceAntenna

ONE_PORT = HORN | {"ports": ["TE10"]}
BAND = {"start": 3.2e9, "stop": 3.8e9, "count": 10}


def rate_target(work, goal, seconds):
    rate = lu() / seconds
    target(work, f"{goal:,} per LU per core", f"{rate:,.0f} ({1e6 * seconds:.2f} µs)", rate >= goal)


def kernels():
    study = layers(3) | {"frequency": {"values": [3.5e9]}}
    one, five = (
        overground.forward_model(study | {"antenna": antenna}) for antenna in (ONE_PORT, HORN)
    )
    for name, model, goal in (("one port", one, 8000), ("all five ports", five, 2000)):
        rate_target(f"Kernel, {name}", goal, evaluation_seconds(model))
    names = ("height", "layer1_eps_r", "layer1_thickness", "layer2_eps_r")
    for label, model in (("one port", one), ("five ports", five)):
        values = {name: own for name, own in draws(model, 65_536).items() if name in names}
        ratio = np.divide(
            *best_times(partial(model, values, derivatives=True), partial(model, values))
        )
        target(
            f"With derivatives for four parameters, {label}",
            "at most 3 times",
            f"{ratio:.2f} times",
            ratio <= 3,
        )


def commands(folder):
    study = layers(3) | {"antenna": ONE_PORT, "frequency": BAND}
    command("gsm", study, folder)
    ranges = study["sample"]["parameters"]
    counts = {
        "height": 10,
        "layer1_eps_r": 10,
        "layer1_thickness": 10,
        "layer2_eps_r": 10,
        "layer2_thickness": 10,
        "layer3_eps_r": 10,
    }
    grid = {
        name: {"start": ranges[name]["low"], "stop": ranges[name]["high"], "count": n}
        for name, n in counts.items()
    }

    def run(job, count, workers):
        forget_reductions()
        keys = {"sample": {"count": count, "parameters": ranges}, "sweep": {"parameters": grid}}
        return command(job, study | keys, folder, "--workers", str(workers))

    runs = {}
    for job in ("sample", "sweep"):
        runs[job] = run(job, 10**6, 2)
        rate_target(
            f"`{job}` of 10⁷, whole command, two workers", 4000, 2 * runs[job].seconds / 1e7
        )
    stages = [
        [run("sample", n * 3 * 10**6 // 2, n).stage_seconds("Sample") for n in (1, 2)]
        for _ in range(3)
    ]
    gain, large = 2 * np.divide(*np.min(stages, axis=0)), run("sample", 10**7, 2)
    target("Two workers against one", "1.8 times", f"{gain:.2f} times", gain >= 1.8)
    small = runs["sample"].peak_bytes
    measured = f"{small / 1e6:.0f} MB, then {large.peak_bytes / 1e6:.0f} MB"
    target(
        "Peak memory of any process, 10⁷ to 10⁸",
        "flat, under 1 GB",
        measured,
        large.peak_bytes < min(1e9, 1.2 * small),
    )

    cold = {"antenna": HORN, "frequency": {"values": [3.2e9]}, "ground": study["ground"]}
    command("sweep", cold, folder)
    seconds = min(command("sweep", cold, folder).seconds for _ in range(5))
    imports = best_time(
        lambda: subprocess.run([sys.executable, "-c", "import xarray, zarr, numba"], check=True)
    )
    target(
        "One ground on a cached GSM, cold command",
        "twice the imports",
        f"{seconds / imports:.2f} times ({seconds:.2f} s)",
        seconds <= 2 * imports,
    )
    listed = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "overground", "--help"],
        capture_output=True,
        text=True,
    ).stderr
    heavy = [name for name in ("xarray", "zarr", "numba", "numpy") if f" {name}\n" in listed]
    target("Libraries that `--help` imports", "none", ", ".join(heavy) or "none", not heavy)


def gsms():
    frequency = np.array([3.2e9])
    horn = antenna_model(load_study({"antenna": HORN | {"mesh_size": 0.0077}}), frequency).radiator
    unit = lu_seconds(horn.unknowns, 1)
    for name, mirrors, goal in (("with symmetry", True, 0.25), ("without symmetry", False, 1.5)):
        fresh = SurfaceAntenna(horn.mesh, horn.feeds, mirrors=mirrors)
        seconds = best_time(lambda antenna=fresh: solve_gsm(antenna, 3.2e9, 18), 1)
        target(
            f"First GSM at {horn.unknowns:,} unknowns, {name}",
            f"{goal} of that size's LU",
            f"{seconds / unit:.2f} ({seconds:.1f} s)",
            seconds <= goal * unit,
        )


def bands():
    solved = Path(os.environ["OVERGROUND_CACHE"], "gsm")
    for name, antenna, start, stop, height in (
        ("bowtie", BOWTIE, 0.8e9, 2.6e9, 0.13),
        ("horn", ONE_PORT, 3.2e9, 3.8e9, 0.15),
    ):
        study = {"antenna": antenna, "ground": {"height": height, "layers": [{"material": "pec"}]}}
        before = len(list(solved.iterdir()))
        whole = overground.forward_model(
            study
            | {
                "frequency": {"start": start, "stop": stop, "count": 401},
                "solver": {"method": "dense", "mesh_error": False},
            }
        )
        solves, chosen = len(list(solved.iterdir())) - before, slice(7, None, 43)
        direct = overground.sweep(study | {"frequency": {"values": whole.frequencies[chosen]}})[
            "s"
        ].values
        error = abs(whole()[chosen] - direct).max()
        target(
            f"401 frequencies of the {name}",
            "40 solves, error 1e-6",
            f"{solves} solves, error {error:.0e}",
            solves <= 40 and error <= 1e-6,
        )


def main(folder):
    table("Targets", "Work", "Target", "Measured", "Met")
    kernels()
    commands(folder)
    gsms()
    bands()
