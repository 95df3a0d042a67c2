"""The error that a mesh leaves in the S-parameters: (A21), at a few frequencies and grounds."""

from dataclasses import dataclass, replace

import numpy as np

from overground.antennas.base import Prepared, Workload
from overground.antennas.meshing import Meshing
from overground.antennas.radiating import RadiatingAntenna
from overground.execution.memory import check_fits, machine_memory
from overground.execution.runner import Runner
from overground.messages import warn
from overground_solver import InputError
from overground_solver.antenna.gsm import solve_gsm
from overground_solver.antenna.radiator import Radiator
from overground_solver.common import Array, Complex, Real, wavenumber
from overground_solver.coupling.current_route import CurrentRoute
from overground_solver.coupling.evaluator import Evaluator

PROBE_COUNT = 3  # frequencies
CORNER_COUNT = 4  # grounds at each of them
DRAWS_PER_CORNER = 8  # `Ground.draw` puts corners of the ranges in the first eighth of its cases
COMPARISON_TOLERANCE = 1e-5  # for the other meshes' quadratures; far below any mesh's error


def probe_frequencies(frequencies: Real, spectrum: Complex) -> list[float]:
    """Return the few frequencies (Hz) at which the mesh's error is likely to be largest.

    `spectrum` is S[frequency, ...], with no long delay in it. The error grows with frequency. It
    also acts as a small shift in frequency, so it peaks at resonances, where S changes fastest.
    """
    order = np.argsort(frequencies)
    band, spectrum = frequencies[order], spectrum[order].reshape(len(order), -1)
    if len(band) <= PROBE_COUNT:
        return list(band.tolist())
    change = np.abs(np.gradient(spectrum, np.log(band), axis=0)).max(axis=1)
    chosen = {len(band) - 1, int(np.argmax(change * band)), int(np.argmax(change))}
    for spare in (len(band) // 2, 0):
        if len(chosen) < PROBE_COUNT:
            chosen.add(spare)
    return list(band[sorted(chosen)].tolist())


def resonant_spectrum(workload: Workload, prepared: list[Prepared], *, is_near: bool) -> Complex:
    """Return a spectrum for `probe_frequencies`. A near ground moves the resonances."""
    spectrum = []
    for frequency, at_frequency in zip(workload.frequencies.tolist(), prepared, strict=True):
        if is_near and at_frequency.reduced:
            spectrum.append(_over_corners(workload, frequency, at_frequency.reduced))
        else:
            spectrum.append(at_frequency.s_free)
    return np.array(spectrum)


def _over_corners(workload: Workload, frequency: float, evaluator: Evaluator) -> Complex:
    """Return S[ground, out, in] over corners of the ranges, at the least height."""
    ground = workload.ground
    corners = min(CORNER_COUNT, 2 ** len(ground.ranges.keys() - {ground.vertical}))
    stack, _ = ground.draw(frequency, DRAWS_PER_CORNER * CORNER_COUNT, seed=4)
    stack = stack[:corners]
    return np.asarray(evaluator(stack, np.full((1, len(stack)), workload.least_height))[0])


@dataclass(frozen=True, eq=False)
class MeshEstimate:
    """The estimate for one antenna over one range of grounds. Its results are cached."""

    antenna: RadiatingAntenna  # ready for the workload
    meshing: Meshing
    workload: Workload | None  # None for the antenna in free space

    def errors(self, frequencies: list[float], runner: Runner) -> dict[str, float]:
        """Return {"mesh": the largest error at these frequencies}, or warn and return {}."""
        try:
            return {"mesh": self.largest(frequencies, runner)}
        except InputError as error:
            warn(f"the mesh's error is not estimated, because of the mesh to compare: {error}")
            return {}

    def largest(self, frequencies: list[float], runner: Runner) -> float:
        """Return the largest error at these frequencies (Hz)."""
        if all(self.antenna.cache.has(self._key(frequency)) for frequency in frequencies):
            return max(self.error_at(frequency) for frequency in frequencies)
        top = max(frequencies)
        comparisons = self.meshing.comparisons(wavenumber(top))
        others = [replace(self.antenna, radiator=other) for other, _ in comparisons]
        memory = max(
            other.method(self.workload).memory if self.workload else other.gsm_memory(top)
            for other in others
        )
        if runner.local:
            check_fits(memory, machine_memory(), "this machine")
        seconds = len(frequencies) * sum(other.solve_seconds for other in others)
        label = ("Mesh's error", "frequencies")
        return max(runner.map(MeshEstimate.error_at, self, frequencies, label, seconds, memory))

    def error_at(self, frequency: float) -> float:
        """Return the error at one frequency (Hz), from the cache if it is there."""

        def compute() -> dict[str, Array]:
            return {"error": np.array(self._error(frequency))}

        return float(self.antenna.cache.fetch(self._key(frequency), compute)["error"])

    def _key(self, frequency: float) -> str:
        antenna = self.antenna
        grounds = antenna.workload_key(self.workload) if self.workload else None
        content = (antenna.fingerprint, self.meshing.settings(), antenna.ports, frequency, grounds)
        return antenna.cache.key("mesh_error", *content)

    def _error(self, frequency: float) -> float:
        s, comparisons = self._own_s(frequency), self.meshing.comparisons(wavenumber(frequency))
        terms = [weight * (self._s(other, frequency) - s) for other, weight in comparisons]
        return float(abs(np.sum(terms, axis=0)).max())

    def _own_s(self, frequency: float) -> Complex:
        """Return what `_s` would for the antenna itself, from the work that is already done."""
        antenna, workload = self.antenna, self.workload
        if workload is None:
            return antenna.gsm(frequency).gamma
        method = antenna.method(workload)
        if method.route == "fullwave":
            return self._s(antenna.radiator, frequency)
        evaluator = antenna.prepare(workload, frequency).reduced if method.reduced else None
        evaluator = evaluator or antenna.unreduced(workload, frequency)
        return _over_corners(workload, frequency, evaluator)

    def _s(self, radiator: Radiator, frequency: float) -> Complex:
        """Return one mesh's S-parameters, solving only the parities that the ports drive."""
        antenna, workload, k = self.antenna, self.workload, wavenumber(frequency)
        if workload is None:
            return radiator.network(k, antenna.ports).reflection({})
        if antenna.route(workload) == "spherical":
            gsm = solve_gsm(radiator, frequency, antenna.degree(frequency), antenna.ports)
            route = replace(antenna.spherical_route(workload), tolerance=COMPARISON_TOLERANCE)
            evaluator = route.coupled(gsm)
        else:
            near = CurrentRoute(radiator, workload.ground, COMPARISON_TOLERANCE)
            evaluator = near.coupled(frequency, antenna.ports)
        return _over_corners(workload, frequency, evaluator)
