"""The command line. The numerical libraries are imported only by the command that needs them."""

import importlib
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from overground import __version__
from overground.messages import about, in_bytes, log
from overground_solver import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Result = Annotated[
    str, typer.Argument(metavar="OUT.zarr", help="A result: a folder or an s3:// address.")
]
Select = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="Keep the nearest value of a dimension; once for each."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"overground {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Full-wave S-parameters of a real antenna over layered ground. Start with `overground example`."""


def _job_command(name: str) -> Callable[..., None]:
    def command(
        study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
        output: Annotated[
            str | None,
            typer.Option(
                "--output",
                "-o",
                metavar="OUT.zarr",
                help="A folder or an s3:// address. The same command resumes it.",
            ),
        ] = None,
        workers: Annotated[
            int | None,
            typer.Option(
                min=1,
                max=4096,
                help="Local worker processes; by default one for each core, if the job repays them.",
            ),
        ] = None,
        scheduler: Annotated[
            str | None,
            typer.Option(metavar="ADDRESS", help="A Dask scheduler's address or scheduler file."),
        ] = None,
        overwrite: Overwrite = False,
        dry_run: Annotated[
            bool,
            typer.Option(
                "--dry-run", help="Check the study and print the job's size; compute nothing."
            ),
        ] = False,
    ) -> None:
        if workers and scheduler:
            raise InputError("give either --workers or --scheduler")
        if output is None and not dry_run:
            raise InputError(f"name the output, as in: overground {name} {study} -o result.zarr")
        from overground.execution.runner import Runner
        from overground.output.summary import conclusion
        from overground.storage.location import locate
        from overground.study.loading import load_study

        loaded = load_study(study)
        with about(loaded.name):
            module = importlib.import_module(f"overground.jobs.{name}")
            job = getattr(module, f"{name.title()}Job").from_study(loaded)
        with Runner(workers=workers, scheduler=scheduler, cluster=loaded.tables.cluster) as runner:
            if dry_run:
                print(
                    f"{job.evaluations:,} evaluations; {in_bytes(job.layout.bytes)} to write; "
                    f"about {in_bytes(job.memory)} of memory for set-up"
                )
                print(
                    f"Estimated time: {timedelta(seconds=round(2 + job.seconds / runner.cores))} on "
                    f"{runner.cores} cores (rough)"
                )
                for line in getattr(job, "advice", ()):
                    print(line)
                return
            assert output
            job.run(locate(output), runner, overwrite=overwrite)
        print(conclusion(output))

    return command


for _name, _summary in {
    "gsm": "Solve the antenna's generalized scattering matrix.",
    "sweep": "Compute S-parameters over a grid of grounds.",
    "sample": "Draw scattered grounds and their spectra.",
    "invert": "Find the ground from measured S-parameters.",
}.items():
    app.command(_name, help=_summary)(_job_command(_name))


@app.command()
def status(
    result: Result,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk and test its checksum.")
    ] = False,
) -> None:
    """Show a result's progress and failures. Exits with 1 if a chunk is damaged."""
    from overground.output.summary import status_report

    text, sound = status_report(result, verify=verify)
    print(text)
    raise typer.Exit(0 if sound else 1)


@app.command()
def plot(
    result: Result,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")
    ],
    select: Select = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a result."""
    from overground.output.plot import plot_result

    plot_result(result, output, select or [], overwrite=overwrite)
    print(f"Wrote {output}")


@app.command()
def export(
    result: Result,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .s1p (.s2p, ...), .csv, .nc, .npz or .geojson file.",
        ),
    ],
    select: Select = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result in another format."""
    from overground.output.export import export_result

    written = export_result(result, output, select or [], overwrite=overwrite)
    print(f"Wrote {written[0]}" + (f" to {written[-1]}" if len(written) > 1 else ""))


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(help="The example to write into this folder.")
    ] = None,
) -> None:
    """List the bundled studies, or write one out."""
    from overground import examples

    print(examples.write(name, Path()) if name else examples.listing())


def _interrupt(number: int, frame: object) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)  # a second signal would cut the clean-up short
    print(
        "\nStopping. Finished chunks of a job are kept, and its command goes on from them.",
        file=sys.stderr,
    )
    raise KeyboardInterrupt


def main() -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # ± and users' text, on a terminal that has only ASCII
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = lambda message, *_, **__: log.warning("Warning: %s", message)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _interrupt)
    try:
        app()
    except InputError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit(
            "Error: out of memory; use fewer --workers or a coarser mesh. Finished chunks are kept."
        )
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        sys.exit(
            f"Error: {error.strerror or error}{place}. Finished chunks are kept; "
            "mend this and run the same command again."
        )
