"""An antenna's GSM at any frequency of a study: solved, cached, interpolated or read from its file."""

from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from overground.execution.runner import Runner
from overground.formats.antenna_files import StoredAntenna
from overground.messages import in_bytes, log
from overground.storage.cache import Cache
from overground.study.antennas import Antenna
from overground_solver import InputError
from overground_solver.antenna.gsm import Gsm, solve_gsm
from overground_solver.antenna.interpolation import Interpolant, interpolate_band, sketch
from overground_solver.antenna.radiator import Radiator
from overground_solver.antenna.surface import SurfaceAntenna
from overground_solver.common import Array, wavenumber
from overground_solver.waves.modes import MAX_DEGREE, sufficient_degree

INTERPOLATE_ABOVE = 64  # frequencies


def matrix_bytes(antenna: Antenna) -> float:
    """Of the impedance matrices of all parities together."""
    return (
        16.0 * sum(basis.shape[1] ** 2 for basis in antenna.currents.bases.values())
        if isinstance(antenna, Radiator)
        else 0.0
    )


def solve_seconds(antenna: Antenna) -> float:
    """Roughly, on one core: the fill, and the factorisation."""
    if not isinstance(antenna, SurfaceAntenna):
        return 1e-3
    return (
        0.05
        + antenna.unknowns * 1e-4
        + matrix_bytes(antenna) * (1e-8 + 3e-12 * antenna.unknowns / len(antenna.currents.images))
    )


@dataclass(frozen=True, eq=False)
class Solutions:
    antenna: Antenna
    ports: list[str]
    l_max: int | None
    cache: Cache = field(default_factory=Cache)
    interpolant: Interpolant | None = None

    @property
    def impedances(self) -> list[float] | None:
        """Of the ports in order, if all are lumped."""
        known = self.antenna.impedances
        return (
            [float(known[port]) for port in self.ports] if set(self.ports) <= set(known) else None
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result records of the antenna."""
        own = (
            {"assumption": self.antenna.assumption}
            if isinstance(self.antenna, StoredAntenna)
            else {"unknowns": self.antenna.unknowns}
        )
        return {
            key: value for key, value in (own | {"impedances": self.impedances}).items() if value
        }

    def degree(self, frequency: float) -> int:
        if isinstance(self.antenna, StoredAntenna):
            return min(self.antenna.solutions[frequency].l_max, self.l_max or MAX_DEGREE)
        degree = self.l_max or sufficient_degree(wavenumber(frequency) * self.antenna.radius)
        if degree > MAX_DEGREE:
            raise InputError(
                f"the antenna is {wavenumber(frequency) * self.antenna.radius / np.pi:.0f} wavelengths across and "
                f"needs degree {degree}; "
                f"the limit is {MAX_DEGREE}. Check the units, or lower the top frequency"
            )
        return degree

    def memory(self, frequency: float) -> float:
        waves = 2 * self.degree(frequency) * (self.degree(frequency) + 2)
        unknowns = self.antenna.unknowns if isinstance(self.antenna, Radiator) else 0
        return 2.2 * matrix_bytes(self.antenna) + 64.0 * waves * (waves + unknowns)

    def report(self, top: float, memory: float) -> None:
        if isinstance(antenna := self.antenna, SurfaceAntenna):
            lengths = antenna.mesh.edge_lengths * wavenumber(top) / (2 * np.pi)
            log.info(
                f"Mesh: {antenna.unknowns:,} unknowns, {len(antenna.currents.images) // 2} mirror plane(s); "
                "edges up to "
                f"λ/{1 / lengths.max():.1f}, typically λ/{1 / np.median(lengths):.1f}; "
                f"about {in_bytes(memory)} for each frequency."
            )

    def _key(self, frequency: float, degree: int) -> str:
        return self.cache.key("gsm", self.antenna.fingerprint, f"{frequency:.12g}", degree)

    def solved(self, frequency: float, degree: int) -> Gsm:
        antenna = self.antenna
        if isinstance(antenna, StoredAntenna):
            gsm = antenna.gsm(frequency).truncated(degree)
        elif isinstance(antenna, SurfaceAntenna):
            gsm = Gsm.from_arrays(
                self.cache.fetch(
                    self._key(frequency, degree),
                    lambda: solve_gsm(antenna, frequency, degree).arrays(),
                )
            )
        else:
            gsm = solve_gsm(antenna, frequency, degree)
        return replace(gsm, frequency=frequency).with_ports(self.ports)

    def at(self, frequency: float) -> Gsm:
        if self.interpolant is None:
            return self.solved(frequency, self.degree(frequency))
        return self.interpolant.at(
            frequency, self.degree(frequency), self.antenna.radius, partial(_support, self)
        )

    def missing(self, frequencies: Array) -> list[float]:
        if not isinstance(self.antenna, SurfaceAntenna):
            return []
        return [f for f in frequencies.tolist() if not self.cache.has(self._key(f, self.degree(f)))]

    def seconds(self, frequencies: Array) -> float:
        return solve_seconds(self.antenna) * (
            30 if len(frequencies) > INTERPOLATE_ABOVE else len(self.missing(frequencies))
        )

    def interpolated(self, frequencies: Array, tolerance: float, runner: Runner) -> "Solutions":
        """With an interpolant if the band has many frequencies and is smooth enough."""
        if len(frequencies) <= INTERPOLATE_ABOVE or not isinstance(self.antenna, SurfaceAntenna):
            return self
        top, solves = float(frequencies.max()), []

        def sketches(chosen: list[float]) -> list[Array]:
            solves.extend(chosen)
            return runner.map(
                _sketch,
                (self, self.degree(top)),
                chosen,
                ("", ""),
                self.seconds(frequencies),
                self.memory(top),
            )

        interpolant = interpolate_band(frequencies, sketches, tolerance / 4)
        if interpolant:
            log.info(
                "Antenna: %d frequencies interpolated from %d solves, to %.1e.",
                len(frequencies),
                len(solves),
                interpolant.error,
            )
        return replace(self, interpolant=interpolant)

    def ready(self, frequencies: Array, tolerance: float, runner: Runner) -> "Solutions":
        """Solve what the cache lacks, one task for each frequency."""
        solutions = self.interpolated(frequencies, tolerance, runner)
        if not solutions.interpolant and (missing := self.missing(frequencies)):
            runner.map(
                _solve,
                self,
                missing,
                ("Antenna", "frequencies"),
                solve_seconds(self.antenna) * len(missing),
                self.memory(max(missing)),
            )
        return solutions


@lru_cache(maxsize=48)
def _support(solutions: Solutions, frequency: float) -> Gsm:
    """Every frequency of a band needs the same few solutions."""
    assert solutions.interpolant
    return solutions.solved(
        frequency, solutions.degree(float(solutions.interpolant.frequencies.max()))
    )


def _solve(solutions: Solutions, frequency: float) -> None:
    solutions.at(frequency)


def _sketch(shared: tuple[Solutions, int], frequency: float) -> Array:
    return sketch(shared[0].solved(frequency, shared[1]), shared[0].antenna.radius)
