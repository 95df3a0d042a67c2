"""The public functions. A study is the path of a TOML file, or a dict with the same keys."""

import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import xarray as xr

from overground.execution.memory import check_fits, machine_memory
from overground.execution.runner import Runner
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
from overground.storage.location import Location, locate
from overground.storage.reading import open_dataset
from overground.study.loading import Study, StudyLike, load_study
from overground.study.ranges import whole_ground
from overground_solver import InputError

if TYPE_CHECKING:
    from distributed import Client

Output = str | os.PathLike[str] | None


@contextmanager
def _scratch(runner: Runner) -> Iterator[Location]:
    """Yield a place for a result that will be returned in memory, and delete it afterwards."""
    if runner.local:
        with tempfile.TemporaryDirectory() as folder:
            yield locate(folder)
        return
    # Workers elsewhere cannot see this machine's temporary folder, but they must see the cache.
    scratch = locate(f"{Cache().location}/scratch/{uuid.uuid4().hex}")
    try:
        yield scratch
    finally:
        for key in list(scratch.keys()):
            scratch.delete(key)
        scratch.prune("")


def _run(
    make_job: Callable[[Study], Job],
    source: StudyLike,
    output: Output,
    client: "Client | None",
    overwrite: bool,
) -> xr.Dataset:
    study = load_study(source)
    with about(study.name):
        job = make_job(study)
    with Runner(client, cluster=study.tables.cluster) as runner:
        if output is not None:
            job.run(locate(output), runner, overwrite=overwrite)
            return open_dataset(output, chunks={})
        if job.layout.bytes > machine_memory() / 2:  # reading it takes a second copy
            raise InputError(
                "the job is too large for this machine's memory: "
                f"the result takes {in_bytes(job.layout.bytes)}; give an output"
            )
        with _scratch(runner) as scratch:
            job.run(scratch, runner, overwrite=False)
            return open_dataset(scratch.address).load().drop_encoding()


def gsm(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return the antenna's generalized scattering matrix at each frequency.

    Args:
        study: A TOML file's path, or a dict with the same keys. It needs [antenna] and
            [frequency]. With [ground], the mesh is the one that the study's other jobs use.
        output: A folder or an s3:// address for the result, as Zarr. An unfinished result of the
            same study is resumed. With no output, the result is held in memory.
        client: A Dask client to compute on. By default the study's [cluster] is used, or else
            this machine's cores.
        overwrite: Whether to replace what the output holds.

    Returns:
        The blocks `gamma(frequency, port_out, port_in)`, `receive(frequency, port_out, mode_in)`,
        `transmit(frequency, mode_out, port_in)` and `scatter(frequency, mode_out, mode_in)`, in
        exp(+jωt). A stored one serves other studies as an antenna of `kind = "file"`.

    Raises:
        InputError: The study cannot be used, or the output holds something else.

    Example:
        >>> import overground
        >>> study = {"antenna": {"kind": "hertzian"}, "frequency": {"values": ["1 GHz"]}}
        >>> overground.gsm(study)["gamma"].dims
        ('frequency', 'port_out', 'port_in')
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
    """Return the antenna's S-parameters over a grid of grounds, or over a dataset of them.

    Args:
        study: A TOML file's path, or a dict with the same keys. It needs [antenna], [frequency]
            and [ground]. [sweep] gives the grid; without it the one ground is computed.
        output: A folder or an s3:// address for the result, as Zarr. An unfinished result of the
            same study is resumed. With no output the result is lazy: Dask computes the values
            that are asked for.
        client: A Dask client that computes the output. By default the study's [cluster] is used,
            or else this machine's cores.
        parameters: Cases to use instead of the grid: one variable for each parameter, in SI, with
            any dimensions.
        overwrite: Whether to replace what the output holds.

    Returns:
        `s(<parameters or their dimensions>, frequency, port_out, port_in)`, in exp(+jωt), and
        `s_free(frequency, port_out, port_in)`, the same with no ground.

    Raises:
        InputError: The study or a case cannot be used, or the output holds something else.

    Example:
        >>> import overground
        >>> study = {
        ...     "antenna": {"kind": "hertzian"},
        ...     "frequency": {"values": ["1 GHz", "2 GHz"]},
        ...     "ground": {"height": "0.3 m", "layers": [{"name": "soil"}]},
        ...     "sweep": {"parameters": {"soil_eps_r": [4, 9, 16]}},
        ... }
        >>> overground.sweep(study)["s"].sel(soil_eps_r=9).values.shape
        (2, 1, 1)
    """

    def cases(loaded: Study) -> Cases:
        return Grid.of(loaded) if parameters is None else Listed.of(loaded, parameters)

    def make_job(loaded: Study) -> Job:
        return SweepJob.from_study(loaded, cases(loaded))

    if output is not None:
        return _run(make_job, study, output, client, overwrite)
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
    """Return scattered grounds with their spectra, as data for machine learning.

    Args:
        study: A TOML file's path, or a dict with the same keys. It needs [antenna], [frequency],
            [ground] and [sample].
        output: A folder or an s3:// address for the result, as Zarr. An unfinished result of the
            same study is resumed, and one with a smaller `count` is extended. With no output,
            the result is held in memory.
        client: A Dask client to compute on. By default the study's [cluster] is used, or else
            this machine's cores.
        overwrite: Whether to replace what the output holds.

    Returns:
        `s(sample, frequency, port_out, port_in)`, in exp(+jωt), and each parameter along
        `sample`, in SI. [sample] can add `s_noisy`, the derivatives `ds`, and `split`.

    Raises:
        InputError: The study cannot be used, or the output holds something else.

    Example:
        >>> import overground
        >>> study = {
        ...     "antenna": {"kind": "hertzian"},
        ...     "frequency": {"values": ["1 GHz", "2 GHz"]},
        ...     "ground": {"height": "0.3 m", "layers": [{"name": "soil"}]},
        ...     "sample": {"count": 100, "parameters": {"soil_eps_r": {"low": 3, "high": 30}}},
        ... }
        >>> overground.sample(study)["s"].shape
        (100, 2, 1, 1)
    """
    return _run(SampleJob.from_study, study, output, client, overwrite)


def invert(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return the ground that explains the measurement at each station of a survey.

    Args:
        study: A TOML file's path, or a dict with the same keys. It needs [antenna], [ground],
            [data] and [invert]; real measurements also need [calibration].
        output: A folder or an s3:// address for the result, as Zarr. An unfinished result of the
            same study is resumed. With no output, the result is held in memory.
        client: A Dask client to compute on. By default the study's [cluster] is used, or else
            this machine's cores.
        overwrite: Whether to replace what the output holds.

    Returns:
        Along `station`: each parameter of [invert] in SI, its standard deviation
        `<parameter>_std`, the `misfit`, a `status` that is "ok" where the fit can be trusted, and
        a `note` that says why where it cannot. A stored one serves as `calibration.saved`.

    Raises:
        InputError: The study or its files cannot be used, or the output holds something else.

    Example:
        In a folder where `overground example survey` has written its simulated survey:

        >>> import overground
        >>> result = overground.invert("survey.toml")
        >>> thickness = result["asphalt_thickness"].where(result["status"] == "ok")
        >>> round(float(thickness.min()), 2)
        0.06
    """
    from overground.jobs.invert import InvertJob

    return _run(InvertJob.from_study, study, output, client, overwrite)


def ground_matrix(
    study: StudyLike,
    output: Output = None,
    *,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return the matrix W, which turns outgoing spherical waves into those the ground sends back.

    Args:
        study: A TOML file's path, or a dict with the same keys, as for `sweep`. The antenna only
            sets how many waves are kept.
        output: A folder or an s3:// address for the result, as Zarr. An unfinished result of the
            same study is resumed. With no output, the result is held in memory.
        client: A Dask client to compute on. By default the study's [cluster] is used, or else
            this machine's cores.
        overwrite: Whether to replace what the output holds.

    Returns:
        `w(<parameters>, frequency, entry)`, without the blocks that are zero. The coordinates
        `row` and `column` give each entry's place among the modes of `gsm`.

    Raises:
        InputError: The study cannot be used, or the output holds something else.

    Example:
        >>> import overground
        >>> study = {
        ...     "antenna": {"kind": "hertzian"},
        ...     "frequency": {"values": ["1 GHz"]},
        ...     "ground": {"height": "0.3 m", "layers": [{"eps_r": 9}]},
        ... }
        >>> overground.ground_matrix(study)["w"].dims
        ('frequency', 'entry')
    """
    return _run(GroundMatrixJob.from_study, study, output, client, overwrite)


def forward_model(study: StudyLike, *, client: "Client | None" = None) -> ForwardModel:
    """Return a fast function from parameters to spectra, for use in your own optimiser.

    Args:
        study: A TOML file's path, or a dict with the same keys. It needs [antenna], [frequency]
            and [ground]. The model serves the ranges that [sweep], [sample] and [invert] name.
        client: A Dask client that solves the antenna. The model itself runs where it is called.

    Returns:
        A callable that can be pickled. It takes parameters by name, as SI arrays that broadcast,
        and returns S as [..., frequency, port_out, port_in], in exp(+jωt). A parameter that is
        left out keeps its value in [ground].

    Raises:
        InputError: The study cannot be used. The model raises it for a value outside its ranges.

    Example:
        >>> import overground
        >>> model = overground.forward_model({
        ...     "antenna": {"kind": "hertzian"},
        ...     "frequency": {"values": ["1 GHz", "2 GHz"]},
        ...     "ground": {"height": "0.3 m", "layers": [{"name": "soil"}]},
        ...     "sweep": {"parameters": {"soil_eps_r": [3, 30]}},
        ... })
        >>> model(soil_eps_r=[4, 9, 16]).shape
        (3, 2, 1, 1)
    """
    loaded = load_study(study)
    with about(loaded.name):
        problem = build_problem(loaded, whole_ground(loaded), loaded.frequencies())
    with Runner(client, cluster=loaded.tables.cluster) as runner:
        if runner.local:
            check_fits(problem.memory, machine_memory(), "this machine")
        runner.check_workers([Cache().location], problem.memory)
        return prepare(problem, runner)
