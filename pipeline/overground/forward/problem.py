"""An antenna, a band and a range of grounds, checked and with the route chosen. Nothing is solved here."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from overground.formats.antenna_files import StoredAntenna
from overground.forward.solutions import Solutions, matrix_bytes, solve_seconds
from overground.forward.table import Solver
from overground.messages import about, in_hertz
from overground.storage.layout import Constant, axis
from overground.study.antennas import Antenna, build_antenna
from overground.study.grounds import check_materials, clearance_of
from overground.study.loading import Study
from overground_solver import InputError
from overground_solver.antenna.radiator import Radiator
from overground_solver.common import LIGHT_SPEED, Array, wavenumber
from overground_solver.coupling.current_route import CurrentRoute, series_converges
from overground_solver.coupling.spherical_route import SphericalRoute
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

Route = Literal["spherical", "currents", "fullwave"]

REDUCE_ABOVE = 32  # grounds; fewer are quicker solved densely
MAX_WIDTHS_PER_CLEARANCE = 500


def summary(values: Array) -> list[float] | str:
    """Values as they stand in a study's identity."""
    if values.size <= 6:
        return list(values.ravel().tolist())
    return f"{values.size} values from {values.flat[0]:g} to {values.flat[-1]:g} (#{digest(values)[:12]})"


def chosen_ports(study: Study, antenna: Antenna, frequencies: Array) -> list[str]:
    """The same ports must carry power across the whole band, so that no index ever shifts."""
    low, high = float(frequencies.min()), float(frequencies.max())
    with about("antenna"):
        always, somewhere = antenna.ports(wavenumber(low)), antenna.ports(wavenumber(high))
    if not always:
        raise InputError(
            f"antenna: no mode of the guide propagates at {in_hertz(low)}; raise the band or widen the guide"
        )
    wanted = study.tables.antenna.ports or somewhere
    for port in wanted:
        if port not in somewhere:
            raise InputError(
                f"antenna.ports: there is no port {port!r}; "
                f"those that carry power at {in_hertz(high)} are {', '.join(somewhere)}"
            )
        if port not in always:
            raise InputError(
                f"antenna: the band crosses the cut-off of {port}; keep the others with ports = {always}, "
                "or split the band".replace("'", '"')
            )
    if len(set(wanted)) < len(wanted):
        raise InputError("antenna.ports: a port is repeated; name each once")
    return [port for port in somewhere if port in wanted]


def antenna_identity(study: Study, antenna: Antenna, frequencies: Array) -> dict[str, Any]:
    keys = study.tables.antenna.model_dump(exclude={"path", "touchstone"}, exclude_defaults=True)
    solver = study.tables.solver.model_dump(exclude_none=True)
    return {
        "antenna": keys | {"content": antenna.fingerprint},
        "frequency": summary(frequencies),
        "solver": solver,
    }


def port_axes(frequencies: Array, ports: list[str]) -> dict[str, Constant]:
    return axis("frequency", frequencies, "Hz") | axis("port_out", ports) | axis("port_in", ports)


@dataclass(frozen=True, eq=False)
class Problem:
    """`cases` is how many grounds will be evaluated, which decides whether a reduction pays."""

    solutions: Solutions
    frequencies: Array
    ground: Ground
    solver: Solver
    cases: float = math.inf

    @property
    def antenna(self) -> Antenna:
        return self.solutions.antenna

    @property
    def ports(self) -> list[str]:
        return self.solutions.ports

    @cached_property
    def route(self) -> Route:
        if self.solver.method == "fullwave":
            return "fullwave"
        if (
            self.solver.method != "auto"
            or self.solver.overrides
            or isinstance(self.antenna, StoredAntenna)
        ):
            return "spherical"
        return (
            "spherical"
            if series_converges(self.antenna, self.ground.height_span[0])
            else "currents"
        )

    @property
    def reduced(self) -> bool:
        if self.solver.method in ("dense", "fullwave") or self.solver.orders:
            return False
        return self.solver.method == "gsm" or self.route == "currents" or self.cases > REDUCE_ABOVE

    @property
    def spherical(self) -> SphericalRoute:
        return SphericalRoute(
            self.ground,
            self.antenna.radius,
            self.solver.tolerance,
            self.solver.kappa,
            self.solver.orders,
        )

    @property
    def radiator(self) -> Radiator:
        if not isinstance(self.antenna, Radiator):
            raise InputError(
                'solver.method: fullwave needs the antenna\'s mesh, and a file holds only its GSM; use "auto"'
            )
        return self.antenna

    @property
    def currents(self) -> CurrentRoute:
        return CurrentRoute(self.radiator, self.ground, self.solver.tolerance)

    @cached_property
    def memory(self) -> float:
        """About the bytes that one frequency's set-up takes."""
        top = float(self.frequencies.max())
        if self.route == "spherical":
            return self.solutions.memory(top)
        return 4 * matrix_bytes(self.radiator) + (
            self.currents.memory(top) if self.route == "currents" else 0
        )

    @property
    def setup_seconds(self) -> float:
        """Rough cost of one frequency's set-up on one core, the GSM apart. Like the next, it only steers scheduling."""
        if self.route == "spherical":
            return 0.03 + 0.012 * self.solutions.degree(float(self.frequencies.max())) * math.pow(
                len(self.ports), 0.6
            ) * (self.antenna.radius > 0)
        return (
            0.05
            + solve_seconds(self.antenna)
            + (3e-8 * self.memory if self.route == "currents" else 0)
        )

    @property
    def evaluation_seconds(self) -> float:
        if self.reduced:
            fresnel = 1e-7 + 1.5e-7 * len(self.ground.layers)
            return (fresnel + 3e-7 * len(self.ports)) * (
                1 if not self.antenna.radius else 3 if self.route == "spherical" else 6
            )
        if self.route == "fullwave":
            return 0.05 + 3 * solve_seconds(self.antenna)
        return 3e-4 + 5e-10 * self.solutions.degree(float(self.frequencies.max())) ** 6 * math.pow(
            len(self.ports), 0.8
        )

    def over(self, ground: Ground, offset: float | None = None) -> "Problem":
        """The same antenna and band over another ground, checked.

        An offset is the whole way from where heights or clearances were measured to the antenna's origin.
        """
        if ground.vertical == "clearance" and offset is None:
            if (
                isinstance(self.antenna, StoredAntenna)
                and self.antenna.vertices is None
                and self.antenna.radius
            ):
                raise InputError(
                    "ground.clearance: the antenna's file does not say where its lowest point is; give height"
                )
            offset = self.antenna.depth
        problem = replace(self, ground=replace(ground, lift=offset or 0.0))
        problem._check()
        return problem

    def _check(self) -> None:
        low, high = self.ground.height_span
        clearance, wavelength = low - self.antenna.depth, LIGHT_SPEED / self.frequencies.max()
        if clearance <= 1e-9 * low or low <= 0:
            raise InputError(
                f"{self.ground.vertical}: the antenna touches the ground: "
                f"it reaches {self.antenna.depth:.4g} m below its origin, "
                f"and the least height is {low:.4g} m; raise it"
            )
        if self.route != "spherical" and self.radiator.width > MAX_WIDTHS_PER_CLEARANCE * clearance:
            raise InputError(
                f"{self.ground.vertical}: a clearance of {clearance:.3g} m is under the limit of "
                f"1/{MAX_WIDTHS_PER_CLEARANCE} of the antenna's width ({self.radiator.width:.3g} m); "
                "check the units, or raise it"
            )
        if high > 1e6 * wavelength:
            raise InputError(
                f"{self.ground.vertical}: {high:g} m is over the limit of a million wavelengths; check the units"
            )
        check_materials(self.ground, self.frequencies)
        _ = self.memory  # refuses a degree over the limit

    def identity(self, study: Study) -> dict[str, Any]:
        ground = self.ground
        layers = {
            "layers": [
                f"{layer.name}: {type(layer.material).__name__} #{digest(layer.material)[:8]}"
                for layer in ground.layers
            ]
            + [ground.wall]
        }
        fixed = {name: value for name, value in ground.fixed.items() if name not in ground.ranges}
        return antenna_identity(study, self.antenna, self.frequencies) | {"ground": layers | fixed}


def build_problem(
    study: Study,
    ground: Ground,
    frequencies: Array,
    cases: float = math.inf,
    lowest: float = math.inf,
) -> Problem:
    """`lowest` is any other height at which the same mesh must serve."""
    antenna, solver = (
        build_antenna(study, frequencies, clearance_of(ground, lowest)),
        study.tables.solver,
    )
    solutions = Solutions(antenna, chosen_ports(study, antenna, frequencies), solver.l_max)
    problem = Problem(solutions, np.asarray(frequencies), ground, solver, cases).over(ground)
    solutions.report(float(frequencies.max()), problem.memory)
    return problem
