"""The route of currents against `fullwave`. Its figures are in docs/validation.md."""

import matplotlib.pyplot as plt
import numpy as np

from support import study
from validation.antennas import BOWTIE, GROUNDS, HORN, WET_SOIL, largest_difference, swept

CLEARANCES = [0.005, 0.01, 0.02, 0.04, 0.08, 0.16]


def near_ground():
    heights = {"parameters": {"height": [0.005, 0.015, 0.06]}}
    for name, layers in GROUNDS.items():
        horn = study(HORN, layers, 0.085, 3.5e9)
        bowtie = study(BOWTIE, layers, 0.06, [5e8, 1e9, 1.5e9, 2e9], sweep=heights)
        for title, keys, limit in (
            ("Horn at 5 mm, 3.5 GHz", horn, 4e-6),
            ("Bowtie at 5 to 60 mm, 0.5 to 2 GHz", bowtie, 5e-6),
        ):
            difference = largest_difference(swept(keys), swept(keys, method="fullwave"))
            yield f"{title}, against `fullwave`: {name}", difference, limit


def errors_of_routes(antenna, frequency):
    """Each route's largest error at each clearance."""

    def s_at(clearances, method):
        sweep = {"parameters": {"clearance": clearances}}
        keys = study(antenna, WET_SOIL, frequency=frequency, sweep=sweep)
        return swept(keys, method=method)["s"].values

    # The paper's cut-off depends on the least clearance of a study, so each is a study of its own.
    spherical = np.concatenate([s_at([clearance], "dense") for clearance in CLEARANCES])
    routes = {"spherical waves": spherical, "currents": s_at(CLEARANCES, "auto")}
    fullwave = s_at(CLEARANCES, "fullwave")
    return {route: abs(s - fullwave).max(axis=(1, 2, 3)) for route, s in routes.items()}


def clearance_plot():
    """Draws docs/images/clearance.png, and checks what it shows of the route of currents."""
    figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    millimetres = 1e3 * np.array(CLEARANCES)
    for name, antenna, frequency, colour in (
        ("horn, 3.5 GHz", HORN, 3.5e9, "C0"),
        ("bowtie, 1 GHz", BOWTIE, 1e9, "C1"),
    ):
        errors = errors_of_routes(antenna, frequency)
        for route, style in (("spherical waves", "o--"), ("currents", "s-")):
            axes.loglog(millimetres, errors[route], style, color=colour, label=f"{name}: {route}")
        yield f"The {name}, 5 to 160 mm above wet soil", errors["currents"].max(), 5e-6
    axes.set_xlabel("clearance above wet soil (mm)")
    axes.set_ylabel("largest error of S against fullwave (–)")
    axes.legend(fontsize="small")
    axes.grid(alpha=0.3)
    figure.savefig("clearance.png", dpi=100)


CHECKS = [near_ground, clearance_plot]
