"""The paper's examples, by its method and by `fullwave`. Writes the pictures and figures.json."""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from threadpoolctl import threadpool_limits

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import enter

study = enter(__file__)
warnings.filterwarnings("ignore", "the ground cuts")  # at 100 mm, as in the paper
METAL = study["ground"]["layers"]
FIVE = [
    (2, 1e-3, 0.02),
    (4, 2e-3, 0.03),
    (3, 1e-3, 0.015),
    (6, 5e-3, 0.025),
    (2.5, 1e-3, None),
]  # our own values
GROUNDS = {
    "metal_200": (0.2, METAL),
    "metal_100": (0.1, METAL),
    "sea_10": (0.2, [{"eps_r": 81, "sigma": 10}]),
    "sea_500": (0.2, [{"eps_r": 81, "sigma": 500}]),
    "five_layers": (
        0.2,
        [dict(zip(("eps_r", "sigma", "thickness"), layer, strict=True)) for layer in FIVE],
    ),
}
CHECKED = {"frequency": study["frequency"] | {"count": 7}}  # every fourth frequency
FULLWAVE = CHECKED | {"solver": {"method": "fullwave"}}


def sweep(name, **changes):
    keys = study | {"ground": dict(zip(("height", "layers"), GROUNDS[name], strict=True))} | changes
    return overground.sweep(keys, "latest.zarr", overwrite=True)["s"].load()


def decibels(s):
    return 20 * np.log10(abs(s))


def compare(name, ours, full):
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for axes, measure, label in zip(
        panels,
        (decibels, lambda s: np.angle(s, deg=True)),
        ("magnitude (dB)", "phase (°)"),
        strict=True,
    ):
        for port, mode in enumerate(ours["port_in"].values):
            axes.plot(ours["frequency"] / 1e9, measure(ours[:, port, port]), f"C{port}", label=mode)
            axes.plot(
                full["frequency"] / 1e9, measure(full[:, port, port]), f"C{port}o", fillstyle="none"
            )
        axes.set(xlabel="frequency (GHz)", ylabel=label)
    panels[0].legend()
    figure.suptitle(f"{name.replace('_', ' ')}: the GSM method (lines) and fullwave (circles)")
    figure.savefig(f"{name}.png")


def reflections(full):
    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    axes.plot(
        full["frequency"] / 1e9, decibels(full[:, 0, 0]), "ko", fillstyle="none", label="fullwave"
    )
    for orders in (1, 2, 3, 5):
        s = sweep("metal_200", solver=study["solver"] | {"orders": orders})[:, 0, 0]
        axes.plot(s["frequency"] / 1e9, decibels(s), label=f"{orders} reflection(s)")
        yield (
            f"orders_{orders}_db",
            float(abs(decibels(s.values[::4]) - decibels(full.values[:, 0, 0])).max()),
        )
    axes.set(xlabel="frequency (GHz)", ylabel="|S11| of TE10 (dB)", title="Metal at 200 mm")
    axes.legend()
    figure.savefig("reflections.png")


def error_maps(fulls):
    degrees, kappas = np.arange(8, 21, 2), [1.01, 1.15, 1.31, 1.5, 1.75, 2]
    band = {"frequency": study["frequency"] | {"count": 4}}
    overground.gsm(study | band | {"solver": {"l_max": 20}}, "horn.zarr", overwrite=True)
    stored = band | {
        "antenna": {"kind": "file", "path": "horn.zarr"},
        "sweep": {"parameters": {"height": [0.2, 0.1]}},
    }
    truth = np.array([fulls[name].values[::2] for name in ("metal_200", "metal_100")])
    errors = np.array(
        [
            [
                abs(
                    sweep("metal_200", solver={"l_max": n, "kappa": kappa}, **stored).values - truth
                ).max(axis=(1, 2, 3))
                for n in degrees
            ]
            for kappa in kappas
        ]
    )
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for axes, own, height in zip(panels, np.moveaxis(errors, 2, 0), (200, 100), strict=True):
        figure.colorbar(
            axes.pcolormesh(degrees, kappas, own, norm=LogNorm(1e-6, 1), cmap="coolwarm"),
            label="largest error against fullwave (–)",
        )
        axes.plot(17, 1.31, "kx")
        axes.set(
            xlabel="degree L (–)",
            ylabel="cut-off κ̃ (–)",
            title=f"Metal at {height} mm; × is the paper's choice",
        )
    figure.savefig("error_maps.png")


def timing():
    """Seconds on one core: a first GSM, then one ground by the paper's equation, the fast path and fullwave."""
    keys = study | {
        "frequency": {"values": [3.2e9]},
        "ground": {"height": 0.2, "layers": [{"name": "sea", "sigma": 10}]},
    }
    keys["sweep"] = {"parameters": {"sea_eps_r": [60, 90]}}

    def seconds(function, *arguments):
        start = time.perf_counter()
        function(*arguments)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["OVERGROUND_CACHE"] = cache
        yield "gsm_s", seconds(overground.gsm, keys)
        many = keys | {"sweep": {"parameters": {"sea_eps_r": np.linspace(60, 90, 1000)}}}
        yield "w_s", seconds(overground.ground_matrix, many) / 1000
        for method, count in (("dense", 20), ("gsm", 50_000), ("fullwave", 1)):
            model = overground.forward_model(
                keys
                | {"solver": (study["solver"] if method != "fullwave" else {}) | {"method": method}}
            )
            values = {"sea_eps_r": np.linspace(60, 90, count)}
            yield f"{method}_ground_s", min(seconds(model, values) for _ in range(2)) / count


def largest(first, second):
    return float(abs(first.values - second.values).max())


def degree_12(full):
    """The paper's claim for L = 12 depends on the aperture, which it does not give; a squarer one fits it too."""
    low = {"solver": {"l_max": 12, "kappa": 1.31}} | CHECKED
    ours = sweep("metal_200", **low)
    yield "degree_12_to_3.5_ghz", largest(ours[:4], full[:4])
    yield "degree_12", largest(ours, full)
    squarer = {
        "antenna": study["antenna"]
        | {"aperture": [0.18, 0.165], "flare_length": 0.12, "waveguide_length": 0.04}
    }
    yield (
        "degree_12_squarer",
        largest(sweep("metal_200", **low, **squarer), sweep("metal_200", **FULLWAVE, **squarer)),
    )


figures, fulls = {}, {}
for name in GROUNDS:
    ours, fulls[name] = sweep(name), sweep(name, **FULLWAVE)
    compare(name, ours, fulls[name])
    figures[f"{name}_paper"] = largest(ours[::4], fulls[name])
    figures[f"{name}_gsm"] = largest(sweep(name, solver={"method": "gsm"}, **CHECKED), fulls[name])
figures |= dict(degree_12(fulls["metal_200"]))
figures |= dict(reflections(fulls["metal_200"]))
error_maps(fulls)
figures |= dict(timing())
Path("figures.json").write_text(json.dumps(figures, indent=1))
print(*(f"{name:22}{value:.2g}" for name, value in figures.items()), sep="\n")
