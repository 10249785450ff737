"""The names of roles and of counted things, and lists of a user's labels, as parts of notes."""

from collections.abc import Iterable
from dataclasses import replace

from doseplan.messages import Note, note, plural_note

_TERMS = {
    "activity": note("activity"),
    "admission_share": note("admission share"),
    "admissions": note("admissions"),
    "adults": note("adults"),
    "age": note("age"),
    "ages": note("ages"),
    "boundaries": note("boundaries"),
    "capacity_per_week": note("capacity per week"),
    "cases": note("cases"),
    "contact": note("contact"),
    "contact_group": note("contact group"),
    "contacts": note("contacts"),
    "coverage": note("coverage"),
    "date": note("date"),
    "day": note("day"),
    "days": note("days"),
    "deaths": note("deaths"),
    "deliveries": note("deliveries"),
    "destination": note("destination"),
    "doses": note("doses"),
    "forecast": note("forecast"),
    "group": note("group"),
    "hesitancy": note("hesitancy"),
    "hesitant": note("hesitant"),
    "horizon": note("horizon"),
    "household": note("household"),
    "ifr": note("ifr"),
    "immune": note("immune"),
    "immunity": note("immunity"),
    "infections": note("infections"),
    "latitude": note("latitude"),
    "life_expectancy": note("life expectancy"),
    "longitude": note("longitude"),
    "model": note("model"),
    "name": note("name"),
    "network": note("network"),
    "origin": note("origin"),
    "output_type": note("output type"),
    "past_campaigns": note("past campaigns"),
    "people": note("people"),
    "person": note("person"),
    "policy": note("policy"),
    "population": note("population"),
    "quantile": note("quantile"),
    "reference_date": note("reference date"),
    "region": note("region"),
    "region_ages": note("region ages"),
    "regions": note("regions"),
    "reported": note("reported"),
    "sample": note("sample"),
    "samples": note("samples"),
    "schedule": note("schedule"),
    "severity": note("severity"),
    "supply": note("supply"),
    "target": note("target"),
    "travel": note("travel"),
    "travellers": note("travellers"),
    "treatment": note("treatment"),
}


def term(name: str) -> Note:
    """Return the words for a role or a kind of table, with that name as their code. A user's own is left as it is."""
    return replace(_TERMS.get(name) or note("{text}", text=name.replace("_", " ")), code=name)


def counted(count: int, thing: str) -> Note:
    """Return a phrase such as "1 row" or "2,000 rows"."""
    return {
        "cell": plural_note("{count:,} cell", "{count:,} cells", count),
        "contact_group": plural_note("{count:,} contact group", "{count:,} contact groups", count),
        "date": plural_note("{count:,} date", "{count:,} dates", count),
        "destination": plural_note("{count:,} destination", "{count:,} destinations", count),
        "forecast": plural_note("{count:,} forecast", "{count:,} forecasts", count),
        "group": plural_note("{count:,} group", "{count:,} groups", count),
        "origin": plural_note("{count:,} origin", "{count:,} origins", count),
        "quantile": plural_note("{count:,} quantile", "{count:,} quantiles", count),
        "region": plural_note("{count:,} region", "{count:,} regions", count),
        "row": plural_note("{count:,} row", "{count:,} rows", count),
        "sample": plural_note("{count:,} sample", "{count:,} samples", count),
    }[thing]


def first_few(items: Iterable[Note | str], most: int = 6) -> Note:
    """Return the first few items with commas between them, and how many more there are."""
    every = list(items)
    if len(every) <= most:
        return note("{items:, }", items=every)
    shown, more = every[:most], len(every) - most
    return plural_note("{items:, } and {count:,} more", "{items:, } and {count:,} more", more, items=shown)


def quoted(names: Iterable[object], most: int = 6) -> Note:
    """Return the first few names, each in quotation marks."""
    return first_few((note("'{name}'", name=str(name)) for name in names), most)
