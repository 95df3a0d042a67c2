"""A progress bar on a terminal, or a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from overground.messages import log

Advance = Callable[[float, bool], None]
"""(units finished, whether they were computed now and not found done)."""


@contextmanager
def progress(label: str, total: float, unit: str) -> Iterator[Advance]:
    """Shown when the `overground` logger is at INFO, as the command line sets it, and the stage has a label."""
    if not log.isEnabledFor(logging.INFO) or not label:
        yield lambda units, computed: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (
        TextColumn("{task.description}"),
        BarColumn(24),
        TaskProgressColumn(),
        TextColumn("{task.fields[pace]}"),
    )
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        refresh_per_second=2,
    )
    task = bar.add_task(label, total=total, pace="")
    start = reported = time.monotonic()
    done = fresh = 0.0

    def rate() -> float:
        return fresh / (time.monotonic() - start + 1e-9)

    def advance(units: float, computed: bool) -> None:
        nonlocal done, fresh, reported
        done, fresh = done + units, fresh + units * computed
        pace = (
            f"{rate():.3g} {unit}/s, {timedelta(seconds=round((total - done) / rate()))} left"
            if fresh
            else ""
        )
        bar.update(task, completed=done, pace=pace)
        if bar.disable and time.monotonic() - reported > 10:
            reported = time.monotonic()
            log.info("%s: %.0f %%, %s", label, 100 * done / total, pace)

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
    kept = f", {done - fresh:,.0f} already done" if done - fresh > 0.5 else ""
    log.info(
        "%s: %s %s in %.1f s (%.3g/s)%s",
        label,
        f"{fresh:,.0f}",
        unit,
        time.monotonic() - start,
        rate(),
        kept,
    )
