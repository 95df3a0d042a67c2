"""Binary files in which every trace is a record of the same length."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from overground.formats.radar.base import MAX_TRACES
from overground.messages import warn
from overground_solver import InputError
from overground_solver.common import Array


def read_part(path: Path, offset: int, size: int) -> bytes:
    """Return up to `size` bytes from `offset` on."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def read_header(path: Path, size: int, offset: int = 0) -> bytes:
    """Return exactly `size` bytes from `offset` on."""
    header = read_part(path, offset, size)
    if len(header) < size:
        raise InputError(
            f"it ends inside its header, after {path.stat().st_size} bytes; "
            "copy it from the instrument again"
        )
    return header


@dataclass(frozen=True)
class Records:
    """Where the records lie in a file, in bytes."""

    path: Path
    offset: int
    length: int

    def count(self, declared: float | None = None) -> int:
        """Return the number of whole records, and warn unless it is what a header `declared`."""
        if declared is not None and not 0 <= declared <= MAX_TRACES:
            raise InputError(
                f"the header gives {declared:.10g} traces, where at most {MAX_TRACES:,} are "
                "possible; the header is damaged"
            )
        size = self.path.stat().st_size
        count, spare = divmod(size - self.offset, self.length)
        if count < 1:
            raise InputError(
                f"it holds no whole trace: by the header the first one ends at byte "
                f"{self.offset + self.length}, but the file has {size} bytes; "
                "it is cut off, or its header is damaged"
            )
        if declared and count > declared and spare:
            raise InputError(
                f"the header gives {declared:.0f} traces of {self.length} bytes, which contradicts "
                f"the file's size of {size} bytes; check that the header belongs to this file"
            )
        if declared and count > declared:
            warn(
                f"{self.path}: the header gives {declared:.0f} traces, but the file's size gives "
                f"{count}; all are read. Check that the header belongs to this file"
            )
        elif declared and count < declared:
            warn(
                f"{self.path}: the file is cut off; its {count} whole traces are read, of the "
                f"{declared:.0f} that the header gives"
            )
        elif spare:
            warn(f"{self.path}: the file is cut off in a trace; its {count} whole traces are read")
        return count


@dataclass(frozen=True)
class Field:
    """Values that lie at the same place in every record."""

    records: Records
    offset: int  # bytes from the start of a record
    dtype: str
    size: int = 1  # values

    def __call__(self, start: int, stop: int) -> Array:
        """Return [record, value]. The file is read, not mapped, so no pages stay in memory."""
        records = self.records
        wanted = (stop - start) * records.length
        raw = read_part(records.path, records.offset + start * records.length, wanted)
        if len(raw) < wanted:
            raise InputError(f"{records.path}: it has become shorter since it was opened")
        table = np.frombuffer(raw, np.uint8).reshape(stop - start, records.length)
        end = self.offset + self.size * np.dtype(self.dtype).itemsize
        return table[:, self.offset : end].copy().view(self.dtype)


@dataclass(frozen=True)
class Scaled:
    """The column that a field's one value gives, once it is multiplied by `factor`."""

    field: Field
    factor: float

    def __call__(self, start: int, stop: int) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(self.field(start, stop)[:, 0].astype(float) * self.factor)


@dataclass(frozen=True)
class Centred:
    """Unsigned samples, less the middle of their range."""

    field: Field

    def __call__(self, start: int, stop: int) -> Array:
        samples = self.field(start, stop)
        return np.asarray(samples.astype(np.int32) - 2 ** (8 * samples.itemsize - 1))


def signed_range(bits: int) -> tuple[float, float]:
    """Return the least and greatest integer of this many bits."""
    return -(2.0 ** (bits - 1)), 2.0 ** (bits - 1) - 1
