"""The keys of [antenna]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from overground.study.values import (
    Angle,
    Direction,
    Distance,
    Impedance,
    Label,
    Length,
    Names,
    Ohms,
    Table,
    unit_of,
)
from overground_solver import InputError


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
    unit: Annotated[str, unit_of("m")]
    feeds: Annotated[list[Feed], Field(min_length=1)]
    sheet_resistance: Annotated[
        dict[str, Ohms], BeforeValidator(lambda v: v if isinstance(v, dict) else {"*": v})
    ] = {}


class AntennaFile(AntennaKeys):
    kind: Literal["file"]
    path: str
    touchstone: str | None = None
    radius: Annotated[Distance, Field(ge=0)] | None = None


AntennaTable = Annotated[
    Hertzian | Dipole | Bowtie | Horn | UserMesh | AntennaFile, Field(discriminator="kind")
]
