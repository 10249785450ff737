"""An arm is one set of conditions under which policies are replayed, replicate after replicate."""

import io
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import polars as pl

from doseplan.simulate.policy import Policy

if TYPE_CHECKING:
    from doseplan.abm.replay import Replay

REGIONAL, BY_GROUP, PEOPLE = "regional.", "by_group.", "people."
"""The prefixes of the columns that hold lists: a metric by region or by group, and a stage's daily people."""


class Arm(Protocol):
    """Anything that gives the rows of a replicate. It must be picklable, since it is sent to the workers."""

    def rows(self, replicate: int) -> list[dict[str, Any]]:
        """Run the replicate with this number, and return one row per policy."""


@dataclass(frozen=True)
class PairedRuns:
    """An arm in which every policy meets the same luck in each replicate.

    Attributes:
        replay: The replay that runs the policies.
        policies: The policies, by name.
        by_region: Whether the rows also hold the list columns, with the results by region and by group.
        trajectories: How many of the first replicates keep their daily counts, if `by_region` is set.
    """

    replay: "Replay"
    policies: Mapping[str, Policy]
    by_region: bool = False
    trajectories: int = 0

    def rows(self, replicate: int) -> list[dict[str, Any]]:
        rows = []
        for name, policy in self.policies.items():
            course = self.replay.run(policy, replicate)
            row: dict[str, Any] = {"policy": name, "replicate": replicate, **course.totals}
            if self.by_region:
                regional = course.regional | {
                    "doses_given": course.strata.by_region(course.doses_given.sum(axis=(0, 1)))
                }
                row |= {REGIONAL + metric: values for metric, values in regional.items()}
                row |= {BY_GROUP + metric: values for metric, values in course.by_group.items()}
                # Later replicates get empty lists, so that every row has the same columns.
                days = None if replicate < self.trajectories else 0
                row |= {PEOPLE + stage: people[:days].ravel() for stage, people in course.by_stage().items()}
            rows.append(row)
        if any("failed_solves" in row for row in rows):
            rows = [row | {"failed_solves": row.get("failed_solves", 0)} for row in rows]
        return rows


def run_chunk(arm: Arm, replicates: range) -> tuple[bytes, float]:
    """Run some replicates, and return their rows as Parquet and the seconds that the quickest of them took."""
    rows, seconds = [], np.inf
    for replicate in replicates:
        began = time.perf_counter()
        rows += arm.rows(replicate)
        seconds = min(seconds, time.perf_counter() - began)
    # Polars would give arrays of equal length a fixed-size type, which could not be joined with other chunks' lists.
    lists = {name: pl.List(pl.Float64) for name, value in rows[0].items() if isinstance(value, np.ndarray)}
    columns = [pl.Series(name, [row[name] for row in rows], lists.get(name)) for name in rows[0]]
    buffer = io.BytesIO()
    pl.DataFrame(columns).with_columns(pl.col(lists).cast(pl.List(pl.Float64))).write_parquet(buffer, statistics=False)
    return buffer.getvalue(), seconds


def load_engines() -> None:
    """Import what a replay needs, so that a worker can do this before its first replicate."""
    import doseplan.abm.replay  # noqa: F401
