"""The Gaussian process's hyperparameters, and their choice by marginal likelihood."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from math import log
from typing import Self

import numpy as np
from scipy.optimize import minimize

from overground_solver.common import Complex, Real
from overground_solver.coupling.learned.features import (
    Box,
    FeatureGrid,
    Housing,
    box_weights,
    inner,
    weighted,
)

KNOTS = 5  # across the band, for the logarithms of the noise and of the loop gain
BOX_KNOTS = 3  # currents spread over the whole housing at low frequencies, and less at high ones
# The priors are wide: a factor of e, or far more, either way. Their means describe a dipole that
# fills about half of its housing. The box starts off centre, where a single antenna's has no slope.
USUAL_BOX = Box(log(0.2), log(0.12), log(0.4), log(0.4), log_vertical=log(0.03), shift_y=0.2)
BOX_STD = Box(1, 1, 1, log_rise_spread=0.7, log_vertical=1.2, shift_y=1)
USUAL_ORDER = -3.0  # each further reflection has about a fifth of the last one's amplitude
USUAL_NOISE = -8.0  # about 2 % of the echo's amplitude
USUAL_MISMATCH = -9.0  # about 1 %
UNKNOWN_OFFSET = 100.0  # the prior variance of a free-space term that was not recorded
FEEDBACK_STD = 0.7  # of |β| times the largest echo, which passes 1 only at a resonance
FEEDBACK_UNIT = 0.1  # the optimiser's unit for that, which makes its curvature like the others'
PRIOR_REACH = 3.5  # standard deviations, beyond which the optimiser does not look
LEAST_NOISE = 1e-10  # relative to the kernel's diagonal, so that the covariance can be inverted
BOX_STEP = 1e-6  # for the derivatives of `box_weights`


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """What the data choose. Sizes and variances are given as natural logarithms."""

    boxes: Real  # [first or later reflections, knot, field of a `Box`]
    orders: Real  # [2], the variances of the second and third reflections
    loop_gain: Real  # [knot], a factor on those for each further reflection
    noise: Real  # [knot], relative to the standards' mean signal
    mismatch: Real  # [1], the noise that is proportional to each standard's own signal
    noisiness: Real  # [standard], a factor on each one's noise
    feedback: Real  # [real or imaginary, frequency], β times the largest echo

    def flat(self) -> Real:
        return np.concatenate([np.ravel(part) for part in astuple(self)])

    def from_flat(self, vector: Real) -> "Hyperparameters":
        """Return hyperparameters of the same shapes, with the values of this vector."""
        shapes = [part.shape for part in vars(self).values()]
        parts = np.split(vector, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return Hyperparameters(*(p.reshape(s) for p, s in zip(parts, shapes, strict=True)))


def priors(frequencies: int, standards: int) -> tuple[Hyperparameters, Hyperparameters]:
    """Return the means and standard deviations of wide priors, which suit any antenna."""
    mean = Hyperparameters(
        boxes=np.tile(USUAL_BOX, (2, BOX_KNOTS, 1)),
        orders=USUAL_ORDER * np.array([1, 2]),
        loop_gain=np.zeros(KNOTS),
        noise=np.full(KNOTS, USUAL_NOISE),
        mismatch=np.array([USUAL_MISMATCH]),
        noisiness=np.zeros(standards),
        feedback=np.zeros((2, frequencies)),
    )
    std = Hyperparameters(
        boxes=np.tile(BOX_STD, (2, BOX_KNOTS, 1)),
        orders=np.full(2, 2.5),
        loop_gain=np.full(KNOTS, 1.5),
        noise=np.full(KNOTS, 4.0),
        mismatch=np.array([4.0]),
        noisiness=np.full(standards, 2.0),
        feedback=np.full((2, frequencies), FEEDBACK_STD / np.sqrt(2)),
    )
    return mean, std


@dataclass(frozen=True, eq=False)
class Training:
    """One trace of the standards' recordings, with their grounds."""

    grid: FeatureGrid
    housing: Housing
    features: Complex  # [frequency, standard, kind, pair]
    spectra: Complex  # [frequency, standard]
    s_free: Complex | None  # [frequency], if free space was recorded

    @cached_property
    def offset(self) -> Complex:
        """What is subtracted from a spectrum to leave its echo, [frequency]."""
        return np.asarray(self.spectra.mean(axis=1)) if self.s_free is None else self.s_free

    @cached_property
    def echoes(self) -> Complex:
        return self.spectra - self.offset[:, None]

    @cached_property
    def largest_echo(self) -> Real:
        return np.asarray(np.maximum(abs(self.echoes).max(axis=1), 1e-100))

    @cached_property
    def signal(self) -> Real:
        """The mean square of the standards' first kind of feature, [frequency]."""
        return np.asarray(np.mean(abs(self.features[:, :, 0]) ** 2, axis=(1, 2)))

    def _interpolation(self, count: int) -> Real:
        """Return the matrix [frequency, knot] of linear interpolation across the band."""
        frequencies = self.grid.frequencies
        knots = np.linspace(frequencies[0], frequencies[-1], count)
        return np.transpose([np.interp(frequencies, knots, unit) for unit in np.eye(count)])

    @cached_property
    def from_knots(self) -> Real:
        return self._interpolation(KNOTS)

    @cached_property
    def from_box_knots(self) -> Real:
        return self._interpolation(BOX_KNOTS)

    def box_weights(self, boxes: Real) -> Real:
        """Return the weights [knot, 4, pair] of one box at each knot."""
        return np.array([box_weights(self.grid, self.housing, Box(*box)) for box in boxes])


def all_reflections(first: Complex, later: Complex, orders: Real) -> Complex:
    """Return (L4) without its constant, from kernels [frequency, ...] and orders [frequency, 2]."""
    second, third = orders.T.reshape(2, -1, *[1] * (first.ndim - 1))
    return np.asarray(first + later**2 * (second + third * later))


def _diagonal(matrices: Complex) -> Real:
    return np.asarray(np.einsum("fii->fi", matrices).real)


class Evidence:
    """The marginal likelihood (L6) of some hyperparameters, and the arrays that lead to it.

    Covariances are in units of `amplitude`, the variance that suits each frequency best.
    """

    def __init__(self, training: Training, chosen: Hyperparameters) -> None:
        self.training, self.chosen = training, chosen
        features, count = training.features, training.spectra.shape[1]

        # (L5): the feedback is taken out of the echoes.
        self.feedback = (chosen.feedback[0] + 1j * chosen.feedback[1]) / training.largest_echo
        self.loops = 1 + self.feedback[:, None] * training.echoes
        self.unlooped = training.echoes / self.loops

        # (L3) and (L4)
        self.knot_boxes = np.array([training.box_weights(boxes) for boxes in chosen.boxes])
        self.boxes = np.einsum("fk,bkmp->bfmp", training.from_box_knots, self.knot_boxes)
        self.first, self.later = (inner(weighted(box, features), features) for box in self.boxes)
        loop_gain = training.from_knots @ chosen.loop_gain
        self.orders = np.exp(chosen.orders + loop_gain[:, None] * [1, 2])
        self.floor = training.signal * np.exp(training.from_knots @ chosen.noise)
        self.mismatch = np.exp(chosen.mismatch) * _diagonal(self.first)
        self.noisiness = np.exp(chosen.noisiness)
        recorded = training.s_free is not None
        self.constant = self.floor if recorded else UNKNOWN_OFFSET * training.signal
        covariance = all_reflections(self.first, self.later, self.orders)
        covariance += self.constant[:, None, None]
        noise = (self.floor[:, None] + self.mismatch) * self.noisiness
        noise += LEAST_NOISE * _diagonal(covariance)
        self.covariance = covariance + noise[..., None] * np.eye(count)

        self.inverse = np.linalg.inv(self.covariance)
        self.weights = (self.inverse @ self.unlooped[..., None])[..., 0]
        self.amplitude = abs(np.mean(self.unlooped.conj() * self.weights, axis=1)) + 1e-200

    @cached_property
    def cost(self) -> float:
        """Minus the logarithm of the marginal likelihood, up to a constant."""
        misfit = self.weights.shape[1] * np.log(self.amplitude).sum()
        stretch = 4 * np.log(abs(self.loops)).sum()
        return float(misfit + np.linalg.slogdet(self.covariance)[1].sum() + stretch)

    @property
    def by_later(self) -> Complex:
        """∂covariance/∂(the later reflections' kernel), entry by entry."""
        second, third = self.orders.T[..., None, None]
        return np.asarray(self.later * (2 * second + 3 * third * self.later))

    def gradient(self) -> Hyperparameters:
        """Return ∂cost/∂(each hyperparameter), from d cost = Re Σ conj(pull)·d covariance."""
        training, weights = self.training, self.weights
        outer = weights[:, :, None] * weights[:, None].conj()
        pull = self.inverse - outer / self.amplitude[:, None, None]
        by_noise = _diagonal(pull) * self.noisiness
        by_floor = by_noise.sum(axis=1)
        if training.s_free is not None:
            by_floor += pull.sum(axis=(1, 2)).real
        powers = np.array([self.later**2, self.later**2 * self.later])
        by_order = self.orders.T * (pull.conj() * powers).real.sum(axis=(2, 3))
        through_noise = (
            np.exp(self.chosen.mismatch) * by_noise[..., None] * np.eye(weights.shape[1])
        )
        by_feedback = np.sum(
            4 * self.unlooped - 2 * weights.conj() * self.unlooped**2 / self.amplitude[:, None], 1
        )
        by_feedback /= training.largest_echo
        return Hyperparameters(
            boxes=np.array(
                [
                    self._by_box(0, pull + through_noise),
                    self._by_box(1, pull * self.by_later.conj()),
                ]
            ),
            orders=by_order.sum(axis=1),
            loop_gain=(by_order[0] + 2 * by_order[1]) @ training.from_knots,
            noise=(by_floor * self.floor) @ training.from_knots,
            mismatch=np.array([np.sum(by_noise * self.mismatch)]),
            noisiness=np.sum(by_noise * (self.floor[:, None] + self.mismatch), axis=0),
            feedback=np.array([by_feedback.real, -by_feedback.imag]),
        )

    def _by_box(self, index: int, pull: Complex) -> Real:
        """Return ∂cost/∂(one box's numbers at each knot), given the pull on that box's kernel."""
        training, features = self.training, self.training.features
        pulled = (pull @ features.reshape(*features.shape[:2], -1)).reshape(features.shape)
        # As real arrays, Re Σ conj(a)·b is a plain sum of products.
        left, right = features.view(float), pulled.view(float)
        kinds = [(0, 0), (0, 1), (1, 1), (2, 2)]
        sums = np.array([np.einsum("fnp,fnp->fp", left[:, :, a], right[:, :, b]) for a, b in kinds])
        by_weight = (sums[..., ::2] + sums[..., 1::2]) * np.reshape([1, 2, 1, 1], (4, 1, 1))
        by_weight = np.einsum("fk,mfp->kmp", training.from_box_knots, by_weight)
        steps = self.chosen.boxes[index] + BOX_STEP * np.eye(len(USUAL_BOX))[:, None]
        changes = (
            np.array([training.box_weights(boxes) for boxes in steps]) - self.knot_boxes[index]
        )
        return np.asarray(np.einsum("nkmp,kmp->kn", changes, by_weight) / BOX_STEP)

    @classmethod
    def maximised(cls, training: Training, start: Hyperparameters | None, steps: int) -> Self:
        """Return the evidence at the most probable hyperparameters, after at most so many steps."""
        prior, prior_std = priors(*training.spectra.shape)
        mean, std = prior.flat(), prior_std.flat()
        ones = prior.from_flat(np.ones(len(mean)))
        units = replace(ones, feedback=FEEDBACK_UNIT * ones.feedback).flat()
        reach = PRIOR_REACH * std

        def cost_and_gradient(scaled: Real) -> tuple[float, Real]:
            evidence = cls(training, prior.from_flat(scaled * units))
            distance = (scaled * units - mean) / std
            gradient = evidence.gradient().flat() + distance / std
            return evidence.cost + float(distance @ distance) / 2, gradient * units

        best = minimize(
            cost_and_gradient,
            (start or prior).flat() / units,
            jac=True,
            method="L-BFGS-B",
            bounds=np.transpose([mean - reach, mean + reach] / units),
            options={"maxiter": steps, "ftol": 1e-7, "maxcor": 30},
        )
        return cls(training, prior.from_flat(best.x * units))
