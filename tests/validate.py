"""The long physics checks, as one table: validate.py FOLDER [NAME ...].

Each module in validation/ lists its checks in CHECKS. A check yields rows of a title, the figure
found and its limit. A name picks a module or a check. Exits with 1 if a figure is over its limit.
"""

import importlib
import os
import sys
import warnings
from pathlib import Path

import overground


def chosen_checks(names):
    for path in sorted(Path(__file__).with_name("validation").glob("*.py")):
        for check in getattr(importlib.import_module(f"validation.{path.stem}"), "CHECKS", []):
            if not names or {path.stem, check.__name__} & set(names):
                yield check


def main(folder, names):
    checks = list(chosen_checks(names))
    if not checks:
        sys.exit(f"No module or check is called {' or '.join(names)}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    # Several checks go where the warnings are due.
    warnings.simplefilter("ignore", overground.AccuracyWarning)
    print("| Check | Found | Limit | Holds |\n|---|---|---|---|")
    failed = False
    for check in checks:
        for title, found, limit in check():
            holds = found <= limit
            failed |= not holds
            verdict = "yes" if holds else "**NO**"
            print(f"| {title} | {found:.2g} | {limit:.2g} | {verdict} |", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
