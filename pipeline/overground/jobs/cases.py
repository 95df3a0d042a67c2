"""The grounds of a sweep: a grid from the study, or a user's dataset of parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from overground.forward.model import ForwardModel, band_of
from overground.forward.problem import summary
from overground.messages import about
from overground.storage.layout import Constant, Region, Tiling, Variable, axis, even_chunks
from overground.study.grounds import VERTICALS, Ranges, check_name, check_range, layered_ground
from overground.study.loading import Study
from overground.study.parameters import grid_axis, parse_parameters, span
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array, Complex, Real
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

if TYPE_CHECKING:
    import xarray

RESULT_NAMES = {"frequency", "port_out", "port_in", "s", "s_free"}
CASES_AT_ONCE = 1e6  # of a dataset; identities are hashed in these parts, so it must not change


class Labels(NamedTuple):
    """What a store holds to say which ground each case is."""

    constants: dict[str, Constant]  # written at the start
    variables: dict[str, Variable]  # written chunk by chunk, like the result


@dataclass(frozen=True, eq=False)
class Cases(ABC):
    """An array of grounds, with named dimensions."""

    ground: Ground

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, in order."""

    @abstractmethod
    def ranges(self) -> Ranges:
        """Return each parameter's least and greatest value, checked."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return what a store must share with these cases to be resumed."""

    @abstractmethod
    def labels(self) -> Labels: ...

    @abstractmethod
    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        """Return `s` over a region, and the values of the labels that are variables."""

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())


@dataclass(frozen=True, eq=False)
class Grid(Cases):
    """Every combination of the values in [sweep]."""

    axes: dict[str, Real]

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
        parameters = {name: summary(values) for name, values in self.axes.items()}
        return {"parameters": parameters, "order": list(self.axes)}

    def labels(self) -> Labels:
        constants: dict[str, Constant] = {}
        for name, values in self.axes.items():
            constants |= axis(name, values, self.ground.unit(name))
        return Labels(constants, {})

    def points(self, region: Region, without: str = "") -> tuple[dict[str, Real], tuple[int, ...]]:
        """Return every combination in a region as flat arrays, and the shape that they fill."""
        axes = {name: values[region[name]] for name, values in self.axes.items() if name != without}
        grids = np.meshgrid(*axes.values(), indexing="ij")
        columns = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
        return columns, tuple(len(values) for values in axes.values())

    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        # The heights are kept apart, because they all share one set of reflection coefficients.
        vertical, band = self.ground.vertical, region["frequency"]
        columns, shape = self.points(region, without=vertical)
        if vertical not in self.axes:
            s = band_of(model).spectra(columns, math.prod(shape), None, band)
            return {"s": s.reshape(*shape, *s.shape[1:])}
        heights = self.axes[vertical][region[vertical]]
        s = band_of(model).spectra(columns, math.prod(shape), heights, band)
        heights_first = s.reshape(len(heights), *shape, *s.shape[2:])
        return {"s": np.moveaxis(heights_first, 0, list(self.axes).index(vertical))}


def _check_unit(name: str, unit: str, stated: object) -> None:
    """A dataset's values must be in SI units; its `units` attribute, if any, must agree."""
    if unit == "1":
        if str(stated).lower() in ("%", "percent", "vol%"):
            raise InputError(f"{name} is in {stated}; convert it to a fraction")
    elif stated not in (None, unit) and to_si(f"1 {stated}", unit) != 1:
        raise InputError(f"{name} is in {stated}; convert it to {unit}")


@dataclass(frozen=True, eq=False)
class Listed(Cases):
    """A dataset. Every data variable is a parameter, and so is a coordinate that is named as one.

    Only its cases must be possible, and not every mix of the values within their ranges.
    """

    dataset: "xarray.Dataset"
    names: list[str]
    frequency: float  # Hz, at which the cases are checked before anything is solved

    @classmethod
    def of(cls, study: Study, dataset: "xarray.Dataset") -> "Listed":
        if not hasattr(dataset, "data_vars"):
            raise InputError(
                "parameters: give an xarray Dataset, with one variable for each parameter"
            )
        variables = [str(name) for name in dataset.variables]
        ground = replace(layered_ground(study, variables), listed=True)
        parameters = {*dataset.data_vars, *ground.owners, *VERTICALS}
        names = [name for name in variables if name in parameters]
        with about("parameters"):
            if clashes := RESULT_NAMES & {*dataset.dims, *variables}:
                raise InputError(f"the result has its own {min(clashes)}; rename or drop it")
            if not names or not all(dataset.sizes.values()):
                raise InputError("the dataset holds no values of any parameter")
            for name in names:
                check_name(ground, name)
                _check_unit(name, ground.unit(name), dataset[name].attrs.get("units"))
        return cls(ground, dataset, names, float(study.frequencies().max()))

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.dataset.sizes.items()}

    def extremes(self) -> dict[str, tuple[Any, Any]]:
        """Return each parameter's least and greatest value, lazily if the dataset is lazy."""
        arrays = {name: self.dataset[name].data for name in self.names}
        return {name: (array.min(), array.max()) for name, array in arrays.items()}

    def checked(self, extremes: dict[str, tuple[Any, Any]]) -> Ranges:
        """Return the `extremes` as numbers, if they are within the parameters' limits."""
        ranges = {name: (float(low), float(high)) for name, (low, high) in extremes.items()}
        for name, (low, high) in ranges.items():
            with about(f"parameters: {name}"):
                if not math.isfinite(high - low):
                    raise InputError(
                        "it holds a value that is not a finite number; drop or fill those cases"
                    )
                check_range(self.ground, name, low, high)
        return ranges

    def ranges(self) -> Ranges:
        ranges = self.checked(self.extremes())
        with about("parameters"):
            for values in self._parts():
                columns = {name: array.ravel() for name, array in values.items()}
                self.ground.check_possible(self.frequency, columns)
        return ranges

    def identity(self) -> dict[str, Any]:
        hashes = dict.fromkeys(self.names, "")
        for values in self._parts():
            hashes = {name: digest(hashes[name], values[name]) for name in self.names}
        return {"parameters": hashes, "shape": list(self.sizes.items())}

    def labels(self) -> Labels:
        # An index is small and is needed whole. Any other parameter may be as large as the result.
        variables = {
            name: Variable(tuple(self.sizes), "float64", self.ground.unit(name), coordinate=True)
            for name in self.names
            if name not in self.dataset.indexes
        }
        constants = {}
        for key, coordinate in self.dataset.coords.items():
            name, dims = str(key), tuple(map(str, coordinate.dims))
            if name in variables:
                continue
            unit = self.ground.unit(name) if name in self.names else coordinate.attrs.get("units")
            values = np.asarray(coordinate.values)
            constants[name] = Constant(dims, values, unit, coordinate=name not in dims)
        return Labels(constants, variables)

    def evaluate(self, model: ForwardModel, region: Region) -> dict[str, Array]:
        values = self._values(region)
        return {**values, "s": scattered(model, values, region["frequency"])}

    def _parts(self) -> Iterator[dict[str, Real]]:
        tiling = Tiling(self.sizes, even_chunks(self.sizes, CASES_AT_ONCE))
        for number in range(len(tiling)):
            yield self._values(tiling.region(number))

    def _values(self, region: Region) -> dict[str, Real]:
        """Each parameter over a region, broadcast to all of the dimensions."""
        part = self.dataset.isel({dim: region[dim] for dim in self.sizes})
        sizes = {dim: part.sizes[dim] for dim in self.sizes}
        values = {}
        for name in self.names:
            variable = part[name].variable.compute(scheduler="synchronous")
            values[name] = variable.set_dims(sizes).values.astype(float)
        return values


def scattered(model: ForwardModel, values: dict[str, Real], band: slice = slice(None)) -> Complex:
    """Return s[..., frequency, out, in] for parameters that all have the shape [...]."""
    shape = next(iter(values.values())).shape
    columns = {name: array.ravel() for name, array in values.items()}
    s = band_of(model).spectra(columns, math.prod(shape), None, band)
    return s.reshape(*shape, *s.shape[1:])
