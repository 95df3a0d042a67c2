"""The one list of what plugs into Overground's seams.

Each entry is "module:name". It is imported only when it is used, so that `--help` stays quick.
"""

import importlib
from typing import Any

# Each is a `SurveyOpener` (surveys/base.py). The first that knows the files opens them.
SURVEYS = [
    "overground.surveys.opening:open_analyser_survey",
]


def load(reference: str) -> Any:
    """Return the object that "module:name" names."""
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
