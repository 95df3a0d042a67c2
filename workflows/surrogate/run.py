"""Train a small network that reads moisture from a noisy spectrum, one batch at a time."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import StandardScaler

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import command, enter, rms

BATCH_ROWS = 10_000  # only this many spectra are in memory at once
EPOCHS = 10

enter(__file__)
command("sample study.toml -o spectra.zarr --overwrite")
store = xr.open_zarr("spectra.zarr", chunks=None)


def batches(split):
    """Yield the spectra and the moistures of one split, as [row, real feature] and [row]."""
    for start in range(0, store.sizes["sample"], BATCH_ROWS):
        rows = store.isel(sample=slice(start, start + BATCH_ROWS))
        in_split = rows["split"].values == split
        spectra = rows["s_noisy"].values[in_split, :, 0, 0]
        # Real and imaginary parts become features side by side.
        yield spectra.view(np.float32), rows["soil_moisture"].values[in_split]


def error(split):
    """Return the network's rms error in moisture over one split."""
    misses = [
        network.predict(scaler.transform(spectra)) - moisture
        for spectra, moisture in batches(split)
    ]
    return rms(np.concatenate(misses))


scaler = StandardScaler()
for spectra, _ in batches("train"):
    scaler.partial_fit(spectra)
network = MLPRegressor(hidden_layer_sizes=(64, 64), random_state=0)
for epoch in range(1, EPOCHS + 1):
    for spectra, moisture in batches("train"):
        network.partial_fit(scaler.transform(spectra), moisture)
    print(f"Epoch {epoch}: validation error {error('validation'):.4f}")
print(
    f"Test error in moisture: {error('test'):.4f} rms, "
    f"against {float(store['soil_moisture'].std()):.4f} for guessing the mean"
)
