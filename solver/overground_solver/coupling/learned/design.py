"""Which further standards would teach the most. This needs their grounds, but no recording."""

import numpy as np

from overground_solver.common import Complex
from overground_solver.coupling.learned.features import (
    FeatureGrid,
    Housing,
    box_weights,
    inner,
    weighted,
)
from overground_solver.coupling.learned.likelihood import (
    UNKNOWN_OFFSET,
    USUAL_BOX,
    all_reflections,
    priors,
)

NOISE = 1e-4  # of a standard's own variance: a recording that is good to 1 %


def best_additions(
    grid: FeatureGrid,
    housing: Housing,
    factors: tuple[Complex, Complex, Complex],
    count: int,
    *,
    has_free_space: bool,
) -> list[tuple[int, float]]:
    """Return the best candidates in turn, each with the fraction of the error that then remains.

    `factors` holds g [frequency, case, TE or TM, node] of the standards, of the candidates, and
    of grounds like those to be surveyed. The error is the rms over those, under the priors.
    """
    features = grid.features(np.concatenate(factors, axis=1))
    prior, _ = priors(0, 0)
    first = inner(weighted(box_weights(grid, housing, USUAL_BOX)[None], features), features)
    covariance = all_reflections(first, first, np.exp(prior.orders)[None])
    signal = np.einsum("fii->fi", covariance).real.copy()
    if not has_free_space:
        covariance += UNKNOWN_OFFSET * signal.mean(axis=1)[:, None, None]
    standards, candidates, surveyed = np.split(
        np.arange(features.shape[1]), np.cumsum([part.shape[1] for part in factors[:2]])
    )

    def having_seen(covariance: Complex, case: int) -> Complex:
        column = covariance[:, :, case]
        variance = column[:, case].real + NOISE * signal[:, case]
        seen = column[:, :, None] * column[:, None].conj() / variance[:, None, None]
        return np.asarray(covariance - seen)

    def error(covariance: Complex) -> float:
        relative = np.einsum("fii->fi", covariance).real / signal + NOISE
        return float(np.sqrt(relative[:, surveyed].mean()))

    for case in standards:
        covariance = having_seen(covariance, case)
    present, additions = error(covariance), []
    for _ in range(count):
        best = int(np.argmin([error(having_seen(covariance, case)) for case in candidates]))
        covariance = having_seen(covariance, candidates[best])
        additions.append((best, error(covariance) / present))
    return additions
