"""One trace of a learned antenna: its prediction over any ground, with a variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from overground_solver.common import Complex, Index, Mask, Real
from overground_solver.coupling.learned.features import inner, weighted
from overground_solver.coupling.learned.likelihood import FEEDBACK_STD, Evidence, all_reflections


@dataclass(frozen=True, eq=False)
class Process:
    """The Gaussian process after it has seen the standards. Covariances are in `amplitude`s.

    Methods take the features [frequency, case, kind, pair] of some grounds, and return
    [frequency, case] unless they say otherwise.
    """

    standards: Complex  # their features
    boxes: Real  # [frequency, first or later reflections, 4, pair]
    orders: Real  # [frequency, second or third reflection]
    constant: Real  # [frequency], the variance of the free-space term
    floor: Real  # [frequency], a typical recording's noise
    mismatch: Real  # [], and its noise in proportion to its own signal
    amplitude: Real  # [frequency]
    offset: Complex  # [frequency]
    feedback: Complex  # [frequency], β
    feedback_variance: Real  # [frequency], before the standards were seen
    unlooped: Complex  # [frequency, standard], u of each standard
    weights: Complex  # [frequency, standard], α
    inverse: Complex  # [frequency, standard, standard], of the covariance with β uncertain

    @classmethod
    def from_evidence(cls, evidence: Evidence, typical: Mask) -> Self:
        """Return the process. A new ground is taken to be as noisy as the `typical` standards."""
        training = evidence.training
        # (L7): a change in β moves each u by u² times as much.
        feedback_variance = (FEEDBACK_STD / training.largest_echo) ** 2 / evidence.amplitude
        squares = np.sqrt(feedback_variance)[:, None] * evidence.unlooped**2
        covariance = evidence.covariance + squares[:, :, None] * squares[:, None].conj()
        noisiness = np.median(evidence.noisiness[typical])
        return cls(
            standards=training.features,
            boxes=evidence.boxes.swapaxes(0, 1),
            orders=evidence.orders,
            constant=evidence.constant,
            floor=noisiness * evidence.floor,
            mismatch=noisiness * np.exp(evidence.chosen.mismatch[0]),
            amplitude=evidence.amplitude,
            offset=training.offset,
            feedback=evidence.feedback,
            feedback_variance=feedback_variance,
            unlooped=evidence.unlooped,
            weights=evidence.weights,
            inverse=np.linalg.inv(covariance),
        )

    @cached_property
    def weighted_standards(self) -> list[Complex]:
        """The standards' features times each box's weights."""
        return [weighted(box, self.standards) for box in self.boxes.swapaxes(0, 1)]

    def _kernel(self, first: Complex, later: Complex) -> Complex:
        """Return (L4), from the two boxes' kernels as [frequency, ...]."""
        constant = self.constant.reshape(-1, *[1] * (first.ndim - 1))
        return np.asarray(all_reflections(first, later, self.orders) + constant)

    def with_standards(self, features: Complex) -> Complex:
        """Return the kernel between grounds and standards, as [frequency, case, standard]."""
        return self._kernel(*(inner(features, side) for side in self.weighted_standards))

    def unlooped_echoes(self, features: Complex) -> Complex:
        return np.asarray((self.with_standards(features) @ self.weights[..., None])[..., 0])

    def recorded(self, unlooped: Complex) -> Complex:
        """Return what the instrument records for these values of u: (L5)."""
        return self.offset[:, None] + unlooped / (1 - self.feedback[:, None] * unlooped)

    def stretch(self, unlooped: Complex) -> Complex:
        """Return the derivative of `recorded`."""
        return np.asarray((1 - self.feedback[:, None] * unlooped) ** -2)

    def spectra(self, features: Complex) -> Complex:
        return self.recorded(self.unlooped_echoes(features))

    def feedback_change(self, weight_change: Complex) -> Complex:
        """Return the change in β [frequency] that goes with one in the weights."""
        pull = np.sum(self.unlooped.conj() ** 2 * weight_change, axis=1)
        return np.asarray(self.feedback_variance * pull)

    def forecast(self, features: Complex) -> "Forecast":
        """Return the prediction (L8) for some grounds, with what is known of its error."""
        kernel = self.with_standards(features)
        unlooped = (kernel @ self.weights[..., None])[..., 0]
        by_feedback = self.feedback_variance[:, None] * unlooped**2
        kernel = kernel + by_feedback[..., None] * self.unlooped[:, None].conj() ** 2
        influence = kernel @ self.inverse

        first, later = (
            np.einsum("fckp,fckp->fc", weighted(box, features), features.conj())
            for box in self.boxes.swapaxes(0, 1)
        )
        prior = (self._kernel(first, later) + by_feedback * unlooped.conj() ** 2).real
        explained = np.sum(influence * kernel.conj(), axis=2).real
        noise = self.floor[:, None] + self.mismatch * first.real
        stretch = self.stretch(unlooped)
        scale = self.amplitude[:, None] * abs(stretch) ** 2
        return Forecast(
            spectra=self.recorded(unlooped),
            variance=scale * (np.maximum(prior - explained, 0) + noise),
            noise=scale * noise,
            stretch=stretch,
            influence=influence,
        )

    def without(self, left_out: Index) -> Self:
        """Return the process as if it had not seen these standards: (L10).

        β changes with them. The hyperparameters that the whole band shares do not.
        """
        columns = self.inverse[:, :, left_out]
        removal = columns @ np.linalg.inv(columns[:, left_out])
        change = -(removal @ self.weights[:, left_out, None])[..., 0]
        return replace(
            self,
            weights=self.weights + change,
            feedback=self.feedback + self.feedback_change(change),
            inverse=self.inverse - removal @ self.inverse[:, left_out],
        )


@dataclass(frozen=True, eq=False)
class Forecast:
    """A prediction for some grounds. Each array starts with [frequency, case]."""

    spectra: Complex
    variance: Real  # of the difference from a new recording
    noise: Real  # the part of that which no further standard would remove
    stretch: Complex  # ∂spectra/∂u
    influence: Complex  # ∂u/∂(u of each standard), [frequency, case, standard]
