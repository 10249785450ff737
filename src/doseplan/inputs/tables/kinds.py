"""The kinds of table, by their tidy columns."""

from dataclasses import dataclass

COUNTS = ("population", "adults", "capacity_per_week", "travellers", "cases", "deaths", "doses")
SHARES = ("hesitant", "ifr", "admission_share")
REGION_COLUMNS, GROUP_COLUMNS = ("region", "origin", "destination"), ("group", "contact_group")


@dataclass(frozen=True)
class Kind:
    """`keys` tell rows apart, and each row needs its `values`."""

    keys: tuple[str, ...]
    values: tuple[str, ...]
    optional: tuple[str, ...] = ()


KINDS = {
    "regions": Kind(("region",), ("population",), ("name", "adults", "capacity_per_week")),
    "region_ages": Kind(("region", "group"), ("population",)),
    "ages": Kind(("group",), ("population",)),
    "contacts": Kind(("group", "contact_group"), ("contacts",)),
    "severity": Kind(("group",), ("ifr",), ("life_expectancy", "admission_share")),
    "travel": Kind(("origin", "destination"), ("travellers",)),
    "cases": Kind(("date", "region"), ("cases",), ("deaths",)),
    "deaths": Kind(("date", "region"), ("deaths",)),
    "supply": Kind(("date",), ("doses",), ("region",)),
    "deliveries": Kind(("date", "region"), ("doses",)),
    "hesitancy": Kind(("region",), ("hesitant",)),
}
"""In the order in which a folder is read: each may refer to the regions and groups of those before it."""
