"""Doses by date: the supply of a campaign, what was really delivered, and who received it."""

import datetime
from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from doseplan.country.ages import in_turn
from doseplan.country.tables import Country
from doseplan.model.equations import Scenario
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.products import Treatment, ranks_of
from doseplan.scenario.schema import Floats

MOST_WEEKS = 13
"""The longest horizon that a folder gets by default."""


@dataclass(frozen=True)
class Supply:
    """The national doses on each day from `first_date` on. `per_day` has the shape (day,)."""

    first_date: datetime.date
    per_day: Floats

    @classmethod
    def of(cls, doses: dict[datetime.date, float]) -> Self:
        """Return the supply in which each date's doses are spread evenly until the next date.

        The last date's doses last for the median gap between dates, or for a week if there is only one date.
        """
        dates = sorted(doses)
        gaps = np.diff([date.toordinal() for date in dates]).tolist()
        gaps.append(int(np.median(gaps)) if gaps else WEEK_DAYS)
        return cls(dates[0], np.repeat([doses[date] / gap for date, gap in zip(dates, gaps, strict=True)], gaps))

    def days_left(self, date: datetime.date) -> int:
        """Return the number of days from `date` to the end of the supply."""
        return len(self.per_day) - (date - self.first_date).days

    def between(self, first: datetime.date, days: int, go_on: bool = False) -> Floats:
        """Return the doses on each of `days` days from `first`, with shape (day,).

        There are none before the supply begins. After it ends there are none either, unless `go_on` continues the mean
        of its last week.
        """
        rows = np.arange(days) + (first - self.first_date).days
        after = self.per_day[-WEEK_DAYS:].mean() if go_on else 0.0
        inside = self.per_day[np.clip(rows, 0, len(self.per_day) - 1)]
        return np.where(rows < 0, 0.0, np.where(rows < len(self.per_day), inside, after))


def supply_table(country: Country) -> Supply | None:
    """Return the supply from its own table, or else from the deliveries, or None if there is neither."""
    if "supply" in country.tidy:
        return Supply.of(dict(country.tidy["supply"].group_by("date").agg(pl.col("doses").sum()).rows()))
    if (span := delivery_span(country)) is None:
        return None
    return Supply(span[0], delivered(country, span[0], (span[1] - span[0]).days).sum(axis=1))


def delivery_span(country: Country) -> tuple[datetime.date, datetime.date] | None:
    """Return the first date that the deliveries cover and the first date after that span, or None without any.

    The last delivery covers the median gap between deliveries, or a week if there is only one date.
    """
    if not country.has("deliveries", "doses"):
        return None
    dates = country.tidy["deliveries"]["date"].unique().sort().to_list()
    usual = int(np.median(np.diff([date.toordinal() for date in dates]))) if len(dates) > 1 else WEEK_DAYS
    return dates[0], dates[-1] + datetime.timedelta(usual)


def delivered(country: Country, first: datetime.date, days: int) -> Floats:
    """Return the doses in the table of deliveries on `days` days from `first`, with shape (day, region)."""
    doses = np.zeros((days, len(country.regions)))
    if "deliveries" in country.tidy:
        table = country.tidy["deliveries"].with_columns(day=(pl.col("date") - first).dt.total_days())
        table = table.filter(pl.col("day").is_between(0, days - 1))
        np.add.at(
            doses,
            (table["day"].to_numpy(), np.array(country.positions(table["region"]), dtype=int)),
            table["doses"].to_numpy(),
        )
    return doses


def really_sent(
    country: Country, supply: Supply | None, shares: Floats, first: datetime.date, days: int, go_on: bool = False
) -> Floats:
    """Return the doses that were really sent on `days` days from `first`, with shape (day, region).

    They are the deliveries and, once those end, the supply split by `shares`. Supply from before the first delivery is
    not added, since that delivery may include it. `go_on` is as in `Supply.between`.
    """
    doses, span = delivered(country, first, days), delivery_span(country)
    if supply is not None:
        known = 0 if span is None else max((span[1] - first).days, 0)
        doses[known:] += np.outer(supply.between(first, days, go_on)[known:], shares)
    return doses


def first_doses(
    doses: Floats, room: Floats, second_dose_days: int | None, owed: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the first doses among `doses`, with shape (day, region), and the second doses owed at the end.

    Second doses are served first once they are due. Those `owed` at the outset, and those returned, have the shape (day
    on which they fall due, region). `room` is the people in each region who would still take a first dose. Doses that
    nobody can take are left out.
    """
    interval = second_dose_days or 0
    falling_due = deque(owed if owed is not None and len(owed) else np.zeros((interval, len(room))))
    firsts, overdue, room = np.zeros_like(doses), np.zeros(len(room)), room.copy()
    for day, arriving in enumerate(doses):
        if interval:
            overdue = overdue + falling_due.popleft()
        seconds = np.minimum(overdue, arriving)
        overdue = overdue - seconds
        firsts[day] = np.minimum(arriving - seconds, room)
        room -= firsts[day]
        if interval:
            falling_due.append(firsts[day])
    still_owed = np.reshape(list(falling_due), (interval, len(room)))
    still_owed[:1] += overdue
    return firsts, still_owed


def sent_before(country: Country, supply: Supply | None, shares: Floats, date: datetime.date, go_on: bool) -> Floats:
    """Return the doses sent from the first known date until the day before `date`, with shape (day, region)."""
    firsts = [date, *([supply.first_date] if supply else []), *(delivery_span(country) or ())]
    return really_sent(country, supply, shares, min(firsts), (date - min(firsts)).days, go_on)


def evened(doses: Floats, period_days: int = WEEK_DAYS) -> Floats:
    """Return daily doses, with shape (day, region or stratum), spread evenly within each period."""
    opening = np.arange(0, len(doses), period_days)
    days = np.diff(opening, append=len(doses))
    return np.repeat(np.add.reduceat(doses, opening) / days[:, None], days, axis=0)


@dataclass(frozen=True)
class Queue:
    """Who waits for a first dose, and in which order.

    `eligible` and `willing` are people, with shape (region, group), including any who have already had a dose. `rank`
    has the shape (group,), and the lowest is served first.
    """

    eligible: Floats
    willing: Floats
    rank: Floats

    @classmethod
    def of(cls, scenario: Scenario, vaccine: Treatment, people: Floats) -> Self:
        """Return the queue that the vaccine's settings imply. Groups that its priority leaves out come last."""
        eligible, refusing = (
            scenario.strata.per_stratum(getattr(vaccine, key), f"vaccine.{key}").reshape(people.shape)
            for key in ("eligible", "hesitancy")
        )
        return cls(
            people * eligible, people * eligible * (1 - refusing), ranks_of(vaccine.priority, scenario.groups)[0]
        )

    @property
    def shares(self) -> Floats:
        """Each region's pro rata share, which is its share of the eligible, with shape (region,)."""
        shares: Floats = self.eligible.sum(axis=1) / max(self.eligible.sum(), 1e-300)
        return shares

    def by_group(self, firsts: Floats, done: Floats | float = 0.0) -> Floats:
        """Split first doses, with shape (day, region), and return them with shape (day, region, group).

        `done` is the people who have already had a first dose, with shape (region, group).
        """
        so_far = in_turn(firsts.cumsum(axis=0), np.maximum(self.willing - done, 0), self.rank)
        return np.maximum(np.diff(so_far, axis=0, prepend=0), 0)
