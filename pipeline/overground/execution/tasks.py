"""A stream of tasks on Dask, of which only a few are in flight at a time."""

import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from distributed import KilledWorker

import overground
from overground.execution.memory import reserved
from overground.execution.threads import one_blas_thread
from overground_solver import InputError

UPKEEP_SECONDS = 1.0


@dataclass(frozen=True)
class _Outcome:
    key: str
    result: Any = None
    error: BaseException | None = None


class _InFlight(NamedTuple):
    future: Any
    item: Any


class _Opaque:
    """Keeps Dask from looking for tasks inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _held(shared: _Opaque) -> _Opaque:
    return shared


def _on_worker(
    function: Callable[[Any, Any], Any], shared: _Opaque, item: Any, memory: float, version: str
) -> Any:
    if overground.__version__ != version:
        raise InputError(
            f"a worker runs Overground {overground.__version__}, not {version}; "
            "install the same everywhere"
        )
    with reserved(memory), one_blas_thread():
        return function(shared.value, item)


def _fetch(finished: "queue.SimpleQueue[Any]", outcomes: "queue.SimpleQueue[_Outcome]") -> None:
    """Fetch the result of each finished future, until None comes.

    This has its own thread. If the worker that held a result has ended, fetching waits for
    another worker to compute it again, and meanwhile the main thread must see that one comes.
    """
    while (future := finished.get()) is not None:
        try:
            outcomes.put(_Outcome(future.key, future.result()))
        except BaseException as error:  # raised again in the main thread
            outcomes.put(_Outcome(future.key, error=error))


def _result(outcome: _Outcome) -> Any:
    if isinstance(outcome.error, KilledWorker):
        raise InputError(
            "one task ended every worker that tried it, most likely for lack of memory or of "
            "wall time; give the workers more"
        )
    if isinstance(outcome.error, CancelledError):
        raise OSError("the Dask scheduler was lost, or it cancelled a task")
    if outcome.error:
        raise outcome.error
    return outcome.result


def stream_tasks(
    client: Any,
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Iterator[Any],
    memory: float,
    upkeep: Callable[[], int],
) -> Iterator[tuple[Any, Any]]:
    """Yield each item with function(shared, item), as they finish.

    `upkeep` is called every second or so. It looks after the cluster, and returns how many tasks
    may be in flight.
    """
    # A task, not scattered data, so that the scheduler can make it again when its worker dies.
    held = client.submit(_held, _Opaque(shared), key=f"shared-{uuid.uuid4().hex}")
    in_flight: dict[str, _InFlight] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    outcomes: queue.SimpleQueue[_Outcome] = queue.SimpleQueue()
    threading.Thread(target=_fetch, args=(finished, outcomes), daemon=True).start()
    name = getattr(function, "__name__", "task").strip("_")
    window, last_upkeep = upkeep(), time.monotonic()
    try:
        while True:
            if time.monotonic() - last_upkeep > UPKEEP_SECONDS:
                window, last_upkeep = upkeep(), time.monotonic()
            for item in islice(items, max(0, window - len(in_flight))):
                key = f"{name}-{uuid.uuid4().hex}"
                arguments = (function, held, item, memory, overground.__version__)
                future = client.submit(_on_worker, *arguments, key=key)
                in_flight[key] = _InFlight(future, item)
                future.add_done_callback(finished.put)
            if not in_flight:
                return
            try:
                outcome = outcomes.get(timeout=UPKEEP_SECONDS)
            except queue.Empty:
                continue
            future, item = in_flight.pop(outcome.key)
            future.release()
            yield item, _result(outcome)
    finally:
        finished.put(None)
        if client.status == "running":
            with suppress(OSError, RuntimeError):
                client.cancel([held, *(task.future for task in in_flight.values())])
