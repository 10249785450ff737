"""A vaccine's series of doses, which all draw on one supply, and when each later dose is allowed."""

from dataclasses import dataclass, replace

import numpy as np

from doseplan.scenario.schema import Floats
from doseplan.supply.sharing import share_covered


@dataclass(frozen=True, eq=False)
class Series:
    """The treatments that are doses of one vaccine.

    A `dose` below is a position in `rows`, so the second dose is 1. An array `given` holds the doses of all
    treatments in the first few intervals of some `edges`, with shape (..., interval, treatment, stratum).

    Attributes:
        rows: The row of each dose in an array of treatments.
        interval_days: For each dose, the least time since the one before. The first is 0.
        earlier: The people whose first dose is long enough before day 0 for the second, with shape (stratum,).
        newly: Those whose first doses are spread evenly over the last interval before day 0.
    """

    rows: tuple[int, ...]
    interval_days: tuple[int, ...]
    earlier: Floats
    newly: Floats

    @property
    def later(self) -> range:
        """The doses after the first."""
        return range(1, len(self.rows))

    def share_due(self, dose: int, edges: Floats, days: Floats) -> Floats:
        """Return the share of each interval's previous doses after which this dose is allowed by each of `days`.

        The result has the shape (day, interval). Doses are taken to be spread evenly within an interval.
        """
        shares: Floats = np.clip((days[:, None] - self.interval_days[dose] - edges[:-1]) / np.diff(edges), 0, 1)
        return shares

    def due_from_before(self, dose: int, days: Floats) -> Floats:
        """Return those dosed before day 0 who are allowed this dose by each of `days`, with shape (day, stratum)."""
        elapsed = np.minimum(days / max(self.interval_days[dose], 1e-9), 1)
        due: Floats = (self.earlier + elapsed[:, None] * self.newly) * (dose == 1)
        return due

    def waiting(self, dose: int, edges: Floats, given: Floats, days: Floats) -> Floats:
        """Return those who are allowed this dose by each of `days` and lack it, with shape (..., day, stratum)."""
        shares = self.share_due(dose, edges[: given.shape[-3] + 1], days)
        before, own = (given.take(self.rows[each], axis=-2) for each in (dose - 1, dose))
        due = self.due_from_before(dose, days) + shares @ before
        waiting: Floats = np.maximum(due - own.sum(axis=-2, keepdims=True), 0)
        return waiting

    def turning_days(self, dose: int, edges: Floats) -> Floats:
        """Return the days after day 0 on which the doses that are allowed, or those that are sent, can change pace."""
        days = np.unique(np.concatenate([edges[1:], edges + self.interval_days[dose]]).round(9))
        within: Floats = days[(days > 0) & (days <= edges[-1] + 1e-9)]
        return within

    def on_time(self, edges: Floats, given: Floats, supplied: Floats, on_the_way: Floats) -> tuple[Floats, Floats]:
        """Return the doses of the period after `given` if everyone's series is completed as soon as it is allowed.

        `supplied` is the vaccine in stock and arriving in this period, followed by that of each later one. `on_the_way`
        is what has been sent and not yet given, with shape (..., treatment, stratum).

        Returns:
            The most first doses that leave enough for all later ones that fall due before the horizon, and those later
            doses of this period, with shape (..., later dose, stratum).
        """
        period = given.shape[-3]
        start, end, ends = edges[period], edges[period + 1], edges[period + 1 :]
        later = np.zeros((*given.shape[:-3], len(self.later), given.shape[-1]))
        owed, doses_per_first = np.zeros(supplied.shape), np.ones(len(ends))
        first_on_the_way = on_the_way[..., self.rows[0], :].sum(axis=-1, keepdims=True)
        for dose in self.later:
            # Doses go out at a steady rate, which must never get ahead of those who are allowed one.
            days, coming = self.turning_days(dose, edges), on_the_way[..., self.rows[dose], None, :]
            days = days[(days > start + 1e-9) & (days < end + 1e-9)]
            waiting = self.waiting(dose, edges, given, days) - coming
            later[..., dose - 1, :] = np.maximum(waiting / (days - start)[:, None], 0).min(axis=-2) * (end - start)
            # This dose follows a first dose by all the intervals so far.
            whole = self._as_second(dose)
            owed += np.maximum(whole.waiting(1, edges, given, ends) - coming, 0).sum(axis=-1)
            owed += whole.share_due(1, np.array([start - 1e-6, start]), ends)[:, 0] * first_on_the_way
            doses_per_first += whole.share_due(1, edges[period : period + 2], ends)[:, 0]
        now = supplied[..., 0]
        later *= share_covered(now, later.sum(axis=(-2, -1)))[..., None, None]
        lasting = ((supplied.cumsum(axis=-1) - owed) / doses_per_first).min(axis=-1)
        first = np.minimum(lasting, now - later.sum(axis=(-2, -1)))
        return np.where(first > 1e-9 * now, first, 0.0), later

    def _as_second(self, dose: int) -> "Series":
        """Return the series of only the first dose and this one."""
        return replace(
            self, rows=(self.rows[0], self.rows[dose]), interval_days=(0, sum(self.interval_days[: dose + 1]))
        )
