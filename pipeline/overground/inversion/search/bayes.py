"""The scikit-optimize loop. No other module knows that library."""

import warnings
from collections.abc import Callable

import numpy as np

from overground_solver.common import Real

ACQUISITION_POINTS = 2000  # at which the expected improvement is compared, in each step


def bayes_loop(
    cost: Callable[[Real], Real], first_points: Real, calls: int, seed: int
) -> tuple[Real, Real]:
    """Return the points [call, parameter] that a Gaussian process proposes, and the χ² at each.

    `cost` gives χ² at points in the unit cube. The process starts from `first_points`,
    and models log(1 + χ²), because χ² itself spans many orders of magnitude.
    """
    from skopt import Optimizer
    from skopt import space as spaces
    from skopt.utils import cook_estimator

    space = spaces.Space([spaces.Real(0.0, 1.0) for _ in range(first_points.shape[1])])
    # Optimizer(space, "GP") fails on recent scikit-learn; an estimator made beforehand works.
    process = cook_estimator("GP", space=space, random_state=seed, n_restarts_optimizer=0)
    optimizer = Optimizer(
        space.dimensions,
        process,
        n_initial_points=0,
        acq_func="EI",
        acq_optimizer="sampling",
        acq_optimizer_kwargs={"n_points": ACQUISITION_POINTS},
        random_state=seed,
        model_queue_size=1,
    )
    points, costs = np.empty((calls, first_points.shape[1])), np.empty(calls)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the process's own fit, which only guides the starts
        optimizer.tell(first_points.tolist(), np.log1p(cost(first_points)).tolist())
        for call in range(calls):
            points[call] = optimizer.ask()
            costs[call] = cost(points[call : call + 1])[0]
            is_last = call == calls - 1
            optimizer.tell(points[call].tolist(), float(np.log1p(costs[call])), fit=not is_last)
    return points, costs
