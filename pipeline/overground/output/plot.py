"""The right picture for any result."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from overground.messages import unknown
from overground.output import forward_plots, survey_plots
from overground.output.selection import check_target, chosen, opened, whole_file

_FIGURES = {
    "gsm": forward_plots.gsm_figure,
    "sweep": forward_plots.sweep_figure,
    "sample": forward_plots.sample_figure,
    "ground_matrix": forward_plots.ground_matrix_figure,
    "invert": survey_plots.invert_figure,
}
_ENDINGS = (".png", ".svg", ".pdf")
# A $ in a user's name must stay a $, so no text is parsed as mathematics, and ticks then must use none.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "font.size": 9,
}


def _plain_log_ticks(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = sorted(axis.get_view_interval())
                axis.set_major_formatter("{x:g}")
                if 5 * low <= high < 50 * low:
                    axis.set_minor_locator(LogLocator(subs=(2, 5)))
                axis.set_minor_formatter("{x:g}" if high < 50 * low else "")


def plot_result(address: str, path: Path, selections: list[str], *, overwrite: bool) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise unknown("file ending", path.suffix, _ENDINGS)
    check_target(path, overwrite=overwrite)
    with opened(address) as result, matplotlib.rc_context(_STYLE), whole_file(path) as partial:
        figure = Figure(layout="constrained")
        _FIGURES[result.attrs["job"]](figure, result, chosen(result, selections))
        _plain_log_ticks(figure)
        if not result.attrs["complete"]:
            figure.supxlabel("The store is incomplete.")
        figure.savefig(partial, dpi=110)
