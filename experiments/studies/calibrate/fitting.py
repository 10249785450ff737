"""Fits a scenario's numbers by least squares: a Latin hypercube, and then a local search from its best draws.

The search works in shares of each parameter's range, from 0 to 1, so that all parameters have the same scale.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.optimize import least_squares
from scipy.stats import qmc

from doseplan.control.rules import NoTreatment
from doseplan.control.shooting import Shooting
from doseplan.errors import InputError
from doseplan.experiments.run.context import StudyContext
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.schema import Floats, Number, Settings
from doseplan.simulate.integrate import metrics_by_day
from doseplan.simulate.policy import Policy

_DRAWS_PER_TASK = 100
_POLISHED = 4
"""How many of the best draws start a local search."""
_STEP = 1e-4
"""The step of the finite differences, as a share of a range."""
UNIFORM_PRECISION = 12.0
"""One over the variance of a uniform distribution on [0, 1]."""
_MOST_WIDENING = 1.25
"""A parameter is not identified if wider ranges multiply its standard error by more than this."""
_PINNED_SHARE = 0.1
"""It is identified all the same if that error stays below this share of the standard deviation of its own range."""
_LEAST_CORRELATION = 0.3
"""Two parameters that are not identified are reported together if their errors correlate more than this."""
_AT_BOUND = 1e-3
"""A value within this share of its range from either end counts as being at the edge."""

Residuals = Callable[[Mapping[str, float]], Floats]
"""A function from the parameters' values, by name, to the model minus the data.

It raises `InputError` for values that are not allowed.
"""


class Range(Settings):
    """The range in which a parameter is sought. `log` spreads the draws evenly over its orders of magnitude."""

    low: Number
    high: Number
    log: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        is_pair = isinstance(value, list | tuple) and len(value) == 2
        return {"low": value[0], "high": value[1]} if is_pair else value

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be below high, and above 0 with log")
        return self

    def at(self, share: float) -> float:
        """Return the number that lies this share of the way from `low` to `high`, clipped to the range."""
        value = self.low * (self.high / self.low) ** share if self.log else self.low + (self.high - self.low) * share
        return float(min(max(value, self.low), self.high))

    def share_of(self, values: Floats) -> Floats:
        """Return how far from `low` to `high` each value lies, which undoes `at`."""
        if self.log:
            shares: Floats = np.log(values / self.low) / np.log(self.high / self.low)
            return shares
        return (values - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Problem:
    """A least-squares problem, which can be pickled and sent to workers.

    Its methods take a point as `shares`, with shape (parameter,): how far along its range each parameter lies.
    """

    ranges: Mapping[str, Range]
    residuals: Residuals

    def values(self, shares: Floats) -> dict[str, float]:
        """Return the parameters' values at a point, by name."""
        return {name: each.at(share) for (name, each), share in zip(self.ranges.items(), shares, strict=True)}

    def errors(self, points: Floats) -> Floats:
        """Return the root mean square error at each row of `points`, or infinity where a point is not allowed."""
        return np.array([np.inf if (each := self.at(point)) is None else np.sqrt(np.mean(each**2)) for point in points])

    def at(self, shares: Floats) -> Floats | None:
        """Return the residuals at a point, or None if it is not allowed or they are not all finite."""
        try:
            residuals = self.residuals(self.values(shares))
        except InputError:
            return None
        return residuals if np.isfinite(residuals).all() else None

    def gradient(self, shares: Floats) -> Floats:
        """Return the derivative of each residual by each share, with shape (residual, parameter).

        The differences are central, or one-sided where a step would leave the range or is not allowed.
        """
        here, columns = self.residuals(self.values(shares)), []
        for step in np.eye(len(shares)) * _STEP:
            sides = [
                self.at(point) if 0 <= point.min() <= point.max() <= 1 else None
                for point in (shares + step, shares - step)
            ]
            above, below = (here if side is None else side for side in sides)
            columns.append((above - below) / (_STEP * max(sum(side is not None for side in sides), 1)))
        return np.column_stack(columns)

    def polish(self, shares: Floats, tolerance: float = 1e-9) -> Floats:
        """Return the local minimum that bounded least squares reaches from a point, to a relative `tolerance`."""
        refused = np.full(len(self.residuals(self.values(shares))), np.inf)

        def residuals(point: Floats) -> Floats:
            return refused if (found := self.at(point)) is None else found

        best: Floats = least_squares(
            residuals, shares, self.gradient, (0, 1), xtol=1e-9, ftol=tolerance, max_nfev=100
        ).x
        return best


@dataclass(frozen=True)
class Fit:
    """The best values, and how well the data pin each down."""

    values: dict[str, float]
    error: float
    best_draw: dict[str, float]
    best_draw_error: float
    rows: list[dict[str, Any]]
    """One table row for each parameter, with its value, its interval and whether it is identified."""
    ends: Floats
    """Where each local search ended, as shares of the ranges with shape (search, parameter), the best first."""


def fit(context: StudyContext, problem: Problem, draws: int, least_variance: float, smoothing_days: int) -> Fit:
    """Return the best fit found from a Latin hypercube of `draws` points.

    The intervals need the variance of one day's count. It is estimated from the residuals, but is at least
    `least_variance`. Each residual is a mean over `smoothing_days` days, so neighbours are not independent, and the
    estimate counts that many residuals as one observation.
    """
    points = qmc.LatinHypercube(len(problem.ranges), rng=context.experiment.setup.seed).random(draws)
    tasks = {at: partial(problem.errors, points[at : at + _DRAWS_PER_TASK]) for at in range(0, draws, _DRAWS_PER_TASK)}
    errors = np.concatenate(list(context.map("Drawing", tasks).values()))
    leaders = [int(index) for index in np.argsort(errors)[:_POLISHED] if np.isfinite(errors[index])]
    if not leaders:
        raise InputError("study.parameters: no draw gave a valid scenario; narrow the ranges")
    ends = np.array(
        list(context.map("Refining", {each: partial(problem.polish, points[each]) for each in leaders}).values())
    )
    ends = ends[problem.errors(ends).argsort(kind="stable")]
    best = ends[0]
    residuals = problem.residuals(problem.values(best))
    variance = smoothing_days * float(residuals @ residuals) / max(len(residuals) - smoothing_days * len(best), 1)
    rows = _certainty(problem, best, max(variance, least_variance, 1e-300))
    error = float(np.sqrt(np.mean(residuals**2)))
    return Fit(problem.values(best), error, problem.values(points[leaders[0]]), float(errors[leaders[0]]), rows, ends)


def _certainty(problem: Problem, best: Floats, variance: float) -> list[dict[str, Any]]:
    """Return a table row for each parameter, with a 95% interval from a linear approximation at the best fit.

    With J the residuals' derivatives, the covariance is the inverse of J'J / variance + 12 I / width^2. The second term
    treats each range as a prior with the variance of a uniform distribution. A parameter is not identified if its
    uncertainty grows markedly when every range is made ten times as wide: then the range holds it, not the data.
    One whose uncertainty grows but stays tiny is only tugged by others that are loose, and counts as identified.
    """
    gradient, names = problem.gradient(best), list(problem.ranges)
    information, directions = np.linalg.eigh(gradient.T @ gradient / variance)
    narrow, wide = (
        directions / (np.maximum(information, 0) + UNIFORM_PRECISION / width**2) @ directions.T for width in (1, 10)
    )
    spread, wide_spread = np.sqrt(np.diag(narrow)), np.sqrt(np.diag(wide))
    loose = wide_spread > np.maximum(_MOST_WIDENING * spread, _PINNED_SHARE / np.sqrt(UNIFORM_PRECISION))
    linked = np.abs(wide / np.outer(wide_spread, wide_spread)) > _LEAST_CORRELATION
    rows = []
    for index, (name, each) in enumerate(problem.ranges.items()):
        partners = [names[other] for other in np.flatnonzero(loose & linked[index]) if other != index and loose[index]]
        low, high = (each.at(best[index] + 1.96 * sign * spread[index]) for sign in (-1, 1))
        rows.append(
            {"parameter": name, "value": each.at(best[index]), "ci_low": low, "ci_high": high}
            | {"low": each.low, "high": each.high, "identified": not loose[index], "confused_with": ", ".join(partners)}
            | {"at_bound": bool(min(best[index], 1 - best[index]) < _AT_BOUND)}
        )
    return rows


def daily_counts(scenario: Scenario, metric: str, policy: Policy) -> Floats:
    """Return the new cases or deaths by the equations, with shape (day, region)."""
    equations = equations_of(scenario)
    # With no doses and no lockdown, the compiled equations can be used, and they are much faster.
    if isinstance(policy, NoTreatment) and not equations.economy:
        return Shooting(equations).daily_without_doses(metric)
    return metrics_by_day(scenario, policy)[metric]


def trailing_mean(counts: Floats, days: int) -> Floats:
    """Return the mean of each row and the `days - 1` rows before it. The first `days - 1` rows are NaN."""
    means = np.full(counts.shape, np.nan)
    if len(counts) >= days:
        means[days - 1 :] = np.lib.stride_tricks.sliding_window_view(counts, days, axis=0).mean(axis=-1)
    return means
