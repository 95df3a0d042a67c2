"""The kinds of value that a study's keys take, and the base of every table."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from overground.messages import unknown
from overground.units import UNITS, factor, to_si
from overground_solver import InputError


def in_unit(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_si(value, unit))


def unit_of(kind: str) -> AfterValidator:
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


LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
LOWERED = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)

Number = Annotated[float, in_unit("1")]
Noise = Annotated[Number, BeforeValidator(_rms), Field(gt=0)]
Distance = Annotated[float, in_unit("m")]
Length = Annotated[Distance, Field(gt=0)]
Hertz = Annotated[float, in_unit("Hz"), Field(gt=0)]
Ohms = Annotated[float, in_unit("ohm"), Field(ge=0)]
Impedance = Annotated[Ohms, Field(gt=0)]
Angle = Annotated[float, in_unit("deg")]
Seconds = Annotated[float, in_unit("s")]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Direction = Annotated[tuple[Number, Number, Number], AfterValidator(_nonzero)]
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Names = Annotated[list[Label], LISTED, Field(min_length=1)]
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
