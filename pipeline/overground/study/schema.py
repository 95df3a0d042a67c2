"""The keys of a study. Quantities whose unit depends on a parameter are resolved in `parameters`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from overground.messages import unknown
from overground.units import UNITS, factor, to_si
from overground_solver import InputError
from overground_solver.waves.modes import MAX_DEGREE

MAX_AXIS = 10_000_000
MAX_FREQUENCIES = 100_001


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_si(value, unit))


def _unit_of(kind: str) -> AfterValidator:
    def known(name: str) -> str:
        if factor(name, kind) is None:
            raise unknown("unit", name, UNITS[kind])
        return name

    return AfterValidator(known)


def _nonzero(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(vector):
        raise InputError("a direction cannot be [0, 0, 0]")
    return vector


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise InputError("give a whole number")
    return value


def _rms(value: object) -> object:
    if isinstance(value, str) and value.strip().lower().endswith(("%", "db")):
        raise InputError(
            "give the rms of the noise in S as a plain number, such as 1e-3 for −60 dB"
        )
    return value


_listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_lowered = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Number = Annotated[float, _in("1")]
Noise = Annotated[Number, BeforeValidator(_rms), Field(gt=0)]
Distance = Annotated[float, _in("m")]
Length = Annotated[Distance, Field(gt=0)]
Hertz = Annotated[float, _in("Hz"), Field(gt=0)]
Ohms = Annotated[float, _in("ohm"), Field(ge=0)]
Impedance = Annotated[Ohms, Field(gt=0)]
Angle = Annotated[float, _in("deg")]
Seconds = Annotated[float, _in("s")]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Direction = Annotated[tuple[Number, Number, Number], AfterValidator(_nonzero)]
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Names = Annotated[list[Label], _listed, Field(min_length=1)]
Scale = Literal["linear", "log"]
Word = Annotated[
    str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.:@,+-]*$")
]  # safe inside a job script


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return keys

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def require_one(self, *choices: tuple[str, ...]) -> None:
        if set(self.given(*(key for keys in choices for key in keys))) not in map(set, choices):
            raise InputError("give either " + ", or ".join(" and ".join(keys) for keys in choices))


class AntennaKeys(Table):
    rotate: tuple[Angle, Angle, Angle] = (0, 0, 0)
    ports: Names | None = None


class BuiltIn(AntennaKeys):
    pair: (
        Annotated[
            tuple[Distance, Distance],
            BeforeValidator(lambda v: v if isinstance(v, list) else [0, v]),
        ]
        | None
    ) = None


class Hertzian(BuiltIn):
    kind: Literal["hertzian"]
    direction: Direction = (1, 0, 0)


class Generated(BuiltIn):
    mesh_size: Length | None = None


class Strip(Generated):
    length: Length
    width: Length
    impedance: Impedance = 50
    sheet_resistance: Ohms = 0


class Dipole(Strip):
    kind: Literal["dipole"]


class Bowtie(Strip):
    kind: Literal["bowtie"]
    feed_width: Length | None = None


class Horn(Generated):
    kind: Literal["horn"]
    aperture: tuple[Length, Length]
    waveguide: tuple[Length, Length]
    flare_length: Length
    waveguide_length: Length


class Feed(Table):
    kind: Literal["lumped", "waveguide"] = "lumped"
    name: Annotated[Label, Field(pattern=r"^[^:]+$")] | None = None
    group: Label | None = None
    start: tuple[Any, Any, Any] | None = None
    end: tuple[Any, Any, Any] | None = None
    at: tuple[Any, Any, Any] | None = None
    direction: Direction | None = None
    impedance: Impedance | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        lumped = self.kind == "lumped"
        if stray := self.given(*(["at"] if lumped else ["start", "end", "direction", "impedance"])):
            raise InputError(f"a {self.kind} feed takes no {stray[0]}")
        self.require_one(("start", "end") if lumped else ("at",), ("group",))
        return self


class UserMesh(AntennaKeys):
    kind: Literal["mesh"]
    path: str
    unit: Annotated[str, _unit_of("m")]
    feeds: Annotated[list[Feed], Field(min_length=1)]
    sheet_resistance: Annotated[
        dict[str, Ohms], BeforeValidator(lambda v: v if isinstance(v, dict) else {"*": v})
    ] = {}


class AntennaFile(AntennaKeys):
    kind: Literal["file"]
    path: str
    touchstone: str | None = None
    radius: Annotated[Distance, Field(ge=0)] | None = None


AntennaTable = Hertzian | Dipole | Bowtie | Horn | UserMesh | AntennaFile


class Frequency(Table):
    start: Hertz | None = None
    stop: Hertz | None = None
    count: Annotated[Count, Field(le=MAX_FREQUENCIES)] | None = None
    values: (
        Annotated[list[Hertz], _listed, Field(min_length=1, max_length=MAX_FREQUENCIES)] | None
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
    method: Annotated[Literal["sobol", "latin", "random"], _lowered] = "sobol"
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    noise: Annotated[Noise, Field(le=1)] | None = None
    derivatives: bool = False
    dtype: Literal["complex128", "complex64"] = "complex128"
    split: tuple[Number, Number, Number] | None = None


class Data(Table):
    files: Names
    s_parameters: Names = ["S11"]
    traces: Names | None = None
    variable: str = "s"
    noise: Noise | None = None
    stations: str | None = None
    gate: tuple[Seconds, Seconds] | None = None
    frequency_unit: Annotated[str, _unit_of("Hz")] | None = None
    format: Annotated[Literal["ri", "ma", "db"] | None, _lowered] = None
    conjugate: bool = False


class Plate(Table):
    file: str
    height: Length


class Calibration(Table):
    free_space: str | None = None
    plates: list[Plate] = []
    height_std: Length | None = None
    offset_std: Length | None = None
    saved: str | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if bool(self.saved) == bool(self.free_space or self.plates):
            raise InputError("give either free_space and/or plates, or saved")
        if (refined := self.given("height_std", "offset_std")) and len(self.plates) + bool(
            self.free_space
        ) < 4:
            raise InputError(
                f"{refined[0]} needs at least four sweeps (free space and plates); fewer fit any height"
            )
        return self


class Invert(Table):
    method: Literal["auto", "bayes"] = "auto"
    bayes_calls: Annotated[Whole, Field(le=100_000)] | None = None
    library: str | None = None
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    smooth: dict[str, Any] = {}


class Solver(Table):
    method: Literal["auto", "dense", "gsm", "fullwave"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.1)] = 1e-6
    l_max: Annotated[Count, Field(le=MAX_DEGREE)] | None = None
    kappa: Annotated[Number, Field(ge=1, le=1000)] | None = None
    orders: Annotated[Count, Field(le=1000)] | None = None

    @property
    def overrides(self) -> list[str]:
        return self.given("l_max", "kappa", "orders")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "fullwave" and self.overrides:
            raise InputError(f"fullwave uses no spherical waves; remove {self.overrides[0]}")
        return self


class Cluster(Table):
    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], _lowered]
    jobs: Count = 1
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[kKMGT]i?B$")] = "4 GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    start_timeout: Annotated[Seconds, Field(gt=0)] = 86_400


class Tables(Table):
    antenna: Annotated[AntennaTable, Field(discriminator="kind")]
    frequency: Frequency | None = None
    ground: GroundTable | None = None
    sweep: Sweep = Sweep()
    sample: Sample | None = None
    data: Data | None = None
    calibration: Calibration | None = None
    invert: Invert | None = None
    solver: Solver = Solver()
    cluster: Cluster | None = None
