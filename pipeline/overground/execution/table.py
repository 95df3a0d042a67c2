"""The keys of [cluster]."""

from typing import Annotated, Literal

from pydantic import Field

from overground.study.values import LOWERED, Count, Seconds, Table, Word


class Cluster(Table):
    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], LOWERED]
    jobs: Count = 1
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[kKMGT]i?B$")] = "4 GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    start_timeout: Annotated[Seconds, Field(gt=0)] = 86_400
