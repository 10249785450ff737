"""Paired comparisons of a policy with a baseline, on a metric of which less is better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.pairs import first_of_pair

ALPHA = 0.05
"""The significance level of every verdict and interval."""
_POWER = 0.8
LEAST_FOR_PRECISION = 40
"""The fewest replicates after which a run with `precision=` may stop.

With fewer, a variance that is low by chance would stop it early so often that its 95% interval would miss the truth
more than 5% of the time.
"""


@dataclass(frozen=True)
class Paired:
    """The sample moments of the baseline's outcome and of the gain, which is the baseline's less the policy's.

    Attributes:
        count: The number of replicates.
        baseline: The mean of the baseline's outcome, in the metric's own units.
        gain: The mean gain, in the same units.
        baseline_variance: `count` times the variance of the first mean. For independent replicates, that is the
            variance between them.
        gain_variance: The same for the gain.
        covariance: The same for the covariance of the two. Like the variances, it is NaN for a single observation.
        degrees: The degrees of freedom of those three.
        ties: The replicates in which the gain is exactly 0.
    """

    count: int
    baseline: float
    gain: float
    baseline_variance: float
    gain_variance: float
    covariance: float
    degrees: float
    ties: int = 0

    @staticmethod
    def of(baseline: Floats, policy: Floats, in_pairs: Ints | None = None) -> "Paired":
        """Return the moments of two policies' outcomes, each with shape (replicate,). See `Moments.add`."""
        moments = Moments()
        moments.add(baseline, policy, in_pairs)
        return moments.at()

    def plus(self, other: "Paired") -> "Paired":
        """Return the sum of this estimate and an independent one, with the count of this one.

        The degrees of freedom are those of Welch and Satterthwaite.
        """
        baseline, gain, scale = self.baseline + other.baseline, self.gain + other.gain, self.count / other.count
        ratio = gain / baseline if baseline else 0.0
        own, added = self._variance_about(ratio), other._variance_about(ratio) * scale
        share = own / (own + added) if own + added else 1.0
        return Paired(
            self.count,
            baseline,
            gain,
            self.baseline_variance + scale * other.baseline_variance,
            self.gain_variance + scale * other.gain_variance,
            self.covariance + scale * other.covariance,
            1 / (share**2 / self.degrees + (1 - share) ** 2 / other.degrees) if self.degrees else 0,
        )

    def widened(self, comparisons: int) -> "Paired":
        """Return the same gain with intervals whose 5% chance to miss is divided among so many `comparisons`."""
        scale = (stdtrit(self.degrees, ALPHA / 2 / comparisons) / stdtrit(self.degrees, ALPHA / 2)) ** 2
        moments = ("baseline_variance", "gain_variance", "covariance")
        return replace(self, **{name: scale * getattr(self, name) for name in moments})

    def _variance_about(self, ratio: float) -> float:
        """Return `count` times the variance of the mean of gain - ratio x baseline."""
        return max(self.gain_variance - 2 * ratio * self.covariance + ratio**2 * self.baseline_variance, 0)

    @property
    def gain_pct(self) -> float:
        """The mean gain in percent of the baseline's mean. It is NaN if the baseline's mean is zero."""
        return percent(self.gain, self.baseline)

    @property
    def error(self) -> float:
        """The standard error of `gain`."""
        return math.sqrt(max(self.gain_variance, 0) / self.count)

    @property
    def error_pct(self) -> float:
        """The standard error of `gain_pct`, by the delta method for a ratio of means.

        With r = gain / baseline, it is 100 sqrt(Var(gain - r baseline) / count) / baseline.
        """
        return percent(math.sqrt(self._variance_about(self.gain_pct / 100) / self.count), self.baseline)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of `gain`."""
        return interval(self.gain, self.error, self.degrees)

    @property
    def interval_pct(self) -> tuple[float, float]:
        """The 95% interval of `gain_pct`."""
        return interval(self.gain_pct, self.error_pct, self.degrees)

    @property
    def t(self) -> float:
        """Student's statistic: how many standard errors the gain is from zero, in either direction."""
        estimate, error = (self.gain_pct, self.error_pct) if self.baseline else (self.gain, self.error)
        if not self.degrees or not estimate:
            return 0.0
        return abs(estimate) / error if error else math.inf

    @property
    def p_value(self) -> float:
        """The two-sided p-value of Student's test against a true gain of zero."""
        return float(2 * stdtr(self.degrees, -self.t)) if self.t else 1.0

    def replicates_needed(self, comparisons: int = 1) -> int | None:
        """Return the replicates for an 80% chance of a verdict, if the true gain is the estimated one.

        The significance level is divided among `comparisons`. The result is always more than `count`, or None if the
        estimated gain is zero or there is only one replicate.
        """
        wanted = ndtri(1 - ALPHA / comparisons / 2) + ndtri(_POWER)
        return max(math.ceil(min(self.count * (wanted / self.t) ** 2, 1e15)), self.count + 1) if self.t else None

    def verdict(self, adjusted_p_value: float, negligible_pct: float) -> str:
        """Return "negligible", "better", "worse" or "unresolved".

        The gain is negligible if its whole interval lies within `negligible_pct` of zero. Otherwise the policy is
        better or worse if the p-value, adjusted for the other comparisons, is significant.
        """
        low, high = self.interval_pct
        if -negligible_pct < low and high < negligible_pct:
            return "negligible"
        if adjusted_p_value < ALPHA:
            return "better" if self.gain > 0 else "worse"
        return "unresolved"

    def columns(self) -> dict[str, Any]:
        """Return the gain and its interval as columns of a table, in percent and in the metric's own units."""
        names = ("gain_pct", "ci_low", "ci_high", "gain", "gain_ci_low", "gain_ci_high")
        return dict(zip(names, (self.gain_pct, *self.interval_pct, self.gain, *self.interval), strict=True))


class Moments:
    """Running sums that give a `Paired` for each of a whole array of comparisons.

    Replicates are added in blocks, so the memory used does not grow with their number.
    """

    def __init__(self) -> None:
        self._count = self._observations = self._squared_sizes = 0
        self._origin: Floats = np.zeros(1)
        self._sums: Floats = np.zeros(1)
        self._ties: Ints = np.zeros((), dtype=np.int64)

    def add(self, baseline: Floats, policy: Floats, in_pairs: Ints | None = None) -> None:
        """Add a block of outcomes, with shape (replicate, ...). The baseline's are broadcast against the policy's.

        If the replicates are mirrored pairs, `in_pairs` holds their numbers, in order. A pair is then one observation,
        and must not be split between blocks.
        """
        pair = np.array(np.broadcast_arrays(baseline, baseline - policy), dtype=float)
        if not self._count:
            # A variance is a mean square less a squared mean, which loses digits if both are large. Measuring from the
            # first replicate keeps them small.
            self._origin = pair[:, 0]
        observation = np.arange(len(policy)) if in_pairs is None else first_of_pair(in_pairs)
        _, starts, sizes = np.unique(observation, return_index=True, return_counts=True)
        first, second = np.add.reduceat(pair - self._origin[:, None], starts, axis=1)
        size = sizes.reshape(-1, *[1] * (first.ndim - 1))
        terms = [first, second, size * first, size * second, first**2, second**2, first * second]
        self._sums = self._sums + np.array(terms).sum(axis=1)
        self._ties = self._ties + (pair[1] == 0).sum(axis=0)
        self._count += len(policy)
        self._observations += len(sizes)
        self._squared_sizes += int(sizes @ sizes)

    def at(self, *position: int) -> Paired:
        """Return the comparison at a position in the axes that follow the replicates.

        With G observations, each the total T of m replicates, the variance of the mean of all n replicates is
        G / (G - 1) x the sum of (T - m x mean)^2 / n^2.

        A tie says nothing of how large a gain can be. If only k replicates differ, the next that does is the largest
        yet with the chance 1 / (k + 1). So the variance allows for one more replicate, in which the gain is two of
        the baseline's standard deviations, weighted by that chance and by the share of ties. Policies that never differ
        are taken to be the same.
        """
        index: Any = (slice(None), *position)
        count, degrees, sums = self._count, self._observations - 1, self._sums[index]
        mean, sized = sums[:2] / count, sums[2:4]
        left, right = [0, 1, 0], [0, 1, 1]
        centred = sums[4:] - mean[left] * sized[right] - mean[right] * (sized[left] - self._squared_sizes * mean[left])
        spread = centred / count * (self._observations / degrees if degrees else np.nan)
        ties = int(self._ties[position])
        spread[1] += 4 * spread[0] / count * (ties / count) / (count - ties + 1) * (ties < count)
        return Paired(count, *(self._origin[index] + mean).tolist(), *spread.tolist(), degrees, ties)  # type: ignore[call-arg]


def percent(part: float, whole: float) -> float:
    """Return 100 x part / whole, or NaN if the whole is zero."""
    return 100 * part / whole if whole else math.nan


def interval(estimate: float, error: float, degrees: float) -> tuple[float, float]:
    """Return Student's 95% interval from an estimate and its standard error, or NaNs without a degree of freedom."""
    half = float(stdtrit(degrees, 1 - ALPHA / 2)) * error if degrees else math.nan
    return estimate - half, estimate + half


def holm(p_values: Sequence[float]) -> list[float]:
    """Return p-values adjusted by Holm's method, which keeps the chance of any false verdict among them within 5%."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return [min(float(value), 1.0) for value in adjusted]


def gains_pct(baseline: Floats, policy: Floats) -> Floats:
    """Return each replicate's gain in percent of its own baseline, or of the baseline's mean where its own is zero."""
    mean = baseline.mean() or math.nan
    gains: Floats = 100 * (baseline - policy) / np.where(baseline != 0, baseline, mean)
    return gains


def influence_pct(baseline: Floats, policy: Floats) -> Floats:
    """Return a value for each replicate, such that their mean is `gain_pct` and their standard error is `error_pct`.

    A ratio of means is not a mean over replicates, so two such gains cannot be paired directly. These values are its
    linear approximation, which can be subtracted replicate by replicate from those of another gain.
    """
    mean = baseline.mean() or math.nan
    gain = baseline - policy
    values: Floats = 100 * (gain - gain.mean() * (baseline / mean - 1)) / mean
    return values


def worst_mean(values: Floats, share: float = 0.05) -> float:
    """Return the mean of the highest `share` of the values, which are the worst outcomes."""
    return float(np.sort(values)[-math.ceil(share * len(values)) :].mean())


def gini(amounts: Floats, people: Floats) -> float:
    """Return the Gini coefficient between regions of an amount per head, weighted by their people.

    Both arguments have the shape (region,), and `amounts` holds totals. The result is 0 if every region has the same
    per head, approaches 1 at the other extreme, and is NaN if every amount is zero.
    """
    if not amounts.any():
        return math.nan
    order = np.argsort(amounts / people)
    lorenz = np.cumsum(amounts[order]) / amounts.sum()
    return max(0.0, float(1 - (people[order] / people.sum()) @ (2 * lorenz - amounts[order] / amounts.sum())))


def next_stage(paired: Paired, width_pct: float, cap: int) -> int:
    """Return how many replicates to have in all, for the gain's interval to be `width_pct` percentage points wide.

    The result is at most `cap`, and is the present number once the interval is narrow enough. Only the interval's width
    decides, and never where it lies, so that stopping does not bias it and it still covers the truth 95% of the time.
    """
    if paired.count < LEAST_FOR_PRECISION:
        return min(LEAST_FOR_PRECISION, cap)
    low, high = paired.interval_pct
    if not high - low > width_pct:
        return paired.count
    # The width falls with the square root of the count. Aim 10% beyond that, but at most quadruple on one estimate.
    growth = min(1.1 * ((high - low) / width_pct) ** 2, 4)
    return min(math.ceil(paired.count * growth), cap)
