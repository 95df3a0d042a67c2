"""Finding the files that a pattern names, in the order of their stations."""

import glob
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from overground.formats.file_names import doubt_about_order, gaps_in_series, in_natural_order
from overground.messages import warn
from overground.study.loading import Study
from overground_solver import InputError


def _in_either_case(ending: str) -> str:
    return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in ending)


def _readings(pattern: str) -> Iterator[str]:
    """Yield what a pattern may mean: brackets as part of a name first, then as a set [0-9]."""
    pattern = os.path.expanduser(pattern.replace("\\", "/"))
    # Instruments write .S1P as often as .s1p, and a station left out would shift all the rest.
    stem, dot, ending = pattern.rpartition(".")
    if not dot or not ending.isalnum():
        stem, dot, ending = pattern, "", ""
    choices = [dict.fromkeys([part.replace("[", "[[]"), part]) for part in stem.split("/")]
    for parts in product(*choices):
        yield "/".join(parts) + dot + _in_either_case(ending)


def _report_doubts(names: list[str]) -> None:
    if doubt := doubt_about_order(names):
        warn(
            f"data.files: the order of the stations is in doubt, since {doubt}; if that is wrong, "
            "list the files in order, or name them in a column file of data.stations"
        )
    if gaps := gaps_in_series(names):
        before, after = (Path(name).name for name in gaps[0])
        others = f", and in {len(gaps) - 1} more place(s)" if len(gaps) > 1 else ""
        warn(
            f"data.files: a file is missing from the series between {before} and {after}{others}; "
            "the stations after a gap move up"
        )


def _report_calibration_files(study: Study, names: list[str]) -> None:
    """Warn if a pattern also takes in the calibration, which often lies in the same folder."""
    if (table := study.tables.calibration) is None:
        return
    files = [table.free_space, table.bounce.file if table.bounce else None]
    files += [plate.file for plate in table.plates]
    files += [standard.file for standard in table.standards]
    paths = {os.path.abspath(study.path(file)) for file in files if file}
    if both := [name for name in names if os.path.abspath(study.folder / name) in paths]:
        warn(
            f"data.files: the pattern also matches {len(both)} file(s) of the calibration, such as "
            f"{both[0]}, which become stations; narrow it, or move them to another folder"
        )


def matching_files(study: Study, pattern: str) -> list[str]:
    """Return the paths that a pattern of data.files names, with numbers sorted by their value."""
    path = study.path(pattern)
    if os.path.exists(path):
        return [str(path)]
    for reading in _readings(pattern):
        if names := glob.glob(reading, root_dir=study.folder, recursive=True):
            names = in_natural_order(names)
            _report_doubts(names)
            _report_calibration_files(study, names)
            return [str(study.folder / name) for name in names]
    raise InputError(f"data.files: nothing matches {path}; paths start from the study's folder")
