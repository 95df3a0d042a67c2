"""What a result says about itself, as pairs of a name and a text, for workbooks and reports."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from overground import __version__
from overground.output.labels import Scale

Facts = list[tuple[str, str]]


def _flattened(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield the values within tables, and within lists of tables, under dotted keys."""
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        for name, item in value.items():
            yield from _flattened(f"{key}.{name}".lstrip("."), item)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flattened(f"{key}[{index}]", item)
    elif isinstance(value, dict):
        yield key, ", ".join(f"{name} = {item}" for name, item in value.items())
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def study_facts(result: xr.Dataset) -> Facts:
    """Return the keys of the study as it was written."""
    study = json.loads(result.attrs.get("study", "{}"))
    return list(_flattened("", study)) if study else []


def calibration_facts(result: xr.Dataset) -> Facts:
    """Return how good an inversion's calibration is. A figure that it lacks is left out."""
    if "learned_report" in result.attrs:
        return [("Learned antenna", line) for line in result.attrs["learned_report"].splitlines()]
    if "calibration_a" not in result:
        return [("Calibration", "none: the antenna is taken to be as its model says")]
    facts = []
    if "calibration_height" in result:
        heights = result["calibration_height"]
        scale = Scale.of(heights)
        low, high = scale([heights.min(), heights.max()])
        facts.append(("Plates", f"{len(heights)}, from {low:.4g} to {high:.4g}{scale.suffix}"))
    missed = _finite(result, "calibration_leave_one_out")
    if len(missed):
        usual, worst = 100 * np.median(missed), 100 * missed.max()
        text = f"predicted to {usual:.2g} % of its echo (the worst to {worst:.2g} %)"
        facts.append(("A plate left out", text))
    residual = _finite(result, "calibration_residual")
    if len(residual):
        facts.append(("Residual", f"{np.sqrt(np.mean(residual**2)):.2g} rms"))
    if "height_offset" in result:
        facts.append(("Height offset", f"{1e3 * float(result['height_offset']):.1f} mm"))
    return facts or [("Calibration", "too few recordings to check it")]


def _finite(result: xr.Dataset, name: str) -> Any:
    values = result[name].values.ravel() if name in result else np.empty(0)
    return values[np.isfinite(values)]


def version_facts(result: xr.Dataset) -> Facts:
    """Return which versions made the result and this file, and the solver's estimated errors."""
    attrs = result.attrs
    facts = [
        ("Computed by", f"Overground {attrs.get('overground_version', 'of an unknown version')}"),
        ("Written by", f"Overground {__version__}"),
        ("State", "complete" if attrs["complete"] else "INCOMPLETE: some values are missing"),
    ]
    for key, error in sorted(attrs.items()):
        if key.startswith("error_"):
            text = error if isinstance(error, str) else f"{error:.1g}"
            facts.append((f"Numerical error, {key.removeprefix('error_')}", text))
    return facts
