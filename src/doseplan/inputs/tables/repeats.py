"""Rows that share a date and a region: the parts of a whole are added up, and anything else is asked about."""

import polars as pl

from doseplan import words
from doseplan.errors import InputError
from doseplan.inputs.places.levels import names_places
from doseplan.inputs.tables.breakdowns import with_bands_restored, with_parts_settled
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.entries import Entries
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.joining import APART
from doseplan.inputs.tables.key_columns import holds_dates
from doseplan.inputs.tables.kinds import COUNTS, DEGREES, LINE
from doseplan.inputs.tables.quantities import is_unknown
from doseplan.inputs.tables.row_selection import row_offers
from doseplan.inputs.tables.terms import quoted
from doseplan.inputs.tables.value_columns import figure_columns, other_quantity
from doseplan.messages import note, say
from doseplan.scenario.age_bands import age_label

_MOST_CATEGORIES = 150
SMALLER_AREA = "|".join(words.AREA_LEVELS[3:])
_SETTING_OF_CONTACT = "location|setting|place|layer"


def summed(rows: pl.DataFrame, keys: list[str], values: list[str]) -> pl.DataFrame:
    """Return one row for each key. A sum is missing only if all of its parts are, and coordinates are averaged."""
    if not rows.select(keys).is_duplicated().any():
        return rows
    return rows.group_by(keys, maintain_order=True).agg(
        *(pl.when(pl.col(name).is_not_null().any()).then(pl.sum(name)) for name in values if name not in DEGREES),
        *(pl.mean(name) for name in values if name in DEGREES),
        *(pl.col(f"^{is_unknown(name)}$").any() for name in values),
        pl.exclude(*keys, *values, *map(is_unknown, values)).first(),
    )


def settle_repeats(reading: Reading, entries: Entries) -> list[str]:
    """Leave only rows that can be added up, and return the columns of a breakdown whose parts keep their own totals."""
    keys, choice, value = entries.keys, reading.options.repeats, reading.kind.value
    can_add = value in (*COUNTS, "contacts")
    if choice == "sum" and not can_add:
        raise InputError(say("{key}repeats: shares cannot be added up; choose rows with {key}where", key=reading.key))
    if entries.layout.is_line_list or not entries.rows.select(keys).is_duplicated().any():
        return []
    distinct = entries.rows.n_unique(keys)
    varying = [each for each in entries.layout.free if entries.rows.n_unique([*keys, each.place]) > distinct]
    figures = figure_columns(reading, entries.layout)
    labelled = [each for each in varying if each not in figures]
    parts = [each for each in labelled if can_add and _is_breakdown(reading, each)]
    before = len(entries.rows)
    for part in parts:
        _settle_part(reading, entries, part)
    is_whole = len(entries.rows) < before
    by = [*keys, *(part.place for part in parts), *([APART] if APART in entries.rows else [])]
    if entries.rows.select(by).is_duplicated().any():
        _settle_the_rest(reading, entries, by, [each for each in labelled if each not in parts])
    # Running totals are told apart by part, so that a part which is left out on some date keeps its last figure. That
    # cannot be done where totals stand in for their parts on some dates.
    return [] if is_whole else [part.place for part in parts]


def _is_breakdown(reading: Reading, column: Column) -> bool:
    """Return whether the heading or the labels of a column show that its rows are parts of one whole."""
    if column.says(f"{words.ALTERNATIVES}|mean|median|average"):
        return False
    if column.says(SMALLER_AREA):
        return True
    if len(column.distinct) > _MOST_CATEGORIES:
        return False
    labels = [label for label in column.distinct if not words.is_just(label, f"{words.TOTAL}|{words.UNASSIGNED}")]
    return (
        column.says(words.BREAKDOWN)
        or (reading.kind.value == "contacts" and column.says(_SETTING_OF_CONTACT))
        or (reading.options.repeats == "sum" and not column.is_numeric)
        or all(words.is_just(label, words.SEXES) for label in labels)
        or all((age := age_label(label)) is not None and not age.is_single for label in labels)
    )


def _settle_part(reading: Reading, entries: Entries, part: Column) -> None:
    """Keep the rows of a breakdown that count everybody once."""
    place, keys, own = part.place, entries.keys, pl.col(reading.kind.value)
    rows = with_bands_restored(reading, entries.rows, place) if part.says(words.WITHIN["group"]) else entries.rows
    rows = with_parts_settled(reading, rows, place, keys)
    if _holds_own_totals(rows, keys, reading.kind.value):
        # Each region's total has a label of its own, such as the region's name among its districts.
        is_total = (pl.len() > 2) & (2 * own == own.sum()) & (pl.int_range(pl.len()) == own.arg_max())
        rows = reading.account.leave_out(rows, is_total.over(keys), note("as the totals of the rows beside them"))
    entries.rows, entries.uses[place] = rows, note("a breakdown ({count:,} added up)", count=rows[place].n_unique())
    if keys == ["region"] and not part.says(SMALLER_AREA):
        parts = rows.group_by("region", maintain_order=True).agg(pl.col(place).unique().sort().str.join(","))
        if len(odd := parts.filter(pl.col(place) != pl.col(place).mode().min())["region"]):
            doubt = note("{regions} has other values of '{name}' than the rest", regions=quoted(odd), name=part.title)
            reading.warn(note("{doubt}, so people may be missing", doubt=doubt))


def _settle_the_rest(reading: Reading, entries: Entries, by: list[str], others: list[Column]) -> None:
    """Handle the repeated rows that no breakdown explains: follow the setting, drop exact copies, or else ask."""
    rows, choice, value, key = entries.rows, reading.options.repeats, reading.kind.value, pl.struct(by)
    if choice == "sum":
        reading.tell(note("Rows that give the same thing are added up, as asked."))
        entries.uses |= {column.place: note("a breakdown (added up)") for column in others}
        return
    repeated = rows.filter(key.is_duplicated())
    same = repeated.join(repeated.head(1), on=by, how="semi", maintain_order="left")
    # A code that has two names may be two places.
    twins = [each for level in entries.layout.levels.get("region", ())[-1:] for each in level[1:]]
    telling = [column for column in (*twins, *others) if same[column.place].n_unique() > 1]
    are_copies = not telling and repeated.n_unique([*by, *entries.values]) == repeated.n_unique(by)
    # Two reports of as many cases, or two deliveries of as many doses, may be a slip or not.
    if choice or (are_copies and not reading.kind.is_series and value != "travellers"):
        is_wanted = key.is_last_distinct() if choice == "last" else key.is_first_distinct()
        entries.rows = reading.account.leave_out(rows, ~is_wanted, note("as repeats"))
        return
    what = quoted(same.select(entries.keys).row(0))
    doubt = note("row {row} and row {other} are both for {what}", row=same[LINE][0], other=same[LINE][1], what=what)
    # A column under any heading may be what tells two places of one name apart.
    may_be_areas = [each for each in telling if "region" in by and not each.says(words.ALTERNATIVES)]
    areas = [each for each in may_be_areas if each in twins or names_places(each.text)]
    areas = [each for each in areas if len(each.distinct) < len(rows) or not reading.kind.is_dated]
    categories = [each for each in telling if each not in areas and len(each.distinct) <= len(rows) * 0.7 + 1]
    categories = [each for each in categories if len(each.distinct) <= _MOST_CATEGORIES or not each.is_numeric]
    categories.sort(key=lambda each: (not each.says(words.ALTERNATIVES), len(each.distinct)))
    if areas or categories:
        headings = quoted(each.title for each in areas + categories)
        raise reading.question(
            note("{doubt}, and differ in {headings}", doubt=doubt, headings=headings),
            *(_apart(entries, each) for each in areas),
            *(offer for each in categories for offer in _row_choices(reading, entries, each)),
            *(_apart(entries, each) for each in may_be_areas if each not in areas),
        )
    if _holds_own_totals(repeated, by, value):
        raise InputError(say("{doubt}, and one of such rows is the sum of the others; delete those", doubt=doubt))
    choices: list[Offer] = [({"repeats": "last"}, note("if the later row repeats or corrects the earlier"))]
    choices += [({"repeats": "first"}, note("if the earlier is right"))] * (not are_copies)
    if value in COUNTS and not words.says(entries.layout.heading(value), words.CUMULATIVE):
        is_likely = value == "doses" or (10 * len(repeated) > len(rows) and not are_copies)
        choices.insert(0 if is_likely else 1, ({"repeats": "sum"}, note("if they are parts of one whole")))
    choices += [({"line_list": True}, note("if each row is one person"))] * reading.kind.counts_events
    if entries.keys == ["region"]:
        doubt = note("{doubt}. If they are two regions, give each a name of its own", doubt=doubt)
    raise reading.question(doubt, *choices)


def _holds_own_totals(repeated: pl.DataFrame, by: list[str], value: str) -> bool:
    """Return whether, nearly everywhere, the largest of three or more rows is exactly the sum of the others."""
    each = repeated.filter(pl.col(value) > 0).group_by(by).agg(pl.len(), largest=pl.max(value), whole=pl.sum(value))
    each = each.filter(pl.col("len") > 2)
    exact = each.filter(2 * pl.col("largest") == pl.col("whole"))
    # Small and round numbers add up by chance, so several different ones are needed.
    return exact["largest"].n_unique() > 4 and len(exact) > 0.9 * len(each)


def _apart(entries: Entries, column: Column) -> Offer:
    """Offer a column that may tell namesakes apart."""
    is_enough = entries.rows.n_unique([column.place, "region"]) == entries.rows[column.place].n_unique()
    setting = {"columns.region" if is_enough else "columns.parent": entries.layout.body.name_of(column)}
    return setting, note("if '{heading}' tells places apart", heading=column.title)


def _row_choices(reading: Reading, entries: Entries, column: Column) -> list[Offer]:
    """Offer the rows of each label, and their sum only where the labels can be parts of one whole."""
    value, labels = reading.kind.value, entries.rows[column.place].drop_nulls().unique(maintain_order=True).to_list()
    is_time = holds_dates(column) or all(words.is_just(label, r"(19|20)\d\d") for label in labels)
    if is_time and reading.kind.counts_events and not column.says(words.EDITION):
        # Cases of one date of report have many dates of onset.
        return [({"repeats": "sum"}, note("if each row counts other cases"))]
    fitting = [label for label in labels if not other_quantity(label, value)] or labels
    named = [label for label in fitting if words.says(label, words.WITHIN.get(value, value))]
    totals = [label for label in fitting if words.is_just(label, words.TOTAL)]
    likeliest = sorted(labels, reverse=True) if is_time else named or totals or fitting
    choices = row_offers(entries.layout.body, column, ([label] for label in (*likeliest, *labels)))
    are_alternatives = is_time or totals or len(likeliest) < len(labels) or column.says(words.ALTERNATIVES)
    are_alternatives = are_alternatives or any(words.says(label, words.CUMULATIVE) for label in labels)
    if value in COUNTS and not are_alternatives:
        choices.insert(0, ({"repeats": "sum"}, note("if {labels} are parts of one whole", labels=quoted(labels, 3))))
    return choices
