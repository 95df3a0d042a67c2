"""The [calibration] table: its files, its fit, and its place in a result, from where it can be used again."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from overground.execution.runner import Runner
from overground.formats.traces import positions_in
from overground.forward.model import spectra
from overground.forward.prepare import prepare
from overground.forward.problem import Problem
from overground.instrument import table as tables
from overground.inversion.calibration import (
    REACH,
    ErrorModel,
    Sweeps,
    fit_error_model,
    leverage,
    residual_variance,
)
from overground.messages import about, log, warn
from overground.storage.layout import Constant
from overground.storage.reading import open_result
from overground.study.loading import Study
from overground.surveys.base import Survey
from overground.surveys.table import Data
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Array
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

TRACES = ("frequency", "s_parameter")


@dataclass(frozen=True, eq=False)
class Calibration:
    """`echoes` are the model's for each sweep. `residual` is NaN where there were no spare sweeps.

    `frame_std` is how well the plates fix zero height.
    """

    model: ErrorModel
    residual: Array
    echoes: Array
    offset: float | None
    frame_std: float
    heights: Array
    left_out: Array

    def constants(self) -> dict[str, Constant]:
        named = {
            f"calibration_{term}": Constant(TRACES, values, "1")
            for term, values in vars(self.model).items()
        }
        named["calibration_residual"] = Constant(TRACES, self.residual, "1")
        named["calibration_echo"] = Constant(("sweep", *TRACES), self.echoes, "1")
        if len(self.heights):
            named["calibration_height"] = Constant(("plate",), self.heights, "m")
            named["calibration_leave_one_out"] = Constant(("plate",), self.left_out, "1")
        return named | (
            {}
            if self.offset is None
            else {"height_offset": Constant((), np.array(self.offset), "m")}
        )

    def attrs(self) -> dict[str, Any]:
        return {"calibration_frame_std": self.frame_std}

    def total_noise(self, noise: Array, typical: Array, *, measured: bool) -> Array:
        """The data's noise with the calibration's own error, at `typical` echoes.

        Noise `measured` from residuals already holds the usual part of that.
        """
        own = np.where(np.isfinite(self.residual), np.minimum(self.residual, noise), noise)
        inherited = own**2 * leverage(self.model, self.echoes, own, typical)
        share = noise**2 / np.median(noise**2 + inherited, axis=0) if measured else 1
        unexplained = np.maximum(np.nan_to_num(self.residual) ** 2 - 1.5 * noise**2, 0)
        return np.asarray(np.sqrt(share * (noise**2 + inherited) + unexplained))

    def report(self) -> None:
        if len(self.echoes) == 1:
            warn(
                "one calibration sweep cannot remove a cable, and permittivity may be off by 10 % or more; "
                "measure free space and several plates"
            )
        if len(self.echoes) <= 3:
            return
        missed = 100 * np.median(self.left_out)
        log.info(
            "Calibration: residual %.2g rms; a plate left out is predicted to %.3g %% of its echo.",
            np.sqrt(np.mean(self.residual**2)),
            missed,
        )
        if missed > 20:
            warn(
                f"the calibration predicts a plate that it has not seen only to {missed:.0f} % of its echo; check the "
                f"plates' order and heights ({self.heights.min():.3g} to {self.heights.max():.3g} m; see height_std "
                "and offset_std), or gate out clutter"
            )


def lowest_plate(table: tables.Calibration | None) -> float:
    return min((plate.height for plate in table.plates), default=np.inf) if table else np.inf


def _saved(address: str, problem: Problem, names: list[str]) -> Calibration:
    stored = open_result(address)
    if "calibration_a" not in stored:
        raise InputError("it holds no calibration; give the result of an inversion that had one")
    if json.loads(stored.attrs["identity"])["antenna"][
        "content"
    ] != problem.antenna.fingerprint or stored.attrs["ports"] != " ".join(problem.ports):
        raise InputError(
            "it was made with another antenna model; use the same [antenna], and set mesh_size in both studies"
        )
    rows = positions_in(stored["frequency"].values, problem.frequencies)
    if rows is None or not set(names) <= set(stored["s_parameter"].values):
        raise InputError(
            "it is on another frequency grid, or lacks one of s_parameters; calibrate again"
        )
    stored = stored.isel(frequency=rows).sel(s_parameter=names)
    a, b, c, residual = (
        stored[f"calibration_{term}"].values for term in ("a", "b", "c", "residual")
    )
    heights, left_out = (
        stored[name].values if name in stored else np.empty(0)
        for name in ("calibration_height", "calibration_leave_one_out")
    )
    offset = float(stored["height_offset"]) if "height_offset" in stored else None
    return Calibration(
        ErrorModel(a, b, c),
        residual,
        stored["calibration_echo"].values,
        offset,
        stored.attrs["calibration_frame_std"],
        heights,
        left_out,
    )


class Calibrator:
    """Reads and checks at once; `fit` does the work."""

    def __init__(
        self,
        study: Study,
        table: tables.Calibration,
        data: Data,
        survey: Survey,
        problem: Problem,
        pairs: Array,
    ) -> None:
        self.table, self.noise, self.pairs, self.saved = table, data.noise, pairs, None
        if table.saved:
            with about(f"calibration.saved: {table.saved}"):
                self.saved = _saved(
                    study.address(table.saved),
                    problem,
                    [name.upper() for name in data.s_parameters],
                )
            self.identity: dict[str, Any] = {"saved": digest(*vars(self.saved.model).values())}
            return
        files = [plate.file for plate in table.plates] + [table.free_space] * bool(table.free_space)
        with about("calibration"):
            self.measured = np.array(
                [survey.recording(study.path(str(file))).mean(axis=0) for file in files]
            )
            self.heights = np.array([plate.height for plate in table.plates])
            if len(set(self.heights)) < len(self.heights) or len(
                {sweep.tobytes() for sweep in self.measured}
            ) < len(files):
                raise InputError(
                    "two sweeps have the same height or the same data; give each plate its own"
                )
        self.identity = table.model_dump(include={"height_std", "offset_std"}) | {
            "heights": self.heights.tolist(),
            "content": digest(self.measured),
        }
        self.problem = problem
        if table.plates:
            slack, reach = REACH * (table.height_std or 0), REACH * (table.offset_std or 0)
            room = (
                min(self.heights.min() - slack, problem.ground.height_span[0])
                - problem.antenna.depth
            )
            self.least_offset = -min(reach, max(room, 0) / 2)
            span = (
                self.heights.min() - slack + self.least_offset,
                self.heights.max() + slack + reach,
            )
            with about("calibration.plates"):
                self.problem = replace(
                    problem, cases=np.inf if slack or reach else len(self.heights)
                ).over(Ground((), "pec", {"height": span[0]}, {"height": span}))

    def fit(self, runner: Runner, gate: Array | None) -> Calibration:
        if self.saved:
            return self.saved
        table, (out, into) = self.table, self.pairs.T
        free = np.zeros_like(self.measured[0])
        if table.plates:
            model = prepare(self.problem, runner, "Plates")
            free = model.s_free[:, out, into]

        def echoes(heights: Array) -> Array:
            return (
                spectra(model, {"height": heights}, len(heights))[..., out, into] - free
                if len(heights)
                else self.measured[:0]
            )

        sweeps = Sweeps(self.measured, self.heights, echoes, free, self.noise, gate)
        shifts, offset = np.zeros(len(self.heights)), 0.0
        if table.height_std or table.offset_std:
            wavelength = LIGHT_SPEED / self.problem.frequencies.max()
            shifts, offset = sweeps.refined(
                table.height_std or 0, table.offset_std or 0, self.least_offset, wavelength
            )
        found = echoes(self.heights + shifts + offset)
        every = sweeps.padded(found)
        errors = fit_error_model(every, self.measured, free, self.noise)
        misses = sweeps.gated(errors(every) - self.measured)
        residual = (
            np.sqrt(residual_variance(misses)) if len(every) > 3 else np.full(free.shape, np.nan)
        )
        frame_std = (table.height_std or 0) / np.sqrt(max(1, len(self.heights)))
        return Calibration(
            errors,
            residual,
            every,
            offset if table.offset_std else None,
            float(frame_std),
            self.heights + shifts,
            sweeps.left_out(found),
        )
