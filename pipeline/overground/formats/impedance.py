"""Referring S-parameters to other port impedances."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from overground.formats.analyser import Block, is_placeholder, ports_of, s_name
from overground_solver import InputError
from overground_solver.common import Complex

Impedances = tuple[float, ...]  # ohms, for each port in order


def for_ports(impedances: Sequence[float], count: int) -> Impedances:
    """Return an impedance for each of `count` ports. Ports beyond the list take its last."""
    return tuple(impedances[min(port, len(impedances) - 1)] for port in range(count))


def constant_impedances(reference: Complex | None) -> Impedances | None:
    """Return a reference [row, port] as one resistance for each port, or None if it is not that."""
    if reference is None or not np.allclose(reference, reference[0].real):
        return None
    return tuple(reference[0].real.tolist())


def in_ohms(impedances: Sequence[float]) -> str:
    """Return "50 Ω", or "50 and 75 Ω" where the ports differ."""
    return " and ".join(dict.fromkeys(f"{impedance:g}" for impedance in impedances)) + " Ω"


def referred(block: Block, impedances: Sequence[float]) -> Block:
    """Return the block with its S-parameters referred to these impedances.

    A block that states no reference is returned as it is.
    """
    if block.reference is None:
        return block
    rows, ports = block.reference.shape
    wanted = np.broadcast_to(for_ports(impedances, ports), (rows, ports)) + 0j
    wanted[:, block.common_modes] = block.reference[:, block.common_modes].real
    if np.allclose(block.reference, wanted):
        return block

    s = np.zeros((rows, ports, ports), complex)
    measured = np.zeros((ports, ports), bool)
    for name, trace in block.traces.items():
        pair = ports_of(name)
        if pair and max(pair) < ports:
            s[:, pair[0], pair[1]] = trace
            measured[pair] = not is_placeholder(trace)
    in_use = measured.any(axis=0) | measured.any(axis=1)
    one_way = measured != measured.T
    if not measured.any() or not measured.diagonal()[in_use].all() or one_way.any():
        raise InputError(
            "it lacks a port's reflection or one way of a transmission, so it cannot be referred "
            f"to {in_ohms(impedances)}; set the antenna's impedance to the file's "
            f"{in_ohms(block.reference[0].real.tolist())}"
        )

    s = _renormalised(s, block.reference, wanted, block.waves)
    traces = {s_name(*pair): s[:, pair[0], pair[1]] for pair in np.argwhere(measured).tolist()}
    return replace(block, traces=block.traces | traces, reference=wanted)


def _renormalised(s: Complex, old: Complex, new: Complex, waves: str) -> Complex:
    """Return s[row, port, port] for the real reference `new`. A row with a gap becomes NaN."""
    from skrf.network import renormalize_s  # scikit-rf is slow to import

    if not old.imag.any():
        waves = "power"  # all definitions agree for a real reference
    whole = np.isfinite(s).all(axis=(1, 2))
    result = np.full_like(s, np.nan)
    if whole.any():
        result[whole] = renormalize_s(s[whole], old[whole], new[whole], waves)
    return result
