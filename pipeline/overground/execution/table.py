"""The keys of [cluster]. Only plain words pass, since they go into a job script."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from overground.study.values import LOWERED, Count, Seconds, Table, Word
from overground_solver import InputError


class Cluster(Table):
    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], LOWERED]
    jobs: Count = 1
    cores: Count = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[kKMGT]i?B$")] = "4 GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "01:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    parallel_environment: Word | None = None
    start_timeout: Annotated[Seconds, Field(gt=0)] = 86_400

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.parallel_environment and self.kind != "sge":
            raise InputError('only kind = "sge" has a parallel_environment; remove it')
        if self.walltime_seconds == 0 and self.kind != "slurm":  # where it means no limit
            raise InputError('walltime: give a time above zero, such as "02:00:00"')
        return self

    @property
    def walltime_seconds(self) -> int:
        """The wall time as Slurm reads it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
        days, _, clock = self.walltime.rpartition("-")
        fields = [int(field) for field in clock.split(":")]
        units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
        seconds = sum(field * unit for field, unit in zip(fields, units, strict=False))
        return 86_400 * int(days or 0) + seconds
