"""The public attribute `model` of a result: which ground its numbers describe.

Jobs write it, and pictures and tables read it. This module imports no drawing library.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from overground_solver.ground.model import Ground


class Limits(Protocol):
    """The range of an unknown, in SI."""

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...


@dataclass(frozen=True)
class Range:
    """The range of a parameter that varies, in SI."""

    low: float
    high: float


@dataclass(frozen=True)
class ModelDescription:
    """The ground of a result."""

    layers: list[str]  # names, from the top
    wall: str | None  # "pec" or "pmc" below the last layer; None if that layer is a half-space
    vertical: str  # the parameter that places the antenna: "height" or "clearance"
    fixed: dict[str, float]  # SI
    bounds: dict[str, Range]  # of each unknown of an inversion, or of each parameter that varies

    @property
    def order(self) -> list[str]:
        """The unknowns, or the parameters that vary, in the study's order."""
        return list(self.bounds)

    @property
    def finite_layers(self) -> list[str]:
        """The layers that have a thickness, and so an interface at their bottom."""
        return self.layers if self.wall else self.layers[:-1]


def model_attrs(ground: Ground, unknowns: Mapping[str, Limits] | None = None) -> dict[str, str]:
    """Return the attribute `model` of a result, as {"model": JSON text}.

    An inversion gives its `unknowns`, in order. Without them the bounds are the ground's ranges.
    """
    if unknowns is None:
        unknowns = {name: Range(low, high) for name, (low, high) in ground.ranges.items()}
    varied = {*ground.ranges, *unknowns}
    description = {
        "layers": [layer.name for layer in ground.layers],
        "wall": ground.wall,
        "vertical": ground.vertical,
        "fixed": {name: float(value) for name, value in ground.fixed.items() if name not in varied},
        "bounds": {
            name: {"low": float(limits.low), "high": float(limits.high)}
            for name, limits in unknowns.items()
        },
        "order": list(unknowns),
    }
    return {"model": json.dumps(description)}


def read_model(attrs: Mapping[str, Any]) -> ModelDescription:
    """Return the ground of a result with these attributes. A GSM has none."""
    stored = json.loads(attrs["model"]) if "model" in attrs else _from_identity(attrs)
    bounds = stored["bounds"]
    return ModelDescription(
        layers=stored["layers"],
        wall=stored["wall"],
        vertical=stored["vertical"],
        fixed=stored["fixed"],
        bounds={name: Range(bounds[name]["low"], bounds[name]["high"]) for name in stored["order"]},
    )


def _from_identity(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the description of a result that was stored without one, as version 0.1.0 did.

    Only an inversion's identity holds bounds; those of other jobs come out empty.
    """
    identity = json.loads(attrs["identity"])
    fixed = dict(identity["ground"])
    *layers, wall = fixed.pop("layers")  # such as ["asphalt: Constant #1a2b3c4d", "pec"]
    inversion = identity.get("invert", {"parameters": {}, "order": [], "columns": {}})
    job_table = identity.get(attrs["job"]) or identity.get("sweep", {})
    named = {*fixed, *job_table.get("parameters", ()), *inversion["columns"]}
    return {
        "layers": [layer.rpartition(":")[0] for layer in layers],
        "wall": wall,
        "vertical": "clearance" if "clearance" in named else "height",
        "fixed": fixed,
        "bounds": inversion["parameters"],
        "order": inversion["order"],
    }
