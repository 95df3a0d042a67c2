"""The keys of [calibration]."""

from typing import Self

from pydantic import model_validator

from overground.study.values import Length, Table
from overground_solver import InputError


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
