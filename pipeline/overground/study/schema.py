"""The tables of a study, and the keys of those that several jobs share."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from overground.antennas.tables import AntennaTable
from overground.execution.table import Cluster
from overground.forward.table import Solver
from overground.instrument.table import Calibration
from overground.inversion.table import Invert
from overground.study.values import (
    LISTED,
    LOWERED,
    Count,
    Distance,
    Hertz,
    Length,
    Noise,
    Number,
    Scale,
    Table,
    Whole,
)
from overground.surveys.table import Data

MAX_AXIS = 10_000_000
MAX_FREQUENCIES = 100_001


class Frequency(Table):
    start: Hertz | None = None
    stop: Hertz | None = None
    count: Annotated[Count, Field(le=MAX_FREQUENCIES)] | None = None
    values: (
        Annotated[list[Hertz], LISTED, Field(min_length=1, max_length=MAX_FREQUENCIES)] | None
    ) = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.require_one(("start", "stop", "count"), ("values",))
        return self


class GroundTable(Table):
    height: Length | None = None
    clearance: Distance | None = None
    layers: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=1000)]


class Axis(Table):
    start: Any
    stop: Any
    count: Annotated[Count, Field(le=MAX_AXIS)]
    scale: Scale = "linear"


class Sweep(Table):
    parameters: dict[str, Any] = {}


class Spread(Table):
    """Bounds, and optionally a normal distribution within them."""

    low: Any = None
    high: Any = None
    scale: Scale = "linear"
    mean: Any = None
    std: Any = None


class Unknown(Spread):
    column: str | None = None


class Sample(Table):
    count: Annotated[Count, Field(le=2**48)]
    seed: Annotated[Whole, Field(lt=2**63)] = 0
    method: Annotated[Literal["sobol", "latin", "random"], LOWERED] = "sobol"
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    noise: Annotated[Noise, Field(le=1)] | None = None
    derivatives: bool = False
    dtype: Literal["complex128", "complex64"] = "complex128"
    split: tuple[Number, Number, Number] | None = None


class Tables(Table):
    antenna: AntennaTable
    frequency: Frequency | None = None
    ground: GroundTable | None = None
    sweep: Sweep = Sweep()
    sample: Sample | None = None
    data: Data | None = None
    calibration: Calibration | None = None
    invert: Invert | None = None
    solver: Solver = Solver()
    cluster: Cluster | None = None
