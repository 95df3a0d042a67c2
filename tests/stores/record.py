"""Record released.zip: a finished and a half-finished store of every job, with their inputs.

The archive was made by release 0.1.0 (commit 4fc8532), and pins what users have on their disks.
Never make it again with later code; give a later format an archive of its own.

    git worktree add ../released 4fc8532
    PYTHONPATH=../released/solver:../released/pipeline python tests/stores/record.py

NAME.json is a study, NAME.zarr its result, and NAME.half.zarr a run of it that was interrupted.
All measurements in it are simulated.
"""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

import overground
from overground.storage.store import Store

POINT = {"kind": "hertzian"}
DIPOLE = {"kind": "dipole", "length": 0.14, "width": 0.006, "mesh_size": 0.02}
BOWTIE = {"kind": "bowtie", "length": 0.1, "width": 0.07, "mesh_size": 0.02, "rotate": [0, 0, 30]}
HORN = {
    "kind": "horn",
    "aperture": [0.09, 0.06],
    "waveguide": [0.06, 0.03],
    "flare_length": 0.03,
    "waveguide_length": 0.04,
    "mesh_size": 0.015,
    "ports": ["TE10"],
}
STRIP = {
    "kind": "mesh",
    "path": "strip.stl",
    "unit": "mm",
    "feeds": [{"start": [0, -4, 0], "end": [0, 4, 0], "impedance": 75}],
}
ROAD = [
    {"name": "top", "eps_r": 5.5, "sigma": 0.005, "thickness": 0.06},
    {"name": "base", "eps_r": 12, "sigma": 0.02},
]
ITU = ["concrete", "asphalt", "brick", "wood", "very_dry_ground", "medium_dry_ground", "wet_ground"]
EVERY_MATERIAL = [
    {"material": "debye", "eps_static": 9, "eps_inf": 4, "tau": 1e-10},
    {"material": "cole_cole", "eps_static": 9, "eps_inf": 4, "tau": 1e-10, "exponent": 0.8},
    {"material": "jonscher", "eps_inf": 5, "chi": 1.5, "exponent": 0.6},
    {"material": "topp", "moisture": 0.1},
    {"material": "crim", "moisture": 0.1, "porosity": 0.4},
    {"material": "crim_asphalt", "air_voids": 0.05, "binder": 0.1, "eps_aggregate": 6},
    {"material": "mironov", "moisture": 0.1, "clay": 0.2},
    {"material": "peplinski", "moisture": 0.1, "sand": 0.4, "clay": 0.2},
    {"material": "table", "path": "brick.csv"},
    *({"material": f"itu_{name}"} for name in ITU),
    {"eps_r": 4, "mu_r": 1.5},
    {"material": "klein_swift", "salinity": 5},
]
THIN_LAYERS = [layer | {"thickness": 0.004} for layer in EVERY_MATERIAL] + [{"material": "pmc"}]
SOIL = [{"name": "soil", "material": "topp", "moisture": 0.2}]
PLATE_HEIGHTS = [0.26, 0.31, 0.37, 0.44]
BAND = {"start": 0.8e9, "stop": 2.6e9, "count": 24}
STATIONS = 20
UNKNOWNS = {"top_thickness": {"low": 0.02, "high": 0.15}, "top_eps_r": {"low": 3, "high": 9}}


def study(antenna, layers, frequencies, vertical="height", distance=0.3, **tables):
    frequency = frequencies if isinstance(frequencies, dict) else {"values": frequencies}
    ground = {vertical: distance, "layers": layers}
    return {"antenna": antenna, "frequency": frequency, "ground": ground} | tables


def grid(**parameters):
    return {"parameters": parameters}


STUDIES = {
    "gsm": {"antenna": DIPOLE, "frequency": {"values": [0.9e9, 1e9]}, "solver": {"l_max": 5}},
    "gsm_mesh": {"antenna": STRIP, "frequency": {"values": [0.9e9, 1e9]}, "solver": {"l_max": 3}},
    "sweep": study(
        DIPOLE,
        ROAD,
        [0.9e9, 1e9],
        sweep=grid(top_eps_r={"start": 3, "stop": 9, "count": 40}, height=[0.2, 0.3, 0.4]),
    ),
    "sweep_materials": study(
        POINT, THIN_LAYERS, [1e9, 1.2e9], sweep=grid(height={"start": 0.2, "stop": 0.4, "count": 9})
    ),
    "sweep_near": study(
        BOWTIE, SOIL, [0.9e9, 1.1e9], "clearance", 0.03, sweep=grid(soil_moisture=[0.1, 0.2, 0.3])
    ),
    "sweep_horn": study(HORN, [{"material": "pec"}], [2.7e9, 2.8e9], solver={"l_max": 8}),
    "sweep_stored": study({"kind": "file", "path": "gsm.zarr"}, ROAD, [0.9e9, 1e9]),
    "sweep_dataset": study(POINT | {"direction": [1, 0, 1]}, ROAD, [1e9, 2e9]),
    "sample": study(
        POINT | {"pair": 0.1},
        ROAD,
        [1e9, 2e9],
        sample={
            "count": 50,
            "seed": 4,
            "noise": 0.01,
            "derivatives": True,
            "split": [0.6, 0.2, 0.2],
            "parameters": {
                "height": {"low": 0.2, "high": 0.4},
                "top_sigma": {"low": 1e-4, "high": 0.1, "scale": "log"},
                "top_eps_r": {"low": 3, "high": 9, "mean": 5, "std": 1},
                "base_eps_r": [6, 9, 15],
            },
        },
    ),
    "sample_random": study(
        DIPOLE,
        SOIL,
        [1e9],
        sample={"count": 100, "method": "random", "dtype": "complex64"}
        | grid(soil_moisture={"low": 0.05, "high": 0.4}),
    ),
    "sample_latin": study(
        POINT,
        [{"material": "table", "path": "brick.csv"}],
        [1e9],
        sample={"count": 100, "method": "latin"} | grid(height={"low": 0.2, "high": 0.4}),
    ),
    "ground_matrix": study(
        DIPOLE, ROAD, [0.9e9, 1e9], sweep=grid(top_eps_r=[4, 6]), solver={"l_max": 3}
    ),
    "invert": {
        "antenna": POINT,
        "ground": {"height": 0.33, "layers": ROAD},
        "data": {"files": "data/station_*.s1p", "stations": "data/positions.csv"},
        "calibration": {
            "free_space": "data/sky.s1p",
            "plates": [{"file": f"data/plate_{h}.s1p", "height": h} for h in PLATE_HEIGHTS],
        },
        "invert": {"parameters": UNKNOWNS, "smooth": {"top_thickness": 0.002}},
    },
}


def write_antenna_and_material():
    Path("brick.csv").write_text("frequency (GHz),eps_r,tan_delta\n0.5,4.4,0.02\n3,4.1,0.04\n")
    lines = ["solid strip"]
    for x in range(-70, 70, 10):
        corners = [f"vertex {x + dx} {y} 0" for dx, y in ((0, -4), (10, -4), (10, 4), (0, 4))]
        for triangle in (corners[:3], [corners[0], *corners[2:]]):
            lines += ["facet normal 0 0 1", "outer loop", *triangle, "endloop", "endfacet"]
    Path("strip.stl").write_text("\n".join([*lines, "endsolid strip\n"]))


def write_survey():
    """A line whose top layer thickens, with free space and plates, all through one cable."""
    road = overground.forward_model(
        study(POINT, ROAD, BAND, distance=0.33, invert=grid(**UNKNOWNS))
    )
    plate = overground.forward_model(
        study(POINT, [{"material": "pec"}], BAND, sweep=grid(height=PLATE_HEIGHTS))
    )
    thickness = np.linspace(0.05, 0.08, STATIONS)
    spectra = {"sky": road.s_free}
    spectra |= {f"plate_{h}": plate(height=h) for h in PLATE_HEIGHTS}
    spectra |= {f"station_{n}": road(top_thickness=d) for n, d in enumerate(thickness, 1)}
    random = np.random.default_rng(1)
    cable = 0.9 * np.exp(-2j * np.pi * road.frequencies * 2e-9)
    Path("data").mkdir()
    for name, s in spectra.items():
        noise = random.normal(0, 5e-5, (len(s), 2)) @ [1, 1j]
        measured = 0.05 + cable * s[:, 0, 0] / (1 - 0.1j * s[:, 0, 0]) + noise
        rows = np.column_stack([road.frequencies, measured.real, measured.imag])
        np.savetxt(f"data/{name}.s1p", rows, "%.10g", header="Hz S RI R 50")
    rows = [f"{n / 2},{52 + n * 5e-6:.7f},{5 + n * 1e-5:.7f}" for n in range(STATIONS)]
    Path("data/positions.csv").write_text("\n".join(["x (m),latitude,longitude", *rows, ""]))


def cases():
    """The `parameters` of sweep_dataset."""
    return xr.Dataset(
        {"height": ("line", np.linspace(0.2, 0.4, 30)), "top_eps_r": ("soil", [4.0, 9.0])},
        {"soil": ["dry", "wet"]},
    )


def run(name, output, keys=None, **options):
    """Run the job that NAME begins with, on NAME.json in this folder or on other keys."""
    job = "ground_matrix" if name == "ground_matrix" else name.partition("_")[0]
    if name == "sweep_dataset":
        options["parameters"] = cases()
    keys = keys or json.loads(Path(f"{name}.json").read_text())
    return getattr(overground, job)(keys, output, **options)


def record(name):
    """Run a study to its end, and again until half of its writes are done."""
    with mock.patch.object(Store, "write", autospec=True, side_effect=Store.write) as write:
        run(name, f"{name}.zarr")
    allowed = iter(range(write.call_count // 2 + (write.call_count > 4)))
    real_write = Store.write

    def interrupted_write(*arguments):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        real_write(*arguments)

    with mock.patch.object(Store, "write", interrupted_write), suppress(KeyboardInterrupt):
        run(name, f"{name}.half.zarr")


def main():
    archive = Path(__file__).with_name("released").absolute()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        os.chdir(folder)
        os.environ["OVERGROUND_CACHE"] = cache
        write_antenna_and_material()
        write_survey()
        for name, keys in STUDIES.items():
            Path(f"{name}.json").write_text(json.dumps(keys, indent=1))
            # Small chunks, so that even these small stores have several.
            sizes = {"sample": 8000, "sweep_horn": 16, "sweep_stored": 16, "sweep_near": 48}
            with mock.patch("overground.jobs.job.CHUNK_BYTES", sizes.get(name, 640)):
                record(name)
        shutil.make_archive(str(archive), "zip", folder)


if __name__ == "__main__":
    main()
