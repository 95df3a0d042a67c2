"""The horn's reduced model over wide ranges. Its figure is in docs/validation.md."""

import numpy as np

import overground
from support import between, study
from validation.antennas import HORN, THREE_LAYERS


def million_grounds():
    ranges = between(height=(0.15, 0.6), a_thickness=(0.01, 0.2), b_thickness=(0.01, 0.3))
    for layer in "abc":
        ranges |= between(**{f"{layer}_eps_r": (1, 81), f"{layer}_sigma": (0, 0.1)})
    keys = study(HORN, THREE_LAYERS, frequency=3.5e9, sample={"count": 1, "parameters": ranges})
    default, tight = (
        overground.forward_model(keys | {"solver": {"tolerance": tolerance, "mesh_error": False}})
        for tolerance in (1e-6, 1e-9)
    )
    random = np.random.default_rng(0)
    values = {name: random.uniform(*span, 10**6) for name, span in default.ranges.items()}
    title = "Fast path, worst of a million grounds, against a tolerance of 1e-9"
    yield title, abs(default(values) - tight(values)).max(), 1e-7


CHECKS = [million_grounds]
