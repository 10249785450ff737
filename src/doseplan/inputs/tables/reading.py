"""From a file to a tidy table."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from doseplan import words
from doseplan.errors import InputError, Question, RowError
from doseplan.inputs.asking import with_questions
from doseplan.inputs.places.listing import Listing
from doseplan.inputs.tables.age_merging import merge_groups, people_by_age, spread_over_groups
from doseplan.inputs.tables.breakdowns import with_groups_settled
from doseplan.inputs.tables.context import Known, Offer, Reading
from doseplan.inputs.tables.entries import Entries, account_for_columns, entries_of
from doseplan.inputs.tables.forecasts import read_forecast
from doseplan.inputs.tables.joining import Joining
from doseplan.inputs.tables.key_columns import Layout, day_zero_of
from doseplan.inputs.tables.kinds import COUNTS, DEGREES, GROUP_COLUMNS, LINE, REGION_COLUMNS, SHARES, UNIT, Kind
from doseplan.inputs.tables.options import TableOptions
from doseplan.inputs.tables.periods import FIRST_DAY, span_of
from doseplan.inputs.tables.reading_record import Account
from doseplan.inputs.tables.repeats import SMALLER_AREA, settle_repeats, summed
from doseplan.inputs.tables.row_selection import check_levels
from doseplan.inputs.tables.series import by_region, lots_in, series_of
from doseplan.inputs.tables.terms import counted, first_few, quoted, term
from doseplan.messages import Note, note, say
from doseplan.scenario.age_bands import AgeBand

_NO_OPTIONS, _NOTHING_KNOWN = TableOptions(), Known()
_NEARLY_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Table:
    """A table in its kind's tidy columns, with the account of how it was read."""

    tidy: pl.DataFrame
    account: Account
    detailed: pl.DataFrame
    """The rows of `tidy`. Cases and deaths are by `UNIT`, with each period's first day and the unknown days before."""
    were_running_totals: Mapping[str, bool] = field(default_factory=dict)
    people_by_age: Mapping[AgeBand, float] = field(default_factory=dict)
    """The people in each of the file's own age bands, before any were merged."""
    counts_days: bool = False
    """Whether the file gave day numbers, which are now dates from `Known.day_zero`."""
    has_lots: bool | None = None
    """Whether each row's doses are all at hand on its date, or None if neither the table nor a setting says."""
    is_by_onset: bool = False
    """Whether cases are dated by their onset, so that the last days lack those that are not yet reported."""
    line_list: pl.DataFrame | None = None
    """The `region`, `onset`, date `reported` and `cases` of each row of a line list that has both dates."""
    places: Listing | None = None
    """The places of a table of regions, at all its levels."""


def read_table(
    path: Path, kind: Kind, options: TableOptions = _NO_OPTIONS, known: Known = _NOTHING_KNOWN, key: str = "study."
) -> Table:
    """Read one table, and join it to the regions and groups that are known. `key` goes before a suggested setting."""
    reading = Reading(kind, options, known, key, Account(path.name, kind.name))
    if known.aliases:
        known.aliases.open.pop(kind.name, None)  # They are those of an earlier reading.
    with errors_naming(path):
        if kind.name == "forecast":
            tidy = read_forecast(path, reading)
            return Table(tidy, reading.account, tidy)
        return _table(reading, entries_of(path, reading))


def read_asking(
    path: Path, kind: Kind, options: TableOptions, known: Known = _NOTHING_KNOWN, key: str = "study."
) -> tuple[Table | None, list[Question]]:
    """Return the table as it would be with the likeliest answers, if there is one, and all that it leaves open."""
    return with_questions(lambda assumed: read_table(path, kind, assumed, known, key), options, key)


@contextlib.contextmanager
def errors_naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before any error that is raised within."""
    try:
        yield
    except Question as question:
        raise replace(question, file=str(path)) from None
    except InputError as error:
        raise InputError(f"{path}{',' if isinstance(error, RowError) else ':'} {error}") from None


def _table(reading: Reading, entries: Entries) -> Table:
    kind, account = reading.kind, reading.account
    joinings = [Joining(reading, entries, column) for column in entries.keys if column in REGION_COLUMNS]
    for column in (column for column in entries.keys if column in GROUP_COLUMNS):
        others = [key for key in entries.keys if key != column]
        entries.rows = with_groups_settled(reading, entries.rows, column, others)
    if kind.is_matrix:
        _check_square(reading, entries)
    if "region" in kind.keys and joinings and kind.value in COUNTS and not entries.layout.is_line_list:
        check_levels(reading, entries.layout, entries.rows)
    blanks = _take_blanks(reading, entries)
    parts = settle_repeats(reading, entries)
    for joining in joinings:
        joining.settle()
    places = joinings[0].listing(entries.rows) if kind.name == "regions" else None
    for joining in joinings if kind.value not in SHARES else ():
        entries.rows, blanks = joining.in_regions(entries.rows), joining.in_regions(blanks)
    if "origin" in kind.keys:
        _leave_out_non_travellers(reading, entries)
    account.used = account.entries - sum(count for count, _ in account.left_out)
    listed_people = entries.rows.select("region", "onset", "reported", "cases") if "onset" in entries.rows else None
    says_onset = kind.value == "cases" and words.says(entries.layout.heading("date"), words.ONSET)
    if is_by_onset := says_onset or listed_people is not None:
        reading.tell(note("Cases are counted by onset, so the last days lack those not yet reported."))
    if joinings and not kind.is_matrix and kind.value not in SHARES and not entries.layout.is_line_list:
        areas = [each.place for each in entries.layout.free if each.place in parts and each.says(SMALLER_AREA)]
        unit = pl.concat_str(*areas, UNIT, separator=", ", ignore_nulls=True).alias(UNIT)
        entries.rows, blanks = entries.rows.with_columns(unit), blanks.with_columns(unit)
        parts = [*parts, UNIT] if kind.is_series else [UNIT]
    entries.rows = entries.rows.drop(each.place for each in entries.layout.body.columns if each.place not in parts)
    entries.rows = summed(entries.rows, [*entries.keys, *parts], entries.values)
    if UNIT in parts:
        _settle_lacking_places(reading, entries)
    detailed, were_totals = None, dict[str, bool]()
    has_lots = lots_in(reading, entries) if kind.name == "supply" else None
    if kind.is_series:
        detailed, were_totals = series_of(reading, entries, parts, blanks)
        entries.rows = by_region(detailed, entries.values) if kind.counts_events else detailed
    else:
        entries.rows = summed(entries.rows, entries.keys, entries.values)
        if FIRST_DAY in entries.rows:
            entries.rows = entries.rows.drop("date").rename({FIRST_DAY: "date"})
    people = people_by_age(entries.rows)
    if "group" in kind.keys:
        merge_groups(reading, entries)
    elif "group" in entries.keys and reading.known.groups:
        spread_over_groups(reading, entries)
    if joinings and kind.value in SHARES:
        entries.rows = _shares_in_regions(reading, entries, joinings[0])
    if places and places.region_names and reading.options.columns.get("name") != ():
        entries.rows = entries.rows.with_columns(name=pl.col("region").replace_strict(places.region_names))
    # The people of a table of severity are only its weights.
    values = [name for name in entries.values if name == kind.value or name != "population"]
    labels = [name for name in (*kind.keys, *kind.optional_keys, "name") if name in entries.rows.columns]
    tidy = entries.rows.select(*labels, *values)
    account_for_columns(reading, entries)
    account.notes = list(dict.fromkeys(account.notes))
    detailed = tidy if detailed is None else detailed
    account.summary = note("{items:, }", items=list(_totals(reading, entries.layout, tidy, were_totals)))
    is_by_day = day_zero_of(reading, entries.layout) is not None
    return Table(tidy, account, detailed, were_totals, people, is_by_day, has_lots, is_by_onset, listed_people, places)


def _take_blanks(reading: Reading, entries: Entries) -> pl.DataFrame:
    """Take the rows without a figure out of the entries, and return them."""
    rows, value = entries.rows, reading.kind.value
    is_blank = pl.all_horizontal(pl.col(entries.values if reading.kind.is_dated else [value]).is_null())
    blanks = rows.filter(is_blank)
    if len(blanks) and value in ("population", "ifr", "contacts"):
        label = blanks[entries.keys[-1]][0]
        raise RowError(blanks[LINE][0], say("has no {value} for '{label}'", value=term(value), label=label))
    if len(blanks) and value == "coverage" and reading.options.missing != "zero":
        none: Offer = ({"missing": "zero"}, note("if no row or an empty cell means none"))
        raise reading.question(note("has no {role}", role=term(value)), none, row=blanks[LINE][0])
    entries.rows = reading.account.leave_out(rows, is_blank, note("without a figure"))
    return blanks


def _check_square(reading: Reading, entries: Entries) -> None:
    """Refuse a matrix that is not square, and ask about pairs of groups without contacts."""
    down, across = (set(entries.rows[key]) for key in reading.kind.keys)
    is_travel = "origin" in reading.kind.keys
    if entries.layout.is_wide and down != across and not (is_travel and reading.known.regions):
        raise InputError(say("'{down}' has a row or a column in the matrix, but not both", down=min(down ^ across)))
    if is_travel or len(groups := sorted(down | across)) ** 2 > 100 * len(entries.rows):
        return
    given = set(entries.rows.select(reading.kind.keys).rows())
    lacking = [pair for pair in itertools.product(groups, groups) if pair not in given]
    choices: list[Offer] = [({"missing": "zero"}, note("if they have none"))]
    if all(pair[::-1] in given for pair in lacking):
        choices.append(({"missing": "unknown"}, note("to take them from the contacts the other way")))
    if lacking and {"missing": reading.options.missing} not in [settings for settings, _ in choices]:
        pairs = first_few(note("'{one}' with '{other}'", one=one, other=other) for one, other in lacking)
        doubt = note("the table lacks the contacts of {pairs}. Add them if you can", pairs=pairs)
        raise reading.question(doubt, *choices)


def _shares_in_regions(reading: Reading, entries: Entries, joining: Joining) -> pl.DataFrame:
    """Return each region's share as the mean of its places', by their people. A campaign missed those that it lacks."""
    rows, value, weight = joining.in_regions(entries.rows), reading.kind.value, pl.col("weight")
    means = rows.group_by(entries.keys, maintain_order=True).agg((pl.col(value) * weight).sum(), weight.sum())
    if (means["weight"] > 1.001).any() or (reading.known.listing is None and (rows["weight"] < 1).any()):
        raise InputError(say("the shares of smaller places can be joined only by their people; list them as regions"))
    is_whole = value == "coverage" or _others_have_none(reading, means.filter(weight < _NEARLY_ALL))
    return means.with_columns((pl.col(value) / (1 if is_whole else weight)).round(15).clip(0, 1))


def _settle_lacking_places(reading: Reading, entries: Entries) -> None:
    """Settle a figure that only some places of a region have, before they are added up."""
    kind, people = reading.kind, pl.col("population")
    weight = people / people.sum().over("region") if kind.name == "regions" else pl.col("weight")
    for name in (each for each in entries.values if each not in (*DEGREES, "doses")):
        has_figure = pl.col(name).is_not_null()
        share = (weight * (has_figure & pl.struct(UNIT, has_figure).is_first_distinct())).sum().over("region")
        partly = entries.rows.filter(has_figure, share < _NEARLY_ALL)
        if kind.counts_events and len(partly):
            what, regions = term(name), quoted(partly["region"].unique().sort())
            reading.tell(note("Places of {regions} with no report of {what} have none.", regions=regions, what=what))
        elif len(partly) and not _others_have_none(reading, partly):
            entries.rows = entries.rows.with_columns(pl.col(name) / share.fill_nan(1))


def _others_have_none(reading: Reading, partly: pl.DataFrame) -> bool:
    """Return whether the places without a figure have none, in the regions of some rows, or ask."""
    if reading.options.missing not in ("zero", "unknown") and len(partly):
        raise reading.question(
            note("only some places of {regions} have a figure", regions=quoted(partly["region"].unique().sort())),
            ({"missing": "unknown"}, note("if they stand for all")),
            ({"missing": "zero"}, note("if the others have none")),
        )
    return reading.options.missing == "zero"


def _leave_out_non_travellers(reading: Reading, entries: Entries) -> None:
    stays = pl.col("origin") == pl.col("destination")
    staying = entries.rows.filter(stays)["travellers"].sum()
    reason = note("with the {count:,.0f} who stay within their region", count=staying)
    rows = reading.account.leave_out(entries.rows, stays, reason)
    entries.rows = reading.account.leave_out(rows, pl.col("travellers") == 0, note("with no travellers"))


def _totals(reading: Reading, layout: Layout, tidy: pl.DataFrame, were_totals: Mapping[str, bool]) -> Iterator[Note]:
    """Describe each tidy column, so that the user can check it against what they know."""
    for column in tidy:
        name = column.name
        if name == "date":
            yield span_of(column, day_zero_of(reading, layout))
        elif name in (*SHARES, *DEGREES, "life_expectancy") and column.count():
            yield note("{what} from {least:.6g} to {most:.6g}", what=term(name), least=column.min(), most=column.max())
        elif column.dtype.is_numeric():
            what = term("people" if name == "population" else name)
            figure = note("{total:,.12g} {what} in all", total=round(column.sum(), 4), what=what)
            if name in ("cases", "deaths"):
                latest = tidy.drop_nulls(name).group_by("region" if "region" in tidy else pl.lit(0)).last()
                figure = note("{total:,.12g} {what} by the end", total=latest[name].sum(), what=what)
            given = note("given as cumulative counts") if were_totals.get(name) else note("given as new counts")
            given = note("counted from a line list") if layout.is_line_list else given
            yield note("{figure} ({given})", figure=figure, given=given) if name in were_totals else figure
        elif name != "name":
            yield counted(column.n_unique(), name)
