"""The antennas, grounds and helpers that the checks of the forward model share."""

import subprocess
import sys

import overground
from support import METAL, ROOT

HORN = {  # inferred from the paper; see workflows/paper/study.toml
    "kind": "horn",
    "aperture": [0.22, 0.11],
    "waveguide": [0.11, 0.055],
    "flare_length": 0.08,
    "waveguide_length": 0.08,
}
BOWTIE = {"kind": "bowtie", "length": 0.2, "width": 0.14, "mesh_size": 0.01}
WET_SOIL = [{"eps_r": 25, "sigma": 0.1}]
THREE_LAYERS = [
    {"name": "a", "eps_r": 5, "sigma": 0.005, "thickness": 0.05},
    {"name": "b", "eps_r": 9, "sigma": 0.01, "thickness": 0.1},
    {"name": "c", "eps_r": 16, "sigma": 0.03},
]
GROUNDS = {"metal": METAL, "wet soil": WET_SOIL, "three layers": THREE_LAYERS}


def swept(keys, **solver):
    """A study's sweep, in memory. The mesh's error is not estimated unless that is asked for."""
    keys = keys | {"solver": {"mesh_error": False} | solver}
    return overground.sweep(keys, "latest.zarr", overwrite=True).load()


def largest_difference(first, second):
    return abs(first["s"].values - second["s"].values).max()


def workflow(name):
    """Run a workflow in a folder of its name, and return what it prints."""
    command = [sys.executable, ROOT / f"workflows/{name}/run.py", name]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout
