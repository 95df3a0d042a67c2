"""The keys of [calibration]."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from overground.study.values import Length, Number, Seconds, Table
from overground_solver import InputError

# With three terms to fit at each frequency, fewer sweeps fit any heights.
SWEEPS_TO_REFINE_HEIGHTS = 4


class Plate(Table):
    """A recording over a large metal plate. For a bounce, the height is a rough mean."""

    file: str
    height: Length


class Standard(Table):
    """A recording over a known ground. Each value may be a number, or { mean, std }."""

    file: str
    height: Any = None
    clearance: Any = None
    layers: Annotated[list[dict[str, Any]], Field(min_length=1)]

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self.require_one(("clearance",), ("height",))
        return self


class DriftPriors(Table):
    """The standard deviations of each station's drift. One that is left out is taken as zero."""

    gain: Annotated[Number, Field(gt=0)] | None = None
    delay: Annotated[Seconds, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.gain and self.gain > 0.5:
            raise InputError(f'gain is a fraction of at most 0.5; write "{self.gain:g} %"')
        if self.delay and self.delay > 1e-6:
            raise InputError(f'a bare delay is in seconds; write "{self.delay:g} ps"')
        return self


def _drift(written: object) -> object:
    """Return None for "auto", and priors of zero for false."""
    if written is False:
        return {}
    if written is True or (isinstance(written, str) and written.strip().lower() == "auto"):
        return None
    if not isinstance(written, dict):
        raise InputError('give "auto", false, or priors such as { gain = "3 %", delay = "20 ps" }')
    return written


class Calibration(Table):
    free_space: str | None = None
    plates: list[Plate] = []
    bounce: Plate | None = None
    standards: list[Standard] = []
    height_std: Length | None = None
    offset_std: Length | None = None
    saved: str | None = None
    drift: Annotated[DriftPriors | None, BeforeValidator(_drift)] = None

    @property
    def has_recordings(self) -> bool:
        return bool(self.free_space or self.plates or self.bounce or self.standards)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.saved and self.has_recordings:
            raise InputError("give either recordings (free_space, plates and so on), or saved")
        if not (self.saved or self.has_recordings or "drift" in self.model_fields_set):
            raise InputError("give free_space, plates, bounce or standards; or give saved")
        sweeps = len(self.plates) + len(self.standards) + bool(self.free_space)
        refined = self.given("height_std", "offset_std")
        if refined and sweeps < SWEEPS_TO_REFINE_HEIGHTS and not self.bounce:
            raise InputError(
                f"{refined[0]} needs at least four sweeps (free space and plates); "
                "fewer fit any height"
            )
        return self
