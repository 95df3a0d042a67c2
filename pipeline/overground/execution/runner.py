"""Runs a function over many items, here or on Dask, with only a few tasks in flight at a time."""

import os
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self, TypeVar

import psutil

import overground
from overground.execution.progress import progress
from overground.execution.table import Cluster
from overground.execution.threads import one_blas_thread
from overground.messages import in_bytes
from overground.storage.location import Location
from overground_solver import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_CLUSTER = 8.0  # seconds of work; starting workers costs a few

_memory_changed = threading.Condition()
_memory_in_use = 0.0


def machine_memory() -> float:
    limits = [psutil.virtual_memory().total]
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as group:
        limits.append(int(group.read()))
    return float(min(limits))


def check_fits(memory: float, available: float, where: str) -> None:
    if memory > available:
        raise InputError(
            f"the job is too large for {where}: one task needs about {in_bytes(memory)} of memory, and there is "
            f"{in_bytes(available)}; use a coarser mesh, a larger clearance, or more memory"
        )


@contextmanager
def _reserved(memory: float) -> Iterator[None]:
    """Let only as many of a worker's threads run large tasks as its memory holds."""
    global _memory_in_use
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit or machine_memory()
    check_fits(memory, limit, f"the worker {get_worker().address}")
    with _memory_changed:
        _memory_changed.wait_for(
            lambda: _memory_in_use < 1 or _memory_in_use + memory <= 0.7 * limit
        )
        _memory_in_use += memory
    try:
        yield
    finally:
        with _memory_changed:
            _memory_in_use -= memory
            _memory_changed.notify_all()


def _on_worker(
    function: Callable[[Any, Any], Any], shared: list[Any], item: Any, memory: float, version: str
) -> Any:
    if overground.__version__ != version:
        raise InputError(
            f"a worker runs Overground {overground.__version__}, not {version}; install the same everywhere"
        )
    with _reserved(memory), one_blas_thread():
        return function(shared[0].value, item)


class _Opaque:
    """Keeps Dask from looking for tasks inside a value."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _held(value: _Opaque) -> list[_Opaque]:
    return [value]


def _inspect_worker(marks: list[tuple[Location, str]]) -> tuple[str, list[str]]:
    return overground.__version__, [
        str(location) for location, key in marks if not location.has(key)
    ]


class Runner:
    """With no client, scheduler, queue or number of workers, a local cluster starts once a stage repays it."""

    def __init__(
        self,
        client: Any = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        cluster: Cluster | None = None,
        inline: bool = False,
    ) -> None:
        self._inline = inline
        if (
            client is None
            and not (workers or scheduler or cluster or inline)
            and "distributed" in sys.modules
        ):
            with suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        self._client, self._workers, self._scheduler = client, workers, scheduler
        self._cluster = None if client or workers or scheduler else cluster
        self.local = not (client or scheduler or self._cluster)
        self._stack = ExitStack()
        self._upkeep: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()

    @property
    def cores(self) -> int:
        if self._cluster:
            return self._cluster.jobs * self._cluster.cores
        if self._client:
            return max(1, sum(self._client.nthreads().values()))
        return self._workers or (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )

    def expect(self, seconds: float, tasks: int) -> None:
        """Connect now, if this much work will need workers."""
        if (
            self._client
            or self._inline
            or (
                self.local
                and not self._workers
                and (seconds < WORTH_A_CLUSTER or min(tasks, self.cores) < 2)
            )
        ):
            return
        from overground.execution import clusters

        if self._scheduler:
            self._client = clusters.joined_client(self._stack, self._scheduler)
        elif self._cluster:
            self._client, self._upkeep = clusters.queue_client(self._stack, self._cluster)
        else:
            self._client = clusters.local_client(self._stack, self.cores)

    def check_workers(self, locations: list[Location], memory: float) -> None:
        """Before any work: do all workers run this version, see these places, and have the memory?"""
        if self.local:
            return
        self.expect(0, 0)
        marks = [(location, f"{uuid.uuid4().hex}.partial") for location in locations]
        try:
            for location, key in marks:
                location.write(key, b"seen?")
            answers = self._client.run(_inspect_worker, marks, on_error="return")
        finally:
            for location, key in marks:
                location.delete(key)
        for address, answer in answers.items():
            if isinstance(answer, Exception):
                raise InputError(
                    f"the worker {address} cannot run Overground {overground.__version__} ({answer}); install it there"
                )
            if answer[0] != overground.__version__:
                raise InputError(
                    f"the worker {address} runs Overground {answer[0]}, not {overground.__version__}; "
                    "install the same everywhere"
                )
            if answer[1]:
                raise InputError(
                    f"the worker {address} cannot see {answer[1][0]}; "
                    "put the output and OVERGROUND_CACHE on a shared disk or in s3://"
                )
        for address, worker in self._client.scheduler_info(n_workers=-1)["workers"].items():
            check_fits(memory, worker["memory_limit"] or memory, f"the worker {address}")

    def stream(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        memory: float = 0,
    ) -> Iterator[tuple[Item, Result]]:
        """function(shared, item) for each item, in any order. `memory` is what one call needs."""
        if self._client:
            yield from self._distributed(function, shared, iter(items), memory)
            return
        with one_blas_thread():
            for item in items:
                yield item, function(shared, item)

    def map(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        label: tuple[str, str],
        seconds: float,
        memory: float = 0,
    ) -> list[Result]:
        """The results in order, for items that can be hashed. `label` is the stage and what its items are called."""
        self.expect(seconds, len(items))
        results = {}
        with progress(label[0], len(items), label[1]) as advance:
            for item, result in self.stream(function, shared, items, memory):
                results[item] = result
                advance(1, True)
        return [results[item] for item in items]

    def _distributed(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterator[Item],
        memory: float,
    ) -> Iterator[tuple[Item, Result]]:
        from distributed import KilledWorker

        # A task, not scattered data, so that the scheduler can make it again when its worker dies.
        held = self._client.submit(_held, _Opaque(shared), key=f"shared-{uuid.uuid4().hex}")
        running: dict[str, tuple[Any, Item]] = {}
        finished: queue.SimpleQueue[str] = queue.SimpleQueue()
        checked, window = -float("inf"), 1
        try:
            while True:
                if time.monotonic() - checked > 2:
                    self._upkeep()
                    checked, window = time.monotonic(), 3 * self.cores
                    if self.local and memory * self.cores > 0.8 * machine_memory():
                        window = max(1, int(0.8 * machine_memory() / memory))
                while len(running) < window and (item := next(items, None)) is not None:
                    key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
                    future = self._client.submit(
                        _on_worker, function, held, item, memory, overground.__version__, key=key
                    )
                    running[key] = future, item
                    future.add_done_callback(lambda done: finished.put(done.key))
                if not running:
                    return
                with suppress(queue.Empty):
                    future, item = running.pop(finished.get(timeout=1))
                    result = future.result()
                    future.release()
                    yield item, result
        except KilledWorker:
            raise InputError(
                "one task ended every worker that tried it, most likely for lack of memory; give the workers more"
            ) from None
        finally:
            with suppress(OSError, RuntimeError):
                self._client.cancel([held, *(future for future, _ in running.values())])
