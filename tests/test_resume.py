"""Real processes, killed and starved, must end with the values of an unbroken run."""

import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import xarray as xr

import overground
from overground.execution.runner import Runner
from overground.jobs.sweep import SweepJob
from overground.output.summary import status_report
from overground.storage.location import Folder, locate
from overground.study.loading import load_study
from support import (
    DIPOLE,
    between,
    finish,
    long_sweep,
    run,
    start,
    study,
    wait_for_chunks,
    workers,
    write_study,
)


@pytest.fixture(scope="module")
def unbroken():
    return overground.sweep(long_sweep())["s"].values


@pytest.fixture
def command(here, unbroken):
    write_study(here / "a.toml", long_sweep())
    yield ["sweep", "a.toml", "-o", "a.zarr"]
    result = xr.open_zarr(here / "a.zarr")
    assert result.attrs["complete"]
    np.testing.assert_array_equal(result["s"].values, unbroken)


def complete_here():
    """Finish the command's sweep in this process, which is quicker than starting another."""
    job = SweepJob.from_study(load_study("a.toml"))
    job.run(locate("a.zarr"), Runner(inline=True), overwrite=False)


def stamps(store):
    return {
        path: path.stat().st_mtime_ns
        for path in store.glob("s/c/**/*")
        if path.is_file() and path.name.isdigit()
    }


def spawned(process):
    return [
        child
        for child in psutil.Process(process.pid).children()
        if "spawn_main" in " ".join(child.cmdline())
    ]


def assert_gone(processes):
    deadline = time.monotonic() + 20
    while any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in processes):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_killed_worker(command, here):
    process = start(*command, "--workers", 2)
    wait_for_chunks(here / "a.zarr", process)
    spawned(process)[0].kill()
    finish(process)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_client_leaves_no_workers_and_resumes(command, here, stop):
    process = start(*command, "--workers", 1, start_new_session=True)
    wait_for_chunks(here / "a.zarr", process)
    children = spawned(process)
    if stop == signal.SIGINT:
        os.killpg(process.pid, stop)  # a terminal signals the whole group
    else:
        os.kill(process.pid, stop)
    finish(process, -stop if stop == signal.SIGKILL else 130)
    assert_gone(children)
    done, partial = stamps(here / "a.zarr"), xr.open_zarr(here / "a.zarr")
    assert not partial.attrs["complete"] and np.isnan(partial["s"].values).any()
    assert "incomplete" in status_report("a.zarr", verify=False)[0]
    complete_here()
    assert done.items() <= stamps(here / "a.zarr").items()


def test_a_truncated_chunk_and_a_flipped_bit(command, here):
    complete_here()
    before = stamps(here / "a.zarr")
    short, flipped = min(before), max(before)
    short.write_bytes(short.read_bytes()[:1000])
    flipped.write_bytes(bytes([flipped.read_bytes()[0] ^ 1]) + flipped.read_bytes()[1:])
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr("a.zarr")["s"].load()
    assert "2 damaged chunk" in run("status", "a.zarr", "--verify", code=1)
    complete_here()
    assert {path for path, stamp in stamps(here / "a.zarr").items() if stamp != before[path]} == {
        short,
        flipped,
    }
    assert "All checksums hold" in status_report("a.zarr", verify=True)[0]


def test_a_full_disk(command, here):
    (here / "a.zarr").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=200m", "none", "a.zarr"], capture_output=True
    ).returncode:
        limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))  # noqa: E731
        assert "File too large" in run(
            *command, "--workers", 2, code=1, preexec_fn=limit
        )  # the nearest thing without root
    else:
        try:
            process = start(*command, "--workers", 1)
            wait_for_chunks(here / "a.zarr", process)
            with pytest.raises(OSError), open("a.zarr/ballast", "wb") as ballast:
                for _ in range(201):
                    ballast.write(bytes(2**20))
            assert "No space left on device" in finish(process, 1)
            os.remove("a.zarr/ballast")
            subprocess.run(["cp", "-r", "a.zarr", "saved"], check=True)
        finally:
            subprocess.run(["umount", "-l", "a.zarr"], check=True)
        os.replace("saved", "a.zarr")
    assert "incomplete" in status_report("a.zarr", verify=False)[0]
    complete_here()


def test_two_runs_at_once_share_an_output_and_a_cache(command, empty_cache):
    for process in [start(*command) for _ in range(2)]:
        finish(process)


def test_one_worker_and_two_give_the_same(tmp_path, monkeypatch):
    keys = study(
        DIPOLE,
        frequency=[0.9e9, 1e9, 1.1e9],
        sweep={"parameters": {"height": {"start": 0.2, "stop": 0.5, "count": 100}}},
    )
    results = []
    for count in (1, 2):
        monkeypatch.setenv("OVERGROUND_CACHE", str(tmp_path / f"cache{count}"))
        with workers(count) as client:
            results.append(overground.sweep(keys, tmp_path / f"{count}.zarr", client=client).load())
            np.testing.assert_allclose(
                client.compute(overground.sweep(keys)["s"]).result(), results[0]["s"], atol=1e-12
            )
    xr.testing.assert_identical(*results)


def blind():
    Folder.has = lambda self, key: False


def outdated():
    overground.__version__ = "0.0.1"


def test_a_scheduler_file_serves_and_unfit_workers_are_reported_first(here, empty_cache):
    import distributed.protocol.pickle

    distributed.protocol.pickle.cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with workers(1, memory_limit="1GB") as client:
        client.write_scheduler_file("scheduler.json")
        run(
            "gsm",
            write_study(here / "a.toml", study()),
            "-o",
            "a.zarr",
            "--scheduler",
            "scheduler.json",
        )
        with pytest.raises(overground.InputError, match="too large for the worker"):
            overground.gsm(study(DIPOLE, solver={"l_max": 50}), "b.zarr", client=client)
        for fault, message in ((blind, "cannot see"), (outdated, "runs Overground 0.0.1")):
            client.run(fault)
            with pytest.raises(overground.InputError, match=message):
                overground.sweep(study(DIPOLE), "b.zarr", client=client)
    assert not list(empty_cache.glob("gsm/*"))


def test_a_script_needs_no_main_guard(here):
    (here / "script.py").write_text(
        "import overground, overground.execution.runner as runner\nrunner.WORTH_A_CLUSTER = 0\n"
        f"result = overground.sweep({study(frequency=[1e9, 2e9])}, 'a.zarr')\n"
        "print('once', result.attrs['complete'])"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert (done.stdout, done.returncode) == ("once True\n", 0), done.stderr


def test_a_huge_study_is_priced_and_starts_writing_at_once(here):
    axes = {
        name: {"start": low, "stop": 2 * low, "count": 300}
        for name, low in (("height", 0.2), ("top_eps_r", 4), ("top_thickness", 0.05))
    }
    write_study(
        here / "a.toml",
        study(sweep={"parameters": axes | {"base_eps_r": {"start": 5, "stop": 9, "count": 371}}}),
    )
    assert "10,017,000,000 evaluations; 160 GB" in run("sweep", "a.toml", "--dry-run")
    if psutil.disk_usage(str(here)).total < 161e9:
        pytest.skip("this disk could never hold the result, so the run is refused")
    process = start("sweep", "a.toml", "-o", "a.zarr", "--workers", 1)
    wait_for_chunks(here / "a.zarr", process)
    memory = psutil.Process(process.pid).memory_info().rss
    process.terminate()
    finish(process, 130)
    assert memory < 6e8


@pytest.mark.parametrize(
    ("job", "lost"), [(overground.gsm, "scatter/c/1/0/0"), (overground.sample, "height/c/1")]
)
def test_other_jobs_redo_only_the_chunk_that_is_missing(tmp_path, job, lost):
    keys = study(
        DIPOLE,
        frequency=[0.9e9, 1e9],
        sample={"count": 200_000, "parameters": between(height=(0.2, 0.4))},
    )
    whole = job(keys, tmp_path).load()
    (tmp_path / lost).unlink()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/c/0/**/0") if path.is_file()}
    assert "incomplete" in status_report(str(tmp_path), verify=False)[0]
    xr.testing.assert_identical(job(keys, tmp_path).load(), whole)
    assert kept and all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
