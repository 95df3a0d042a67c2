import numpy as np

from overground.formats.traces import nearest_in
from overground.messages import in_hertz
from overground.surveys.base import Survey
from overground_solver import InputError
from overground_solver.common import Real


def within(survey: Survey, wanted: Real) -> Survey:
    """Return the survey with only the measured frequencies nearest to these."""
    grid = survey.frequencies
    slack = np.diff(np.sort(grid)).max(initial=0) + 1e-3 * grid.min()
    if wanted.min() < grid.min() - slack or wanted.max() > grid.max() + slack:
        raise InputError(
            f"frequency: the data cover only {in_hertz(grid.min())} to {in_hertz(grid.max())}; "
            "keep within that"
        )
    return survey.at(np.unique(grid[nearest_in(grid, wanted)]))
