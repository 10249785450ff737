"""An arm is one set of conditions under which policies are replayed, replicate after replicate."""

import io
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import polars as pl

from doseplan.experiments.analysis.tables import outcomes_by_place
from doseplan.experiments.store.parts import PEOPLE
from doseplan.model.equations import Scenario
from doseplan.scenario.behaviour import Behaviour, at_work
from doseplan.simulate.course import Course
from doseplan.simulate.policy import Policy, takes_batches

if TYPE_CHECKING:
    from doseplan.abm.engines.run import Engine
    from doseplan.abm.replay import Replay
    from doseplan.abm.runner import Runner

SPREAD, STILL_INFECTED = "spread.", "still_infected"
"""The prefix of the list columns that hold a `Spread`, and the list of one number: the infected at the horizon."""

BLOCK_RUNS = 40
"""The runs in a Latin hypercube. An event whose chance is a multiple of 5% then happens in exactly that share."""
LUCK_DRIVEN = {
    "contact_swing",
    "forecast_error",
    "late_deliveries",
    "late_lots_days",
    "short_deliveries",
    "uncertain",
    "samples",
}
"""The behaviours whose effect differs from one replicate to the next."""
_FIRST_BLOCK = 1 << 32
_VALUES_IN_A_FILE = 1_000_000
"""A file is written and read whole, so the daily counts of many regions are spread over several."""

Row = dict[str, Any]


class Arm(Protocol):
    """Anything that gives the rows of replicates. It must be picklable, since it is sent to the workers."""

    @property
    def batch_size(self) -> int:
        """How many replicates are best asked for at once."""

    def rows(self, replicates: range) -> list[Row]:
        """Run the replicates with these numbers, and return one row per replicate and policy, in that order."""


@dataclass(frozen=True)
class World:
    """An arm that replays policies in one world, where they all meet the same luck in each replicate.

    Attributes:
        replay: The replay that runs the policies.
        policies: The policies, by name.
        by_region: Whether the rows also hold the list columns, with the results by region and by group.
        trajectories: How many of the first replicates keep their daily counts. With None, no row has those columns.
        in_pairs: Whether the replicates are mirrored pairs. Their analysis must then take each pair as one observation.
        runs: Whether to run the replay's agents, or else the `expected` or `rough` runs of `Runner`.
        block: If above 1, each of the arm's replicates is the mean of so many runs that form a Latin hypercube.
    """

    replay: "Replay"
    policies: Mapping[str, Policy]
    by_region: bool = True
    trajectories: int | None = None
    in_pairs: bool = False
    runs: Literal["agents", "expected", "rough"] = "agents"
    block: int = 1

    @property
    def batch_size(self) -> int:
        """How many replicates are stepped together. It is 1 if a policy takes them one by one, and so sets the pace."""
        return max(self._runner.batch_size // self.block, 1) if all(map(takes_batches, self.policies.values())) else 1

    @property
    def _runner(self) -> "Runner":
        runner = self.replay._runner
        return runner if self.runs == "agents" else runner.expected if self.runs == "expected" else runner.rough

    def rows(self, replicates: range) -> list[Row]:
        from doseplan.abm.replicates import Replicates

        numbers = run_numbers(replicates, self.block)
        runs = Replicates(self.replay.seed, numbers, in_pairs=self.in_pairs, block=self.block)
        found: list[list[Row]] = [[] for _ in self.policies]
        runner, keeps_people = self._runner, numbers[0] < (self.trajectories or 0)
        for position, course in runner.courses(list(self.policies.values()), runs, keeps_people):
            found[position].append(self._row(course, numbers[len(found[position])], runner.central.equations.infected))
        drawn: list[Row] = [{}] * len(replicates)
        if self.block == 1:
            drawn = [dict(zip(runner.inputs.keys, each, strict=True)) for each in runner.inputs.draws(runs).tolist()]
        by_policy = (
            [
                {"policy": name, "replicate": number} | row | inputs
                for number, row, inputs in zip(replicates, self._means(own), drawn, strict=True)
            ]
            for name, own in zip(self.policies, found, strict=True)
        )
        rows = list(itertools.chain.from_iterable(zip(*by_policy, strict=True)))
        if any("failed_solves" in row for row in rows):
            rows = [row | {"failed_solves": row.get("failed_solves", 0)} for row in rows]
        return rows

    def _row(self, course: Course, replicate: int, infected: list[int]) -> Row:
        row: Row = course.totals
        if self.by_region:
            row |= outcomes_by_place(course)
            row[STILL_INFECTED] = course.people[-1, infected].sum().reshape(1)
            if spread := course.spread:
                parts = spread._asdict() | {"by_route": np.sum(list(spread.by_route.values()), axis=1)}
                row |= {SPREAD + name: np.atleast_1d(values) for name, values in parts.items()}
        if self.trajectories is not None:
            # Later replicates get empty lists, so that every row has the same columns.
            days = None if replicate < self.trajectories else 0
            row |= {PEOPLE + stage: people[:days].flatten() for stage, people in course.by_stage().items()}
        return row

    def _means(self, runs: list[Row]) -> Iterator[Row]:
        """Yield the mean of each block of one policy's runs."""
        for first in range(0, len(runs), self.block):
            yield runs[first] if self.block == 1 else mean_row(runs[first : first + self.block])


def has_shared_luck(scenario: Scenario, behaviour: Behaviour) -> bool:
    """Return whether replicates differ in more than individual chance."""
    return not LUCK_DRIVEN.isdisjoint(at_work(scenario, behaviour))


def has_many_strata(replay: "Replay") -> bool:
    """Return whether there are so many strata that expected-value runs are no longer nearly free."""
    return len(replay.scenario.strata) > 10


def run_numbers(replicates: range, block: int) -> tuple[int, ...]:
    """Return the numbers of the runs behind some replicates, each of which is the mean of `block` runs."""
    # Blocks have numbers of their own, so that their luck is independent of that of the single replicates.
    first = _FIRST_BLOCK * (block > 1)
    return tuple((first + each) * block + run for each in replicates for run in range(block))


def mean_row(runs: list[Row]) -> Row:
    """Return the mean of some runs. Failed solves are added up, so that none is hidden."""
    totals = {name: sum(run[name] for run in runs) for name in runs[0]}
    return {name: each if name == "failed_solves" else each / len(runs) for name, each in totals.items()}


def run_chunk(arm: Arm, replicates: range) -> tuple[dict[range, bytes], float]:
    """Run some replicates. Return their rows as Parquet files, by replicates, and the mean seconds that each took."""
    began = time.perf_counter()
    rows = arm.rows(replicates)
    seconds, rows_each = (time.perf_counter() - began) / len(replicates), len(rows) // len(replicates)
    size = math.ceil(_VALUES_IN_A_FILE / sum(np.size(value) for row in rows[:rows_each] for value in row.values()))
    files = {}
    for first in range(0, len(replicates), size):
        some, rows, buffer = rows[: size * rows_each], rows[size * rows_each :], io.BytesIO()
        table = pl.DataFrame([_column(name, [row[name] for row in some]) for name in some[0]])
        table.write_parquet(buffer, statistics=False)
        files[replicates[first : first + size]] = buffer.getvalue()
    return files, seconds


def _column(name: str, values: list[Any]) -> pl.Series:
    # Polars would give arrays of equal length a fixed-size type, which could not be joined with other chunks' lists.
    kind = pl.List(pl.Float64) if isinstance(values[0], np.ndarray) else None
    return pl.Series(name, values) if kind is None else pl.Series(name, values, kind).cast(kind)


def load_engine(engine: "Engine") -> None:
    """Make a tiny run, so that a worker compiles or loads an engine's kernels before they are needed."""
    from doseplan.abm.replay import Replay
    from doseplan.control.rules import NoTreatment
    from doseplan.presets import two_jurisdictions

    Replay(two_jurisdictions(horizon_days=1), engine=engine, agents=100).run(NoTreatment())
