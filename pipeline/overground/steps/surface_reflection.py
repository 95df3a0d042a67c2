"""The industry's answer for a pulse radar, stored beside the inversion's for comparison."""

from dataclasses import dataclass

import numpy as np

from overground.execution.chunks import Progress, fill
from overground.execution.runner import Runner
from overground.instrument.calibration import Calibration
from overground.steps.base import STATIONS, Inversion, Part, Step
from overground.steps.plan import Plan
from overground.storage.claim import Claim
from overground.storage.layout import Region, Variable
from overground.storage.store import Store
from overground.surveys.pulse_picking import SurfaceReflection
from overground_solver.common import Array

HEIGHT_MARGIN = 0.05  # of the study's heights, which may be one fixed value
FEWEST_FREQUENCIES = 12  # fewer do not make a pulse
MAX_MISSING = 0.25  # of the band's frequencies


def _has_pulse(plan: Plan) -> bool:
    """Return whether the frequencies, after any thinning and exclusion, still make a pulse."""
    frequencies = plan.frequencies
    if plan.survey.is_s_parameter or len(frequencies) < FEWEST_FREQUENCIES:
        return False
    in_band = np.ptp(frequencies) * plan.survey.attributes()["pulse_window"] + 1
    return bool(len(frequencies) >= (1 - MAX_MISSING) * in_band)


def _names(plan: Plan) -> dict[str, str]:
    """Return the stored name of each quantity that the method gives for this study."""
    ground = plan.problem.ground
    if plan.calibration is None or not ground.layers or not _has_pulse(plan):
        return {}
    # A layer that is itself called "surface" keeps its parameters' names.
    is_taken = any(layer.name == "surface" for layer in ground.layers)
    prefix = "surface_reflection" if is_taken else "surface"
    has_bottom = f"{ground.layers[0].name}_thickness" in ground.fixed
    quantities = ("eps_r", "thickness") if has_bottom else ("eps_r",)
    return {quantity: f"{prefix}_{quantity}" for quantity in quantities}


def _method(plan: Plan, calibration: Calibration) -> SurfaceReflection:
    ground, model, offset = plan.problem.ground, calibration.error_model, calibration.offset or 0
    middle = np.argsort(calibration.heights)[len(calibration.heights) // 2]
    lowest, highest = ground.height_span
    thickness = f"{ground.layers[0].name}_thickness"
    is_sought = thickness in plan.sought.names
    return SurfaceReflection(
        plan.frequencies,
        plan.survey.damping,
        direct=model.a[:, 0],
        plate=(model.b * calibration.echoes[middle])[:, 0],
        plate_height=calibration.heights[middle] + offset,
        heights=((1 - HEIGHT_MARGIN) * lowest + offset, (1 + HEIGHT_MARGIN) * highest + offset),
        thicknesses=ground.span(thickness) if is_sought else (0, np.inf),
    )


@dataclass(frozen=True, eq=False)
class _Picker:
    method: SurfaceReflection
    store: Store
    names: dict[str, str]

    def pick_chunk(self, region: Region) -> dict[str, Array]:
        usable = self.store.read("status", region) != "bad_data"
        results = {name: np.full(len(usable), np.nan) for name in self.names.values()}
        if usable.any():
            picks = self.method(self.store.read("s_data", region)[usable, :, 0])
            for quantity, name in self.names.items():
                results[name][usable] = getattr(picks, quantity)
        return results


class SurfaceReflectionStep(Step):
    def layout(self, plan: Plan) -> Part:
        units = {"eps_r": "1", "thickness": "m"}
        names = _names(plan).items()
        return Part({name: Variable(STATIONS, "float64", units[kind]) for kind, name in names})

    def run(self, inversion: Inversion, claim: Claim, runner: Runner) -> Inversion:
        if names := _names(inversion.plan):
            calibration = next(e for e in inversion.shared_errors if isinstance(e, Calibration))
            picker = _Picker(_method(inversion.plan, calibration), claim.store, names)
            progress = Progress("", "stations", 0)
            fill(claim, runner, picker.pick_chunk, progress, STATIONS, list(names.values()))
        return inversion
