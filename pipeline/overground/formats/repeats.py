"""Finding the sweeps among the rows of a file, from the order of their frequencies."""

import numpy as np

from overground.formats.cells import name_and_unit
from overground.messages import in_hertz
from overground_solver import InputError
from overground_solver.common import Index, Real

_NAMES_OF_SWEEPS = ("station", "sweep", "scan")  # headings that say which sweep a row is of
_LONG_RUN = 5  # rows; a shuffled file has shorter runs
_SAME_BAND = 0.8  # two runs that share this much of their joint band are two sweeps
_MOST_EDGES = 0.25  # of a sweep's frequencies may stand twice, where its segments meet


def _monotonic_runs(frequencies: Real) -> list[Index]:
    """Return the rows cut wherever the frequency turns back."""
    steps = np.sign(np.diff(frequencies))
    if (steps >= 0).all() or (steps <= 0).all():
        return [np.arange(len(frequencies))]
    starts = []
    direction = 0.0
    for row, step in enumerate(steps.tolist(), 1):
        if step * direction >= 0:
            direction = direction or step
        elif row > 2 and steps[row - 2] == 0 and frequencies[row] == frequencies[row - 3]:
            starts.append(row - 1)  # swept up and then down, so the turning point stands twice
            direction = step
        else:
            starts.append(row)
            direction = 0.0
    return np.split(np.arange(len(frequencies)), starts)


def _share_their_band(first: Real, second: Real) -> bool:
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    joint = max(first.max(), second.max()) - min(first.min(), second.min())
    return bool(shared > _SAME_BAND * joint)


def _in_sequence(frequencies: Real) -> list[Index]:
    """Return the rows of sweeps that follow one another."""
    runs = _monotonic_runs(frequencies)
    orderly = min(map(len, runs)) >= _LONG_RUN
    if not orderly and len(np.unique(frequencies)) == len(frequencies):
        return [np.arange(len(frequencies))]
    sweeps = [runs[0]]
    for run in runs[1:]:
        so_far, following = frequencies[sweeps[-1]], frequencies[run]
        repeats = np.isin(following, so_far).mean() > 0.5
        starts_again = repeats and (len(run) > 1 or following[0] == so_far[0])
        if starts_again or (orderly and _share_their_band(so_far, following)):
            sweeps.append(run)
        else:
            sweeps[-1] = np.concatenate([sweeps[-1], run])
    return sweeps


def _is_one_sweep(frequencies: Real) -> bool:
    """Return whether frequencies repeat no more than they do where segments meet."""
    counts = np.unique(frequencies, return_counts=True)[1]
    extra_rows = len(frequencies) - len(counts)
    if len(counts) == 1:
        return extra_rows == 0
    return extra_rows <= max(1, _MOST_EDGES * len(counts))


def _grouped(columns: list[list[str]]) -> list[Index]:
    """Return the rows that agree in all these columns, in the order of their first rows."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*columns, strict=True)):
        groups.setdefault(key, []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _telling_columns(frequencies: Real, labels: dict[str, list[str]]) -> list[list[str]]:
    """Return the columns in which every value goes with all of the frequencies."""
    count = len(np.unique(frequencies))
    return [
        cells
        for cells in labels.values()
        if count > 1 and all(len(np.unique(frequencies[x])) == count for x in _grouped([cells]))
    ]


def _sweeps_within(frequencies: Real, groups: list[Index]) -> list[Index] | None:
    """Return the sweeps of each group of rows, or None if the rows make no sense as sweeps."""
    sweeps = []
    for rows in groups:
        parts = [rows[part] for part in _in_sequence(frequencies[rows])]
        # Only the last sweep can have been cut short.
        if any(len(part) < max(map(len, parts)) / 2 for part in parts[:-1]):
            return None
        sweeps += parts
    return sweeps if all(_is_one_sweep(frequencies[rows]) for rows in sweeps) else None


def split_sweeps(frequencies: Real, labels: dict[str, list[str]]) -> list[Index]:
    """Return the rows of each sweep. `labels` are the file's other columns, by heading.

    A sweep may hold a few frequencies twice, where two of its segments meet or overlap.
    """
    naming = [
        cells
        for heading, cells in labels.items()
        if name_and_unit(heading)[0].lower() in _NAMES_OF_SWEEPS and all(cells)
    ]
    groups = _grouped(naming) if naming else [np.arange(len(frequencies))]
    sweeps = _sweeps_within(frequencies, groups)
    if sweeps is None and (telling := _telling_columns(frequencies, labels)):
        sweeps = _sweeps_within(frequencies, _grouped(telling))
    if sweeps is not None:
        return sweeps

    distinct, counts = np.unique(frequencies, return_counts=True)
    if len(distinct) == 1:
        raise InputError(
            f"all of its {len(frequencies)} rows are at {in_hertz(distinct[0])}, so it is a sweep "
            "in time or power, not in frequency; export a sweep in frequency"
        )
    raise InputError(
        f"{in_hertz(distinct[counts.argmax()])} stands {counts.max()} times, and other frequencies "
        "repeat too: it mixes several sweeps, or its frequencies were rounded; export each sweep "
        "on its own with all digits, or add a column station"
    )
