"""Full-wave S-parameters of a real antenna over layered ground."""

from typing import TYPE_CHECKING, Any

from overground_solver import AccuracyWarning, InputError

if TYPE_CHECKING:
    from overground.api import forward_model, ground_matrix, gsm, invert, sample, sweep
    from overground.formats.radar.reading import read_radar

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "InputError",
    "forward_model",
    "ground_matrix",
    "gsm",
    "invert",
    "read_radar",
    "sample",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import the numerical libraries only when a function is used, so that `--help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'overground' has no attribute {name!r}")
    if name == "read_radar":
        from overground.formats.radar import reading

        return reading.read_radar
    from overground import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
