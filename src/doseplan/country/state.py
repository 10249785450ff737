"""Estimates the people in each stage on a date, and the reproduction numbers ahead, from what was known by then."""

import datetime
from dataclasses import dataclass

import numpy as np

from doseplan.country.ages import attack_rates, exposure
from doseplan.country.doses import Queue, first_doses
from doseplan.country.forecast import Stages, weekly_growth
from doseplan.country.reports import Reports, trend_of
from doseplan.country.settings import Estimation
from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.model.equations import Scenario
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.schema import ByName, Floats
from doseplan.scenario.strata import DEFAULT, Strata

_MOST_IMMUNE = 0.9
_MOST_INFECTED_NOW = 0.5
"""The largest share of those who are not immune that may be exposed or infectious at once."""
_STALEST_DAYS = 14
"""The most days by which the last case report may precede the start."""
_OWN_KEYS = ("r", "immune", "weekly_infections_per_100k")


@dataclass(frozen=True)
class Dosed:
    """The people who had a first dose before the start, and the second doses that they are owed.

    `vaccinated` are those whose dose has had time to work, and `newly_vaccinated` the others, each with shape (region,
    group). `second_doses_owed` has the shape (day on which they fall due, region).
    """

    vaccinated: Floats
    newly_vaccinated: Floats
    second_doses_owed: Floats


@dataclass(frozen=True)
class Epidemic:
    """The people in each stage on a date, for all ages together, each with shape (region,)."""

    exposed: Floats
    infectious: Floats
    recovered: Floats
    reproduction: Floats
    """The effective reproduction number, with shape (week, region), if immunity stayed as it is on the date."""
    notes: tuple[str, ...] = ()


def dosed_of(frame: Scenario, people: Floats, sent: Floats) -> Dosed:
    """Return who has had a dose, given the doses `sent` up to the start, with shape (day, region).

    Each dose is taken to be given in the middle of the day on which it was sent. After t days, the share of people who
    still await protection is exp(-t / protection_delay_days).
    """
    if (vaccine := frame.vaccine) is None or not len(sent):
        return Dosed(np.zeros_like(people), np.zeros_like(people), np.zeros((0, len(people))))
    queue = Queue.of(frame, vaccine, people)
    firsts, owed = first_doses(sent, queue.willing.sum(axis=1), vaccine.second_dose_days)
    by_group, days_ago = queue.by_group(firsts), np.arange(len(sent), 0, -1) - 0.5
    waiting = np.exp(-days_ago / (vaccine.protection_delay_days or 1e-9))
    return Dosed(np.tensordot(1 - waiting, by_group, 1), np.tensordot(waiting, by_group, 1), owed)


def lead_days(reports: Reports, date: datetime.date, estimation: Estimation) -> float:
    """Return the days from the onsets in the last report, taken at midday, to the beginning of `date`."""
    return (date - reports.last_date).days + estimation.reporting_delay_days - 0.5


def estimated(
    frame: Scenario, people: Floats, reports: Reports | None, date: datetime.date, estimation: Estimation
) -> Epidemic:
    """Return the epidemic on `date`, from the reports except where the user gives a figure of their own.

    `frame` is the scenario without an epidemic (`Assembly.frame`), and `people` has the shape (region, group). An onset
    is a person becoming infectious. Under steady growth g per day, the SEIR equations give:

        exposed = onsets a day x latent_days
        infectious = onsets a day / (g + 1 / infectious_days)
        infections a day = onsets a day x (1 + g x latent_days)
    """
    strata, totals, stages = frame.strata, people.sum(axis=1), Stages.of(frame, people)
    weeks = int(np.ceil(frame.horizon_days / WEEK_DAYS))
    own_r, own_immune, own_weekly = (_own(getattr(estimation, key), strata, key) for key in _OWN_KEYS)
    if not np.isnan([own_r, own_immune, own_weekly]).any():
        growth, onsets, ever = np.zeros((weeks + 1, len(totals))), np.zeros(len(totals)), np.zeros(len(totals))
    elif reports is None:
        keys = ", ".join(f"estimation.{key}" for key in _OWN_KEYS)
        raise InputError(f"scenario.path: there is no table of cases; add one, or give {keys} for every region")
    else:
        if (date - reports.last_date).days > _STALEST_DAYS:
            raise InputError(
                f"scenario.start: the case reports end on {reports.last_date}, more than {_STALEST_DAYS} days before "
                f"{date}; add later reports, or start earlier"
            )
        per_case = strata.per_region(estimation.infections_per_case, "estimation.infections_per_case")
        trend, lead = trend_of(reports, estimation), lead_days(reports, date, estimation)
        cases, ahead = trend.after(lead).cases_per_day, weekly_growth(trend.after(lead), totals, estimation, weeks)
        # Row 0 of `growth` is the trend so far, and the other rows are the weeks ahead.
        growth, onsets = stages.possible(np.vstack([trend.growth, ahead])), per_case * cases
        # These cases are not reported yet. They are counted at the geometric mean of the last and current rates.
        unreported = (lead - 0.5) * np.sqrt(cases * trend.cases_per_day)
        ever = per_case * (still_immune(frame, people, reports.counts, reports.earlier) + unreported)
    growth = np.where(np.isnan(own_r), growth, stages.possible(stages.growth(np.nan_to_num(own_r, nan=1.0))))
    own_onsets = own_weekly * totals / 1e5 / WEEK_DAYS / (1 + growth[0] * stages.latent_days)
    onsets = np.where(np.isnan(own_weekly), onsets, own_onsets)
    exposed, infectious = onsets * stages.latent_days, onsets / (growth[0] + 1 / stages.infectious_days)
    recovered = np.where(np.isnan(own_immune), np.maximum(ever - infectious, 0), own_immune * totals)
    reproduction = np.where(np.isnan(own_r), stages.reproduction(growth[1:]), own_r)
    return within_population(Epidemic(exposed, infectious, recovered, reproduction), totals, strata)


def still_immune(frame: Scenario, people: Floats, counts: Floats, earlier: Floats) -> Floats:
    """Return the reported cases whose immunity has not waned, with shape (region,).

    `counts` are the past cases, with shape (day, region), and `earlier` the total before them. After t days, the share
    that is still immune is exp(-t / immunity_days).
    """
    if frame.disease.immunity_days is None:
        total: Floats = earlier + counts.sum(axis=0)
        return total
    lasting = frame.strata.per_stratum(frame.disease.immunity_days, "disease.immunity_days").reshape(people.shape)
    kept = np.exp(-np.arange(len(counts), -1, -1)[:, None] / np.average(lasting, 1, people))
    left: Floats = (np.vstack([earlier, counts]) * kept).sum(axis=0)
    return left


def within_population(epidemic: Epidemic, totals: Floats, strata: Strata) -> Epidemic:
    """Return the epidemic with the recovered capped, and with a warning in its notes if any were.

    Raise `InputError` if an implausible share of the others would be infected at once.
    """
    recovered, notes = np.minimum(epidemic.recovered, _MOST_IMMUNE * totals), epidemic.notes
    if capped := [strata.regions[row] for row in np.flatnonzero(recovered < epidemic.recovered)]:
        notes += (
            f"Warning: the immune would be more than {_MOST_IMMUNE:.0%} of the people in {len(capped)} regions "
            f"({', '.join(capped[:5])}), and are held at that; check estimation.infections_per_case.",
        )
    implausible = np.flatnonzero(epidemic.exposed + epidemic.infectious > _MOST_INFECTED_NOW * (totals - recovered))
    if implausible.size:
        row = implausible[0]
        raise InputError(
            f"estimation.infections_per_case: in '{strata.regions[row]}' over half of those who are not immune would "
            "be infected at once; check that, the population, and tables.cases.cumulative"
        )
    return Epidemic(epidemic.exposed, epidemic.infectious, recovered, epidemic.reproduction, notes)


def region_fields(country: Country, frame: Scenario, epidemic: Epidemic, dosed: Dosed) -> dict[str, Floats]:
    """Return the people in each stage as fields of `Region`, each with shape (region, group).

    The epidemic's counts are for all ages, and are split among the groups by their force of infection.
    """
    people = country.people
    contacts = None if frame.contacts is None else _contacts(frame)
    recovered = people * attack_rates(people, exposure(contacts, np.ones_like(people)), epidemic.recovered)
    efficacy = frame.strata.per_stratum((frame.vaccine and frame.vaccine.efficacy) or 0.0, "vaccine.efficacy")
    susceptible = (people - recovered) * (1 - efficacy.reshape(people.shape) * dosed.vaccinated / people)
    infected = epidemic.exposed + epidemic.infectious
    force = exposure(contacts, susceptible / people) * susceptible / np.maximum(people - recovered, 1e-300)
    now = (people - recovered) * attack_rates(people - recovered, np.maximum(force, 1e-9), infected)
    latent = (epidemic.exposed / np.maximum(infected, 1e-300))[:, None]
    # The vaccinated are drawn from those who are not infected at the moment, so they are scaled down to fit.
    well, with_a_dose = (1 - 1e-5) * (people - now), dosed.vaccinated + dosed.newly_vaccinated
    fitting = np.divide(well, with_a_dose, out=np.ones_like(well), where=with_a_dose > well)
    return {
        "exposed": now * latent,
        "infectious": now * (1 - latent),
        "recovered": recovered,
        "vaccinated": dosed.vaccinated * fitting,
        "newly_vaccinated": dosed.newly_vaccinated * fitting,
    }


def _contacts(frame: Scenario) -> Floats:
    rows = frame.contacts or {}
    return np.array([frame.strata.per_group(rows[group], f"contacts.{group}") for group in frame.groups])


def _own(value: ByName | None, strata: Strata, key: str) -> Floats:
    """Return one of the user's own estimates, with shape (region,), and with NaN where they give none."""
    given = {DEFAULT: np.nan, **value} if isinstance(value, dict) else np.nan if value is None else value
    return strata.per_region(given, f"estimation.{key}")
