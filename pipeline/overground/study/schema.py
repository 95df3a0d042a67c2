"""The tables of a study, and the keys of those that several jobs share."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from overground import features
from overground.antennas.tables import AntennaTable
from overground.execution.table import Cluster
from overground.forward.table import Solver
from overground.instrument.table import Calibration
from overground.inversion.table import Invert
from overground.messages import unknown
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

MAX_AXIS = 10_000_000  # values; they are stored as one chunk, here of 80 MB
MAX_FREQUENCIES = 100_001  # the longest sweep of common network analysers
MAX_LAYERS = 1000
MAX_ROWS = 2**48  # within the 2⁵² points of the Sobol sequence


class Frequency(Table):
    """[frequency]: evenly spaced from start to stop, or listed."""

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
    """[ground]. A layer's keys depend on its material, so study/grounds.py checks them."""

    height: Length | None = None
    clearance: Distance | None = None
    layers: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MAX_LAYERS)]


class Axis(Table):
    """One parameter of [sweep]. Its unit is known only once the ground is, so the ends wait."""

    start: Any
    stop: Any
    count: Annotated[Count, Field(le=MAX_AXIS)]
    scale: Scale = "linear"


class Sweep(Table):
    """[sweep]: each parameter is a list of values, or an `Axis`."""

    parameters: dict[str, Any] = {}


class Spread(Table):
    """Bounds, and optionally a normal distribution within them."""

    low: Any = None
    high: Any = None
    scale: Scale = "linear"
    mean: Any = None
    std: Any = None


class Unknown(Spread):
    """One parameter of [invert]. A column of the stations' table may give its value or mean."""

    column: str | None = None
    shared: StrictBool = False  # one value for the whole survey

    @model_validator(mode="before")
    @classmethod
    def _without_keys_of_priors(cls, keys: Any) -> Any:
        """Each prior in `features.PRIORS` reads its own key."""
        if not isinstance(keys, dict):
            return keys
        known = dict.fromkeys([*cls.model_fields, *features.PRIORS])
        for key in keys:
            if key not in known:
                raise unknown("key", key, known)
        return {key: value for key, value in keys.items() if key in cls.model_fields}


class Sample(Table):
    """[sample]: each parameter is a list to draw from, or a `Spread`."""

    count: Annotated[Count, Field(le=MAX_ROWS)]
    seed: Annotated[Whole, Field(lt=2**63)] = 0
    method: Annotated[Literal["sobol", "latin", "random"], LOWERED] = "sobol"
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    noise: Annotated[Noise, Field(le=1)] | None = None
    derivatives: bool = False
    dtype: Literal["complex128", "complex64"] = "complex128"
    split: tuple[Number, Number, Number] | None = None


class Tables(Table):
    """A whole study. Each job says which of the optional tables it needs."""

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
