"""The files that some examples read: a small mesh, and a simulated survey."""

import tomllib
from pathlib import Path

import numpy as np

from overground_solver.common import Array


def _mesh(folder: Path) -> None:
    """A 140 × 10 mm strip and, 35 mm above it, a longer reflector, as quadrilaterals in Gmsh 2.2."""
    nodes: list[str] = []
    elements = []
    for group, half, z in ((1, 70, 0), (2, 80, 35)):
        first = len(nodes) + 1
        nodes += [f"{x} {y} {z}" for x in range(-half, half + 1, 5) for y in (-5, 0, 5)]
        corners = [first + 3 * column + row for column in range(2 * half // 5) for row in (0, 1)]
        elements += [f"3 2 {group} {group} {n} {n + 3} {n + 4} {n + 1}" for n in corners]
    sections = {
        "PhysicalNames": ['2 1 "driven"', '2 2 "reflector"'],
        "Nodes": [f"{number} {node}" for number, node in enumerate(nodes, 1)],
        "Elements": [f"{number} {element}" for number, element in enumerate(elements, 1)],
    }
    body = "".join(
        "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])
        for name, rows in sections.items()
    )
    (folder / "mesh.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body)


def _survey(folder: Path) -> None:
    """Thirty stations on a road, free space and four plates, all through one cable and with noise."""
    from overground.api import forward_model

    study = tomllib.loads((folder / "survey.toml").read_text("utf-8"))
    study["frequency"] = {"start": 0.8e9, "stop": 2.6e9, "count": 46}
    heights = np.array([0.26, 0.31, 0.37, 0.44])
    road = forward_model(study)
    plate = forward_model({key: study[key] for key in ("antenna", "frequency")} | {
        "ground": {"layers": [{"material": "pec"}]}, "sweep": {"parameters": {"height": heights}}})  # fmt: skip
    random, x = np.random.default_rng(1), 0.5 * np.arange(30)
    cable = 0.9 * np.exp(-2j * np.pi * road.frequencies * 2e-9)
    (data := folder / "survey_data").mkdir()

    def measure(name: str, s: Array) -> None:
        measured = (
            0.05
            + cable * s[:, 0, 0] / (1 - 0.1j * s[:, 0, 0])
            + random.normal(0, 7e-5, (len(s), 2)) @ [1, 1j]
        )
        rows = [
            f"{f:.0f} {value.real:.8f} {value.imag:.8f}"
            for f, value in zip(road.frequencies, measured, strict=True)
        ]
        (data / f"{name}.s1p").write_text(
            "\n".join(["! Simulated with Overground", "# Hz S RI R 50", *rows, ""])
        )

    measure("sky", road.s_free)
    for height, s in zip(heights, plate(height=heights), strict=True):
        measure(f"plate_{round(100 * height)}", s)
    line = road(
        height=0.35 + 0.01 * np.sin(x),
        asphalt_thickness=np.where(x < 8, 0.06, 0.1),
        asphalt_eps_r=5.5,
        base_eps_r=10 + x / 3,
    )
    for number, s in enumerate(line, 1):
        measure(f"station_{number}", s)
    rows = [
        f"station_{number}.s1p,{at},{52 + at * 5e-6:.7f},{5 + at * 1.2e-5:.7f}"
        for number, at in enumerate(x, 1)
    ]
    (data / "positions.csv").write_text("\n".join(["file,x (m),latitude,longitude", *rows, ""]))


INPUTS = {"mesh": _mesh, "survey": _survey}
