"""Jobs killed at 100 random moments, and resumed, end with the results of unbroken runs.

Each run is forked from a process that has its imports and kernels ready, so that every kill
(SIGKILL) falls in the job's own work. A resumed run may be killed again. Each store starts with
an empty cache, so kills fall in its writes too. Tasks run inside the killed process; killing
Dask's workers and their client is left to tests/test_resume.py.
"""

import multiprocessing
import os
import shutil
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

from overground.execution.runner import Runner
from overground.jobs.invert import InvertJob
from overground.jobs.sample import SampleJob
from overground.storage.location import locate
from overground.study.loading import load_study
from stores import record

KILLS = {"sample": 60, "invert": 40}
STATIONS = 48
LONGEST_RUN = 20  # in unbroken runs; a resumed one that takes longer has hung


def sample_job():
    """2,000 rows in 16 chunks of 8 variables, with noise, derivatives and a split."""
    keys = record.STUDIES["sample"]
    with mock.patch("overground.jobs.forward_job.CHUNK_BYTES", 120_000):
        return SampleJob.from_study(load_study(keys | {"sample": keys["sample"] | {"count": 2000}}))


def invert_job():
    """A calibrated and smoothed survey, with its stations in three chunks."""
    job = InvertJob.from_study(load_study(record.STUDIES["invert"]))
    job.layout.chunks["station"] = STATIONS // 3
    return job


def run(make_job, folder):
    os.environ["OVERGROUND_CACHE"] = str(folder / "cache")
    make_job().run(locate(folder / "result.zarr"), Runner(inline=True), overwrite=False)


def run_and_kill(make_job, folder, seconds):
    """Return whether a run was killed after this long, and not finished before."""
    process = multiprocessing.get_context("fork").Process(target=run, args=(make_job, folder))
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    if process.exitcode > 0:
        raise RuntimeError(f"the run in {folder} failed")
    return process.exitcode < 0


def result(folder):
    return xr.open_zarr(folder / "result.zarr").load()


def unequal_results(make_job, kills):
    """Return how many stores were finished over this many kills, and how many of them differ."""
    folder = Path(make_job.__name__).absolute()
    run(make_job, folder / "warm-up")
    start = time.monotonic()
    run_and_kill(make_job, folder / "unbroken", None)
    duration = time.monotonic() - start
    expected, random = result(folder / "unbroken"), np.random.default_rng(0)
    stores = unequal = 0
    while kills:
        broken, kills_before = folder / f"broken{stores}", kills
        while kills and run_and_kill(make_job, broken, random.uniform(0, duration)):
            kills -= 1
        if not kills and run_and_kill(make_job, broken, LONGEST_RUN * duration):
            raise RuntimeError(f"the run in {broken} hangs")
        stores += kills < kills_before
        if result(broken).identical(expected):
            shutil.rmtree(broken)
        else:
            unequal += 1
            broken.rename(folder / f"unequal{unequal}")
    return stores, unequal


def all_trials(kills):
    """Return the title, the figure and the limit for each job."""
    warnings.simplefilter("ignore")
    shutil.rmtree("interruptions", ignore_errors=True)
    os.mkdir("interruptions")
    rows = []
    with chdir("interruptions"):
        with mock.patch.object(record, "STATIONS", STATIONS):
            record.write_survey()
        for name, make_job in {"sample": sample_job, "invert": invert_job}.items():
            stores, unequal = unequal_results(make_job, kills[name])
            title = f"`{name}` killed {kills[name]} times: of {stores} results, those that differ"
            rows.append((title, unequal, 0))
    return rows


def killed_and_resumed():
    # In a process of its own: one that has run other checks has threads, and is unsafe to fork.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield from pool.submit(all_trials, KILLS).result()


CHECKS = [killed_and_resumed]
