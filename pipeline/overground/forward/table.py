"""The keys of [solver]."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from overground.study.values import Count, Number, Table
from overground_solver import InputError
from overground_solver.waves.modes import MAX_DEGREE


class Solver(Table):
    method: Literal["auto", "dense", "gsm", "fullwave"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.1)] = 1e-6
    l_max: Annotated[Count, Field(le=MAX_DEGREE)] | None = None
    kappa: Annotated[Number, Field(ge=1, le=1000)] | None = None
    orders: Annotated[Count, Field(le=1000)] | None = None
    mesh_tolerance: Annotated[Number, Field(ge=1e-5, le=1)] | None = None
    mesh_error: bool | None = None  # whether to estimate it; by default, where that is cheap

    @property
    def overrides(self) -> list[str]:
        """The keys given that override the automatic choices of the spherical route."""
        return self.given("l_max", "kappa", "orders")

    def identity(self) -> dict[str, Any]:
        """Return the keys that change a result's numbers, for a store's identity."""
        optional = {
            key: getattr(self, key) for key in self.overrides + self.given("mesh_tolerance")
        }
        return {"method": self.method, "tolerance": self.tolerance} | optional

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "fullwave" and self.overrides:
            raise InputError(f"fullwave uses no spherical waves; remove {self.overrides[0]}")
        if self.mesh_tolerance and self.mesh_error is False:
            raise InputError("mesh_tolerance needs the mesh's error; remove mesh_error")
        return self
