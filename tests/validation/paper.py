"""The paper's examples, from workflows/paper. Its figures are in docs/validation.md."""

import json
from pathlib import Path

from validation.antennas import workflow

# For each ground, the limits with our defaults and with the paper's L and cut-off.
GROUND_LIMITS = {
    "metal_200": (1.5e-5, 3e-4),
    "sea_10": (1e-5, 2.5e-4),
    "sea_500": (1.5e-5, 3e-4),
    "five_layers": (3e-6, 1e-4),
    "metal_100": (5e-3, 1e-2),
}
REFLECTION_LIMITS = {1: 7, 2: 1, 3: 0.5, 5: 0.1}  # dB


def paper():
    workflow("paper")
    figures = json.loads(Path("paper/figures.json").read_text())
    for ground, (with_defaults, with_papers) in GROUND_LIMITS.items():
        title = f"Horn against `fullwave`, 3.2 to 3.8 GHz, {ground}"
        yield f"{title}: our defaults", figures[f"{ground}_gsm"], with_defaults
        yield f"{title}: L = 17 and κ̃ = 1.31", figures[f"{ground}_paper"], with_papers
    for count, limit in REFLECTION_LIMITS.items():
        yield f"Error of S11 with {count} reflection(s), dB", figures[f"orders_{count}_db"], limit
    yield "L = 12 over metal at 200 mm, 3.2 to 3.5 GHz", figures["degree_12_to_3.5_ghz"], 0.01
    yield "L = 12 over metal at 200 mm, 3.2 to 3.8 GHz", figures["degree_12"], 0.03
    yield "L = 12, 3.2 to 3.8 GHz, for a 180 × 165 mm aperture", figures["degree_12_squarer"], 0.01


CHECKS = [paper]
