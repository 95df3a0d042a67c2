"""The two ways in which Overground objects."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class AccuracyWarning(UserWarning):
    """A result is given, but it may be less accurate than asked."""
