"""What [cluster] asks for, in the words of each batch queue."""

import math
import re
import subprocess
from typing import NamedTuple

import dask.config
from dask.utils import parse_bytes

from overground.execution.table import Cluster

SGE_ENVIRONMENT = "smp"  # what most sites call the one that keeps a job's cores on one node
_SGE_MEMORY = re.compile(r"\b(h_vmem|s_vmem|h_rss|h_data|mem|mem_free|m_mem_free|virtual_free)=")
QUERY_SECONDS = 20


class _Query(NamedTuple):
    command: str  # the job's number follows it
    ended: str  # a pattern in the answer for a job that will never run again


_QUERIES = {
    "slurm": _Query(
        "squeue --noheader --states=all --format=%T --jobs",
        r"Invalid job id|COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|OUT_OF_MEMORY",
    ),
    "pbs": _Query("qstat -f", r"Unknown Job Id|Job has finished|job_state = [CF]\b"),
    # A job in the error state Eqw stays listed, and waits for someone to clear it.
    "sge": _Query("qstat -j", r"jobs do not exist|\berror reason\b"),
    "lsf": _Query("bjobs -noheader -o stat", r"is not found|\b(EXIT|DONE)\b"),
}


def has_ended(kind: str, job_id: str) -> bool:
    """Return whether the queue says that a job is over. If it does not answer, the job may run."""
    query = _QUERIES[kind]
    command = [*query.command.split(), job_id]
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=QUERY_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return bool(re.search(query.ended, answer.stdout + answer.stderr))


def walltime(table: Cluster) -> str:
    """Return the wall time in a form that this queue reads as Slurm reads the study's."""
    if table.kind == "slurm":
        return table.walltime
    if table.kind == "lsf":  # it counts whole minutes
        hours, minutes = divmod(math.ceil(table.walltime_seconds / 60), 60)
        return f"{hours:02}:{minutes:02}"
    minutes, seconds = divmod(table.walltime_seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def sge_directives(table: Cluster) -> list[str]:
    """Return the requests for cores and memory, which dask-jobqueue does not make on SGE.

    Each site names them, so those in the user's Dask configuration come first.
    """
    directives = list(dask.config.get("jobqueue.sge.job-extra-directives", None) or [])
    if table.parallel_environment:
        directives = [line for line in directives if not line.startswith("-pe ")]
    configured = " ".join([*directives, dask.config.get("jobqueue.sge.resource-spec", None) or ""])
    if table.parallel_environment or (table.cores > 1 and "-pe " not in configured):
        directives.append(f"-pe {table.parallel_environment or SGE_ENVIRONMENT} {table.cores}")
    if not _SGE_MEMORY.search(configured):
        # SGE counts memory for each core, and its M is 2²⁰ bytes. h_vmem would limit the address
        # space, of which Python's libraries reserve far more than they use.
        mebibytes = math.ceil(parse_bytes(table.memory) / table.cores / 2**20)
        directives.append(f"-l mem_free={mebibytes}M")
    return directives
