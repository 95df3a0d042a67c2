"""χ² of many stations at once. Free parameters are points in the unit cube of their bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.forward.model import ForwardModel, spectra, with_derivatives
from overground.inversion.calibration import ErrorModel
from overground.inversion.noise import Weighting
from overground.study.parameters import Bounds
from overground_solver.common import Array


@dataclass(frozen=True, eq=False)
class Stations:
    """Weighted data [station, residual], and the value or prior mean that columns give for each station."""

    data: Array
    columns: dict[str, Array]

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Array | slice) -> "Stations":
        return Stations(
            self.data[rows], {name: values[rows] for name, values in self.columns.items()}
        )


@dataclass(frozen=True, eq=False)
class Misfit:
    """`pairs` are the (out, in) port indices of the traces."""

    model: ForwardModel
    free: dict[str, Bounds]
    pairs: Array
    errors: ErrorModel | None
    weighting: Weighting

    def traces(self, s: Array) -> Array:
        return (
            s[..., 0]
            if s.shape[-1] == 1
            else np.asarray(s[..., self.pairs[:, 0], self.pairs[:, 1]])
        )

    @cached_property
    def _free_space(self) -> Array:
        return self.traces(self.model.s_free)

    def as_measured(self, traces: Array) -> Array:
        return self.errors(traces - self._free_space) if self.errors else traces

    @property
    def background(self) -> Array:
        """What would be measured in free space."""
        return self.as_measured(self._free_space)

    def values(self, points: Array) -> dict[str, Array]:
        return {
            name: bounds.from_unit(points[..., axis])
            for axis, (name, bounds) in enumerate(self.free.items())
        }

    def points(self, values: dict[str, Array]) -> Array:
        return np.stack(
            [bounds.to_unit(values[name]) for name, bounds in self.free.items()], axis=-1
        )

    def predicted(self, points: Array, stations: Stations) -> Array:
        return self.as_measured(
            self.traces(spectra(self.model, stations.columns | self.values(points), len(points)))
        )

    def linearised(self, points: Array, stations: Stations) -> tuple[Array, Array, Array]:
        """χ² with the priors, half its gradient, and the Gauss-Newton matrix (the inverse covariance)."""
        step = max(64, 1_000_000 // (self.model.s_free.size * (len(self.free) + 1)))
        parts = [
            self._linearised(points[i : i + step], stations[i : i + step])
            for i in range(0, len(points), step)
        ]
        cost, gradient, curvature = (np.concatenate(part) for part in zip(*parts, strict=True))
        return cost, gradient, curvature

    def _linearised(self, points: Array, stations: Stations) -> tuple[Array, Array, Array]:
        values = self.values(points)
        s, slopes = map(
            self.traces,
            with_derivatives(self.model, stations.columns | values, len(points), list(self.free)),
        )
        if self.errors:
            slopes = slopes * self.errors.slope(s - self._free_space)
        residuals = (self.weighting(self.as_measured(s)) - stations.data).view(float)
        jacobian = self.weighting(slopes).view(float).swapaxes(0, 1)
        cost, gradient = (
            np.einsum("sr,sr->s", residuals, residuals),
            np.einsum("spr,sr->sp", jacobian, residuals),
        )
        curvature = jacobian @ jacobian.swapaxes(1, 2)
        for axis, (name, bounds) in enumerate(self.free.items()):
            if bounds.std:
                distance = (values[name] - stations.columns.get(name, bounds.mean)) / bounds.std
                cost += distance**2
                gradient[:, axis] += distance / bounds.std
                curvature[:, axis, axis] += bounds.std**-2
        scale = self.scale(values)
        return cost, gradient * scale, curvature * scale[:, :, None] * scale[:, None]

    def scale(self, values: dict[str, Array]) -> Array:
        """d value / d point."""
        return np.stack([bounds.slope(values[name]) for name, bounds in self.free.items()], axis=-1)
