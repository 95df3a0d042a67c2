"""The scikit-optimize loop. No other module knows that library."""

import warnings

import numpy as np

from overground.inversion.misfit import Stations
from overground.inversion.search import Search
from overground_solver.common import Array

_TOLD = 16


def bayes_loop(search: Search, station: Stations, calls: int, seed: int) -> tuple[Array, Array]:
    """The points that a Gaussian process proposes for one station, and the χ² at each."""
    from skopt import Optimizer
    from skopt.space import Real, Space
    from skopt.utils import cook_estimator

    def cost(points: Array) -> Array:
        return search.misfit.linearised(points, station[np.zeros(len(points), int)])[0]

    space = Space([Real(0.0, 1.0) for _ in search.misfit.free])
    # Optimizer(space, "GP") fails on recent scikit-learn; an estimator made beforehand works on all.
    process = cook_estimator("GP", space=space, random_state=seed, n_restarts_optimizer=0)
    optimizer = Optimizer(space.dimensions, process, n_initial_points=0, acq_func="EI", acq_optimizer="sampling",
                          acq_optimizer_kwargs={"n_points": 2000}, random_state=seed, model_queue_size=1)  # fmt: skip
    ranked = search.matches(station, 20 * _TOLD)[0][0]
    told = ranked[np.unique(np.geomspace(1, len(ranked), _TOLD).astype(int)) - 1]
    points, costs = np.empty((calls, len(space.dimensions))), np.empty(calls)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the process's own fit, which only guides the starts
        optimizer.tell(told.tolist(), np.log1p(cost(told)).tolist())
        for call in range(calls):
            points[call] = optimizer.ask()
            costs[call] = cost(points[call : call + 1])[0]
            optimizer.tell(
                points[call].tolist(), float(np.log1p(costs[call])), fit=call < calls - 1
            )
    return points, costs
