"""What the workflows share: a working folder, the command line, and simulated measurements."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr


def enter(script):
    """Go to the folder named on the command line, copy the workflow's study there and return it."""
    source = Path(script).resolve().with_name("study.toml")
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else f"build/{source.parent.name}")
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    shutil.copy(source, "study.toml")
    return tomllib.loads(source.read_text("utf-8"))


def command(line):
    """Show an `overground` command, and run it."""
    print(f"\n$ overground {line}", flush=True)
    subprocess.run([sys.executable, "-m", "overground", *line.split()], check=True)


def noisy(s, level, random):
    """Return the values with complex white noise of rms `level`."""
    return s + level * random.normal(size=(*s.shape, 2)) @ [1, 1j] / np.sqrt(2)


def save_survey(frequencies, s, **columns):
    """Write s[station, frequency] to data.zarr, as `invert` reads it.

    The `columns`, in metres, become coordinates of the result.
    """
    variables = {"s": (("station", "frequency"), s)}
    for name, values in columns.items():
        variables[name] = ("station", values, {"units": "m"})
    survey = xr.Dataset(variables, {"frequency": frequencies})
    survey.to_zarr("data.zarr", mode="w", consolidated=False)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
