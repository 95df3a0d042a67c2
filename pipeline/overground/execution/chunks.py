"""The one way in which every job fills its store and resumes: a task checks its chunk, and computes it if need be."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from overground.execution.progress import progress
from overground.execution.runner import Runner
from overground.storage.claim import Claim
from overground.storage.layout import Region, Tiling, Variable
from overground.storage.store import Store
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.hashing import digest

Compute = Callable[[Region], dict[str, Array]]


def check_owner(store: Store, token: str) -> None:
    identity = store.attrs().get("identity")
    if identity is None:
        raise InputError(
            f"a worker cannot see {store.location}; put it on a shared disk or in s3://"
        )
    if digest(identity) != token:
        raise InputError(
            f"another study has taken over {store.location}; give each study its own output"
        )


@dataclass(frozen=True, eq=False)
class _Work:
    store: Store
    token: str
    tiling: Tiling
    variables: dict[str, Variable]
    compute: Compute


def _chunk(work: _Work, number: int) -> bool:
    """Whether anything had to be computed. Only that comes back; the values go straight to the store."""
    region = work.tiling.region(number)
    # A variable that lacks one of the dimensions belongs to the first chunk along it.
    owned = [
        name
        for name, v in work.variables.items()
        if not any(region[dim].start for dim in region if dim not in v.dims)
    ]
    check_owner(work.store, work.token)
    if all(work.store.has_chunk(name, region) for name in owned):
        return False
    values = work.compute(region)
    check_owner(work.store, work.token)
    for name in owned:
        work.store.write(name, region, values[name])
    return True


@dataclass(frozen=True)
class Progress:
    """`each` is how many units one cell of the tiling counts for; `seconds` is the whole stage on one core."""

    label: str
    unit: str
    seconds: float
    each: int = 1
    memory: float = 0


def fill(
    claim: Claim,
    runner: Runner,
    compute: Compute,
    stage: Progress,
    dims: tuple[str, ...] = (),
    names: list[str] | None = None,
) -> None:
    """Bring every chunk of these variables (by default all) into being, sharing out these dimensions."""
    tiling = claim.tiling(*dims)
    variables = {name: claim.layout.variables[name] for name in names or claim.layout.variables}
    work = _Work(claim.store, claim.token, tiling, variables, compute)
    complete = claim.store.attrs()["complete"]
    runner.expect(stage.seconds * (0.02 if complete else 1), len(tiling))
    claim.store.update({"started": True})
    with progress(
        stage.label, stage.each * math.prod(tiling.sizes[dim] for dim in tiling.chunks), stage.unit
    ) as advance:
        for number, computed in runner.stream(_chunk, work, range(len(tiling)), stage.memory):
            if computed and complete:
                claim.store.update({"complete": (complete := False)})
            advance(
                stage.each
                * math.prod(part.stop - part.start for part in tiling.region(number).values()),
                computed,
            )
