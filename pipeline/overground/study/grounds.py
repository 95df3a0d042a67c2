"""The [ground] table as a ground with named parameters."""

import difflib
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from overground.formats.material_table import read_material_table
from overground.messages import about, in_hertz, unknown, warn
from overground.study.loading import Study, required
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.ground.materials import MATERIALS, TINY, Constant, Material
from overground_solver.ground.model import Ground, Layer
from overground_solver.ground.stack import Wall

VERTICALS = ("height", "clearance")
Ranges = dict[str, tuple[float, float]]


def _material(study: Study, keys: dict[str, Any]) -> Material:
    name = keys.pop("material", None)
    if name is None:
        return Constant()
    if name == "table":
        if not isinstance(keys.get("path"), str):
            raise InputError("a table needs the path of a CSV file with frequency and permittivity")
        return read_material_table(study.path(keys.pop("path")))
    if not isinstance(name, str) or name not in MATERIALS:
        raise unknown("material", name, [*MATERIALS, "table", "pec", "pmc"])
    return MATERIALS[name]


def _wall(keys: dict[str, Any], last: bool) -> Wall:
    if not last:
        raise InputError(f"nothing lies below {keys['material']}; make it the last layer")
    if stray := set(keys) - {"material"}:
        raise InputError(f"{keys['material']} has no {min(stray)}; remove it")
    return "pec" if keys["material"] == "pec" else "pmc"


def _layer_name(keys: dict[str, Any], index: int, layers: list[Layer]) -> str:
    name = keys.pop("name", f"layer{index + 1}")
    if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w-]*( [\w-]+)*", name):
        raise InputError(
            f"the name {name!r} becomes part of parameter names; use letters, digits and _"
        )
    if any(layer.name == name for layer in layers):
        raise InputError(f"two layers are named {name!r}; rename one")
    return name


def _missing(layer: Layer, key: str, varied: list[str]) -> str:
    parameter, known = f"{layer.name}_{key}", {f"{layer.name}_{name}" for name in layer.properties}
    strays = [name for name in varied if name.startswith(f"{layer.name}_") and name not in known]
    if near := difflib.get_close_matches(parameter, strays, n=1):
        return f"this key is missing; add it, or correct the parameter {near[0]} to {parameter}"
    return f"this key is missing; add it, or vary {parameter} in the table of the job that you run"


def layered_ground(study: Study, varied: list[str]) -> Ground:
    """The ground as written. A parameter in `varied` needs no value here; `with_ranges` completes the ground."""
    table = required(study.tables.ground, "ground")
    layers: list[Layer] = []
    fixed: dict[str, float] = {}
    wall: Wall = None
    for index, written in enumerate(table.layers):
        keys, last = dict(written), index == len(table.layers) - 1
        with about(f"ground.layers[{index}]"):
            name = _layer_name(keys, index, layers)
            if isinstance(keys.get("material"), str):
                keys["material"] = keys["material"].lower()
            if keys.get("material") in ("pec", "pmc"):
                wall = _wall(keys, last)
                continue
            layer = Layer(name, _material(study, keys), finite=not last)
            if last and "thickness" in keys:
                raise InputError(
                    "the last layer is a half-space and has no thickness; remove it, or add a layer below"
                )
            for key in sorted(keys.keys() - layer.properties.keys()):
                raise unknown("key", key, [*layer.properties, "name", "material"])
        layers.append(layer)
        for key, kind in layer.properties.items():
            with about(f"ground.layers[{index}].{key}"):
                if (value := keys.get(key, kind.default)) is not None:
                    fixed[f"{name}_{key}"] = to_si(value, kind.unit)
                    _check_limits(key, kind.limits, *(fixed[f"{name}_{key}"],) * 2)
                elif f"{name}_{key}" not in varied:
                    raise InputError(_missing(layer, key, varied))
    stated, named = table.given(*VERTICALS), [name for name in VERTICALS if name in varied]
    if len(stated) > 1 or len(named) > 1 or not stated + named:
        raise InputError("ground: give one of height and clearance")
    vertical = (named or stated)[0]
    if vertical in stated:
        fixed[vertical] = getattr(table, vertical)
    return Ground(tuple(layers), wall, fixed, vertical=vertical)


def check_name(ground: Ground, name: str) -> None:
    if name != ground.vertical and name not in ground.owners:
        raise unknown("parameter", name, [*VERTICALS, *ground.owners])


def _check_limits(key: str, limits: tuple[float, float], low: float, high: float) -> None:
    if low < limits[0]:
        cause = {
            "sigma": "a negative conductivity is a medium with gain; ",
            "thickness": "a thickness cannot be negative; ",
        }
        least = "above 0" if limits[0] == TINY else f"of at least {limits[0]:g}"
        raise InputError(f"{cause.get(key, '')}give a value {least}, not {low:g}")
    if high > limits[1]:
        raise InputError(
            f"give a value of at most {limits[1]:g}, not {high:g}"
            + ' (or a percentage, as "25 %")' * (limits[1] == 1)
        )


def limits_of(ground: Ground, name: str) -> tuple[float, float]:
    index, key = ground.owners[name]
    return ground.layers[index].properties[key].limits


def check_range(ground: Ground, name: str, low: float, high: float) -> None:
    if name != ground.vertical:
        _check_limits(ground.owners[name][1], limits_of(ground, name), low, high)


def with_ranges(ground: Ground, ranges: Ranges) -> Ground:
    """The ground over these ranges. One that has no value of its own takes the middle of its range."""
    fixed = {name: (low + high) / 2 for name, (low, high) in ranges.items()} | ground.fixed
    valueless = frozenset(
        name for name, (low, high) in ranges.items() if low < high and name not in ground.fixed
    )
    return replace(ground, fixed=fixed, ranges=dict(ranges), valueless=valueless)


def clearance_of(ground: Ground, lowest: float = math.inf) -> Callable[[float], float]:
    """The least clearance for an antenna of a given depth, over this ground or at the height `lowest`."""
    least = ground.span(ground.vertical)[0] if ground.vertical in ground.fixed else math.inf
    return lambda depth: min(
        least if ground.vertical == "clearance" else least - depth, lowest - depth
    )


def check_materials(ground: Ground, frequencies: Array) -> None:
    """Refuse gain, and warn where a model is used beyond what it was fitted to."""
    band = float(frequencies.min()), float(frequencies.max())
    with about("ground"):
        for frequency in set(band):
            ground.check_passive(frequency)
    for layer in ground.layers:
        low, high = layer.material.band
        if band[0] < low * (1 - 1e-9) or band[1] > high * (1 + 1e-9):
            warn(
                f"layer {layer.name}: its material model holds from {in_hertz(low)} to {in_hertz(high)}; "
                "the band goes beyond"
            )
        for key, kind in layer.properties.items():
            low, high = ground.span(f"{layer.name}_{key}")
            if low < kind.fitted[0] or high > kind.fitted[1]:
                warn(
                    f"{layer.name}_{key}: the material model holds from {kind.fitted[0]:g} to {kind.fitted[1]:g} only"
                )
