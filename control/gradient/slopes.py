"""The objective's derivatives at its minimum, found more exactly than a plan needs them.

A descent stops when little is left to gain. Doses that are worth little can then still be in the wrong place, and the
gradient swings within a few doses wherever a pool runs dry. Either makes the value of a dose wrong. So the search goes
on by quasi-Newton steps (BFGS with Powell's damping), which learn each stratum's curvature separately.
"""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from doseplan.control.gradient.descent import ObjectiveFunction
from doseplan.control.gradient.feasible import MOST_LINKED_PERIODS, Feasible, Slopes
from doseplan.errors import SolveError
from doseplan.scenario.schema import Floats

_FIRST_STEP = 10.0
"""In typical doses. It is long, since too little curvature is corrected much sooner than too much."""
_SETTLED = 1e-5
"""The search ends when a step promises less than this share of what a period's doses are worth."""
_MOST_STEPS = 40
_STEP_LENGTHS = 0.3 ** np.arange(6)
_LEAST_CURVATURE_KEPT = 0.2
"""A step may lower the curvature along it to this share, which keeps the Hessian positive definite."""
_RIDGE = 1e-9
"""A kink can curve the objective 1e12 times as much as anything else in its stratum. Rounding would then make the
Hessian indefinite, so each step adds this share of a stratum's largest curvature to all of its doses."""


def slopes_near(objective_function: ObjectiveFunction, feasible: Feasible, doses: Floats, deadline: float) -> Slopes:
    """Return the derivatives at the minimum near a descent's `doses`, which have shape (period, treatment, stratum).

    The function's `value` is left at that minimum. `deadline` is a time by `time.perf_counter`.
    """
    value = objective_function.value(doses)
    gradient = objective_function.gradient(doses)
    slopes = Slopes(doses, gradient, feasible.rough_hessian(_FIRST_STEP / (np.abs(gradient).max() or 1.0)))
    enough, hessian = _SETTLED * np.abs(gradient * doses).sum() / len(doses), slopes.hessian
    for _ in range(_MOST_STEPS):
        if time.perf_counter() > deadline:
            break
        try:
            direction = feasible.newton_step(Slopes(doses, gradient, hessian)) - doses
        except SolveError:
            # Kinks have made the Hessian too ill-conditioned to go on, and the last one still serves.
            break
        slopes = Slopes(doses, gradient, hessian)
        if -(gradient * direction).sum() <= enough:
            break
        for length in _STEP_LENGTHS:
            tried = doses + length * direction
            if (lower := objective_function.value(tried)) < value:
                break
        # Even a step that failed shows the kink that stopped it.
        turned = objective_function.gradient(tried)
        hessian = _updated(hessian, tried - doses, turned - gradient)
        if lower < value:
            doses, gradient, value = tried, turned, lower
    objective_function.value(slopes.doses)
    return slopes


def _updated(hessian: Any, move: Floats, change: Floats) -> Any:
    """Return the sparse Hessian after a `move` that made this `change` in the gradient. Both have the doses' shape."""
    period, _, stratum = np.indices(move.shape).reshape(3, -1)
    block = period // MOST_LINKED_PERIODS * move.shape[-1] + stratum
    move, change = move.ravel(), change.ravel()
    expected = hessian @ move
    before, seen = np.bincount(block, move * expected), np.bincount(block, move * change)
    # A stratum that hardly moved shows only the effect of the others.
    has_moved, after = before > 1e-6 * before.sum(), np.maximum(seen, _LEAST_CURVATURE_KEPT * before)
    trust = np.divide(before - after, before - seen, out=np.ones_like(seen), where=has_moved & (after > seen))[block]

    def outer(vector: Floats, divisors: NDArray[Any]) -> Any:
        rows = np.flatnonzero(has_moved[block])
        entries = vector[rows] / np.sqrt(divisors[block[rows]])
        columns = sparse.csr_matrix((entries, (rows, block[rows])), shape=(len(move), len(before)))
        return columns @ columns.T

    hessian = hessian + outer(trust * change + (1 - trust) * expected, after) - outer(expected, before)
    largest = np.zeros(len(before))
    np.maximum.at(largest, block, hessian.diagonal())
    return hessian + sparse.diags(_RIDGE * largest[block], format="csr")
