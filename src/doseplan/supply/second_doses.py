"""Second doses: when they fall due, and what they leave of the supply for first doses.

They use up supply and clinics' time. Protection follows from the first dose, so they have no flow in the equations.
"""

import numpy as np

from doseplan.errors import InputError
from doseplan.scenario.calendar import WEEK_DAYS, shifted
from doseplan.scenario.description import Description
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Floats


class SecondDoses:
    """The vaccine's second doses over the periods between `edges`, given the doses `supplied` in each."""

    def __init__(self, scenario: Description, interval_days: int, edges: Floats, supplied: Floats) -> None:
        self.interval_days, self.edges, self.supplied = interval_days, edges, supplied
        self.due = self.due_between(edges)
        """Entry [t, u] is the share of period u's first doses whose second doses fall in period t."""
        falling_due = _falling_due(scenario, interval_days, edges)
        self.owed = _as_soon_as_possible(falling_due, supplied, weekly_capacity(scenario, edges))
        """The second doses that are owed on day 0, by when they are given, with shape (period, region)."""
        spare_so_far = np.maximum(supplied.cumsum() - self.owed.sum(axis=1).cumsum(), 0)
        self.first_doses = _earliest_first_doses(spare_so_far, self.due)
        """The supply that is left for first doses, with shape (period,)."""
        self.reserved = float(supplied.sum() - self.first_doses.sum())
        """The total supply that is not released for first doses."""

    def due_between(self, edges: Floats) -> Floats:
        """Return the matrix that `due` would be for the periods between other `edges`."""
        return shifted(edges, self.interval_days)

    def following(self, first_doses: Floats, edges: Floats) -> Floats:
        """Return the second doses that follow these first doses, plus those owed on day 0.

        Both arrays have the shape (interval of `edges`, region).
        """
        elapsed = np.clip((edges[:, None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)
        doses: Floats = self.due_between(edges) @ first_doses + np.diff(elapsed, axis=0) @ self.owed
        return doses


def weekly_capacity(scenario: Description, edges: Floats, treatment: int = 0) -> Floats:
    """Return all the doses of a treatment's vaccine that can be given, with shape (period, region)."""
    name, vaccine = list(scenario.treatments.items())[treatment]
    per_week = np.inf if vaccine.capacity_per_week is None else vaccine.capacity_per_week
    by_region = scenario.strata.per_region(per_week, f"{product_key(name)}.capacity_per_week")
    return np.outer(np.diff(edges) / WEEK_DAYS, by_region)


def _falling_due(scenario: Description, interval_days: int, edges: Floats) -> Floats:
    """Return when the second doses that are owed on day 0 fall due, with shape (period, region)."""
    shares = np.tile(np.diff(np.minimum(edges / interval_days, 1))[:, None], len(scenario.regions))
    owed = np.array([region.second_doses_owed for region in scenario.regions.values()])
    too_many = owed > weekly_capacity(scenario, np.array([0, interval_days]))[0] * (1 + 1e-12)
    if too_many.any():
        name = scenario.strata.regions[too_many.argmax()]
        raise InputError(f"vaccine.capacity_per_week: '{name}' cannot give the second doses that it owes")
    for column, (name, region) in enumerate(scenario.regions.items()):
        due = scenario.by_day(region.second_doses_due, f"regions.{name}.second_doses_due")
        if total := sum(due.values()):
            share_of_day_past = np.clip(edges[:, None] - np.array(list(due)), 0, 1)
            shares[:, column] = np.diff(share_of_day_past @ np.array(list(due.values()))) / total
    falling_due: Floats = shares * owed
    return falling_due


def _as_soon_as_possible(falling_due: Floats, supplied: Floats, capacity: Floats) -> Floats:
    """Return when the owed doses are given, with shape (period, region).

    They come before any other dose, and so wait only for the supply or for the clinics.
    """
    given, overdue, stock = np.zeros_like(falling_due), np.zeros(falling_due.shape[1]), 0.0
    for period in range(len(given)):
        overdue, stock = overdue + falling_due[period], stock + supplied[period]
        possible = np.minimum(overdue, capacity[period])
        given[period] = possible * (stock / possible.sum()) if possible.sum() > stock else possible
        overdue, stock = overdue - given[period], max(stock - given[period].sum(), 0.0)
    return given


def _earliest_first_doses(spare_so_far: Floats, due: Floats) -> Floats:
    """Return the most first doses, period by period, that leave enough for the second doses due before the horizon.

    `spare_so_far` is the running total of the supply less the doses owed on day 0, with shape (period,).
    """
    # Entry [t, u] is the doses used by the end of period t for each first dose that is given in period u.
    used_so_far = (np.eye(len(due)) + due).cumsum(axis=0)
    first_doses = np.zeros(len(due))
    for period in range(len(due)):
        spare = (spare_so_far - used_so_far @ first_doses)[period:]
        doses = (spare / used_so_far[period:, period]).min()
        first_doses[period] = doses if doses > 1e-9 * spare_so_far[-1] else 0.0
    return first_doses
