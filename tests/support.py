"""Small antennas, studies and files that many tests share."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import meshio
import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull, Delaunay

import overground
from overground_solver.antenna.mesh import Mesh, cleaned, split_quadrilaterals

C = 299_792_458.0
ROOT = Path(__file__).parent.parent
POINT = {"kind": "hertzian"}
DIPOLE = {"kind": "dipole", "length": 0.14, "width": 0.006, "mesh_size": 0.02}
BOWTIE = {"kind": "bowtie", "length": 0.2, "width": 0.14, "mesh_size": 0.02}
SMALL_HORN = {
    "kind": "horn",
    "aperture": [0.09, 0.06],
    "waveguide": [0.06, 0.03],
    "flare_length": 0.03,
    "waveguide_length": 0.04,
    "mesh_size": 0.01,
}
METAL = [{"material": "pec"}]
ROAD = [
    {"name": "top", "eps_r": 5.5, "sigma": 0.005, "thickness": 0.06},
    {"name": "base", "eps_r": 12, "sigma": 0.02},
]
BAND = {"start": 0.8e9, "stop": 2.6e9, "count": 24}


def study(antenna=POINT, layers=ROAD, height=0.3, frequency=1e9, **tables):
    band = (
        frequency if isinstance(frequency, dict) else {"values": np.atleast_1d(frequency).tolist()}
    )
    return {
        "antenna": antenna,
        "frequency": band,
        "ground": {"height": height, "layers": layers},
    } | tables


def solved(*arguments, method="auto", **keys):
    """s[frequency, out, in] over one ground."""
    keys["solver"] = keys.get("solver", {}) | {"method": method}
    return overground.sweep(study(*arguments, **keys))["s"].values


def between(**ranges):
    return {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def write_study(path, keys):
    path.write_text("\n".join(f"{key} = {toml(table)}" for key, table in keys.items()))
    return path


def start(*arguments, **options):
    command = [sys.executable, "-m", "overground", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def finish(process, code=0):
    try:
        text = process.communicate(timeout=240)[0]
    finally:
        process.kill()
    assert process.returncode == code, text
    assert "Traceback" not in text, text
    return text


def run(*arguments, code=0, **options):
    return finish(start(*arguments, **options), code)


@contextmanager
def workers(count, **options):
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **loopback, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def write_touchstone(path, frequencies, s):
    s = np.reshape(s, (len(frequencies), -1), order="F")
    rows = [
        " ".join([f"{f:.0f}", *(f"{v.real:.12g} {v.imag:.12g}" for v in row)])
        for f, row in zip(frequencies, s, strict=True)
    ]
    Path(path).write_text("\n".join(["# Hz S RI R 50", *rows, ""]))
    return str(path)


def write_dataset(path, frequencies, s):
    dims = ("station", "frequency", "port_out", "port_in")[: s.ndim]
    xr.Dataset({"s": (dims, s)}, {"frequency": frequencies}).to_zarr(
        path, mode="w", consolidated=False
    )
    return str(path)


def noise(shape, level, seed=0):
    return level * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sheet(origin, first, second, counts):
    """Points and quadrilaterals of a parallelogram."""
    u, v = np.meshgrid(*(np.linspace(0, 1, n + 1) for n in counts), indexing="ij")
    index = np.arange(u.size).reshape(u.shape)
    quads = np.stack(
        [index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1
    ).reshape(-1, 4)
    return np.add(origin, np.outer(u, first) + np.outer(v, second)), quads


def joined(*sheets):
    """One mesh of several sheets; sheet n is the group "n"."""
    corners = [points[split_quadrilaterals(points, quads, np.zeros(3))] for points, quads in sheets]
    ends = np.cumsum([0, *map(len, corners)])
    vertices = np.concatenate(corners).reshape(-1, 3)
    groups = {str(n): np.arange(ends[n], ends[n + 1]) for n in range(len(sheets))}
    return cleaned(Mesh(vertices, np.arange(len(vertices)).reshape(-1, 3), groups))


def write_mesh(path, mesh):
    """Gmsh 2.2; the mesh's nth group gets the number n + 1, and its name."""
    tags = np.full(len(mesh.triangles), 99)
    for number, members in enumerate(mesh.faces.values(), 1):
        tags[members] = number
    names = {f"face{name}": np.array([number, 2]) for number, name in enumerate(mesh.faces, 1)}
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    meshio.gmsh.write(
        path,
        meshio.Mesh(
            mesh.vertices, [("triangle", mesh.triangles)], cell_data=data, field_data=names
        ),
        "2.2",
        False,
    )
    return str(path)


def sphere(radius, count):
    n = np.arange(count) + 0.5
    z, phi = 1 - 2 * n / count, np.pi * (1 + np.sqrt(5)) * n
    points = radius * np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z]
    )
    return Mesh(points, ConvexHull(points).simplices)


def straight_guide(folder, shape, cells, length=0.08):
    """A study's antenna: a guide of 60 × 28 mm or of radius 30 mm, with a port at each end."""
    if shape == "rectangular":
        face = joined(sheet([-0.03, -0.014, 0], [0.06, 0, 0], [0, 0.028, 0], (cells, cells // 2)))
    else:
        rings = [
            0.06 * ring / cells * np.exp(2j * np.pi * np.arange(8 * ring) / (8 * ring))
            for ring in range(1, cells // 2 + 1)
        ]
        points = np.concatenate([[0], *rings])
        face = Mesh(
            np.column_stack([points.real, points.imag, 0 * points.real]),
            Delaunay(np.column_stack([points.real, points.imag])).simplices,
        )
    rim, along = face.vertices[face.edges[face.edge_counts() == 1]], round(cells * length / 0.06)
    walls = joined(*(sheet(a, b - a, [0, 0, length], (1, along)) for a, b in rim))
    corners = np.concatenate(
        [face.corners, face.corners + np.array([0, 0, length]), walls.corners]
    ).reshape(-1, 3)
    ends = {
        "in": np.arange(len(face.triangles)),
        "out": len(face.triangles) + np.arange(len(face.triangles)),
    }
    path = write_mesh(
        folder / f"{shape}{cells}.msh",
        cleaned(Mesh(corners, np.arange(len(corners)).reshape(-1, 3), ends)),
    )
    return {
        "kind": "mesh",
        "path": path,
        "unit": "m",
        "feeds": [{"kind": "waveguide", "group": f"face{end}", "name": end} for end in ends],
    }


def guide_errors(antenna, frequency, cutoffs, length=0.08):
    """The largest reflection, and the largest departure of any transmission from exp(−jβl)."""
    gamma = overground.gsm(
        {"antenna": antenna, "frequency": {"values": [frequency]}, "solver": {"l_max": 1}}
    )["gamma"][0]
    assert gamma["port_in"].values.tolist() == [
        f"{end}:{mode}" for end in ("in", "out") for mode in cutoffs
    ]
    count, beta = (
        len(cutoffs),
        np.sqrt((2 * np.pi * frequency / C) ** 2 - np.array(list(cutoffs.values())) ** 2),
    )
    return abs(gamma.values[:count, :count]).max(), abs(
        gamma.values[count:, :count] - np.diag(np.exp(-1j * beta * length))
    ).max()


GUIDES = {
    "rectangular": (5.2e9, {"TE10": np.pi / 0.06, "TE20": 2 * np.pi / 0.06}),
    "circular": (
        4.3e9,
        {"TE11c": 1.841184 / 0.03, "TE11s": 1.841184 / 0.03, "TM01": 2.404826 / 0.03},
    ),
}


def whole_matrix(gsm):
    """[Γ R; T S] at the first frequency of a gsm result."""
    return np.block(
        [
            [gsm[name].values[0] for name in row]
            for row in (("gamma", "receive"), ("transmit", "scatter"))
        ]
    )


def long_sweep(rows=50):
    """A few seconds of work in many chunks. Slow layers keep the store small."""
    layers = [
        {"name": f"l{n}", "eps_r": 3 + n % 4, "sigma": 0.01, "thickness": 0.01} for n in range(40)
    ] + METAL
    axes = {
        "l0_eps_r": {"start": 3, "stop": 9, "count": rows},
        "l1_eps_r": {"start": 3, "stop": 9, "count": 6000},
    }
    return study(layers=layers, frequency=[1e9, 1.5e9, 2e9], sweep={"parameters": axes})


def wait_for_chunks(store, process, count=2):
    deadline = time.monotonic() + 120
    while sum(path.is_file() and path.name.isdigit() for path in store.glob("s/c/**/*")) < count:
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
