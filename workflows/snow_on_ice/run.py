"""Snow's water equivalent and the thickness of lake ice, from a simulated drone flight."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import overground

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, noisy, rms, save_survey

STATIONS = 200
NOISE = 5e-5  # about 20 dB below the faint echo of the snow's surface
ALTIMETER_ERROR = 0.03  # m

enter(__file__)
random = np.random.default_rng(0)
distance = np.linspace(0, 400, STATIONS)
drifts = np.sin(distance / 23) * np.sin(distance / 61)
truth = {
    "height": 2 + 0.2 * np.sin(distance / 17) + random.normal(0, 0.03, STATIONS),
    "snow_thickness": 0.35 + 0.18 * drifts,
    "snow_density": 280 + 70 * drifts + random.normal(0, 10, STATIONS),  # wind packs the drifts
    "ice_thickness": 0.5 - 0.06 * drifts - 0.18 * np.exp(-(((distance - 300) / 30) ** 2)),
}
model = overground.forward_model("study.toml")
s = noisy(model(truth)[..., 0, 0], NOISE, random)
altimeter = truth["height"] + random.normal(0, ALTIMETER_ERROR, STATIONS)
save_survey(model.frequencies, s, distance=distance, altimeter=altimeter)

command("invert study.toml -o lake.zarr --overwrite")
command("plot lake.zarr -o lake.png --overwrite")

result = xr.open_zarr("lake.zarr")
truth["snow_water_equivalent"] = truth["snow_thickness"] * truth["snow_density"] / 1000
print()
for name in ("snow_thickness", "snow_water_equivalent", "ice_thickness"):
    errors, stated = result[name].values - truth[name], result[f"{name}_std"].values
    print(
        f"{name}: error {1e3 * rms(errors):.2f} mm rms, stated {1e3 * rms(stated):.2f} mm; "
        f"{np.mean(abs(errors) <= 2 * stated):.0%} within two error bars"
    )
