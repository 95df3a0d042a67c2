"""The physics of Overground: arrays in, arrays out."""

from overground_solver.errors import AccuracyWarning, InputError

__all__ = ["AccuracyWarning", "InputError"]
