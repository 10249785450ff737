"""Default values for what a folder's tables leave open, each with its origin and meaning for the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from doseplan.country.ages import adult_shares, age_spans
from doseplan.country.disease import FolderDisease
from doseplan.country.reports import Reports
from doseplan.country.settings import FolderSettings
from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.inference.generations import Generations
from doseplan.model.equations import Scenario
from doseplan.scenario.dotted import flatten, get_dotted
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats
from doseplan.scenario.shorthand import proper_key
from doseplan.scenario.strata import Strata

ILLUSTRATIVE, DEFAULT, FROM_TABLES, YOURS = "illustrative", "default", "from the tables", "yours"
OF_PATHOGEN = "the pathogen's"
"""The origins that a value can have, as the table of assumptions shows them."""
_DEATH_LAG_DAYS, _DEATH_WINDOW_DAYS, _LEAST_DEATHS = 21, 56, 20
"""Fatality is estimated from a window of deaths and the cases a lag earlier, if there are enough deaths."""
_FATALITY, _ADMISSIONS_PER_DEATH, _QALYS_PER_YEAR, _DEATH_RISK_LEFT = 0.007, 4, 0.8, 0.25
"""Illustrative values. The last is the risk of death of a vaccinated case, relative to an unvaccinated one."""
_BACKGROUND = 0.01
"""Without a table of travel, the contacts with other regions' people per contact at home."""
_FEW_YEARS = 3
"""An open band that starts this close to the adult age, such as 15+, is nearly all adults whatever its ages are."""


@dataclass(frozen=True)
class Assumption:
    """One setting by its dotted key, with where its value came from and what it means."""

    key: str
    value: Any
    origin: str
    meaning: str


_FIXED = (
    Assumption("decision_days", 7, DEFAULT, "days between decisions"),
    Assumption("count_running_infections", True, DEFAULT, "infections under way at the horizon count in full"),
    Assumption("travel.day_share_away", 1 / 3, DEFAULT, "share of the day that a traveller is away"),
    Assumption("travel.share", 1, DEFAULT, "share of the table's travel that goes on"),
    Assumption("vaccine.given_to", "unvaccinated", DEFAULT, "doses go to anyone eligible, once"),
    Assumption("vaccine.opening_stock", 0, DEFAULT, "doses in the depot; those sent earlier count as given"),
    Assumption("vaccine.doses_per_box", 1, DEFAULT, "shipments are whole multiples of this"),
    Assumption("vaccine.price", 20, ILLUSTRATIVE, "money a dose"),
    Assumption("costs.value_of_life", 5e6, ILLUSTRATIVE, "money a death"),
    Assumption("costs.per_infectious_day", 100, ILLUSTRATIVE, "money a day of illness"),
    Assumption("costs.workability_weight", 3e5, ILLUSTRATIVE, "price of straying from pro rata, for objective=cost"),
)
_COVID_STAGES = (
    Assumption("disease.latent_days", 3, ILLUSTRATIVE, "mean days from infection to being infectious"),
    Assumption("disease.infectious_days", 4, ILLUSTRATIVE, "mean days infectious"),
    Assumption("disease.immunity_days", None, DEFAULT, "mean days of immunity; none means for good"),
)
_COVID_CAMPAIGN = (
    Assumption("vaccine.efficacy", 0.8, ILLUSTRATIVE, "against infection"),
    Assumption("vaccine.protection_delay_days", 14, ILLUSTRATIVE, "mean days from a first dose to protection"),
    Assumption("vaccine.second_dose_days", 21, ILLUSTRATIVE, "days to the second dose, which is reserved"),
    Assumption("limits.floor", 0.75, DEFAULT, "least that a region gets, times pro rata"),
    Assumption("limits.ceiling", 1.5, DEFAULT, "most that a region gets, times pro rata"),
    Assumption("limits.weekly_change", 0.25, DEFAULT, "most that this multiple moves in a week"),
)
_ESTIMATION = {
    "reported_outcome": (DEFAULT, "what the table of cases counts"),
    "infections_per_case": (ILLUSTRATIVE, "allows for under-reporting"),
    "reporting_delay_days": (ILLUSTRATIVE, "days from the outcome to its report"),
    "window_days": (DEFAULT, "days of reports behind the level and growth of cases"),
    "pooling": (DEFAULT, "share of a region's gap to national growth that is disbelieved"),
    "fade_days": (DEFAULT, "time in which the rest of that gap fades"),
    "national_fade_days": (DEFAULT, "time in which national R fades toward 1"),
    "levelling": (DEFAULT, "share of a region's gap to national incidence that closes"),
    "levelling_days": (DEFAULT, "time in which it closes"),
    "burnout": (DEFAULT, "weight in that gap of the region's cases so far"),
    "crowding": (DEFAULT, "weight in that gap, the other way, of the region's size"),
    "exclude": (DEFAULT, "dates left out of the level and growth"),
}


def estimation_assumptions(estimation: Estimation, disease: FolderDisease) -> Iterator[Assumption]:
    """Yield the settings of the estimator as assumptions."""
    for key, (origin, meaning) in _ESTIMATION.items():
        value = getattr(estimation, key) if key != "exclude" else list(estimation.exclude)
        is_the_pathogens = str(value) == str(_transformed((disease.defaults.get("estimation") or {}).get(key), float))
        yield Assumption(f"estimation.{key}", value, OF_PATHOGEN if is_the_pathogens else origin, meaning)


def pathogen_assumptions(frame: Scenario, disease: FolderDisease) -> Iterator[Assumption]:
    """Yield the values that the pathogen's file has given to the scenario."""
    used = flatten(frame.model_dump(mode="json"), to_leaves=True)
    sections = {key: disease.defaults.get(key) for key in ("model", "disease", "vaccine", "limits")}
    for key in flatten({key: each for key, each in sections.items() if key in disease.defaults}, to_leaves=True):
        if key in used and (used[key] is not None or key == "limits") and not key.startswith("model.shorthand"):
            yield Assumption(key, used[key], OF_PATHOGEN, f"from the file of {disease.pathogen}")


def defaults(
    country: Country,
    settings: FolderSettings,
    disease: FolderDisease,
    given: Mapping[str, Any],
    cases: Reports | None,
    deaths: Reports | None,
) -> Iterator[Assumption]:
    """Yield the fields of the scenario that depend neither on its model nor on the estimated epidemic.

    `given` holds the user's own settings by dotted key, since some defaults are derived from other settings.
    """
    yield Assumption("objective", "deaths" if country.has_ages else "infections", DEFAULT, "what a plan minimises")
    yield from _FIXED
    if disease.is_like_covid:
        yield from _COVID_CAMPAIGN
    if disease.is_like_covid and not disease.has_model:
        yield from _COVID_STAGES
        against_death = _transformed(
            given.get("vaccine.efficacy", 0.8), lambda efficacy: 1 - _DEATH_RISK_LEFT * (1 - efficacy)
        )
        yield Assumption("vaccine.efficacy_against_death", against_death, ILLUSTRATIVE, "and against admission")
        yield from _severity(country, disease.estimation(settings.estimation), given, cases, deaths)
    if disease.is_like_covid or country.has("severity", "life_expectancy"):
        yield from _years_lost(country, given)
    yield from _uptake(country, settings, disease, given)
    if _lacks_travel(country, given):
        meaning = "contacts with other regions per contact at home, as there is no table of travel"
        yield Assumption("travel.background", _BACKGROUND, ILLUSTRATIVE, meaning)
    if country.contacts is not None:
        rows = {group: named(country.groups, row) for group, row in zip(country.groups, country.contacts, strict=True)}
        yield Assumption("contacts", rows, FROM_TABLES, "made reciprocal for the national population")


def warnings(country: Country, given: Mapping[str, Any]) -> Iterator[str]:
    """Yield a note for each missing table whose absence changes the model, unless a setting takes its place."""
    if not country.has_ages:
        yield (
            "Warning: there are no age tables, so everyone is taken to be at the same risk. Who is vaccinated first "
            "usually matters far more for deaths than where; add them to the folder, or set scenario.ages."
        )
    elif not country.has("severity", "ifr") and not any(key.startswith("disease.fatality") for key in given):
        yield "Warning: there is no severity table, so every age has the same fatality and the old gain no priority."
    if country.has_ages and country.contacts is None and not any(key.startswith("contacts") for key in given):
        yield "There is no table of contacts, so the ages mix at random."
    if _lacks_travel(country, given) and "travel.background" not in given:
        yield (
            f"There is no table of travel, so cases are taken to arrive from all other regions, through "
            f"{_BACKGROUND:.0%} of contacts (travel.background)."
        )


def _lacks_travel(country: Country, given: Mapping[str, Any]) -> bool:
    return "travel" not in country.tidy and len(country.regions) > 1 and "travel.links" not in given


def named(names: Sequence[str], values: Floats) -> dict[str, float]:
    """Return `values` by name, rounded to seven figures so that floating-point noise never changes a scenario."""
    return {name: float(f"{value:.7g}") for name, value in zip(names, values, strict=True)}


def _severity(
    country: Country, estimation: Estimation, given: Mapping[str, Any], cases: Reports | None, deaths: Reports | None
) -> Iterator[Assumption]:
    """Yield the fatality and the share of admissions of COVID-19."""

    def column(name: str) -> dict[str, float]:
        return named(country.groups, country.by_group("severity", name))

    fatality: Any = _FATALITY
    origin, meaning = ILLUSTRATIVE, "deaths per infection"
    if country.has("severity", "ifr"):
        fatality, origin = column("ifr"), FROM_TABLES
    elif (
        cases
        and deaths
        and estimation.reported_outcome == "cases"
        and (found := _fatality(country, estimation, cases, deaths))
    ):
        fatality, origin = found, FROM_TABLES
        meaning += f": the last {_DEATH_WINDOW_DAYS} days' deaths over the infections {_DEATH_LAG_DAYS} days earlier"
    yield Assumption("disease.fatality", fatality, origin, meaning)
    if country.has("severity", "admission_share"):
        yield Assumption("disease.admission_share", column("admission_share"), FROM_TABLES, "admissions per infection")
    else:
        share = _transformed(given.get("disease.fatality", fatality), lambda each: min(_ADMISSIONS_PER_DEATH * each, 1))
        meaning = f"admissions per infection: {_ADMISSIONS_PER_DEATH} for each death"
        yield Assumption("disease.admission_share", share, ILLUSTRATIVE, meaning)


def model_severity(country: Country, frame: Scenario, generations: Generations) -> Iterator[Assumption]:
    """Yield the severity table's fatality, which is per infection, as the share that a declared model needs.

    Deaths are proportional to that share, so the model's own pair of them gives the factor. `frame` has the model's own
    fatality.
    """
    path = frame.model.shorthand.get("fatality") if frame.model else None
    if not country.has("severity", "ifr"):
        return
    if frame.model and path is None:
        raise InputError(
            f"{country.files['severity']}: the model does not say where ifr goes; give model.shorthand.fatality"
        )
    own = get_dotted(frame.model_dump(), proper_key(frame.model_dump(), "disease.fatality"))
    deaths = float(generations.per_infection("deaths").mean())
    factor = own / deaths if isinstance(own, float) and deaths else 1.0
    shares = named(country.groups, np.minimum(factor * country.by_group("severity", "ifr"), 1))
    yield Assumption("disease.fatality", shares, FROM_TABLES, "such that deaths per infection are the table's")


def _years_lost(country: Country, given: Mapping[str, Any]) -> Iterator[Assumption]:
    """Yield the life years and the QALYs that a death costs."""
    known = country.has("severity", "life_expectancy")
    years: Any = named(country.groups, country.by_group("severity", "life_expectancy")) if known else 12
    yield Assumption("disease.life_years_per_death", years, FROM_TABLES if known else ILLUSTRATIVE, "years lost")
    qalys = _transformed(given.get("disease.life_years_per_death", years), lambda each: _QALYS_PER_YEAR * each)
    yield Assumption("disease.qalys_per_death", qalys, ILLUSTRATIVE, f"{_QALYS_PER_YEAR} for each year lost")


def _fatality(country: Country, estimation: Estimation, cases: Reports, deaths: Reports) -> float | None:
    """Return the deaths per infection that recent reports imply, or None if they are too few or impossibly many.

    Regions that have never reported a death are left out of the infections too.
    """
    shift = cases.row_of(deaths.first_date) - _DEATH_LAG_DAYS
    rows = np.arange(max(-shift, 0), min(len(deaths.counts), len(cases.counts) - shift))[-_DEATH_WINDOW_DAYS:]
    per_case = Strata(country.regions, ()).per_region(estimation.infections_per_case, "estimation.infections_per_case")
    reporting = deaths.counts.any(axis=0) | (deaths.earlier > 0)
    died, infected = deaths.counts[rows].sum(), (cases.counts[rows + shift] @ (per_case * reporting)).sum()
    return float(f"{died / infected:.3g}") if _LEAST_DEATHS <= died < infected else None


def _uptake(
    country: Country, settings: FolderSettings, disease: FolderDisease, given: Mapping[str, Any]
) -> Iterator[Assumption]:
    """Yield who is eligible, the order of the groups, the share who refuse, and each region's weekly capacity."""
    regions, groups, spans = country.regions, country.groups, age_spans(country.groups)
    people = country.people.sum(axis=1)
    if not (disease.is_like_covid or "adult_age" in settings.model_fields_set):
        yield Assumption("vaccine.eligible", 1, DEFAULT, "every age, unless adult_age is set")
    elif country.has_ages and spans:
        shares = named(groups, _adult_shares(country, spans, settings.adult_age, given))
        yield Assumption("vaccine.eligible", shares, DEFAULT, f"share aged {settings.adult_age:g} or more (adult_age)")
    elif country.has("regions", "adults") and not country.has_ages:
        adults = country.by_region("regions", "adults") / people
        if (adults > 1).any():
            raise InputError(
                f"{country.files['regions']}: '{regions[np.argmax(adults > 1)]}' has more adults than people"
            )
        yield Assumption(
            "vaccine.eligible", named(regions, _filled_with_mean(adults, people)), FROM_TABLES, "the adults"
        )
    else:
        yield Assumption("vaccine.eligible", 1, DEFAULT, "everyone, as the tables do not tell who is adult")
    if country.has_ages and not disease.is_like_covid and country.has("severity", "ifr"):
        order = np.argsort(-country.by_group("severity", "ifr"), kind="stable")
        yield Assumption("vaccine.priority", [groups[row] for row in order], DEFAULT, "highest fatality first")
    elif country.has_ages and disease.is_like_covid:
        if spans or country.has("severity", "ifr"):
            age = np.array(spans)[:, 0] if spans else country.by_group("severity", "ifr")
            order, meaning = np.argsort(-age, kind="stable"), "oldest first" if spans else "highest fatality first"
        else:
            order, meaning = np.arange(len(groups))[::-1], "the table's last group first"
        yield Assumption("vaccine.priority", [groups[row] for row in order], DEFAULT, meaning)
    if country.has("hesitancy", "hesitant"):
        hesitant = named(regions, _filled_with_mean(country.by_region("hesitancy", "hesitant"), people))
        yield Assumption("vaccine.hesitancy", hesitant, FROM_TABLES, "expected to refuse; the mean where not listed")
    else:
        yield Assumption("vaccine.hesitancy", 0, DEFAULT, "share of the eligible expected to refuse")
    meaning = "most doses that a region can give in a week"
    if country.has("regions", "capacity_per_week"):
        capacity = country.by_region("regions", "capacity_per_week")
        # A region without a figure gets two doses a week for each person, which is as good as no limit.
        by_name = dict(zip(regions, np.where(np.isnan(capacity), 2 * people, capacity).tolist(), strict=True))
        yield Assumption("vaccine.capacity_per_week", by_name, FROM_TABLES, meaning)
    else:
        yield Assumption("vaccine.capacity_per_week", None, DEFAULT, meaning)


def _adult_shares(
    country: Country, spans: list[tuple[float, float]], adult_age: float, given: Mapping[str, Any]
) -> Floats:
    """Return the share of adults, with shape (group,).

    An open band such as 5+ does not tell its own share. That is taken from the regions' column of adults, or else the
    user is asked for it.
    """
    shares, oldest = adult_shares(spans, adult_age), int(np.argmax(np.array(spans)[:, 0]))
    first, end = spans[oldest]
    is_given = given.get("vaccine", True) is None or any(key.startswith("vaccine.eligible") for key in given)
    is_used = given.get("vaccine.given_to", "unvaccinated") == "unvaccinated"
    if np.isfinite(end) or adult_age - first <= _FEW_YEARS or is_given or not is_used:
        return shares
    if country.has("regions", "adults"):
        people = country.people.sum(axis=1)
        adults = _filled_with_mean(country.by_region("regions", "adults") / people, people) @ people
        shares[oldest] = min(adults / country.people[:, oldest].sum(), 1)
        return shares
    raise InputError(
        f"{country.files.get('region_ages') or country.files['ages']}: the group '{country.groups[oldest]}' does not "
        f"say how many in it are {adult_age:g} or older, and so eligible. Set scenario.adult_age={first:g} if everyone "
        "in it is eligible; or else give a column of adults in the table of regions, or each group's share as "
        "scenario.vaccine.eligible"
    )


def _filled_with_mean(shares: Floats, people: Floats) -> Floats:
    """Return `shares`, with shape (region,), with each NaN replaced by the others' mean, weighted by `people`."""
    known = ~np.isnan(shares)
    return np.where(known, shares, np.average(shares[known], weights=people[known]))


def _transformed(value: Any, change: Any) -> Any:
    """Return a setting with the function `change` applied to each of its numbers, at any depth.

    What is not a number becomes None, so that the scenario reports the mistake under the key that the user gave.
    """
    if isinstance(value, Mapping):
        return {name: _transformed(item, change) for name, item in value.items()}
    try:
        return float(f"{max(change(float(value)), 0):.7g}")
    except (TypeError, ValueError):
        return None
