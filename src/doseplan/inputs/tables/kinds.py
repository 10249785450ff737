"""The kinds of table, by their tidy columns. The tidy column that a file's column stands for is its role."""

from dataclasses import dataclass

COUNTS = ("population", "adults", "capacity_per_week", "travellers", "cases", "deaths", "doses")
SHARES_OF_PEOPLE = ("hesitant", "immune", "coverage")
"""The shares that are hardly ever under 1% everywhere, unlike the risks of an infection."""
SHARES = (*SHARES_OF_PEOPLE, "ifr", "admission_share")
DEGREES = {"latitude": 90, "longitude": 360}
"""The coordinates, each with the largest size that it can have."""
NUMBERS = (*COUNTS, *SHARES, *DEGREES, "contacts", "life_expectancy", "day", "days", "activity")
REGION_COLUMNS, GROUP_COLUMNS = ("region", "origin", "destination"), ("group", "contact_group")

LINE = "line"
"""The column that holds each row's number in its file."""
UNIT = "unit"
"""The column that holds the smallest place that each row is about, which may be only a part of its region."""


@dataclass(frozen=True)
class Kind:
    """A kind of table. Its `keys` are the columns that tell rows apart, and every row needs its `value` column."""

    name: str
    keys: tuple[str, ...]
    value: str
    optional: tuple[str, ...] = ()
    may_lack_region: bool = False
    """Whether a table without regions is for all of them together."""
    optional_keys: tuple[str, ...] = ()
    """The columns that tell rows apart if the table has them."""

    @property
    def roles(self) -> tuple[str, ...]:
        """Every tidy column that the kind can have."""
        return (*self.keys, *self.optional_keys, self.value, *self.optional)

    @property
    def is_dated(self) -> bool:
        """Whether each row is for a date or a period."""
        return "date" in self.keys

    @property
    def is_series(self) -> bool:
        """Whether its figures add up from date to date."""
        return self.is_dated and self.value not in SHARES

    @property
    def counts_events(self) -> bool:
        """Whether it counts cases or deaths, which a table may also list one by one."""
        return self.value in ("cases", "deaths")

    @property
    def is_matrix(self) -> bool:
        """Whether both keys are regions, or both are groups."""
        return self.value in ("travellers", "contacts")


KINDS = {
    kind.name: kind
    for kind in (
        Kind("regions", ("region",), "population", ("name", "adults", "capacity_per_week", *DEGREES)),
        Kind("region_ages", ("region", "group"), "population"),
        Kind("ages", ("group",), "population"),
        Kind("contacts", ("group", "contact_group"), "contacts"),
        Kind("severity", ("group",), "ifr", ("life_expectancy", "admission_share", "population")),
        Kind("travel", ("origin", "destination"), "travellers"),
        Kind("cases", ("date", "region"), "cases", ("deaths", "reported")),
        Kind("deaths", ("date", "region"), "deaths"),
        Kind("supply", ("date",), "doses", ("region",)),
        Kind("deliveries", ("date", "region"), "doses"),
        Kind("hesitancy", ("region",), "hesitant"),
        Kind("immunity", ("region",), "immune", optional_keys=("group",)),
        Kind("past_campaigns", ("date", "region"), "coverage", optional_keys=("group",)),
        Kind("forecast", ("date", "region"), "cases", ("quantile", "sample", "reference_date")),
    )
}
"""In the order in which a folder is read: each may refer to the regions and groups of those before it."""
