"""Dask clusters that a run starts or joins. Every server binds to loopback unless the study names an interface."""

import logging
import os
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from overground.execution.table import Cluster
from overground.messages import log
from overground_solver import InputError

LOOPBACK = "127.0.0.1"

_SETTINGS = {
    "distributed.deploy.lost-worker-timeout": "30 days",  # or a worker that restarts late is dropped for good
    "distributed.scheduler.allowed-failures": 10,  # wall times end workers, through no fault of their tasks
    # Dask has its workers return all freed memory at once, and every large array then pays for fresh pages.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "10 GB",
    "distributed.admin.tick.limit": "1 day",
}


@contextmanager
def _unguarded_script() -> Iterator[None]:
    """New processes run the main script again unless it is hidden from them. No task needs it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: main.pop(name) for name in ("__file__", "__spec__") if name in main
    }
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started inside never see the terminal's Ctrl-C; the client stops them in good order."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def local_client(stack: ExitStack, workers: int) -> Client:
    stack.enter_context(dask.config.set(_SETTINGS))
    stack.enter_context(_unguarded_script())
    with _interrupts_held():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
            memory_limit=None,  # workers share the machine's memory; the runner limits the large tasks
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
    log.info("Started %d local worker%s.", workers, "s" * (workers > 1))
    return stack.enter_context(Client(cluster, set_as_default=False))


def joined_client(stack: ExitStack, scheduler: str) -> Client:
    """By address or scheduler file. Certificates for tls:// come from Dask's own configuration."""
    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"--scheduler {scheduler}: no such scheduler file; give one, or an address like tcp://host:8786"
        )
    try:
        return stack.enter_context(
            Client(
                **{"scheduler_file" if is_file else "address": scheduler},
                timeout=15,
                set_as_default=False,
            )
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {scheduler}: cannot connect ({error}); check the address and Dask's TLS settings"
        ) from None


def queue_options(table: Cluster) -> dict[str, Any]:
    """Arguments for a dask-jobqueue cluster. The schema admits only plain words into the job script."""
    network: dict[str, Any] = (
        {"interface": table.interface} if table.interface else {"host": LOOPBACK}
    )
    walltime = table.walltime
    if table.kind == "lsf" and walltime.count(":") == 2:
        walltime = walltime.rpartition(":")[0]  # LSF counts hours and minutes
    return {
        "cores": table.cores,
        "processes": table.cores,
        "memory": table.memory,
        "walltime": walltime,
        "queue": table.queue,
        "account" if table.kind in ("slurm", "pbs") else "project": table.account,
        "interface": table.interface,
        "job_name": "overground",
        "python": shlex.quote(sys.executable),
        "worker_extra_args": ["--dashboard-address", f"{LOOPBACK}:0"]
        + ["--host", LOOPBACK] * (not table.interface),
        "scheduler_options": network | {"dashboard_address": f"{LOOPBACK}:0"},
        "silence_logs": logging.CRITICAL,
    }


def queue_client(stack: ExitStack, table: Cluster) -> tuple[Client, Callable[[], None]]:
    """A client on a batch queue, and a function to call now and then, which replaces jobs that have ended."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "cluster: batch queues need the extra overground[cluster]; install it"
        ) from None
    stack.enter_context(dask.config.set(_SETTINGS))
    try:
        cluster = stack.enter_context(
            getattr(dask_jobqueue, f"{table.kind.upper()}Cluster")(**queue_options(table))
        )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        cluster.scale(jobs=table.jobs)
        cluster.sync(
            cluster._correct_state
        )  # a refused submission is raised here, and otherwise only logged
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cluster: cannot submit {table.kind} jobs: {error}") from None
    seen: dict[str, float] = {}

    def replace_ended() -> None:
        names = {
            str(worker["name"])
            for worker in client.scheduler_info(n_workers=-1)["workers"].values()
        }
        alive = names if table.cores == 1 else {name.rpartition("-")[0] for name in names}
        seen.update(dict.fromkeys(alive & set(cluster.worker_spec), time.monotonic()))
        if ended := [job for job, last in seen.items() if time.monotonic() - last > 5]:
            log.info("Replacing %d job(s) that ended.", len(ended))
            cluster.sync(cluster.scale_down, ended)
            cluster.scale(jobs=table.jobs)
            for job in ended:
                del seen[job]

    log.info("Submitted %d %s job(s); waiting for the first worker.", table.jobs, table.kind)
    try:
        client.wait_for_workers(1, timeout=table.start_timeout)
    except TimeoutError:
        raise InputError(
            "cluster: no worker connected within start_timeout; read the jobs' logs, "
            "and set interface to a network that the nodes share"
        ) from None
    return client, replace_ended
