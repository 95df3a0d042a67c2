"""The keys of [invert]."""

from typing import Annotated, Any, Literal

from pydantic import Field

from overground.study.values import Table, Whole


class Invert(Table):
    method: Literal["auto", "bayes"] = "auto"
    bayes_calls: Annotated[Whole, Field(le=100_000)] | None = None
    library: str | None = None
    parameters: Annotated[dict[str, Any], Field(min_length=1)]
    smooth: dict[str, Any] = {}
