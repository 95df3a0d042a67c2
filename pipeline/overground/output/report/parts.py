"""What a report is made of. All text here is plain: the template and the scripts escape it.

Users' text never goes to Bokeh, which would read some of it as markup.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bokeh.plotting import figure

from overground.output.about import Facts
from overground_solver.common import Real

ESTIMATE_COLOUR = "#1f6fb2"
FIT_COLOUR = "#f08c00"
RESIDUAL_COLOUR = "#868e96"
_LEFT_BORDER = 64  # pixels; the same for all figures, so that their axes line up


@dataclass(frozen=True)
class Key:
    """An entry of a legend: a character such as ● or ━ in a colour, and what it stands for."""

    symbol: str
    colour: str
    text: str


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure, or a PNG picture in base 64, under a title."""

    title: str
    figure: Any = None
    keys: list[Key] = field(default_factory=list)
    picture: str = ""


@dataclass(frozen=True)
class Grid:
    """A table of text. With no headings, each row is a name and its value."""

    title: str
    rows: list[list[str]]
    headings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Slider:
    name: str
    labels: list[str]  # of its positions


@dataclass(eq=False)
class Page:
    """A report from top to bottom. Its `scripts` run with `arguments` as their variables."""

    kind: str
    headline: Facts = field(default_factory=list)
    summary: Grid | None = None
    remarks: list[str] = field(default_factory=list)
    sliders: list[Slider] = field(default_factory=list)
    main: list[Panel] = field(default_factory=list)
    station: Panel | None = None  # shown beside the main panels, with the selected station's values
    map: Panel | None = None
    more: list[Panel] = field(default_factory=list)
    diagnosis: list[str] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    scripts: list[str] = field(default_factory=list)
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def panels(self) -> list[Panel]:
        return [*self.main, *filter(None, [self.station, self.map]), *self.more]


def facts_table(title: str, facts: Facts) -> Grid:
    return Grid(title, [list(fact) for fact in facts])


def new_figure(x_label: str, y_label: str, height: int, **options: Any) -> Any:
    """Return an empty figure that fills its panel's width. `height` is in pixels."""
    options = {"tools": "box_zoom,pan,wheel_zoom,reset", "active_drag": "box_zoom"} | options
    plot = figure(height=height, sizing_mode="stretch_width", **options)
    plot.min_border_left = _LEFT_BORDER
    plot.toolbar.logo = None
    plot.toolbar.autohide = True
    plot.xaxis.axis_label = x_label.replace("$$", "$ $")  # $$ would start a formula
    plot.yaxis.axis_label = y_label.replace("$$", "$ $")
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_label_text_font_size = "12px"
    plot.axis.minor_tick_line_color = None
    return plot


def add_band(plot: Any, x: Real, low: Real, high: Real, colour: str, alpha: float) -> None:
    """Fill between two curves, and leave a gap wherever either is missing."""
    known = np.flatnonzero(np.isfinite(low + high))
    outline = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        there, back = np.stack([x[run], low[run]]), np.stack([x[run], high[run]])[:, ::-1]
        outline += [there, back, np.full((2, 1), np.nan)]
    plot.patch(*np.hstack(outline), fill_color=colour, fill_alpha=alpha, line_color=None)
