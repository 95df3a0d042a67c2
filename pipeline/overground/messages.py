"""Wording and logging that all parts share."""

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from overground_solver import AccuracyWarning, InputError

log = logging.getLogger("overground")


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a file's or a key's name before any complaint raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=2)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    known = list(known)
    folded = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    mend = (
        f"did you mean {folded[nearest[0]]!r}?"
        if nearest
        else f"the choices are {', '.join(known) or 'none'}"
    )
    return InputError(f"unknown {what} {name!r}; {mend}")


def in_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def in_hertz(frequency: float) -> str:
    unit, size = next(
        (pair for pair in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)) if frequency >= pair[1]),
        ("Hz", 1),
    )
    return f"{frequency / size:.6g} {unit}"
