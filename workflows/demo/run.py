"""A bowtie over a road: solve it, sweep it, invert a simulated line, and draw the result."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, save_survey

study = enter(__file__)
command("sweep study.toml -o sweep.zarr --overwrite")

x = np.arange(120) * 0.25
truth = {
    "asphalt_thickness": np.where(x < 17, 0.07, 0.12) + 0.01 * np.sin(x / 2),
    "asphalt_eps_r": np.full(len(x), 5.5),
    "base_eps_r": 11 + 8 * np.exp(-((x - 8) ** 2) / 6),
    "height": 0.35 + 0.015 * np.sin(x / 1.3),
}
model = overground.forward_model("study.toml")
save_survey(
    model.frequencies,
    noisy(model(truth)[..., 0, 0], study["data"]["noise"], np.random.default_rng(0)),
    x=x,
)
command("invert study.toml -o road.zarr --overwrite")

result = xr.open_zarr("road.zarr")
print(
    f"\nSimulated stations, in SI units\n{'station':>7}  {'parameter':18}{'truth':>9}{'estimate':>10}"
)
for station in (10, 32, 100):
    for name, values in truth.items():
        found, std = result[name].values[station], result[f"{name}_std"].values[station]
        print(f"{station:7}  {name:18}{values[station]:9.4f}{found:10.4f} ± {std:.4f}")
command("plot road.zarr -o road.png --overwrite")
print(f"\nOpen {Path('road.png').resolve()}")
