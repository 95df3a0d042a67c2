"""Batch queues: the job scripts, and what a run does when its queue misbehaves."""

import ctypes
import os
import re
import signal
from contextlib import suppress
from types import SimpleNamespace

import dask.config
import pytest
from dask_jobqueue import lsf, pbs, sge, slurm
from distributed import Future

from overground import InputError
from overground.execution import batch_queue, clusters
from overground.execution.batch_queue import BatchQueue
from overground.execution.clusters import queue_options
from overground.execution.job_scripts import has_ended
from overground.execution.runner import Runner
from overground.execution.table import Cluster

JOBS = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}


def script(kind, **keys):
    table = Cluster(kind=kind, **({"cores": 16, "memory": "32 GiB"} | keys))
    options = queue_options(table)
    assert options.pop("scheduler_options")["host"] == "127.0.0.1"
    del options["silence_logs"]
    return JOBS[kind]("tcp://127.0.0.1:1", name="job1", **options).job_script().splitlines()


# As the manuals write them: sbatch(1); PBS Professional's qsub and resources; Grid Engine's
# submit(1) and complex(5), where memory is for each slot; LSF's bsub, whose -M is in kB by default.
DIRECTIVES = {
    "slurm": ["-p short", "-A ab-12", "-n 1", "--cpus-per-task=16", "--mem=32G"],
    "pbs": ["-q short", "-A ab-12", "-l select=1:ncpus=16:mem=32GB"],
    "sge": ["-q short", "-P ab-12", "-pe smp 16", "-l mem_free=2048M"],
    "lsf": ["-q short", '-P "ab-12"', "-n 16", '-R "span[hosts=1]"', "-M 34359739"],
}
PREFIXES = {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}


@pytest.mark.parametrize("kind", JOBS)
def test_a_script_asks_for_the_cores_and_memory_and_binds_to_loopback(kind):
    lines = script(kind, queue="short", account="ab-12")
    assert {f"{PREFIXES[kind]} {directive}" for directive in DIRECTIVES[kind]} <= set(lines)
    for part in ("--nworkers 16", "--nthreads 1", "--memory-limit 2.00GiB", "--host 127.0.0.1"):
        assert part in lines[-1]


@pytest.mark.parametrize(
    ("walltime", "clock", "lsf_clock"),
    [
        ("02:30:00", "02:30:00", "02:30"),
        ("90", "01:30:00", "01:30"),
        ("02:10", "00:02:10", "00:03"),
        ("1-12", "36:00:00", "36:00"),
        ("1-12:30", "36:30:00", "36:30"),
        ("5-00:00:01", "120:00:01", "120:01"),
    ],
)
def test_every_queue_gets_the_same_wall_time_in_its_own_form(walltime, clock, lsf_clock):
    assert f"#SBATCH -t {walltime}" in script("slurm", walltime=walltime)
    assert f"#PBS -l walltime={clock}" in script("pbs", walltime=walltime)
    assert f"#$ -l h_rt={clock}" in script("sge", walltime=walltime)
    assert f"#BSUB -W {lsf_clock}" in script("lsf", walltime=walltime)


def test_an_sge_site_may_name_its_own_requests():
    def requests(**keys):
        return [line for line in script("sge", **keys) if re.search(r"^#.*(-pe|mem|-V)", line)]

    assert requests(cores=1, memory="1 GiB") == ["#$ -l mem_free=1024M"]
    site = {"job-extra-directives": ["-V", "-pe omp 16"], "resource-spec": "h_vmem=3G"}
    with dask.config.set({f"jobqueue.sge.{key}": value for key, value in site.items()}):
        assert requests() == ["#$ -l h_vmem=3G", "#$ -V", "#$ -pe omp 16"]
        assert requests(parallel_environment="node")[1:] == ["#$ -V", "#$ -pe node 16"]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Write shell scripts that stand in for a queue's commands."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(name, body):
        (tmp_path / name).write_text(f"#!/bin/bash\ncd '{tmp_path}'\n{body}\n")
        (tmp_path / name).chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("kind", "command", "waiting", "ended"),
    [
        ("slurm", "squeue", "PENDING", "slurm_load_jobs error: Invalid job id specified"),
        ("slurm", "squeue", "slurm_load_jobs error: Socket timed out", "NODE_FAIL"),
        ("pbs", "qstat", "job_state = Q", "qstat: 7.server Job has finished, use -x or -H"),
        ("sge", "qstat", "job_number: 7", "Following jobs do not exist: 7"),
        ("sge", "qstat", "scheduling info: queue is full", "error reason    1: no such folder"),
        ("lsf", "bjobs", "PEND", "EXIT"),
    ],
)
def test_a_job_is_given_up_only_when_its_queue_says_so(commands, kind, command, waiting, ended):
    commands(command, f"echo '{waiting}'")
    assert not has_ended(kind, "7")
    commands(command, f"echo '{ended}' >&2; exit 1")
    assert has_ended(kind, "7")


class SimulatedQueue:
    """A queue with its own clock, in which submission n meets fates[n], or the last of them."""

    def __init__(self, monkeypatch, fates, **keys):
        self.fates, self.now, self.states = fates, 0.0, []
        monkeypatch.setattr(batch_queue, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(batch_queue, "has_ended", lambda _, job: self.states[job] == "lost")
        table = Cluster(kind="slurm", start_timeout=3600, **keys)
        self.queue = BatchQueue(table, self, self, last_query=0)
        self.new_spec = None  # `sync` submits nothing

    def scheduler_info(self, n_workers):
        running = [n for n, state in enumerate(self.states) if state == "runs"]
        return {"workers": {n: {"name": f"job{n + 1}-0"} for n in running}}

    def sync(self, action, callback_timeout):
        if action.__name__ == "close":
            return action()
        number = len(self.states)
        self.states.append(self.fates[min(number, len(self.fates) - 1)])
        if self.states[number] == "refused":
            raise RuntimeError("Command exited with non-zero exit code.\nstderr:\nInvalid account")

        def close():
            self.states[number] = "cancelled"

        return SimpleNamespace(job_id=number, close=close)

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            has_workers = self.queue.upkeep()
        return has_workers


@pytest.mark.parametrize(
    ("fate", "seconds"), [("refused", 10), ("lost", 60), ("waits", 1810)], ids=str
)
def test_a_job_that_never_runs_is_tried_again(monkeypatch, fate, seconds):
    site = SimulatedQueue(monkeypatch, ["runs", fate, "runs"])
    assert site.wait(5)
    site.states[0] = "ended"
    assert not site.wait(6) and site.wait(seconds)
    site.wait(10_000)
    assert len(site.states) == 3 and site.states[1] in ("refused", "cancelled")


@pytest.mark.parametrize(
    ("fate", "message", "submissions"),
    [
        ("refused", "after 5 tries: cannot submit slurm jobs: Invalid account", 5),
        ("lost", "after 5 tries: job 4 ended before its worker connected", 5),
        ("waits", r"no worker connected within start_timeout \(3600 s\)", 2),
    ],
)
def test_a_queue_that_never_serves_ends_in_a_clear_stop(monkeypatch, fate, message, submissions):
    site = SimulatedQueue(monkeypatch, [fate])
    with pytest.raises(InputError, match=message):
        site.wait(3610)
    site.queue.close()
    assert len(site.states) == submissions and set(site.states) <= {"refused", "cancelled"}


@pytest.mark.parametrize(("fate", "most"), [("refused", 50), ("lost", 100), ("waits", 8)])
def test_a_run_goes_on_with_the_workers_it_has_and_floods_no_queue(monkeypatch, fate, most):
    site = SimulatedQueue(monkeypatch, ["runs", fate], jobs=4)
    assert site.wait(8000) and len(site.states) <= most


def test_a_job_that_ends_with_results_unfetched_is_replaced_after_a_refusal(
    commands, tmp_path, monkeypatch
):
    """Real workers, started by a stand-in for Slurm that refuses the second submission."""
    commands(
        "sbatch",
        """echo >> submissions; job=$(wc -l < submissions)
        if [ $job = 2 ]; then echo "sbatch: error: Socket timed out" >&2; exit 1; fi
        cp "$1" $job.sh
        set -m; bash $job.sh > $job.log 2>&1 < /dev/null &
        echo $! > $job.pid; echo "Submitted batch job $job" """,
    )
    commands("scancel", "kill -KILL -- -$(cat $1.pid) && rm $1.pid")
    commands("squeue", "echo RUNNING")
    monkeypatch.setattr(batch_queue, "GRACE_SECONDS", 0.5)
    monkeypatch.setattr(batch_queue, "FIRST_RETRY_PAUSE", 0.1)

    def after_the_job_has_ended(future, result=Future.result):
        with suppress(FileNotFoundError):
            os.killpg(int((tmp_path / "1.pid").read_text()), signal.SIGKILL)
            (tmp_path / "1.pid").unlink()
        return result(future)

    monkeypatch.setattr(Future, "result", after_the_job_has_ended)
    with Runner(cluster=Cluster(kind="slurm", start_timeout=120)) as runner:
        assert runner.map(pow, 2, range(6), ("", ""), 0) == [1, 2, 4, 8, 16, 32]
    assert len((tmp_path / "submissions").read_text()) == 3 and not list(tmp_path.glob("*.pid"))


def test_lsf_gets_its_script_as_input_and_its_refusal_is_quoted(commands, tmp_path, monkeypatch):
    commands("bsub", "cat > script; echo 'No such queue. Job not submitted.' >&2; exit 255")
    monkeypatch.setattr(batch_queue, "MAX_FAILURES", 1)
    runner = Runner(cluster=Cluster(kind="lsf", queue="short"))
    with runner, pytest.raises(InputError, match="lsf jobs: No such queue"):
        runner.expect(0, 0)
    assert "#BSUB -q short" in (tmp_path / "script").read_text()


def test_a_machine_without_the_queue_is_told_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    runner = Runner(cluster=Cluster(kind="pbs"))
    with runner, pytest.raises(InputError, match="no command qsub"):
        runner.expect(0, 0)


def test_a_worker_that_is_silent_in_a_long_solve_is_not_killed(monkeypatch):
    def silent_for(seconds, item):
        ctypes.PyDLL(None).sleep(seconds)  # it keeps the GIL, so no heartbeat is sent
        return os.getpid()

    monkeypatch.setattr(clusters, "signal", SimpleNamespace())  # no signal masks, as on Windows
    with dask.config.set({"distributed.scheduler.worker-ttl": "1s"}), Runner(workers=1) as runner:
        before = runner.map(silent_for, 0, [0], ("", ""), 0)
        # Dask waits for ten heartbeats, which is 5 s, whatever the limit.
        assert runner.map(silent_for, 7, [0], ("", ""), 0) == before
