"""An older name of `antenna_model`, until its users have moved."""

from typing import Any

from overground.antennas.base import antenna_model
from overground.antennas.tables import LeastClearance
from overground.study.loading import Study
from overground_solver.common import Real


def build_antenna(study: Study, frequencies: Real, clearance: LeastClearance | None) -> Any:
    model = antenna_model(study, frequencies, clearance)
    return getattr(model, "radiator", model)
