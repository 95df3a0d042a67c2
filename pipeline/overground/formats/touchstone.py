"""Touchstone 1 and 2, as S-parameters with their reference impedances.

The text is parsed here. scikit-rf's reader misreads some legal files, and its `Network` would try
to unpickle one. It serves to convert Z, Y, G and H data.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from overground.formats.analyser import Block, Hints, s_name
from overground.formats.polar import looks_like_radians, mostly_negative
from overground.formats.text import read_text
from overground.formats.touchstone_options import Options, has_signature
from overground.formats.touchstone_text import Contents, parse_contents
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Complex, Index, Real

_ENDING = re.compile(r"\.(?:[syzgh]([1-9]\d{0,3})p|ts)")
_WAVES = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition")
_HFSS_WAVES = "traveling"
_COUPLED = 0.01  # a mutual port impedance above this fraction of the ports' own is reported


def read_touchstone(path: Path, hints: Hints) -> list[Block] | None:
    """Return a Touchstone file's one block, whatever its ending. This is an `AnalyserFormat`."""
    text = read_text(path)
    ending = _ENDING.fullmatch(path.suffix.lower())
    if not ending and not has_signature(text):
        return None
    ports = int(ending[1]) if ending and ending[1] else None
    contents = parse_contents(text, ports, hints.frequency_unit)
    block = _block(contents)
    stated_waves = _WAVES.search(text)
    return [replace(block, waves=stated_waves[1] if stated_waves else _HFSS_WAVES)]


def _block(contents: Contents) -> Block:
    options, ports = contents.options, contents.ports
    assert options is not None and ports is not None
    numbers = np.array([record.numbers for record in contents.records])
    frequencies = numbers[:, 0] * to_si(f"1 {options.unit}", "Hz")
    if not np.isfinite(frequencies).all():
        line = contents.records[np.isfinite(frequencies).argmin()].line
        raise InputError(f"line {line} has no frequency; complete or remove it")

    values, doubts = _complex_values(numbers[:, 1::2], numbers[:, 2::2], options.form)
    matrices = _matrices(values, contents, ports)
    if any(record.impedances for record in contents.records):
        reference, is_coupled = _solvers_reference(contents, ports)
        if is_coupled:
            doubts.append("its ports have mutual reference impedances, which are left out")
    else:
        reference = _stated_reference(contents, options, ports)
    common_modes: list[int] = []
    if "mixed-mode order" in contents.keywords:
        order, factors = _mixed_modes(contents.keywords["mixed-mode order"], ports)
        matrices = matrices[:, order][:, :, order]
        reference = reference * factors
        common_modes = np.flatnonzero(factors < 1).tolist()
    if options.kind != "s":
        matrices = _as_s_parameters(matrices, reference, options.kind, contents.is_version_two)

    traces = {s_name(out, into): matrices[:, out, into] for out, into in np.ndindex(ports, ports)}
    return Block(
        frequencies,
        traces,
        reference=reference,
        common_modes=tuple(common_modes),
        doubts=tuple(doubts),
    )


def _complex_values(first: Real, second: Real, form: str) -> tuple[Complex, list[str]]:
    """Return the values [row, entry] of pairs of numbers, and any doubts about their form."""
    if form == "ri":
        return np.asarray(first + 1j * second, complex), []
    if form == "ma" and mostly_negative(first):
        raise InputError(
            "its magnitudes are negative; if they are in dB, write DB in the option line"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        magnitudes = 10 ** (first / 20) if form == "db" else first
        values = np.asarray(magnitudes * np.exp(1j * second * np.pi / 180), complex)
    if looks_like_radians(magnitudes[:, 0], second[:, 0]):
        return values, ["its phase looks like radians, but Touchstone's angles are in degrees"]
    return values, []


def _matrices(values: Complex, contents: Contents, ports: int) -> Complex:
    """Return [row, port out, port in] from the entries in the file's order."""
    if contents.matrix_format == "full":
        matrices = values.reshape(-1, ports, ports)
        # A two-port alone lists S21 before S12, unless it says otherwise.
        order = contents.keywords.get("two-port data order", "21_12")
        if order not in ("21_12", "12_21"):
            raise InputError("[Two-Port Data Order] must be 12_21 or 21_12")
        return matrices.transpose(0, 2, 1) if ports == 2 and order == "21_12" else matrices
    triangle = np.tril_indices if contents.matrix_format == "lower" else np.triu_indices
    rows, columns = triangle(ports)
    matrices = np.empty((len(values), ports, ports), complex)
    matrices[:, rows, columns] = values
    matrices[:, columns, rows] = values
    return matrices


def _stated_reference(contents: Contents, options: Options, ports: int) -> Complex:
    """Return [row, port] in ohms, from [Reference] or else from the option line."""
    resistances = contents.references or options.resistances
    if len(resistances) not in (1, ports) or not all(0 < ohms < np.inf for ohms in resistances):
        raise InputError(
            f"it gives the reference impedances {list(resistances)} for {ports} port(s); "
            "give one above 0 for each"
        )
    return np.full((len(contents.records), ports), resistances, complex)


def _solvers_reference(contents: Contents, ports: int) -> tuple[Complex, bool]:
    """Return [row, port] in ohms from HFSS's comments, and whether they couple the ports.

    A modal solution lists one impedance for each port, and a terminal solution a whole matrix.
    """
    count = len(contents.records[0].impedances)
    for record in contents.records:
        if len(record.impedances) != count or count not in (2 * ports, 2 * ports**2):
            raise InputError(
                f"line {record.line}: its comment 'Port Impedance' has {len(record.impedances)} "
                f"numbers for {ports} port(s); export it again, renormalised to 50 Ω"
            )
    impedances = np.array([record.impedances for record in contents.records]).view(complex)
    mutual = 0.0
    if count > 2 * ports:
        matrices = impedances.reshape(-1, ports, ports)
        mutual = abs(matrices[:, ~np.eye(ports, dtype=bool)]).max()
        impedances = np.diagonal(matrices, axis1=1, axis2=2)
    if not (np.isfinite(impedances) & (impedances != 0)).all():
        raise InputError("a port impedance is zero or is not a number; export it again")
    return impedances, bool(mutual > _COUPLED * abs(impedances).min())


def _mixed_modes(listed: str, ports: int) -> tuple[Index, Real]:
    """Return the file's row of each port, and the factor on each port's reference.

    The differential mode of a pair takes the lower of its two numbers and twice the impedance.
    The common mode takes the higher number and half the impedance.
    """
    modes = re.findall(r"([sdc])(\d+)(?:\s*,\s*(\d+))?", listed)
    places = []
    for kind, first, second in modes:
        pair = (int(first), int(second or first))
        places.append((max(pair) if kind == "c" else min(pair)) - 1)
    if sorted(places) != list(range(ports)):
        raise InputError(f"[Mixed-Mode Order] does not account for each of the {ports} ports")
    order = np.argsort(places)
    factors = {"s": 1.0, "d": 2.0, "c": 0.5}
    return order, np.array([factors[modes[row][0]] for row in order])


def _as_s_parameters(
    matrices: Complex, reference: Complex, kind: str, is_version_two: bool
) -> Complex:
    """Return S [row, port, port] from Z, Y, G or H, which version 1 stores normalised."""
    from skrf import network  # scikit-rf is slow to import

    if kind in "gh" and (not is_version_two or matrices.shape[1] != 2):
        raise InputError("G or H data are read only for two ports in version 2; export S, Z or Y")
    if not np.isfinite(matrices).all():
        raise InputError("some values are missing or are not finite numbers; export it again")
    try:
        if is_version_two:
            return np.asarray(getattr(network, f"{kind}2s")(matrices, reference))
        # z = Z/√(R_i R_j) gives S = (z − 1)/(z + 1), and y gives the same with the other sign.
        scale = reference[:, :, None] * np.sqrt(reference[:, None, :] / reference[:, :, None])
        s = np.asarray(network.z2s(matrices * scale, reference))
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(f"its {kind.upper()} data have no S-parameters; export S") from None
    return -s if kind == "y" else s
