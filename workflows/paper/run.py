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
FIVE_LAYERS = [  # our own values
    {"eps_r": 2, "sigma": 1e-3, "thickness": 0.02},
    {"eps_r": 4, "sigma": 2e-3, "thickness": 0.03},
    {"eps_r": 3, "sigma": 1e-3, "thickness": 0.015},
    {"eps_r": 6, "sigma": 5e-3, "thickness": 0.025},
    {"eps_r": 2.5, "sigma": 1e-3},
]
GROUNDS = {
    "metal_200": {"height": 0.2, "layers": METAL},
    "metal_100": {"height": 0.1, "layers": METAL},
    "sea_10": {"height": 0.2, "layers": [{"eps_r": 81, "sigma": 10}]},
    "sea_500": {"height": 0.2, "layers": [{"eps_r": 81, "sigma": 500}]},
    "five_layers": {"height": 0.2, "layers": FIVE_LAYERS},
}
PAPERS_SOLVER = study["solver"]
FULLWAVE = {"method": "fullwave"}
CHECKED = study["frequency"] | {"count": 7}  # every fourth frequency, since fullwave is slow


def with_solver(keys, solver):
    """Both sides of every comparison have the same mesh, so its error is of no interest here."""
    return keys | {"solver": solver | {"mesh_error": False}}


def sweep(ground, solver, **tables):
    """Return s[..., frequency, port_out, port_in] of the study, with these tables changed."""
    keys = with_solver(study | {"ground": GROUNDS[ground]} | tables, solver)
    return overground.sweep(keys, "latest.zarr", overwrite=True)["s"].load()


def decibels(s):
    return 20 * np.log10(abs(s))


def degrees(s):
    return np.angle(s, deg=True)


def largest_difference(first, second):
    return float(abs(first.values - second.values).max())


def draw_comparison(ground, by_gsm, fullwave):
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    measures = {"magnitude (dB)": decibels, "phase (°)": degrees}
    for axes, (label, measure) in zip(panels, measures.items(), strict=True):
        for port, mode in enumerate(by_gsm["port_in"].values):
            line, points = by_gsm[:, port, port], fullwave[:, port, port]
            axes.plot(line["frequency"] / 1e9, measure(line), f"C{port}", label=mode)
            axes.plot(points["frequency"] / 1e9, measure(points), f"C{port}o", fillstyle="none")
        axes.set(xlabel="frequency (GHz)", ylabel=label)
    panels[0].legend()
    figure.suptitle(f"{ground.replace('_', ' ')}: the GSM method (lines) and fullwave (circles)")
    figure.savefig(f"{ground}.png")


def few_reflections(fullwave):
    """Return the error of S11 in dB when the series of the paper's (23) is cut short."""
    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    truth = decibels(fullwave[:, 0, 0])
    axes.plot(truth["frequency"] / 1e9, truth, "ko", fillstyle="none", label="fullwave")
    errors = {}
    for orders in (1, 2, 3, 5):
        s11 = decibels(sweep("metal_200", PAPERS_SOLVER | {"orders": orders})[:, 0, 0])
        axes.plot(s11["frequency"] / 1e9, s11, label=f"{orders} reflection(s)")
        errors[f"orders_{orders}_db"] = largest_difference(s11[::4], truth)
    axes.set(xlabel="frequency (GHz)", ylabel="|S11| of TE10 (dB)", title="Metal at 200 mm")
    axes.legend()
    figure.savefig("reflections.png")
    return errors


def draw_error_maps(fullwave):
    """Draw the error over the degree L and the cut-off, from one stored GSM."""
    l_values, kappas = np.arange(8, 21, 2), [1.01, 1.15, 1.31, 1.5, 1.75, 2]
    band = study["frequency"] | {"count": 4}  # every second one of those that fullwave has
    keys = with_solver(study | {"frequency": band}, {"l_max": 20})
    overground.gsm(keys, "horn.zarr", overwrite=True)
    tables = {
        "antenna": {"kind": "file", "path": "horn.zarr"},
        "frequency": band,
        "sweep": {"parameters": {"height": [0.2, 0.1]}},
    }
    truth = np.array([fullwave[ground].values[::2] for ground in ("metal_200", "metal_100")])
    errors = np.empty((2, len(kappas), len(l_values)))
    for row, column in np.ndindex(errors.shape[1:]):
        s = sweep("metal_200", {"l_max": l_values[column], "kappa": kappas[row]}, **tables)
        errors[:, row, column] = abs(s.values - truth).max(axis=(1, 2, 3))

    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for axes, error, height in zip(panels, errors, (200, 100), strict=True):
        cells = axes.pcolormesh(l_values, kappas, error, norm=LogNorm(1e-6, 1), cmap="coolwarm")
        figure.colorbar(cells, label="largest error against fullwave (–)")
        axes.plot(PAPERS_SOLVER["l_max"], PAPERS_SOLVER["kappa"], "kx")
        axes.set(xlabel="degree L (–)", ylabel="cut-off κ̃ (–)")
        axes.set_title(f"Metal at {height} mm; × is the paper's choice")
    figure.savefig("error_maps.png")


def degree_12(fullwave):
    """Return the errors with L = 12, for our horn and for a squarer one that fits the paper too."""
    solver = {"l_max": 12, "kappa": 1.31}
    ours = sweep("metal_200", solver, frequency=CHECKED)
    shape = {"aperture": [0.18, 0.165], "flare_length": 0.12, "waveguide_length": 0.04}
    squarer = {"antenna": study["antenna"] | shape, "frequency": CHECKED}
    return {
        "degree_12_to_3.5_ghz": largest_difference(ours[:4], fullwave[:4]),
        "degree_12": largest_difference(ours, fullwave),
        "degree_12_squarer": largest_difference(
            sweep("metal_200", solver, **squarer), sweep("metal_200", FULLWAVE, **squarer)
        ),
    }


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def timings():
    """Return the seconds on one core for a first GSM, for W, and for one ground by each method."""
    keys = study | {
        "frequency": {"values": [3.2e9]},
        "ground": {"height": 0.2, "layers": [{"name": "sea", "sigma": 10}]},
        "sweep": {"parameters": {"sea_eps_r": np.linspace(60, 90, 1000)}},
    }
    times = {}
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["OVERGROUND_CACHE"] = cache
        times["gsm_s"] = seconds(overground.gsm, with_solver(keys, PAPERS_SOLVER))
        times["w_s"] = seconds(overground.ground_matrix, keys) / 1000
        for solver, count in (
            (PAPERS_SOLVER, 20),
            (PAPERS_SOLVER | {"method": "gsm"}, 50_000),
            (FULLWAVE, 1),
        ):
            model = overground.forward_model(with_solver(keys, solver))
            values = {"sea_eps_r": np.linspace(60, 90, count)}
            quickest = min(seconds(model, values) for _ in range(2))
            times[f"{solver['method']}_ground_s"] = quickest / count
    return times


def main():
    figures, fullwave = {}, {}
    for ground in GROUNDS:
        as_in_paper = sweep(ground, PAPERS_SOLVER)
        with_defaults = sweep(ground, {"method": "gsm"}, frequency=CHECKED)
        fullwave[ground] = sweep(ground, FULLWAVE, frequency=CHECKED)
        draw_comparison(ground, as_in_paper, fullwave[ground])
        figures[f"{ground}_paper"] = largest_difference(as_in_paper[::4], fullwave[ground])
        figures[f"{ground}_gsm"] = largest_difference(with_defaults, fullwave[ground])
    figures |= degree_12(fullwave["metal_200"])
    figures |= few_reflections(fullwave["metal_200"])
    draw_error_maps(fullwave)
    figures |= timings()
    Path("figures.json").write_text(json.dumps(figures, indent=1))
    for name, value in figures.items():
        print(f"{name:22}{value:.2g}")


if __name__ == "__main__":
    main()
