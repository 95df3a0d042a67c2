"""A simulated road with a step, seen through a cable and by a finer mesh than the inversion's."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, rms, save_survey

study, random = enter(__file__), np.random.default_rng(0)
fine = {"antenna": study["antenna"] | {"mesh_size": "7 mm"}, "frequency": study["frequency"]}
road = overground.forward_model(study | fine)
heights = [plate["height"] for plate in study["calibration"]["plates"]]
plates = overground.sweep(
    fine
    | {"ground": {"layers": [{"material": "pec"}]}, "sweep": {"parameters": {"height": heights}}}
)


def measured(s, noise):
    cable = 0.85 * np.exp(-2j * np.pi * road.frequencies * 6e-9)
    return noisy(0.04j + cable * s[..., 0, 0] / (1 - 0.1 * s[..., 0, 0]), noise, random)


for name, s in [
    ("sky", road.s_free),
    *((f"plate_{n}", s) for n, s in enumerate(plates["s"].values)),
]:
    sweep = measured(s, study["data"]["noise"] / 10)
    np.savetxt(
        f"{name}.s1p",
        np.column_stack([road.frequencies, sweep.real, sweep.imag]),
        header="Hz S RI R 50",
    )

x = np.arange(400) * 0.25
thickness = np.where(x < 50, 0.07, 0.09) + 0.004 * np.sin(x / 8)
line = road(
    asphalt_thickness=thickness,
    asphalt_eps_r=5.5,
    base_eps_r=11 + np.sin(x / 5),
    height=0.35 + random.normal(0, 0.01, len(x)),
)
save_survey(road.frequencies, measured(line, study["data"]["noise"]), x=x)
command("invert study.toml -o line.zarr --overwrite")
command("plot line.zarr -o line.png --overwrite")

result = xr.open_zarr("line.zarr")
print(f"\nThe true step is {1e3 * (thickness[200] - thickness[199]):.1f} mm.")
for name in ("asphalt_thickness", "asphalt_thickness_smooth"):
    found = result[name].values
    print(
        f"{name}: error {1e3 * rms(found - thickness):.2f} mm rms, "
        f"step {1e3 * (found[200] - found[199]):.1f} mm"
    )
