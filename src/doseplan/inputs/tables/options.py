"""The settings that settle what a table leaves open."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from doseplan.scenario.schema import Count, Positive, Settings, TextKeys


def _as_text(value: Any) -> Any:
    # The command line reads 2020 as a number, though it may name a sheet or a column.
    return value if value is None or isinstance(value, Mapping | list | tuple) else str(value)


def _as_list(value: Any) -> Any:
    return () if value is None else value if isinstance(value, Mapping | list | tuple) else (value,)


def _none_if_empty(value: Any) -> Any:
    return None if value == "" else value


def as_mapping(value: Any) -> Any:
    """Return a list of pairs as a mapping, since a key on the command line cannot hold every letter."""
    if isinstance(value, list | tuple) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
        return dict(value)
    return value


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]


class TableOptions(Settings):
    """The settings of one table, each needed only where the table does not tell. See docs/reference/tables.md."""

    file: Text | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    separator: Text | None = None
    """One character, or comma, semicolon, tab, bar or space."""
    header_row: Count | None = None
    columns: Annotated[dict[str, Annotated[Texts, BeforeValidator(_none_if_empty)]], TextKeys] = {}  # noqa: RUF012
    """By tidy column, its heading in the file; several to add them up; none to do without an optional column."""
    level: Text | None = None
    """The heading of the places that are to be the regions, such as province. By default they are the smallest."""
    row_names: bool | None = None
    """Whether each row starts with a name that has no heading, as R writes it."""
    groups: Texts = ()
    """The groups of a contact matrix that has no labels, in its order."""
    fill_down: bool | None = None
    """Whether an empty label or date means the same as the one above it."""
    line_list: bool | None = None
    """Whether each row is one case."""

    decimal: Literal["point", "comma"] | None = None
    unit: Literal["fraction", "percent"] | None = None
    """The unit of shares, such as `ifr`, `hesitant` or `coverage`, and of `adults` where that is a share."""
    scale: Positive | None = None
    """What each figure of the table's main column is multiplied by, such as 1000 for thousands."""
    complement: bool | None = None
    """Whether a table of hesitancy, immunity or campaigns gives the share of the others."""
    suppressed: Literal["middle", "zero", "unknown"] | None = None
    """What a count such as <5 is taken to be."""
    missing: Literal["zero", "unknown", "later"] | None = None
    """What it means that a date has no row or an empty cell; `later` is that the next report includes it."""
    cumulative: bool | Literal["yearly"] | None = None
    """Whether the counts are running totals; `yearly` ones start again from zero each January."""
    lots: bool | None = None
    """Whether each row of a supply is all at hand on its date, and does not come evenly until the next."""

    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    date_marks: Literal["start", "end"] | None = None
    """Whether a date is the first or the last day of its period."""
    wrong_date: Literal["onset", "reported"] | None = None
    """Which date of a case to do without, where its onset is after its report."""
    period: Literal["iso_week", "mmwr_week", "month"] | None = None
    """What the number in a label such as 2021-05 counts."""
    year: Count | None = None
    """The year of the earliest of weeks or months that are given without one."""

    rows_are: Literal["origin", "destination", "group", "contact_group"] | None = None
    """What the rows of a matrix stand for."""
    where: Annotated[dict[str, Texts], TextKeys] = {}  # noqa: RUF012
    """By heading, the values of the rows to use."""
    leave_out: Texts = ()
    """Regions, groups or dates to do without."""
    keep: Texts = ()
    """Regions or groups that only look like a total, or like another spelling; columns that are no status."""
    rename: Annotated[dict[str, Text], TextKeys, BeforeValidator(as_mapping)] = {}  # noqa: RUF012
    """By its label in the file, the code of a region or the name of a group."""
    repeats: Literal["sum", "first", "last"] | None = None
    """What to do with rows that give the same thing twice."""
    weights: Literal["standard"] | None = None
    """Confirms that age bands are merged by a standard population, where no table gives their people."""

    def with_settings(self, settings: Mapping[str, object]) -> Self:
        """Return these settings with those of an answer, whose keys are such as "columns.cases"."""
        data = self.model_dump()
        for key, value in settings.items():
            name, _, inner = key.partition(".")
            data[name] = {**data[name], inner: value} if inner else value
        return self.parse(data)
