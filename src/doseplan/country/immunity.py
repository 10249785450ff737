"""Who is immune on a date: from before the outbreak, by infection since, and by past campaigns."""

import datetime
from typing import NamedTuple

import numpy as np

from doseplan.country.ages import attack_rates
from doseplan.country.tables import Country
from doseplan.model.demography import demography_of
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.declaration import SUSCEPTIBLE
from doseplan.scenario.schema import Floats

_LEAST_SPENT, _MOST_SPENT = 0.5, 0.9
"""The shares of those who were not immune before, between which the cap on the infections so far lies."""
_WEEKS_LEFT = 8
"""Within those, the cap leaves people for so many more weeks at the present rate of infection."""


class Immunity(NamedTuple):
    """The people who are immune, with shape (region, group), and the regions in which their number was capped."""

    people: Floats
    capped: list[str]


class Doses(NamedTuple):
    """First doses before the start: the day of each round, which is negative, and its coverage by (region, group)."""

    days: Floats
    coverage: Floats

    def protected(self, frame: Scenario, days: Floats) -> Floats:
        """Return the share of people whom they protect on some `days`, with shape (day, region, group).

        A dose begins to work, and then wanes, at constant rates. The rounds reach people independently. If the
        scenario has births or ageing, those act from each round until the start.
        """
        escaping = np.ones((len(days), *self.coverage.shape[1:]))
        if vaccine := equations_of(frame).layout.vaccines.get("vaccine"):
            efficacy, _, working_per_day, waning_per_day = vaccine.doses[0]
            demography, people = demography_of(frame), equations_of(frame).population.reshape(escaping.shape[1:])
            for day, gap_days, coverage in zip(self.days, np.diff(self.days, append=0), self.coverage, strict=True):
                since = np.maximum(days - day, 0)[:, None]
                working = since > 0 if working_per_day is None else -np.expm1(-since * working_per_day)
                lasting = 1.0 if waning_per_day is None else np.exp(-since * waning_per_day)
                escaping *= 1 - coverage * (efficacy * working * lasting).reshape(escaping.shape)
                if frame.has_demography:
                    escaping = 1 - demography.carried(1 - escaping, people, gap_days)
        return 1 - escaping


def past_campaigns(country: Country, date: datetime.date) -> Doses:
    """Return the campaigns of the folder's table that came before a date."""
    past = [((day - date).days, coverage) for day, coverage in country.past_campaigns if day < date]
    return Doses(
        np.array([day for day, _ in past]), np.reshape([each for _, each in past], (-1, *country.people.shape))
    )


def still_immune(frame: Scenario, counts: Floats, earlier: Floats) -> Floats:
    """Return the reported cases who are still immune, and have not died of another cause, with shape (region,).

    `counts` are the past cases, with shape (day, region), and `earlier` the total before them. After t days, the share
    that is left is exp(-t / days of immunity - t x the death rate).
    """
    equations = equations_of(frame)
    history, people = equations.layout.history, equations.population.reshape(len(earlier), -1)
    stage = history.recovered("model")
    if stage == SUSCEPTIBLE:
        return 0 * earlier
    if (lasting := history.stays[stage].days) is None and not frame.births:
        total: Floats = earlier + counts.sum(axis=0)
        return total
    days_ago, dying = np.arange(len(counts), -1, -1)[:, None], demography_of(frame).deaths.reshape(people.shape)
    lasting_days = np.inf if lasting is None else np.average(lasting.reshape(people.shape), 1, people)
    kept = np.exp(-days_ago / lasting_days - days_ago * np.average(dying, 1, people))
    left: Floats = (np.vstack([earlier, counts]) * kept).sum(axis=0)
    return left


def immunity(
    frame: Scenario,
    country: Country,
    date: datetime.date,
    exposure: Floats,
    *,
    past_infections: Floats,
    weekly_infections: Floats,
    own_share: Floats,
) -> Immunity:
    """Return who is immune on a date. The arrays have the shape (region,), but `exposure` is by (region, group).

    The `past_infections` fall on those who were not immune before, by their `exposure`. They rest on a guess of
    under-reporting, so they give way if too few people would be left for the `weekly_infections` that are still being
    seen. Past campaigns protect a share of the rest. The user's `own_share`, unless NaN, takes the place of all that.
    """
    people = equations_of(frame).population.reshape(exposure.shape)
    is_own = ~np.isnan(own_share)
    open_to_it = people * (1 if country.immune is None else 1 - np.nan_to_num(country.immune) * ~is_own[:, None])
    total = open_to_it.sum(axis=1)
    most = np.clip(total - _WEEKS_LEFT * weekly_infections, _LEAST_SPENT * total, _MOST_SPENT * total)
    infected = np.where(is_own, own_share * total, np.minimum(past_infections, most))
    left = open_to_it * (1 - attack_rates(open_to_it, exposure, infected))
    campaigns = past_campaigns(country, date)
    # Their people have no state in which to wait for protection, so it is counted as it will be in a month.
    protected = np.maximum(*campaigns.protected(frame, np.array([0.0, 30.0])))
    left *= 1 - protected * ~is_own[:, None]
    capped = [frame.strata.regions[row] for row in np.flatnonzero(~is_own & (past_infections > most))]
    return Immunity(people - left, capped)
