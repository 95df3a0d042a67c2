"""The causes of a forward model's numerical error, and how results record them."""

from collections.abc import Mapping
from typing import Any

ERROR_CAUSES = ("reduction", "quadrature", "truncation", "interpolation", "mesh")
"""The causes that every result names, even where they were not estimated."""


def error_attrs(errors: Mapping[str, float]) -> dict[str, Any]:
    """Return an attribute `error_<cause>` for each usual cause, and for any other estimated."""
    causes = dict.fromkeys([*ERROR_CAUSES, *errors])
    return {f"error_{cause}": errors.get(cause, "not estimated") for cause in causes}
