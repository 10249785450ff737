"""The tables of docs/reference/results.md that come from the equations, and helpers for all tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.plan import Plan
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.course import Course

REGIONAL, BY_GROUP = "regional.", "by_group."
"""The prefixes of the columns of a run that hold lists: a metric by region, and by group."""
SCENARIO, RECORD, BACKTEST = "scenario", "record", "backtest"
"""The worlds of comparisons.csv that are not a study's own."""
EQUATIONS, DIRECT, REPLAY = "equations", "direct", "replay"
"""Its kinds of evidence, apart from those of past dates."""
EVERYONE = "all"
"""Its `axis` for the whole population. The others are "region" and "group"."""
ROUNDING_PCT = 1e-5
"""A gain below this, in percent, is within the error of the integration and counts as none."""

_OTHER_COLUMNS = ("policy", "replicate", "day", "region", "activity")
_LEAST_REBOUND_PEOPLE = 10


def last_day_before_rebound(infected: Floats) -> int | None:
    """Return the last index in a daily curve of infected people after which it rebounds, or None if it never does.

    To rebound is to double at least, from above zero to `_LEAST_REBOUND_PEOPLE` or more.
    """
    ahead = np.maximum.accumulate(infected[::-1])[::-1]
    rebounds = np.flatnonzero((ahead >= 2 * infected) & (ahead >= _LEAST_REBOUND_PEOPLE) & (infected > 0))
    return int(rebounds[-1]) if len(rebounds) else None


def stage_column(stage: str) -> str:
    """Return the column for a stage's people in the trajectories, which is its name unless another column has that."""
    return f"{stage} [people]" if stage in _OTHER_COLUMNS else stage


def people_in(stages: Iterable[str]) -> pl.Expr:
    """Return the sum of some stages' columns in the trajectories."""
    return pl.sum_horizontal(map(stage_column, stages))


def frame(rows: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """Return rows as a table, with an empty cell for each NaN."""
    return pl.DataFrame(list(rows), infer_schema_length=None).fill_nan(None)


def grid(**axes: Sequence[Any] | Floats) -> pl.DataFrame:
    """Return a table with a column per axis and a row for every combination of their values.

    The last axis runs fastest, so an array with these axes can be added as a column with `ravel()`.
    """
    positions = np.indices([len(values) for values in axes.values()]).reshape(len(axes), -1)
    return pl.DataFrame(
        pl.Series(name, values)[each] for (name, values), each in zip(axes.items(), positions, strict=True)
    )


def by_policy(outcomes: pl.DataFrame, metric: str) -> dict[str, Floats]:
    """Return each policy's values of a metric, in the order of the replicates."""
    groups = outcomes.select("policy", metric).partition_by("policy", as_dict=True, maintain_order=True)
    return {str(name): rows[metric].to_numpy() for (name,), rows in groups.items()}


def replicates_in(outcomes: pl.DataFrame) -> Ints:
    """Return the numbers of the replicates in a table of outcomes, in the order of `by_policy`."""
    return outcomes["replicate"].unique(maintain_order=True).to_numpy()


def without_lists(block: pl.DataFrame) -> pl.DataFrame:
    """Return a block of runs without its list columns, which hold the values by region and by day."""
    return block.select(name for name, dtype in block.schema.items() if not dtype.is_nested())


def outcomes_by_place(course: Course) -> dict[str, Any]:
    """Return the list columns of a run: its metrics and doses by region, and its metrics of health by group."""
    regional = course.regional | {"doses_given": course.strata.by_region(course.doses_given.sum(axis=(0, 1)))}
    row = {REGIONAL + metric: values for metric, values in regional.items()}
    return row | {BY_GROUP + metric: values for metric, values in course.by_group.items()}


def outcomes_of(courses: Mapping[str, Course]) -> pl.DataFrame:
    """Return each policy's totals and list columns, as a row."""
    return pl.DataFrame([{"policy": name} | each.totals | outcomes_by_place(each) for name, each in courses.items()])


def first_period(shipments: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of shipments.csv for the first period in which its first policy, the advised one, sends any."""
    sending = shipments.filter(pl.col("doses") > 0, policy=shipments["policy"][0])
    return shipments.filter(day=sending["day"][0] if len(sending) else 0.0)


def deterministic_table(scenario: Scenario, courses: Mapping[str, Course]) -> pl.DataFrame:
    """Return the totals by the equations, with one row per policy."""
    population = float(equations_of(scenario).population.sum())
    return frame({"policy": name, "population": population, **course.totals} for name, course in courses.items())


def deterministic_regions(courses: Mapping[str, Course]) -> pl.DataFrame:
    """Return the metrics and the doses given by the equations, with one row per policy and region."""
    return pl.concat(
        grid(policy=[name], region=course.strata.regions).with_columns(
            **course.regional, doses_given=course.strata.by_region(course.doses_given.sum(axis=(0, 1)))
        )
        for name, course in courses.items()
    )


def deterministic_groups(courses: Mapping[str, Course]) -> pl.DataFrame:
    """Return the metrics of health and the doses given by the equations, with one row per policy and group."""
    return pl.concat(
        grid(policy=[name], group=course.strata.groups).with_columns(
            **course.by_group, doses_given=course.strata.by_group(course.doses_given.sum(axis=(0, 1)))
        )
        for name, course in courses.items()
    )


def deterministic_trajectories(name: str, course: Course) -> pl.DataFrame:
    """Return the people in each stage of one policy's course, with one row per day and region."""
    columns = {stage_column(stage): people.ravel() for stage, people in course.by_stage().items()}
    if course.activity is not None:
        columns["activity"] = course.activity.ravel()
    return grid(policy=[name], day=course.days, region=course.strata.regions).with_columns(**columns)


def schedule_table(scenario: Scenario, courses: Mapping[str, Course]) -> pl.DataFrame:
    """Return the doses sent and given, with one row per policy, decision period, stratum and treatment.

    If the scenario has no decision periods, each day is a period.
    """
    tables = []
    for name, course in courses.items():
        strata = course.strata
        # The index in `course.days` at which each period opens. `reduceat` sums the days from each one to the next.
        opening = np.unique(course.days.searchsorted(equations_of(scenario).decision_edges[:-1] - 1e-9))
        opening = opening[opening < len(course.days) - 1]
        edges = np.append(course.days[opening], course.days[-1])
        treatments = pl.Series(course.treatments, dtype=pl.String)
        rows = grid(policy=[name], day=opening, region=strata.regions, group=strata.groups, treatment=treatments)  # type: ignore[arg-type]
        doses, given = (
            np.add.reduceat(each, opening).swapaxes(1, 2).ravel() for each in (course.doses_sent, course.doses_given)
        )
        days = np.repeat(np.diff(edges), len(strata) * len(treatments))
        rows = rows.insert_column(2, pl.Series("days", days)).with_columns(doses=doses, doses_given=given)
        if (second := _second_doses(scenario, course)) is not None:
            rows = rows.with_columns(second_doses=np.add.reduceat(second, opening).swapaxes(1, 2).ravel())
        if course.activity is not None:
            closing = strata.from_regions(course.activity[[*opening[1:], -1]])
            rows = rows.with_columns(activity=np.repeat(closing.ravel(), len(treatments)))
        tables.append(rows)
    return with_dates(pl.concat(tables), scenario)


def with_dates(table: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    """Return the table with a `date` for each `day`, or unchanged if the scenario has no start date."""
    if scenario.start is None:
        return table
    return table.with_columns(date=(pl.lit(scenario.start) + pl.duration(days=pl.col("day"))).cast(pl.String))


def _second_doses(scenario: Scenario, course: Course) -> Floats | None:
    """Return the second doses that fall due, with shape (day, treatment, stratum), or None if the vaccine has none.

    They follow the first doses that were sent. Those already owed on day 0 are known only by region, so they are split
    among its groups in proportion to the people who have had a first dose.
    """
    equations = equations_of(scenario)
    if (second := equations.supply.second_doses) is None:
        return None
    strata = equations.strata
    doses = np.zeros_like(course.doses_sent)
    # The small share of the population avoids dividing by zero in a region where nobody has had a dose.
    dosed = equations.population - equations.reached(equations.start)[0] + 1e-6 * equations.population
    owed = second.following(np.zeros((len(doses), len(strata.regions))), course.days)
    doses[:, 0] = strata.from_regions(owed / strata.by_region(dosed)) * dosed
    doses[:, 0] += second.due_between(course.days) @ course.doses_sent[:, 0]
    return doses


def dose_value_table(plans: Mapping[str, Plan]) -> pl.DataFrame:
    """Return the value of one more dose, with one row per plan, interval and treatment."""
    return pl.concat(
        grid(policy=[name], day=plan.timetable.days[:-1], treatment=plan.timetable.treatments).with_columns(
            value=plan.dose_values.ravel()
        )
        for name, plan in plans.items()
    )
