"""The keys of [data]."""

from typing import Annotated, Literal

from overground.study.values import LOWERED, Names, Noise, Seconds, Table, unit_of


class Data(Table):
    files: Names
    s_parameters: Names = ["S11"]
    traces: Names | None = None
    variable: str = "s"
    noise: Noise | None = None
    stations: str | None = None
    gate: tuple[Seconds, Seconds] | None = None
    frequency_unit: Annotated[str, unit_of("Hz")] | None = None
    format: Annotated[Literal["ri", "ma", "db"] | None, LOWERED] = None
    conjugate: bool = False
