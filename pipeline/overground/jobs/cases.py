"""The grounds of a sweep: a grid from the study, or a user's dataset of parameters."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from overground.forward.model import ForwardModel, spectra
from overground.forward.problem import summary
from overground.messages import about
from overground.storage.layout import Constant, Region, Tiling, Variable, axis, even_chunks
from overground.study.grounds import VERTICALS, Ranges, check_name, check_range, layered_ground
from overground.study.loading import Study
from overground.study.parameters import grid_axis, parse_parameters, span
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False)
class Cases(ABC):
    ground: Ground

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]: ...

    @abstractmethod
    def ranges(self) -> Ranges: ...

    @abstractmethod
    def identity(self) -> dict[str, Any]: ...

    @abstractmethod
    def labels(self) -> tuple[dict[str, Constant], dict[str, Variable]]: ...

    @abstractmethod
    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        """s over a region, and the values of the labels that are variables."""

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())


@dataclass(frozen=True, eq=False)
class Grid(Cases):
    axes: dict[str, Array]

    @classmethod
    def of(cls, study: Study) -> "Grid":
        entries = study.tables.sweep.parameters
        ground = layered_ground(study, list(entries))
        return cls(ground, parse_parameters(ground, "sweep", entries, grid_axis))

    @property
    def sizes(self) -> dict[str, int]:
        return {name: len(values) for name, values in self.axes.items()}

    def ranges(self) -> Ranges:
        return {name: span(values) for name, values in self.axes.items()}

    def identity(self) -> dict[str, Any]:
        return {
            "parameters": {name: summary(values) for name, values in self.axes.items()},
            "order": list(self.axes),
        }

    def labels(self) -> tuple[dict[str, Constant], dict[str, Variable]]:
        return {
            name: axis(name, values, self.ground.unit(name))[name]
            for name, values in self.axes.items()
        }, {}

    def points(self, region: Region, without: str = "") -> tuple[dict[str, Array], tuple[int, ...]]:
        """Every combination in a region as flat arrays, and the shape that they fill."""
        own = {name: values[region[name]] for name, values in self.axes.items() if name != without}
        grids = np.meshgrid(*own.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(own, grids, strict=True)}, tuple(
            map(len, own.values())
        )

    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        vertical = self.ground.vertical
        values, shape = self.points(region, without=vertical)
        if vertical not in self.axes:
            s = spectra(model, values, math.prod(shape), band=region["frequency"])
            return {"s": s.reshape(*shape, *s.shape[1:])}
        s = spectra(
            model,
            values,
            math.prod(shape),
            self.axes[vertical][region[vertical]],
            region["frequency"],
        )
        return {
            "s": np.moveaxis(
                s.reshape(len(s), *shape, *s.shape[2:]), 0, list(self.axes).index(vertical)
            )
        }


@dataclass(frozen=True, eq=False)
class Listed(Cases):
    """Every data variable is a parameter; a coordinate is one if it has a parameter's name."""

    dataset: "xarray.Dataset"
    names: list[str]

    @classmethod
    def of(cls, study: Study, dataset: "xarray.Dataset") -> "Listed":
        with about("parameters"):
            if not hasattr(dataset, "data_vars"):
                raise InputError("give an xarray Dataset, with one variable for each parameter")
        ground = layered_ground(study, list(map(str, dataset.variables)))
        names = [
            str(name)
            for name in dataset.variables
            if name in dataset.data_vars or name in ground.owners or name in VERTICALS
        ]
        with about("parameters"):
            if clash := {"frequency", "port_out", "port_in", "s", "s_free"} & {
                *dataset.dims,
                *dataset.variables,
            }:
                raise InputError(f"the result has its own {min(clash)}; rename or drop it")
            if not names or not all(dataset.sizes.values()):
                raise InputError("the dataset holds no values of any parameter")
            for name in names:
                check_name(ground, name)
                unit, stated = ground.unit(name), dataset[name].attrs.get("units")
                if unit == "1" and str(stated).lower() in ("%", "percent", "vol%"):
                    raise InputError(f"{name} is in {stated}; convert it to a fraction")
                if stated not in (None, unit) and unit != "1" and to_si(f"1 {stated}", unit) != 1:
                    raise InputError(f"{name} is in {stated}; convert it to {unit}")
        return cls(ground, dataset, names)

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.dataset.sizes.items()}

    def checked(self, extremes: dict[str, tuple[Any, Any]]) -> Ranges:
        ranges = {name: (float(low), float(high)) for name, (low, high) in extremes.items()}
        for name, (low, high) in ranges.items():
            with about(f"parameters: {name}"):
                if not math.isfinite(high - low):
                    raise InputError(
                        "it holds a value that is not a finite number; drop or fill those cases"
                    )
                check_range(self.ground, name, low, high)
        return ranges

    def extremes(self) -> dict[str, tuple[Any, Any]]:
        """Lazy where the dataset is."""
        return {
            name: (self.dataset[name].data.min(), self.dataset[name].data.max())
            for name in self.names
        }

    def ranges(self) -> Ranges:
        return self.checked(self.extremes())

    def identity(self) -> dict[str, Any]:
        tiling = Tiling(self.sizes, even_chunks(self.sizes, 1e6))
        hashes = dict.fromkeys(self.names, "")
        for number in range(len(tiling)):
            for name, values in self._values(tiling.region(number), self.names).items():
                hashes[name] = digest(hashes[name], values)
        return {"parameters": hashes, "shape": list(self.sizes.items())}

    def _chunked(self) -> list[str]:
        return [name for name in self.names if name not in self.dataset.indexes]

    def labels(self) -> tuple[dict[str, Constant], dict[str, Variable]]:
        constants = {
            str(name): Constant(
                tuple(map(str, c.dims)),
                np.asarray(c.values),
                self.ground.unit(str(name)) if name in self.names else c.attrs.get("units"),
                name not in c.dims,
            )
            for name, c in self.dataset.coords.items()
            if name not in self._chunked()
        }
        return constants, {
            name: Variable(tuple(self.sizes), "float64", self.ground.unit(name), True)
            for name in self._chunked()
        }

    def _values(self, region: Region, names: list[str]) -> dict[str, Array]:
        part = self.dataset.isel({dim: region[dim] for dim in self.sizes})
        sizes = {dim: part.sizes[dim] for dim in self.sizes}
        return {
            name: part[name]
            .variable.compute(scheduler="synchronous")
            .set_dims(sizes)
            .values.astype(float)
            for name in names
        }

    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        values = self._values(region, self.names)
        return values | {"s": scattered(model, values, region["frequency"])}


def scattered(model: ForwardModel, values: dict[str, Array], band: slice = slice(None)) -> Array:
    first = next(iter(values.values()))
    s = spectra(
        model, {name: column.ravel() for name, column in values.items()}, first.size, band=band
    )
    return s.reshape(*first.shape, *s.shape[1:])
