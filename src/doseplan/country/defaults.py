"""Default values for what a folder's tables leave open, each with its origin and meaning for the report."""

from collections.abc import Iterator, Mapping
from typing import Any

from doseplan.country.assumption import (
    DEFAULT,
    FROM_TABLES,
    ILLUSTRATIVE,
    Assumption,
    named,
    transformed,
)
from doseplan.country.campaigns import has_campaigns
from doseplan.country.disease import FolderDisease, declares_model
from doseplan.country.geography import LINKS_PER_REGION, OUTSIDE_SHARE, background, gravity_links, located
from doseplan.country.settings import FolderSettings
from doseplan.country.severity import years_lost
from doseplan.country.tables import Country
from doseplan.country.uptake import uptake
from doseplan.inference.ensemble import typical_onward_share
from doseplan.inference.generations import Generations
from doseplan.messages import Note, note, warning
from doseplan.model.equations import Scenario
from doseplan.scenario.dotted import under
from doseplan.scenario.estimation import RETIRED, Estimation

_DEATH_RISK_LEFT = 0.25
"""The risk of death of a vaccinated case of COVID-19, relative to an unvaccinated one. It is illustrative."""


_FIXED = (
    Assumption("horizon_days", 91, DEFAULT, note("days planned")),
    Assumption("decision_days", 7, DEFAULT, note("days between decisions")),
    Assumption("count_running_infections", True, DEFAULT, note("infections under way at the horizon count in full")),
    Assumption("travel.day_share_away", 1 / 3, ILLUSTRATIVE, note("share of the day that a traveller is away")),
    Assumption("travel.share", 1, DEFAULT, note("share of the table's travel that goes on")),
    Assumption("vaccine.given_to", "unvaccinated", DEFAULT, note("doses go to anyone eligible, once")),
    Assumption("vaccine.doses_per_box", 1, DEFAULT, note("shipments are whole multiples of this")),
    Assumption("vaccine.price", 20, ILLUSTRATIVE, note("money a dose")),
    Assumption("costs.value_of_life", 5e6, ILLUSTRATIVE, note("money a death")),
    Assumption("costs.per_infectious_day", 100, ILLUSTRATIVE, note("money a day of illness")),
    Assumption(
        "costs.workability_weight", 3e5, ILLUSTRATIVE, note("price of straying from pro rata, for objective=cost")
    ),
)
_NOT_FOR_CAMPAIGNS = ("vaccine.price", "costs.workability_weight")
"""A request must not hold a made-up price, and a list has no pro rata to stray from."""
_ESTIMATION = {
    "reported_outcome": (DEFAULT, note("what the table of cases counts")),
    "infections_per_case": (ILLUSTRATIVE, note("infections behind each report, in a replay too")),
    "reporting_delay_days": (ILLUSTRATIVE, note("days from the outcome to its report, in a replay too")),
    "all_deaths_reported": (
        ILLUSTRATIVE,
        note("whether a table of deaths has them all, or those among reported cases"),
    ),
    "days_to_death": (DEFAULT, note("from a case's report to its death's, in place of the model's")),
    "exclude": (DEFAULT, note("dates left out of the level and growth")),
}


def estimation_assumptions(estimation: Estimation, has_deaths: bool) -> Iterator[Assumption]:
    """Yield the settings of the estimator that are in force, as if none were the pathogen's or the user's."""
    for key, (origin, meaning) in _ESTIMATION.items():
        if has_deaths or "death" not in key:
            yield Assumption(f"estimation.{key}", getattr(estimation, key), origin, meaning)


def retired_notes(given: Mapping[str, Any]) -> Iterator[Note]:
    """Yield a warning if the user's settings, by dotted key, have any that version 0.1 took for its forecast."""
    if keys := [key for key in given if under(key, ["drift", *(f"estimation.{each}" for each in RETIRED)])]:
        yield warning("the forecast is fitted to the reports, so nothing reads {keys:, }; remove that.", keys=keys[:5])


def ensemble_assumptions(frame: Scenario, generations: Generations, given: Mapping[str, Any]) -> Iterator[Assumption]:
    """Yield how much onward transmission follows an infection, in the members and in their mean epidemic."""
    own = given.get("disease.onward_share")
    shares = (1.0, 1.0) if frame.lockdown else (0.0, 1.0) if own is None else (frame.disease.onward_share,) * 2
    meaning = note(
        "the members' least and most share of infections that fall when the infectious do; nobody knows it well"
    )
    yield Assumption("ensemble.onward_shares", list(shares), ILLUSTRATIVE, meaning)
    if frame.ensemble and any(under(key, ["ensemble.onward_shares"]) for key in given):
        shares = frame.ensemble.onward_shares
    typical = typical_onward_share(*shares, frame.horizon_days / float(generations.generation_days.mean()))
    yield Assumption(
        "disease.onward_share", typical, DEFAULT, note("the one share with which doses avert as much as over those")
    )


def defaults(
    country: Country, settings: FolderSettings, disease: FolderDisease, given: Mapping[str, Any]
) -> Iterator[Assumption]:
    """Yield the fields of the scenario that depend neither on its model nor on the estimated epidemic.

    `given` holds the user's own settings by dotted key, since some defaults are derived from other settings.
    """
    is_list = has_campaigns(given)
    objective = "cases" if is_list else "deaths" if country.has_ages else "infections"
    yield Assumption("objective", objective, DEFAULT, note("what a plan minimises"))
    yield from (each for each in _FIXED if not (is_list and each.key in _NOT_FOR_CAMPAIGNS))
    if disease.is_covid and not declares_model(given):
        efficacy = given.get("vaccine.efficacy", disease.defaults["vaccine"]["efficacy"])
        against_death = transformed(efficacy, lambda each: 1 - _DEATH_RISK_LEFT * (1 - each))
        yield Assumption("vaccine.efficacy_against_death", against_death, ILLUSTRATIVE, note("and against admission"))
    if disease.is_covid or country.has("severity", "life_expectancy"):
        yield from years_lost(country, given)
    yield from uptake(country, settings, disease, given)
    if _lacks_travel(country, given):
        yield from _travel(country, given)
    if country.contacts is not None:
        rows = {group: named(country.groups, row) for group, row in zip(country.groups, country.contacts, strict=True)}
        yield Assumption("contacts", rows, FROM_TABLES, note("made reciprocal for the national population"), "contacts")


def warnings(country: Country, given: Mapping[str, Any]) -> Iterator[Note]:
    """Yield a note for each missing table whose absence changes the model, unless a setting takes its place."""
    if has_campaigns(given) and not country.has_ages:
        yield note("There are no age tables, so campaigns are for all ages. Add region_ages, or set scenario.country.")
    elif not country.has_ages:
        yield warning(
            "there are no age tables, so everyone is taken to be at the same risk. Who is vaccinated first "
            "usually matters far more for deaths than where. Add region_ages and severity, or set scenario.ages."
        )
    elif not country.has("severity", "ifr") and not any(key.startswith("disease.fatality") for key in given):
        if has_campaigns(given):
            yield note("There is no severity table, so every age has the same fatality.")
        else:
            yield warning(
                "there is no severity table, so every age has the same fatality and the old gain no priority."
            )
    if country.has_ages and country.contacts is None and not any(key.startswith("contacts") for key in given):
        yield note("There is no table of contacts, so the ages mix at random.")
    if _lacks_travel(country, given) and "travel.background" not in given:
        yield _travel_note(country)


def _lacks_travel(country: Country, given: Mapping[str, Any]) -> bool:
    return "travel" not in country.tidy and len(country.regions) > 1 and "travel.links" not in given


def _travel(country: Country, given: Mapping[str, Any]) -> Iterator[Assumption]:
    """Yield the travel of a folder without a table of it. A background that the user gives is all the travel."""
    meaning = note("contacts with other regions per contact at home, as there is no table of travel")
    yield Assumption("travel.background", background(country), ILLUSTRATIVE, meaning)
    if "travel.background" not in given and (links := gravity_links(country)):
        meaning = note(
            "each region's {count} strongest, by the other's people over the square of the distance",
            count=LINKS_PER_REGION,
        )
        yield Assumption("travel.links", links, ILLUSTRATIVE, meaning)


def _travel_note(country: Country) -> Note:
    if not (places := len(located(country))):
        return note(
            "There is no table of travel, so cases are taken to arrive from all other regions, through {share:.0%} of "
            "contacts (travel.background). With latitude and longitude in the table of regions, they would come from "
            "those nearby.",
            share=OUTSIDE_SHARE,
        )
    spread = note(
        "There is no table of travel, so spread follows distance and size: {share:.0%} of contacts are with other "
        "regions, {near:.0%} of them with up to {count} that are near and large, and the rest with any.",
        share=OUTSIDE_SHARE,
        near=1 - background(country) / OUTSIDE_SHARE,
        count=LINKS_PER_REGION,
    )
    if others := len(country.regions) - places:
        return note(
            "{spread} Regions without coordinates, which have only that rest: {count:,}.", spread=spread, count=others
        )
    return spread
