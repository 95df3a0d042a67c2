"""The public functions. A study is the path of a TOML file, or a dict with the same keys."""

import os
import tempfile
from collections.abc import Callable
from typing import TYPE_CHECKING

import xarray as xr

from overground.execution.runner import Runner, check_fits, machine_memory
from overground.forward.model import ForwardModel
from overground.forward.prepare import prepare
from overground.forward.problem import build_problem
from overground.jobs.cases import Cases, Grid, Listed
from overground.jobs.ground_matrix import GroundMatrixJob
from overground.jobs.gsm import GsmJob
from overground.jobs.job import Job
from overground.jobs.sample import SampleJob
from overground.jobs.sweep import SweepJob
from overground.messages import about, in_bytes
from overground.storage.cache import Cache
from overground.storage.location import locate
from overground.storage.reading import open_dataset
from overground.study.loading import Study, StudyLike, load_study
from overground.study.ranges import whole_ground
from overground_solver import InputError

if TYPE_CHECKING:
    from distributed import Client

Output = str | os.PathLike[str] | None


def _run(
    make: Callable[[Study], Job],
    source: StudyLike,
    output: Output,
    client: "Client | None",
    overwrite: bool,
) -> xr.Dataset:
    study = load_study(source)
    with about(study.name):
        job = make(study)
    with Runner(client, cluster=study.tables.cluster) as runner:
        if output is not None:
            job.run(locate(output), runner, overwrite=overwrite)
            return open_dataset(output, chunks={})
        if job.layout.bytes > machine_memory() / 2:
            raise InputError(
                f"the job is too large for this machine's memory: the result takes {in_bytes(job.layout.bytes)}; "
                "give an output"
            )
        with tempfile.TemporaryDirectory() as folder:
            # Workers elsewhere cannot see this machine's temporary folder, but they must see the cache.
            scratch = locate(
                folder if runner.local else f"{Cache().location}/scratch/{os.path.basename(folder)}"
            )
            try:
                job.run(scratch, runner, overwrite=False)
                return open_dataset(scratch.address).load().drop_encoding()
            finally:
                scratch.clear()


def gsm(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """The antenna's generalized scattering matrix: `gamma`, `receive`, `transmit` and `scatter` by frequency.

    Like every job, it writes Zarr to `output`, resumes an output of the same study, and replaces any other only
    with `overwrite`. With no output the result is held in memory.
    """
    return _run(GsmJob.from_study, study, output, client, overwrite)


def sweep(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    parameters: xr.Dataset | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """`s(<parameters>, frequency, port_out, port_in)` over the [sweep] grid, in exp(+jωt).

    `parameters`, a dataset of SI values of any shape, replaces the grid. With no output the result is lazy.
    """

    def cases(loaded: Study) -> Cases:
        return Grid.of(loaded) if parameters is None else Listed.of(loaded, parameters)

    if output is not None:
        return _run(
            lambda loaded: SweepJob(loaded, cases(loaded)), study, output, client, overwrite
        )
    from overground.jobs.lazy_sweep import lazy_sweep

    loaded = load_study(study)
    with about(loaded.name):
        return lazy_sweep(loaded, cases(loaded))


def sample(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """`s(sample, frequency, port_out, port_in)` and each parameter, for the cases that [sample] draws."""
    return _run(SampleJob.from_study, study, output, client, overwrite)


def invert(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Each parameter of [invert], its `_std`, `misfit` and `status`, for every station of [data]."""
    from overground.jobs.invert import InvertJob

    return _run(InvertJob.from_study, study, output, client, overwrite)


def ground_matrix(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """The paper's W over the [sweep] grid, as `w(<parameters>, frequency, entry)` without its zero blocks."""
    return _run(GroundMatrixJob.from_study, study, output, client, overwrite)


def forward_model(study: StudyLike, *, client: "Client | None" = None) -> ForwardModel:
    """A fast, picklable callable from parameter arrays to spectra, for the ranges that the study's tables name."""
    loaded = load_study(study)
    with about(loaded.name):
        problem = build_problem(loaded, whole_ground(loaded), loaded.frequencies())
    with Runner(client, cluster=loaded.tables.cluster) as runner:
        if runner.local:
            check_fits(problem.memory, machine_memory(), "this machine")
        runner.check_workers([Cache().location], problem.memory)
        return prepare(problem, runner)
