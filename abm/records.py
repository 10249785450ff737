"""From the daily totals of a finished batch to each replicate's `Course`, in real people, doses and money."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doseplan.abm.batch import Batch
from doseplan.abm.following import spread_of
from doseplan.abm.prepared import PreparedScenario
from doseplan.model.economy import Activity
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.depot import ledger_of

_VALUES_AT_ONCE = 400_000
"""Replicates are turned into courses a few at a time, so that the intermediate arrays stay in the processor's cache."""


class _Sums(NamedTuple):
    """The metrics of some days, with a first axis by replicate."""

    regional: dict[str, Floats]
    by_group: Floats


def run_to_the_horizon(batch: Batch) -> Iterator[Course]:
    """Step a batch to its end, and yield the record of each replicate in order."""
    earlier: list[_Sums] = []
    while not batch.is_finished:
        if batch.day == batch.first_kept_day + batch.kept_days:
            earlier = _sums(batch, earlier)
            batch.forget_flows()
        batch.step()
    batch.people.clear()
    for (rows, world), sums in zip(_parts(batch), _sums(batch, earlier), strict=True):
        yield from _courses(batch, rows, world, sums)


def course_so_far(batch: Batch) -> Course:
    """Return the record of a single replicate whose flows are all kept."""
    return next(_courses(batch, slice(0, 1), batch.worlds[0], _sums(batch, [])[0]))


def _parts(batch: Batch) -> Iterator[tuple[slice, PreparedScenario]]:
    """Yield a few replicates at a time, with the world that they share."""
    size = max(_VALUES_AT_ONCE // max(batch.daily.flows[0].size, batch.daily.people[0].size), 1)
    for rows, world in batch.stretches:
        for first in range(rows.start, rows.stop, size):
            yield slice(first, min(first + size, rows.stop)), world


def _sums(batch: Batch, earlier: list[_Sums]) -> list[_Sums]:
    """Return the metrics of the days that are kept, added to any `earlier` ones, for each of the `_parts`."""
    found = []
    for position, (rows, world) in enumerate(_parts(batch)):
        daily, by_group = _by_day(batch, rows, world)
        before = earlier[position] if earlier else _Sums(dict.fromkeys(daily, np.zeros(1)), np.zeros(1))
        regional = {metric: before.regional[metric] + each.sum(axis=-2) for metric, each in daily.items()}
        found.append(_Sums(regional, before.by_group + by_group))
    return found


def metrics_so_far(batch: Batch) -> dict[str, Floats]:
    """Return each past day's part of each metric in the first replicate, with shape (day, region)."""
    return {metric: each[0] for metric, each in _by_day(batch, slice(1), batch.worlds[0])[0].items()}


def _by_day(batch: Batch, rows: slice, world: PreparedScenario) -> tuple[dict[str, Floats], Floats]:
    """Return the metrics of the kept days, with shape (replicate, day, region), and the sum of `by_group`."""
    equations, weight, past = world.equations, world.people_per_agent, slice(batch.first_kept_day, batch.day)
    outcomes, levels, days = equations.outcomes, batch.depot.activity, np.diff(batch.days)[past, None, None]
    mean_state, flows, pool = (
        each[rows, : len(days)] * (weight / days)
        for each in (batch.daily.person_days, batch.daily.flows, batch.daily.pool_days)
    )
    mean_state *= world.stay_factors
    given = batch.daily.doses[rows, past] * (weight / days)
    # The workability cost is the square of the deviation from pro rata, so noise in the counts of doses given would
    # inflate it. It is therefore charged on the usable part of the doses sent.
    usable = equations.clinics.given_per_day(equations.supply.arriving(batch.doses_sent[rows])[:, past] / days, pool)
    deviation = equations.deviation(usable, equations.rule_shares(mean_state))
    discount = outcomes.discount(batch.days[past, None] + days[:, 0] / 2)
    activity = None
    if levels is not None:
        activity = Activity.moving((levels[past] + levels[1:][past]) / 2, np.diff(levels, axis=0)[past] / days[:, 0])
    states = [mean_state]
    if equations.scenario.intensive_care:
        # The overflow of intensive care is convex in the state, so the day's mean state would understate it. Two-point
        # Gauss quadrature takes the states at 1/sqrt(3) of a half day before and after midday.
        closing = batch.daily.people[rows, 1:][:, past] * weight
        swing = np.clip((closing - mean_state) / np.sqrt(3), -mean_state, mean_state)
        states = [mean_state - swing, mean_state + swing]

    shape = (len(mean_state), len(days), len(equations.strata.regions))
    daily = {metric: np.zeros(shape) for metric in outcomes.metrics}
    by_group: Floats = np.zeros(1)
    for state in states:
        for metric, rate in outcomes.rates(state, flows, given, deviation, discount, activity).items():
            daily[metric] += rate * (days[:, 0] / len(states))
        if len(equations.strata.groups) > 1:
            by_group = by_group + (outcomes.by_group(state, flows, discount) * (days / len(states))).sum(axis=1)
    return daily, by_group


def _courses(batch: Batch, rows: slice, world: PreparedScenario, sums: _Sums) -> Iterator[Course]:
    """Yield the records of some replicates that have the same world. Every array has a first axis by replicate."""
    equations, weight, depot = world.equations, world.people_per_agent, batch.depot
    outcomes, levels, sent = equations.outcomes, depot.activity, batch.doses_sent[rows].copy()
    people, given = batch.daily.people[rows] * weight, batch.daily.doses[rows] * weight
    regional, by_group = sums
    for metric, amount in equations.at_horizon(people[:, -1], None if levels is None else levels[-1]).items():
        regional[metric] += amount
    groups = outcomes.group_totals(by_group, people[:, -1])

    stocks, second_doses = batch.stocks, equations.second_doses_after(given)
    left = stocks.in_clinics[rows] + batch.clinics.opened[rows] * weight + stocks.in_transit(batch.day)[rows]
    lapsed, unsent = (
        np.broadcast_to(each.sum(axis=-1), len(batch.worlds))[rows] for each in (depot.lapsed, depot.stock)
    )
    new_cases = batch.new_cases[rows].copy()
    seconds = [None] * len(people) if second_doses is None else second_doses
    return (
        Course(
            strata=equations.strata,
            compartments=equations.compartments,
            treatments=equations.treatments,
            days=batch.days,
            people=people[row],
            stages=equations.structure.stages,
            by_group={metric: values[row] for metric, values in groups.items()},
            doses_sent=sent[row],
            doses_given=given[row],
            regional={metric: values[row] for metric, values in regional.items()},
            ledger=ledger_of(
                equations.supply,
                world.supplied,
                given[row],
                second,
                lapsed[row] + wasted.sum(),
                unsent[row] + left[row].sum(),
            ),
            second_doses=second,
            new_cases=new_cases[row],
            failed_solves=depot.failed_solves,
            activity=levels,
            spread=spread_of(batch.links[rows.start + row], world) if world.follows_cases and batch.links else None,
        )
        for row, (second, wasted) in enumerate(zip(seconds, stocks.wasted[rows], strict=True))
    )
