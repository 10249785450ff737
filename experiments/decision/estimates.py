"""The mean gain of one policy over another, from runs in which they met the same luck.

A replicate's outcome Y owes most of its spread to shared luck, such as swings in contact. Its expected-value run X has
that same luck and no individual chance. So mean(Y) = mean(Y - X) + mean(X), where the first term varies little, and the
second comes from other, cheap runs. That is the method of control variates. The two terms are independent, so their
variances add. The estimate has no bias however poor a copy X is.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from doseplan.experiments.analysis.statistics import Moments, Paired
from doseplan.experiments.analysis.tables import replicates_in, without_lists
from doseplan.scenario.schema import Floats

Blocks = Callable[[Sequence[str] | None], Iterable[pl.DataFrame]]
"""Reads some columns, or all, a block of replicates at a time. A block has a row for each replicate and policy."""
_WORTHWHILE_WIDTH = 0.8
"""The expected-value runs are used for a gain only if they narrow its interval to this share or less."""


@dataclass(frozen=True)
class Runs:
    """The outcomes of some policies in one world. The first three fields label their rows in comparisons.csv."""

    world: str
    evidence: str
    start: str | None
    blocks: Blocks
    in_pairs: bool = False
    """Whether the replicates are mirrored pairs."""
    control: tuple[Blocks, Blocks] | None = None
    """The replicates' expected-value runs, and independent ones that give the mean of those."""

    @classmethod
    def of(
        cls, world: str, evidence: str, table: pl.DataFrame, start: str | None = None, in_pairs: bool = False
    ) -> Self:
        """Return the runs of one block. Without a column `replicate`, it has one row for each policy."""
        block = table if "replicate" in table.columns else table.with_columns(replicate=0)
        return cls(world, evidence, start, lambda _: [block], in_pairs)

    def totals(self) -> pl.DataFrame:
        """Return all the rows, without the lists by region or by day."""
        return pl.concat(without_lists(block) for block in self.blocks(None))


class Estimates:
    """Every policy's gain over one of them, in some columns of the runs.

    A column may hold lists, such as a metric by region. `position` is then the place in the list.
    """

    def __init__(self, runs: Runs, against: str, metrics: Sequence[str], parts: Sequence[str] = ()) -> None:
        self._columns = [*metrics, *parts]
        self._plain, self._residuals, self._means = Moments(), Moments(), Moments()
        self._first: dict[str, int] = {}
        """Where each column's values start, once lists are spread out."""
        self._controlled: list[str] = []
        copies, means = (each(self._columns) for each in runs.control) if runs.control else ((), ())
        totals = []
        for block, copy in itertools.zip_longest(runs.blocks(self._columns), copies):
            self.policies, values = self._values(block)
            totals.append(values[..., : len(metrics)].copy())
            numbers = replicates_in(block) if runs.in_pairs else None
            self._plain.add(values[:, [self.policies.index(against)]], values, numbers)
            if copy is not None and against in copy["policy"]:
                self._controlled, expected = self._values(copy)
                residuals = values[:, list(map(self.policies.index, self._controlled))] - expected
                self._residuals.add(residuals[:, [self._controlled.index(against)]], residuals, numbers)
        for block in means if self._controlled else ():
            _, values = self._values(block)
            self._means.add(values[:, [self._controlled.index(against)]], values)
        self.totals: Floats = np.concatenate(totals)
        """Each replicate's metrics, with shape (replicate, policy, metric)."""

    def plain(self, policy: str, column: str, position: int = 0) -> Paired:
        """Return the gain by the replicates alone."""
        return self._plain.at(self.policies.index(policy), self._first[column] + position)

    def best(self, policy: str, metric: str, column: str | None = None, positions: int = 1) -> list[Paired]:
        """Return the gain in a metric, as a list of one, with the expected-value runs if they are worth it.

        With a `column` that splits the metric into so many `positions`, return those parts of the gain. They are
        estimated in the same way as the whole, so that they add up.
        """
        plain, column = self.plain(policy, metric), column or metric
        # Where most replicates tie, the gain rests on rare events, which expected values do not have.
        is_worth_it = policy in self._controlled and plain.baseline > 0 and plain.ties < plain.count / 2
        if is_worth_it:
            controlled = self._with_control(policy, metric, 0)
            is_worth_it = controlled.baseline > 0 and _width(controlled) < _WORTHWHILE_WIDTH * _width(plain)
        parts = (self.plain(policy, column, position) for position in range(positions))
        # Where the baseline has nothing in any replicate, there is no percentage for the control to make precise.
        return [
            self._with_control(policy, column, position) if is_worth_it and part.baseline else part
            for position, part in enumerate(parts)
        ]

    def _with_control(self, policy: str, column: str, position: int) -> Paired:
        place = self._controlled.index(policy), self._first[column] + position
        return self._residuals.at(*place).plus(self._means.at(*place))

    def _values(self, block: pl.DataFrame) -> tuple[list[str], Floats]:
        """Return a block's policies, and its values with shape (replicate, policy, value)."""
        policies = block["policy"].unique(maintain_order=True).to_list()
        columns = [
            (each.explode() if each.dtype.is_nested() else each).to_numpy().reshape(len(block), -1)
            for each in block.select(self._columns)
        ]
        widths = [each.shape[1] for each in columns]
        self._first = dict(zip(self._columns, itertools.accumulate(widths, initial=0), strict=False))
        return policies, np.hstack(columns).astype(float).reshape(-1, len(policies), sum(widths))


def _width(paired: Paired) -> float:
    low, high = paired.interval_pct
    return math.inf if math.isnan(low) else high - low
