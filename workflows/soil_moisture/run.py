"""A moisture map from a simulated drone flight whose altimeter is good to 5 cm."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, rms, save_survey

enter(__file__)
random = np.random.default_rng(0)
x, y = np.meshgrid(np.linspace(0, 120, 40), np.linspace(0, 60, 15))
x[1::2] = x[1::2, ::-1]  # back and forth
x, y = x.ravel(), y.ravel()
moisture = 0.12 + 0.001 * y + 0.2 * np.exp(-((x - 80) ** 2 + (y - 25) ** 2) / 500)
height = 2 + 0.3 * np.sin(np.arange(len(x)) / 9) + random.normal(0, 0.05, len(x))
model = overground.forward_model("study.toml")
s = noisy(model(soil_moisture=moisture, height=height)[..., 0, 0], 5e-4, random)
save_survey(model.frequencies, s, x=x, y=y, altimeter=height + random.normal(0, 0.05, len(x)))
command("invert study.toml -o field.zarr --overwrite")
command("plot field.zarr -o field.png --overwrite")

result = xr.open_zarr("field.zarr")
print(
    f"\nMoisture: error {rms(result['soil_moisture'].values - moisture):.4f} rms, "
    f"stated {rms(result['soil_moisture_std'].values):.4f}"
)
print(f"Height: error {1e3 * rms(result['height'].values - height):.2f} mm rms")
