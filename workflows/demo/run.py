"""Two simulated roads: one measured by a bowtie on an analyser, and one by a pulse radar."""

import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, rms, save_survey

SHOWN_STATIONS = (10, 32, 100)


def bowtie_road(study):
    """Solve and sweep the bowtie, then invert a line with a step and a wet patch in it."""
    command("sweep study.toml -o sweep.zarr --overwrite")
    x = np.arange(120) * 0.25
    truth = {
        "asphalt_thickness": np.where(x < 17, 0.07, 0.12) + 0.01 * np.sin(x / 2),
        "asphalt_eps_r": np.full(len(x), 5.5),
        "base_eps_r": 11 + 8 * np.exp(-((x - 8) ** 2) / 6),
        "height": 0.35 + 0.015 * np.sin(x / 1.3),
    }
    model = overground.forward_model("study.toml")
    measured = noisy(model(truth)[..., 0, 0], study["data"]["noise"], np.random.default_rng(0))
    save_survey(model.frequencies, measured, x=x)
    command("invert study.toml -o road.zarr --overwrite")

    result = xr.open_zarr("road.zarr")
    print("\nSimulated stations, in SI units")
    print(f"{'station':>7}  {'parameter':18}{'truth':>9}{'estimate':>10}")
    for station in SHOWN_STATIONS:
        for name, values in truth.items():
            found, std = result[name].values[station], result[f"{name}_std"].values[station]
            print(f"{station:7}  {name:18}{values[station]:9.4f}{found:10.4f} ± {std:.4f}")
    command("plot road.zarr -o road.png --overwrite")


def radar_road():
    """Go from a pulse radar's files to asphalt thickness, beside the surface-reflection method."""
    Path("pavement-radar.toml").unlink(missing_ok=True)  # from an earlier run of the demo
    shutil.rmtree("pavement-radar_data", ignore_errors=True)
    command("example pavement-radar")
    command("invert pavement-radar.toml -o pavement-radar.zarr --overwrite")
    command("plot pavement-radar.zarr -o pavement-radar.png --overwrite")

    result = xr.open_zarr("pavement-radar.zarr")
    truth = np.genfromtxt("pavement-radar_data/truth.csv", delimiter=",", names=True)
    print(f"\n{'Simulated asphalt, rms error':32}{'permittivity':>12}{'thickness':>12}")
    for method, prefix in (("Overground", "asphalt"), ("Surface-reflection method", "surface")):
        permittivity = rms(result[f"{prefix}_eps_r"].values - truth["asphalt_eps_r"])
        thickness = rms(result[f"{prefix}_thickness"].values - truth["asphalt_thickness"])
        print(f"{method:32}{permittivity:12.3f}{1e3 * thickness:9.2f} mm")


if __name__ == "__main__":
    bowtie_road(enter(__file__))
    radar_road()
    print(f"\nOpen {Path('road.png').resolve()} and {Path('pavement-radar.png').resolve()}")
