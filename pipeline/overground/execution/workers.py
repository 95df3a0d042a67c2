"""Finding out, before any work, whether a cluster's workers can do it."""

import uuid
from typing import Any

import overground
from overground.execution.memory import check_fits
from overground.storage.location import PARTIAL, Location
from overground_solver import InputError


def _inspect(marks: dict[Location, str]) -> tuple[str, list[str]]:
    """On a worker: return its version, and the places in which it cannot see the client's mark."""
    unseen = [str(location) for location, key in marks.items() if not location.has(key)]
    return overground.__version__, unseen


def check_workers(client: Any, locations: list[Location], memory: float) -> None:
    """Raise unless every worker runs this version, sees these places, and has the memory."""
    marks = {location: uuid.uuid4().hex + PARTIAL for location in locations}
    try:
        for location, key in marks.items():
            location.write(key, b"seen?")
        answers = client.run(_inspect, marks, on_error="return")
    finally:
        for location, key in marks.items():
            location.delete(key)
    wanted = overground.__version__
    for address, answer in answers.items():
        if isinstance(answer, OSError):
            continue  # its job has just ended; each task makes these checks again
        if isinstance(answer, Exception):
            raise InputError(
                f"the worker {address} cannot run Overground {wanted} ({answer}); install it there"
            )
        version, unseen = answer
        if version != wanted:
            raise InputError(
                f"the worker {address} runs Overground {version}, not {wanted}; "
                "install the same everywhere"
            )
        if unseen:
            raise InputError(
                f"the worker {address} cannot see {unseen[0]}; "
                "put the output and OVERGROUND_CACHE on a shared disk or in s3://"
            )
    for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
        if worker["memory_limit"]:
            check_fits(memory, worker["memory_limit"], f"the worker {address}")
