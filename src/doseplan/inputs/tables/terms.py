"""The names of roles and of counted things, and lists of a user's labels, as parts of notes."""

from collections.abc import Iterable
from dataclasses import replace

from doseplan.messages import Note, note, plural_note

_NAMES = (
    *(note("activity"), note("admission share"), note("admissions"), note("adults"), note("age"), note("ages")),
    *(note("boundaries"), note("capacity per week"), note("cases"), note("contact"), note("contact group")),
    *(note("contacts"), note("coverage"), note("date"), note("day"), note("days"), note("deaths"), note("deliveries")),
    *(note("destination"), note("doses"), note("forecast"), note("group"), note("hesitancy"), note("hesitant")),
    *(note("horizon"), note("household"), note("ifr"), note("immune"), note("immunity"), note("infections")),
    *(note("latitude"), note("life expectancy"), note("longitude"), note("model"), note("name"), note("network")),
    *(note("origin"), note("output type"), note("past campaigns"), note("people"), note("person"), note("policy")),
    *(note("population"), note("quantile"), note("reference date"), note("region"), note("region ages")),
    *(note("regions"), note("reported"), note("sample"), note("samples"), note("schedule"), note("severity")),
    *(note("supply"), note("target"), note("travel"), note("travellers"), note("treatment")),
)
_TERMS = {each.template.replace(" ", "_"): each for each in _NAMES}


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
