"""Waveguide ports, and the horn's GSM. Their figures are in docs/validation.md."""

from pathlib import Path

import numpy as np

import overground
from support import GUIDES, METAL, guide_errors, run, straight_guide, study, whole_matrix
from validation.antennas import HORN, largest_difference, swept

REFLECTION_LIMITS = {8: 0.03, 12: 0.008, 20: 0.002}  # by the cells across the guide
TRANSMISSION_LIMITS = {"rectangular": 0.004, "circular": 0.01}


def guides():
    for shape, (frequency, cutoffs) in GUIDES.items():
        for cells, limit in REFLECTION_LIMITS.items():
            guide = straight_guide(Path(), shape, cells)
            reflection, transmission = guide_errors(guide, frequency, cutoffs)
            yield f"Straight {shape} guide, {cells} cells across: reflection", reflection, limit
        title = f"Straight {shape} guide, {cells} cells across: transmission against exp(−jβl)"
        yield title, transmission, TRANSMISSION_LIMITS[shape]


def horn():
    keys = study(HORN, METAL, 0.2, 3.5e9)
    matrix = whole_matrix(overground.gsm(keys, "horn.zarr", overwrite=True))
    yield "Horn's GSM: departure from symmetric", abs(matrix - matrix.T).max(), 1e-14
    departure = abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
    yield "Horn's GSM: departure from unitary", departure, 1.5e-6

    run("export", "horn.zarr", "-o", "horn.msh", "--overwrite")
    feeds = [{"kind": "waveguide", "group": "feed1"}]
    exported = {"kind": "mesh", "path": "horn.msh", "unit": "m", "feeds": feeds}
    generated = swept(keys)
    difference = largest_difference(swept(keys | {"antenna": exported}), generated)
    yield "Horn exported and read back as a user's mesh", difference, 1.5e-3
    finer = swept(keys | {"antenna": HORN | {"mesh_size": 0.005}})
    yield "Horn: default mesh against 5 mm cells", largest_difference(finer, generated), 0.015


CHECKS = [guides, horn]
