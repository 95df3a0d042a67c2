"""Train a small network that reads moisture from a noisy spectrum, holding one batch in memory at a time."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import StandardScaler

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, rms

enter(__file__)
command("sample study.toml -o spectra.zarr --overwrite")
store = xr.open_zarr("spectra.zarr", chunks=None)


def batches(split):
    for start in range(0, store.sizes["sample"], 10_000):
        rows = store.isel(sample=slice(start, start + 10_000))
        own = rows["split"].values == split
        yield (
            rows["s_noisy"].values[own, :, 0, 0].view(np.float32),
            rows["soil_moisture"].values[own],
        )


def error(split):
    return rms(
        np.concatenate(
            [
                network.predict(scaler.transform(spectra)) - truth
                for spectra, truth in batches(split)
            ]
        )
    )


scaler, network = StandardScaler(), MLPRegressor(hidden_layer_sizes=(64, 64), random_state=0)
for spectra, _ in batches("train"):
    scaler.partial_fit(spectra)
for epoch in range(1, 11):
    for spectra, truth in batches("train"):
        network.partial_fit(scaler.transform(spectra), truth)
    print(f"Epoch {epoch}: validation error {error('validation'):.4f}")
print(
    f"Test error in moisture: {error('test'):.4f} rms, "
    f"against {float(store['soil_moisture'].std()):.4f} for guessing the mean"
)
