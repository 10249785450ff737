"""The observation model: what reports count, and how late and how noisy they are.

Reports have the shape (day, region), and NaN stands for one that is missing. A report that covers several days is
spread evenly over them.
"""

import datetime
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from doseplan.errors import InputError
from doseplan.inference.cleaning import each_screened, without_excluded
from doseplan.inference.generations import Generations
from doseplan.model.equations import Equations
from doseplan.scenario.estimation import History, Reported
from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import Strata
from doseplan.simulate.depot import HISTORY_DAYS
from doseplan.simulate.policy import Observation


@dataclass(frozen=True)
class Reporting:
    """How the reports stand to the equations' cases."""

    cases_per_report: Floats
    """The cases behind each count, with shape (region,)."""
    delay_days: int
    """The days from a case to the count that stands for it, including any wait for a later outcome."""

    @classmethod
    def of(cls, generations: Generations, strata: Strata, estimation: Reported) -> Self:
        """Return the reporting that these settings describe for a model."""
        outcome = estimation.reported_outcome
        if not generations.per_infection(outcome).all():
            raise InputError(f"scenario.estimation.reported_outcome: the scenario has no {outcome} to report")
        per_report = 1 / generations.per_infection(outcome)
        if estimation.infections_per_case is not None:
            per_report = strata.per_region(estimation.infections_per_case, "estimation.infections_per_case")
        lag_days = float(np.mean(generations.days_to(outcome) - generations.days_to("cases")))
        return cls(per_report * generations.per_infection("cases"), estimation.reporting_delay_days + round(lag_days))

    def age_days(self, last_date: datetime.date, date: datetime.date) -> int:
        """Return how many days before `date` the cases in the report of `last_date` began."""
        return (date - last_date).days + self.delay_days


class Series(NamedTuple):
    """The reports that are believed at some moment."""

    counts: Floats
    age_days: int
    """How many days ago the cases in the last of `counts` began."""


class Record:
    """All the reports that a policy has during a run: the scenario's history, if it has one, and then its own."""

    def __init__(self, assumed: Equations) -> None:
        self._strata, self._history = assumed.strata, assumed.scenario.history
        if self._history:
            assert assumed.scenario.start is not None
            self._reporting = Reporting.of(Generations(assumed), assumed.strata, self._history.estimation)
            self._before = history_of(self._history, assumed.strata, assumed.scenario.start, self._reporting)

    def so_far(self, observation: Observation, days: int) -> Series:
        """Return the reports of so many last `days` up to a decision, screened, by (day, ..., region).

        The middle axis is by replicate, if the observation is of several.
        """
        own = np.moveaxis(self._strata.by_region(observation.reported_cases), -2, 0)
        age_days = round(observation.reporting_delay_days) + 1
        if not self._history:
            return Series(each_screened(own[-days:]), age_days)
        history_age_days = len(own) - HISTORY_DAYS + self._before.age_days
        new_days = max(history_age_days - age_days, 0) if observation.reported_share else 0
        own = own[-days:] / (observation.reported_share or 1) / self._reporting.cases_per_report
        later = np.concatenate([np.full((min(new_days, days), *own.shape[1:]), np.nan), own])[len(own) :]
        last_date = self._history.last_date + datetime.timedelta(new_days)
        later = without_excluded(later, last_date, self._history.estimation)
        before = np.expand_dims(self._before.counts[-days:], tuple(range(1, own.ndim - 1)))
        counts = np.concatenate([np.broadcast_to(before, (len(before), *own.shape[1:])), later])[-days:]
        return Series(each_screened(counts, self._history.estimation.zeros_are_real), history_age_days - new_days)


def history_of(history: History, strata: Strata, start: datetime.date, reporting: Reporting) -> Series:
    """Return the past reports as they stand on the `start` date."""
    counts = np.array([history.reports[region] for region in strata.regions], dtype=float).T
    return Series(counts, reporting.age_days(history.last_date, start))
