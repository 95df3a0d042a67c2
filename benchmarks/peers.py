"""The same physical problems in other solvers, and how the cost grows with the problem."""

import re
import shutil
import subprocess

import numpy as np
from common import HORN, best_time, draws, evaluation_seconds, layers, lu, row, table

import overground

VACUUM_IMPEDANCE, LIGHT_SPEED = 376.730313412, 299_792_458


def compare(problem, solver, seconds, ours, difference):
    row(problem, solver, f"{1e3 * seconds:.3g} ms", f"{seconds / ours:,.0f}", difference)


def nec2c(folder):
    if not shutil.which("nec2c"):
        row("Dipole over soil", "nec2c is not installed (Debian: nec2c)", "", "", "")
        return

    def impedance(ground):
        cards = [
            "CE",
            "GW 1 41 -0.235 0 0.25 0.235 0 0.25 0.001",
            *ground,
            "FR 0 1 0 0 300 0",
            "EX 0 1 21 0 1 0",
            "XQ",
            "EN",
            "",
        ]
        (folder / "in.nec").write_text("\n".join(cards))
        subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.nec"], check=True, cwd=folder)
        line = (
            (folder / "out.nec")
            .read_text()
            .partition("ANTENNA INPUT PARAMETERS")[2]
            .splitlines()[3]
        )
        return complex(*map(float, re.findall(r"-?\d\.\d+E[-+]\d+", line)[4:6]))

    soil = ["GE -1", "GN 2 0 0 0 15 0.01"]
    ranges = {"height": {"low": 0.25, "high": 1}, "soil_eps_r": {"low": 3, "high": 30}}
    model = overground.forward_model(
        {
            "antenna": {"kind": "dipole", "length": 0.47, "width": 0.004},
            "frequency": {"values": [3e8]},
            "ground": {"layers": [{"name": "soil", "sigma": 0.01}]},
            "sample": {"count": 1, "parameters": ranges},
        }
    )
    over, free = (
        50 * (1 + s.item()) / (1 - s.item())
        for s in (model(height=0.25, soil_eps_r=15), model.s_free)
    )
    difference = abs((over - free) / (impedance(soil) - impedance(["GE 0"])) - 1)
    compare(
        "Dipole over soil",
        "nec2c, Sommerfeld ground",
        best_time(lambda: impedance(soil)),
        evaluation_seconds(model),
        f"{100 * difference:.1f} % of ΔZ (wire against strip)",
    )


def empymod_dipole():
    """empymod's digital filters fail at radar frequencies, so Gauss's rule is used instead."""
    from empymod import kernel

    frequency, height, eps, sigma = (
        1e9,
        0.3,
        np.array([1, 5, 9, 15.0]),
        np.array([0, 0.05, 0.05, 0.05]),
    )
    model = overground.forward_model(
        layers(3) | {"antenna": {"kind": "hertzian"}, "frequency": {"values": [frequency]}}
    )
    values = {
        f"layer{n}_{name}": own[n]
        for n in (1, 2, 3)
        for name, own in (("eps_r", eps), ("sigma", sigma))
    }
    ours = model(values, height=height).item()
    k = 2 * np.pi * frequency / LIGHT_SPEED
    eta = (sigma + 1j * k * eps / VACUUM_IMPEDANCE)[None]
    zeta, depth = np.full((1, 4), 1j * k * VACUUM_IMPEDANCE), np.array([-np.inf, 0, 0.1, 0.2])

    def echo(count):
        x, w = rules[count]
        angle, fall = (x + 1) * np.pi / 4, (x + 1) * np.arcsinh(9 / (k * height)) / 2
        radial = k * np.concatenate([np.sin(angle), np.cosh(fall)])
        weights = k * np.concatenate(
            [w * np.pi / 4 * np.cos(angle), w * fall[0] / (x[0] + 1) * np.sinh(fall)]
        )
        parts = kernel.wavenumber(
            np.array(-height),
            np.array(-height),
            np.array(0),
            np.array(0),
            depth,
            eta,
            eta,
            zeta,
            zeta,
            radial[None],
            11,
            True,
            False,
            False,
        )
        change = -(parts[0][0, 0] @ weights) / (VACUUM_IMPEDANCE * k**2 / (6 * np.pi))
        return change / (2 + change)

    rules = {count: np.polynomial.legendre.leggauss(count) for count in range(8, 200, 4)}
    count = next((count for count in rules if abs(echo(count) - ours) < 1e-6), max(rules))
    compare(
        "Point dipole over three layers",
        f"empymod's kernel, {2 * count} nodes",
        best_time(lambda: echo(count), 200),
        evaluation_seconds(model),
        f"{abs(echo(count) - ours):.0e}",
    )


def own_methods():
    study = layers(3) | {"antenna": HORN, "frequency": {"values": [3.5e9]}}
    fast = overground.forward_model(study)
    for method, count in (("dense", 20), ("fullwave", 2)):
        slow, values = (
            overground.forward_model(study | {"solver": {"method": method}}),
            draws(fast, count),
        )
        difference = abs(slow(values) - fast(values)).max()
        compare(
            "Five-port horn over three layers",
            f"`{method}`",
            best_time(lambda m=slow, v=values: m(v), 1) / count,
            evaluation_seconds(fast),
            f"{difference:.0e}",
        )


def growth():
    table("How the cost grows", "Antenna", "Ports", "Layers", "Evaluation", "Per LU")
    small, large = (
        {"kind": "bowtie", "length": length, "width": 0.7 * length} for length in (0.05, 0.2)
    )
    cases = [("horn, 3.4 λ", HORN | {"ports": ["TE10"]}, count) for count in (1, 2, 3, 5, 10)]
    cases += [
        ("horn, 3.4 λ", HORN | {"ports": ports}, 3)
        for ports in (["TE10", "TE01"], ["TE10", "TE20", "TE01", "TE11", "TM11"])
    ]
    cases += [
        ("point dipole", {"kind": "hertzian"}, 3),
        ("bowtie, 0.7 λ", small, 3),
        ("bowtie, 2.9 λ", large, 3),
    ]
    for name, antenna, count in cases:
        model = overground.forward_model(
            layers(count) | {"antenna": antenna, "frequency": {"values": [3.5e9]}}
        )
        seconds = evaluation_seconds(model)
        row(name, len(model.ports), count, f"{1e6 * seconds:.2f} µs", f"{lu() / seconds:,.0f}")


def main(folder):
    table(
        "Other ways to the same number",
        "Problem",
        "Solver",
        "One ground",
        "Times ours",
        "Difference",
    )
    nec2c(folder)
    empymod_dipole()
    own_methods()
    growth()
