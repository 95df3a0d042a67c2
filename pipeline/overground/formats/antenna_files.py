"""Antennas known only by their GSM: a stored one, or a spherical-wave file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from overground.formats.sph import read_sph
from overground.formats.traces import TraceReader, positions_in
from overground.messages import about, in_hertz
from overground.storage.reading import open_dataset
from overground_solver import InputError
from overground_solver.antenna.gsm import Gsm, minimum_scattering
from overground_solver.common import Array, wavenumber
from overground_solver.waves.modes import degree_of, modes_up_to

GSM_DIMENSIONS = {
    "gamma": ("port_out", "port_in"),
    "receive": ("port_out", "mode_in"),
    "transmit": ("mode_out", "port_in"),
    "scatter": ("mode_out", "mode_in"),
}


@dataclass(frozen=True, eq=False)
class AntennaContents:
    """What a file says of an antenna, at the study's frequencies."""

    gsms: dict[float, Gsm]  # by frequency, Hz
    radius: float | None  # m, of the enclosing sphere
    vertices: Array | None = None  # [vertex, xyz], m; without them the lowest point is not known
    assumption: str | None = None  # what had to be assumed to make a GSM of it
    impedances: dict[str, float] = field(default_factory=dict)  # Ω, by port

    @property
    def ports(self) -> list[str]:
        return next(iter(self.gsms.values())).ports


def _matching(stored: Array, wanted: Array) -> Array:
    found = positions_in(stored, wanted)
    if found is None:
        listed = (
            ", ".join(map(in_hertz, stored))
            if len(stored) < 4
            else f"{len(stored)} from {in_hertz(stored.min())} to {in_hertz(stored.max())}"
        )
        raise InputError(
            f"it lacks some of the study's frequencies; use those that it holds: {listed}"
        )
    return found


def _from_store(address: str, frequencies: Array) -> AntennaContents:
    stored = open_dataset(address)
    for name, dimensions in GSM_DIMENSIONS.items():
        if name not in stored or set(stored[name].dims) != {"frequency", *dimensions}:
            raise InputError(f"a stored GSM needs {name}(frequency, {', '.join(dimensions)})")
    labels = modes_up_to(max(1, degree_of(stored.sizes["mode_out"]))).labels
    if any(
        sorted(map(str, stored[name].values)) != sorted(labels) for name in ("mode_out", "mode_in")
    ):
        raise InputError(
            f"its modes must be labelled {', '.join(labels[:3])}, ..., with each degree complete"
        )
    stored, solutions = stored.sel(mode_out=labels, mode_in=labels), {}
    for frequency, index in zip(
        frequencies.tolist(), _matching(stored["frequency"].values, frequencies), strict=True
    ):
        one = stored.isel(frequency=index)
        gamma, receive, transmit, scatter = (
            one[name].transpose(*dims).values + 0j for name, dims in GSM_DIMENSIONS.items()
        )
        if not all(np.isfinite(block).all() for block in (gamma, receive, transmit, scatter)):
            raise InputError(
                f"it is unfinished at {in_hertz(frequency)}; run the gsm command again"
            )
        if (
            max(
                abs(receive - transmit.T).max(),
                abs(scatter - scatter.T).max(),
                abs(gamma - gamma.T).max(),
            )
            > 1e-3
        ):
            raise InputError(
                "it is not reciprocal (receive must be transmit's transpose); check the convention of the waves"
            )
        transition = (scatter + scatter.T) / 4 - np.eye(len(labels)) / 2
        gsm = Gsm(frequency, list(map(str, stored["port_in"].values)), gamma, transmit, transition)
        solutions[frequency] = gsm.truncated(int(one["l_max"])) if "l_max" in one else gsm
    vertices = stored["vertices"].values if "vertices" in stored else None
    impedances = dict(
        zip(gsm.ports, np.ravel(stored.attrs.get("impedances", [])).tolist(), strict=False)
    )
    return AntennaContents(
        solutions, stored.attrs.get("radius"), vertices, stored.attrs.get("assumption"), impedances
    )


def _reflections(touchstone: Path | None, frequencies: Array) -> Array:
    if touchstone is None:
        return np.zeros(len(frequencies), complex)
    grid, values = TraceReader()(touchstone)
    if frequencies.min() < grid[0] * (1 - 5e-6) or frequencies.max() > grid[-1] * (1 + 5e-6):
        raise InputError(
            f"{touchstone}: it covers only {in_hertz(grid[0])} to {in_hertz(grid[-1])}; narrow the band"
        )
    gamma = np.interp(frequencies, grid, values[:, 0])
    if not (abs(gamma) < 1).all():
        raise InputError(f"{touchstone}: |S11| reaches 1, so nothing is radiated; narrow the band")
    return np.asarray(gamma)


def _from_sph(path: Path, frequencies: Array, touchstone: Path | None) -> AntennaContents:
    blocks = read_sph(path)
    if all(frequency for frequency, _ in blocks):
        blocks = [
            blocks[index]
            for index in _matching(np.array([frequency for frequency, _ in blocks]), frequencies)
        ]
    elif len(blocks) != len(frequencies):
        raise InputError(
            f"it states no frequency; give [frequency] one value for each of its {len(blocks)} blocks, in order"
        )
    solutions, radius = {}, 0.0
    for frequency, (_, waves), gamma in zip(
        frequencies.tolist(), blocks, _reflections(touchstone, frequencies), strict=True
    ):
        degrees, sizes = (
            modes_up_to(degree_of(len(waves))).degree,
            abs(waves) / np.linalg.norm(waves),
        )
        solutions[frequency] = minimum_scattering(
            frequency, waves[degrees <= degrees[sizes > 1e-9].max()], gamma
        )
        radius = max(radius, (degrees[sizes > 1e-2].max() - 1) / wavenumber(frequency))
    assumption = (
        "minimum scattering: a .sph file has no scattering block, so the antenna is taken to be lossless and to let "
        "pass every wave that it does not radiate"
        + ("" if touchstone else "; it is also taken to be matched")
    )
    return AntennaContents(solutions, float(radius), None, assumption)


def read_antenna_file(address: str, frequencies: Array, touchstone: Path | None) -> AntennaContents:
    with about(address):
        if address.lower().endswith(".sph"):
            return _from_sph(Path(address), frequencies, touchstone)
        if touchstone:
            raise InputError("a stored GSM has its own Γ; remove touchstone")
        return _from_store(address, frequencies)
