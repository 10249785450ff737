"""The estimator of a scenario that has a history: the same forecast again, from all the reports so far."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from doseplan.inference.counts import HISTORY_WEEKS
from doseplan.inference.ensemble import by_day, with_more_infected
from doseplan.inference.estimator import Estimate
from doseplan.inference.fitting import Fitter, in_weeks
from doseplan.inference.observation import Record
from doseplan.inference.outlook import Forecaster
from doseplan.model.equations import Equations
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Observation
from doseplan.simulate.stepping import advanced

_ONWARD_RANK = 0.95
"""Where among the members' onward shares the one lies that is planned for. A plan for a high share loses little if the
true one is low, but one for a low share crowds its doses into few regions, and loses much if the true one is high."""
_LEAST_EFFECT, _MOST_EFFECT = 0.02, 50.0


@lru_cache(maxsize=1)
def _prepared(assumed: Equations) -> tuple[Equations, Record, Fitter, Forecaster, Floats]:
    """Return what all runs share: the equations to plan with, their tools, and the first forecast.

    That is of the cases from day 0 to past the horizon, with shape (day, region).
    """
    if ensemble := assumed.scenario.ensemble:
        assumed = assumed.with_epidemic(onward_share=float(np.interp(_ONWARD_RANK, (0, 1), ensemble.onward_shares)))
    forecaster = Forecaster(assumed, assumed.scenario.history)
    end = len(assumed.undosed.cases) + 2 * WEEK_DAYS + round(forecaster.days_to_case)
    return (
        assumed,
        Record(assumed),
        Fitter(assumed),
        forecaster,
        forecaster.built_in(forecaster.past).mean_cases(0, end),
    )


class Reforecaster:
    """Forecasts again at each decision, and moves the assumed epidemic by as much as the forecast has moved.

    The doses given so far, and whatever the user has changed, are known to multiply the cases by some factor. The
    reports are divided by it first, so that a campaign's effect is not taken for a trend and counted twice.
    """

    def __init__(self, assumed: Equations) -> None:
        assumed, self._record, self._fitter, self._forecaster, self._first = _prepared(assumed)
        self._assumed = assumed
        self._state = assumed.with_reservoir(assumed.start)
        self._cases = np.zeros((0, len(assumed.strata.regions)))
        """The assumed epidemic's cases so far, under the doses that were given, with shape (day, region)."""

    def estimate(self, observation: Observation, given_per_day: Callable[[int], Floats]) -> Estimate:
        """Return the estimate for now. `given_per_day` returns a past day's doses, by (treatment, stratum)."""
        assumed, today, no_error = self._assumed, int(observation.day), np.zeros(len(self._assumed.strata.regions))
        for day in range(len(self._cases), today):
            self._state, flows = advanced(assumed, self._state, day, 1, given_per_day(day))
            cases = assumed.strata.by_region(flows[assumed.outcomes.counted_flows["cases"]].sum(axis=0))
            self._cases = np.vstack([self._cases, cases])
        if not today:
            return Estimate(self._state, assumed, no_error)
        moved = self._moved(observation)
        delay_days, undosed = round(self._forecaster.days_to_case), assumed.undosed
        # The weeks of transmission count from day 0, so the fit begins with the one that is running.
        week = today // WEEK_DAYS
        own = in_weeks(undosed.infections)[week:]
        new = own * in_weeks(moved[delay_days:])[week:][: len(own)]
        infected = moved[WEEK_DAYS * week + delay_days // 2]
        states = [undosed.weekly_states[week], with_more_infected(assumed, undosed.weekly_states[week], infected)]
        fit = self._fitter.fit(np.array(states), np.stack([own, new], axis=1), week)
        transmission, infectious = (np.divide(b, a, np.ones_like(a), where=a > 0) for a, b in fit)
        pressure = undosed.pressure.copy()
        ahead = pressure[WEEK_DAYS * week :]
        ahead *= assumed.strata.from_regions(by_day(infectious, infected, len(ahead)))[:, None]
        weekly = np.vstack([np.ones((week, len(infected))), transmission])
        state = with_more_infected(assumed, self._state, moved[today + delay_days // 2])
        return Estimate(state, assumed.with_epidemic(weekly=weekly, undosed_pressure=pressure), no_error)

    def _moved(self, observation: Observation) -> Floats:
        """Return the new forecast of cases over the first, with shape (day, region), from day 0 to past the horizon."""
        today, reports = len(self._cases), self._record.so_far(observation, HISTORY_WEEKS * WEEK_DAYS)
        first, end = self._first, len(self._first)
        effect = np.clip(self._cases / first[:today], _LEAST_EFFECT, _MOST_EFFECT)
        days = today - reports.age_days - np.arange(len(reports.counts))[::-1]
        counts = reports.counts / np.where(days[:, None] < 0, 1, effect[np.clip(days, 0, today - 1)])
        moved: Floats = self._forecaster.built_in(reports._replace(counts=counts), today, is_pooled=True).mean_cases(
            0, end
        )
        return moved / first
