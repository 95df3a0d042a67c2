"""The keys of [invert]."""

from typing import Annotated, Any, Literal

from pydantic import Field

from overground.study.values import Table, Whole

MAX_BAYES_CALLS = 100_000
MAX_DRAWS = 100_000


class Invert(Table):
    method: Literal["auto", "bayes"] = "auto"
    bayes_calls: Annotated[Whole, Field(le=MAX_BAYES_CALLS)] | None = None
    library: str | None = None
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    smooth: dict[str, Any] = {}
    cores: str | None = None
    draws: Annotated[Whole, Field(le=MAX_DRAWS)] = 0
