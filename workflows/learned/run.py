"""A low antenna learned from a plate, a slab and six cores. A simulated bowtie stands in for it."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, rms, save_survey

STATIONS = 60
CORED = [2, 13, 24, 35, 46, 57]
CORE_STD = 0.001  # m
NOISE = 2e-4


def bowtie_over(layers, **ranges):
    """Return the model of the real antenna, which the study is told nothing about."""
    parameters = {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    return overground.forward_model(
        {
            "antenna": {"kind": "bowtie", "length": 0.2, "width": 0.14, "mesh_size": 0.02},
            "frequency": {"start": "0.5 GHz", "stop": "2 GHz", "count": 24},
            "ground": {"layers": layers},
            "sample": {"count": 10_000, "parameters": parameters},
            "solver": {"tolerance": 1e-4, "mesh_error": False},
        }
    )


def record(file, model, s):
    s = noisy(s[:, 0, 0], NOISE, random)
    np.savetxt(file, np.column_stack([model.frequencies, s.real, s.imag]), header="Hz S RI R 50")


study = enter(__file__)
random = np.random.default_rng(0)

slab = bowtie_over(
    [{"name": "slab"}, {"material": "pec"}],
    clearance=(0.015, 0.085),
    slab_eps_r=(1, 2.6),
    slab_thickness=(0, 0.03),
)
record("sky.s1p", slab, slab.s_free)
for millimetres in (20, 27, 36, 48, 64, 85):
    plate = slab(clearance=millimetres / 1000, slab_eps_r=1, slab_thickness=0)
    record(f"plate_{millimetres}.s1p", slab, plate)
for millimetres in (15, 30, 60):
    on_plate = slab(clearance=millimetres / 1000, slab_eps_r=2.6, slab_thickness=0.03)
    record(f"slab_{millimetres}.s1p", slab, on_plate)

distance = np.arange(STATIONS) * 0.5
truth = {
    "clearance": 0.022 + 0.006 * np.sin(distance),
    "asphalt_eps_r": 5.5 + 0.8 * np.sin(distance / 4),
    "asphalt_thickness": 0.075 + 0.02 * np.cos(distance / 5),
    "base_eps_r": 14 + 2 * np.sin(distance / 7),
}
ranges = {name: (values.min(), values.max()) for name, values in truth.items()}
road = bowtie_over(study["ground"]["layers"], **ranges)
save_survey(road.frequencies, noisy(road(truth)[..., 0, 0], NOISE, random), distance=distance)
cores = random.normal(truth["asphalt_thickness"][CORED], CORE_STD)
rows = [f"{station},{core:.4f},{CORE_STD}" for station, core in zip(CORED, cores, strict=True)]
Path("cores.csv").write_text("\n".join(["station,asphalt_thickness,asphalt_thickness_std", *rows]))

command("invert study.toml -o road.zarr --overwrite --dry-run")
command("invert study.toml -o road.zarr --overwrite")
command("plot road.zarr -o road.png --overwrite")

result = xr.open_zarr("road.zarr")
print()
for name, title, scale in (("eps_r", "Permittivity", 1), ("thickness", "Thickness (mm)", 1e3)):
    errors = result[f"asphalt_{name}"].values - truth[f"asphalt_{name}"]
    stated = result[f"asphalt_{name}_std"].values
    print(f"{title}: error {scale * rms(errors):.2f} rms, stated {scale * rms(stated):.2f}")
