"""Everything that an inversion's study says, read and checked before any work."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from overground.formats.stations import StationColumn, column_name, read_stations
from overground.formats.traces import looks_conjugated
from overground.forward.problem import build_problem
from overground.inversion.calibrating import Calibrator, lowest_plate
from overground.inversion.library import stored_library
from overground.inversion.noise import gate_basis
from overground.messages import about, unknown, warn
from overground.study.antennas import build_antenna
from overground.study.grounds import check_range, layered_ground, limits_of, with_ranges
from overground.study.loading import Study, required
from overground.study.parameters import Bounds, Column, parse_parameters, parse_unknown, span
from overground.surveys.opening import open_survey, port_pair
from overground.surveys.select import within
from overground.units import UNITS, to_si
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.hashing import digest

PILOT_STATIONS = 32


class Plan:
    def __init__(self, study: Study) -> None:
        self.table, self.data = (
            required(study.tables.invert, "invert"),
            required(study.tables.data, "data"),
        )
        self.ground = layered_ground(study, list(self.table.parameters))
        parameters = parse_parameters(self.ground, "invert", self.table.parameters, parse_unknown)
        self.free = {name: own for name, own in parameters.items() if isinstance(own, Bounds)}
        if not self.free:
            raise InputError(
                "invert.parameters: nothing is sought; give one parameter its bounds, as { low = ..., high = ... }"
            )
        self.names = [name.upper() for name in self.data.s_parameters]
        self.pairs = np.array([port_pair(name) for name in self.names])
        self.survey = open_survey(study, self.data)
        if study.tables.frequency:
            self.survey = within(self.survey, study.frequencies())
        self.labels = self.survey.columns()
        if self.data.stations:
            files = self.survey.paths()
            with about("data.stations"):
                self.labels |= read_stations(
                    study.path(self.data.stations), self.survey.count, files
                )
        self.columns = {
            name: self._column(name, own, study)
            for name, own in parameters.items()
            if isinstance(own, Column) or (isinstance(own, Bounds) and own.column)
        }

        given = {
            name: span(values[np.isfinite(values)])
            for name, values in self.columns.items()
            if name not in self.free
        }
        fixed = {
            name: float(own[0]) for name, own in parameters.items() if isinstance(own, np.ndarray)
        }
        ranges = {name: span(own) for name, own in self.free.items()} | given
        self.spanned = self.free | {
            name: Bounds(*own) for name, own in given.items() if own[0] < own[1]
        }
        self.ground = with_ranges(replace(self.ground, fixed=self.ground.fixed | fixed), ranges)
        self.problem = build_problem(
            study,
            self.ground,
            self.survey.frequencies,
            lowest=lowest_plate(study.tables.calibration),
        )
        plates = study.tables.calibration and (
            study.tables.calibration.plates or study.tables.calibration.saved
        )
        if plates and len(self.problem.ports) == len(self.names) == 1 and self.pairs.any():
            warn(
                f"{self.names[0]} is modelled as the one port's reflection, "
                "which holds only far above two antennas; see antenna.pair"
            )
            self.pairs[:] = 0
        self._check_traces()
        # A calibration takes up any reference impedance, so long as all files share it.
        impedances = self.problem.solutions.impedances or (
            [50.0] if study.tables.calibration else None
        )
        self.survey = self.survey.referred_to(impedances)
        self.pilot = self._pilot()
        calibration = study.tables.calibration
        self.calibrator = calibration and Calibrator(
            study, calibration, self.data, self.survey, self.problem, self.pairs
        )
        self.library = None
        if self.table.library:
            with about(f"invert.library: {self.table.library}"):
                self.library = stored_library(
                    study.address(self.table.library), self.problem, self.spanned, self.pairs
                )
        self.smooth = {
            name: self._smoothing_step(name, step) for name, step in self.table.smooth.items()
        }

    def _column(self, name: str, own: Column | Bounds, study: Study) -> Array:
        wanted = own.name if isinstance(own, Column) else str(own.column)
        with about(f"invert.parameters.{name}"):
            column: StationColumn | None = self.labels.get(wanted) or self.labels.get(
                column_name(wanted)
            )
            if column is None:
                raise (
                    unknown("column", wanted, self.labels)
                    if self.data.stations or len(self.labels) > 1
                    else InputError("a column needs a table; set data.stations")
                )
            if column.values.dtype.kind not in "fiu" or not np.isfinite(column.values).any():
                odd = next(
                    (
                        repr(cell)
                        for cell in column.values
                        if isinstance(cell, str) and not cell.replace(".", "").isdigit()
                    ),
                    "nothing",
                )
                raise InputError(
                    f"the column {wanted} holds {odd} where numbers are needed; put any unit in its heading"
                )
            unit = self.ground.unit(name)
            values = column.values * (
                1.0
                if column.unit in (None, unit) or unit not in UNITS
                else to_si(f"1 {column.unit}", unit)
            )
            usual = float(np.nanmedian(values))
            if isinstance(own, Column):
                check_range(self.ground, name, usual, usual)
        # Instruments write 0 or ±9999 for no reading. That spoils its own station, and must not stop the others.
        low, high = (
            (usual / 30, usual * 30)
            if name == self.ground.vertical
            else limits_of(self.ground, name)
        )
        if name == "height":
            low = max(low, 1.01 * build_antenna(study, self.survey.frequencies, None).depth)
        possible = (values >= low) & (values <= high)
        return np.where(possible | (not low <= usual <= high), values, np.nan)

    def _check_traces(self) -> None:
        ports, frequencies = self.problem.ports, self.problem.frequencies
        if self.pairs.max() >= len(ports) or len(set(self.names)) < len(self.names):
            raise InputError(
                f"data.s_parameters: the antenna has {len(ports)} port(s), "
                f"so name each of S11 to S{len(ports)}{len(ports)} at most once. "
                "For two antennas set antenna.pair; for a file's S22, set data.traces"
            )
        self.gate = gate_basis(frequencies, self.data.gate) if self.data.gate else None
        numbers = (
            2 * len(self.names) * (len(frequencies) if self.gate is None else self.gate.shape[1])
        )
        if numbers < len(self.free) + (not self.data.noise):
            raise InputError(
                f"data: {numbers} measured numbers cannot fix {len(self.free)} parameters and the noise; "
                "use more frequencies, a wider gate, or give data.noise"
            )

    def read(self, stations: Array) -> tuple[Array, Array]:
        """Values, and why each station cannot be used, or ""."""
        measured = self.survey.read(stations)
        values, notes = measured.spectra, [fault or "" for fault in measured.faults]
        reasons = np.array(notes, object)
        reasons[(reasons == "") & (abs(np.nan_to_num(values)).max(axis=(1, 2)) > 1e6)] = (
            "its values are too large to be S-parameters"
        )
        for name, column in self.columns.items():
            reasons[(reasons == "") & ~np.isfinite(column[stations])] = (
                f"its column gives no possible {name}"
            )
        return values, reasons

    def _pilot(self) -> Array:
        """A few usable stations from all along the survey."""
        for count in (PILOT_STATIONS, 30 * PILOT_STATIONS):
            stations = np.unique(np.linspace(0, self.survey.count - 1, count).astype(int))
            values, reasons = self.read(stations)
            if (usable := reasons == "").any():
                if np.mean([looks_conjugated(one[:, 0]) for one in values[usable]]) > 0.5:
                    warn(
                        "the data look conjugated (exp(−iωt)): their phase rises with frequency. If so, "
                        "set data.conjugate = true; "
                        "a long cable and coarse frequency steps can look the same"
                    )
                return np.asarray(stations[usable][:PILOT_STATIONS])
        raise InputError(f"data: no station can be used: {reasons[0]}")

    def _smoothing_step(self, name: str, step: Any) -> float:
        with about("invert.smooth"):
            if name not in self.free:
                raise unknown("sought parameter", name, self.free)
            if (size := to_si(step, self.ground.unit(name))) <= 0:
                raise InputError(
                    f"give the typical change of {name} between neighbouring stations, above 0"
                )
        return size

    def identity(self, study: Study) -> dict[str, Any]:
        data = (
            self.data.model_dump(
                include={
                    "s_parameters",
                    "traces",
                    "variable",
                    "noise",
                    "gate",
                    "frequency_unit",
                    "format",
                    "conjugate",
                }
            )
            | self.survey.identity()
        )
        invert = self.table.model_dump(include={"method", "bayes_calls"}) | {
            "smooth": self.smooth,
            "order": list(self.free),
        }
        invert |= {
            "parameters": {name: asdict(own) for name, own in self.free.items()},
            "columns": {n: digest(v) for n, v in self.columns.items()},
        }
        invert["library"] = self.library and digest(self.library.echoes)
        return self.problem.identity(study) | {
            "data": data,
            "invert": invert,
            "calibration": self.calibrator and self.calibrator.identity,
        }
