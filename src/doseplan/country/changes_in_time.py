"""What a folder makes of imports, seasons, births and ageing, which its user states for one start date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from doseplan.country.tables import Country
from doseplan.errors import InputError
from doseplan.messages import say
from doseplan.scenario.age_bands import age_spans
from doseplan.scenario.description import Description
from doseplan.scenario.dotted import under


def youngest_first(country: Country, fields: Mapping[str, Any]) -> Country:
    """Return the tables with their groups in the order of age, if the user's `fields` make people age."""
    spans = age_spans(country.groups)
    if len(spans) < len(country.groups) or not any(under(key, ["births", "ageing"]) for key in fields):
        return country
    age = pl.col("group").replace_strict({group: float(span.first_years) for group, span in spans.items()})
    kinds = country.tidy.keys() & {"ages", "region_ages"}
    return replace(country, tidy=country.tidy | {each: country.tidy[each].sort(age) for each in kinds})


def on_the_same_dates(scenario: Description, days_later: int) -> dict[str, float]:
    """Return the settings that keep a scenario's imports and seasons on their dates, for a start that is later."""
    days = {f"imports.{name}.day": each.day for name, each in scenario.imports.items()}
    if seasons := scenario.disease.seasons:
        days["disease.seasons.peak"] = seasons.peak
    return {key: scenario.time_of(day, key) - days_later for key, day in days.items()}


def check_arrivals(scenario: Description) -> None:
    """Refuse a variant that is imported before the start, since the estimate of day 0 would hold none of it."""
    for name, each in scenario.imports.items():
        if each.strain in list(scenario.strains)[1:] and scenario.time_of(each.day, f"imports.{name}.day") < 0:
            raise InputError(
                say(
                    "imports.{name}.day: is before the start, and the reports are all taken to be of the first "
                    "strain. Let the variant arrive on {start} or later, with the people who now catch it in a week.",
                    name=name,
                    start=scenario.start,
                )
            )
