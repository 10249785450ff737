"""Age groups and other breakdowns: one spelling for each label, and labels that count everybody once."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from doseplan import words
from doseplan.inputs.places.sums import adds_up
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.dates import undo_date
from doseplan.inputs.tables.kinds import COUNTS
from doseplan.inputs.tables.labels import group_key_of, overlap
from doseplan.inputs.tables.terms import first_few, quoted
from doseplan.messages import note
from doseplan.scenario.age_bands import AgeBand, age_bands, age_gaps, age_label
from doseplan.scenario.schema import Floats

EVERYBODY = "0+"
"""The group of a row that holds for all ages, in a table that need not have groups."""


def with_groups_settled(reading: Reading, rows: pl.DataFrame, column: str, keys: Sequence[str]) -> pl.DataFrame:
    """Return the rows of the finest groups that do not overlap, for each of the other `keys`."""
    known = reading.known.groups.codes if reading.known.groups else ()
    rows = with_bands_restored(reading, rows, column)
    rows = _respelt(reading, rows, column, [*known, *(rows["group"].unique() if column == "contact_group" else ())])
    labels = rows[column].unique(maintain_order=True).to_list()
    strangers = [each for each in labels if each not in known and not reading.keeps(each)]
    totals = [each for each in strangers if words.is_just(each, words.TOTAL)]
    if column in reading.kind.optional_keys:
        # A row for everybody is no total of the others, if it is the only one of its region or its campaign.
        rows = rows.with_columns(pl.col(column).replace(totals, EVERYBODY))
    elif len(labels) > 1:
        rows = reading.account.leave_out_labels(rows, column, totals, note("as totals"))
    rows = _without_sum(reading, rows, column, keys)
    ageless = [each for each in strangers if words.is_just(each, words.UNASSIGNED)]
    rows = reading.account.leave_out_labels(rows, column, ageless, note("as belonging to no group"))
    rows = _without_overlaps(reading, rows, column, keys, is_breakdown=False)
    bands = age_bands(rows[column].unique().sort().to_list()) if reading.kind.value == "population" else {}
    for first, end in age_gaps(bands.values())[:1]:
        reading.warn(note("no group holds the ages from {first:g} to under {end:g}", first=first, end=end))
    if keys and (pair := overlap(bands)):
        reading.warn(note("the regions do not all have the same age bands: {labels} overlap", labels=quoted(pair)))
    return rows


def with_parts_settled(reading: Reading, rows: pl.DataFrame, column: str, keys: Sequence[str]) -> pl.DataFrame:
    """Return the rows of a breakdown that can be added up for each of the `keys`."""
    rows = _respelt(reading, rows.with_columns(pl.col(column).fill_null("unknown")), column, [])
    rows = _without_overlaps(reading, rows, column, keys, is_breakdown=True)
    rows = _without_sum(reading, rows, column, keys)
    sums = dict(rows.group_by(column, maintain_order=True).agg(pl.sum(reading.kind.value)).rows())
    ages = sorted((bands := age_bands(list(sums))).values())
    if len(ages) < 2 or ages[0].first_years > 0 or ages[-1].end_years < math.inf or age_gaps(ages):
        return rows
    for label in (each for each in sums if each not in bands and sums[each] > 0.05 * sum(sums.values())):
        if not (reading.keeps(label) or words.is_just(label, f"{words.TOTAL}|{words.UNASSIGNED}|n ?a")):
            doubt = note("'{label}' stands beside age bands that hold every age", label=label)
            raise reading.leave_or_keep(doubt, [label], note("if its people are also in those"), note("if not"))
    return rows


def with_bands_restored(reading: Reading, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Return the rows with the age bands that a spreadsheet took for dates, or 65+ for a number, as bands again."""
    labels = {label: undo_date(label) for label in rows[column].drop_nulls().unique().sort()}
    ends = [band.end_years for label, band in age_bands(list(labels.values())).items() if not label.isdecimal()]
    oldest = max(filter(str.isdecimal, labels), key=int, default="")
    labels |= {oldest: f"{oldest}+"} if oldest and int(oldest) == max(ends, default=0) > 1 else {}
    if undone := [note("'{label}' as {band}", label=old, band=new) for old, new in labels.items() if old != new]:
        reading.tell(note("Age bands that a spreadsheet changed are read again: {pairs}.", pairs=first_few(undone)))
    return rows.with_columns(pl.col(column).replace(labels))


def _respelt(reading: Reading, rows: pl.DataFrame, column: str, preferred: Sequence[str]) -> pl.DataFrame:
    """Return the rows that `leave_out` does not name, with one spelling of each label."""
    labels = rows[column].unique(maintain_order=True)
    first = {group_key_of(label): label for label in reversed([*preferred, *labels])}
    rows = rows.with_columns(pl.col(column).replace({label: first[group_key_of(label)] for label in labels}))
    asked = [first[key] for key in map(group_key_of, reading.options.leave_out) if key in first]
    return reading.account.leave_out_labels(rows, column, asked, note("as asked"))


def figures_by(rows: pl.DataFrame, column: str, keys: Sequence[str], value: str) -> dict[str, Floats]:
    """Return each label's sums, with one for each of the other `keys`, and NaN where it has none."""
    labels = rows[column].unique(maintain_order=True).to_list()
    sums = rows.drop_nulls(value).group_by(column, *keys).agg(pl.sum(value))
    down = sums[column].replace_strict(labels, range(len(labels)), return_dtype=pl.Int64).to_numpy()
    across = sums.select(pl.struct(keys).rank("dense")).to_series().to_numpy() - 1 if keys else down * 0
    figures = np.full((len(labels), across.max(initial=0) + 1), np.nan)
    figures[down, across] = sums[value].to_numpy()
    return dict(zip(labels, figures, strict=True))


def sum_of_the_others(
    reading: Reading, figures: Mapping[str, Floats], doubtful: Collection[str], is_stranger: bool = False
) -> list[str]:
    """Return the label, if there is one, whose figures are the sum of all the others, as a country's are.

    Only a `doubtful` label can be that. If it `is_stranger` among known regions, nearly the sum is proof enough.
    """
    if reading.kind.value not in (*COUNTS, "contacts") or len(figures) < 3:
        return []
    label, *others = sorted(figures, key=lambda each: -np.nansum(figures[each]))
    own, parts = np.nansum(figures[label]), np.array([figures[each] for each in others])
    if label not in doubtful or reading.keeps(label) or not own or not adds_up(np.nan_to_num(figures[label]), parts):
        return []
    is_exact = math.isclose(own, np.nansum(parts), rel_tol=1e-6)
    # Small and round numbers add up by chance.
    if is_stranger or (is_exact and own % 1000 and own > 1000):
        return [label]
    if len(figures) == 3 and (not is_exact or reading.kind.is_matrix):
        return []
    doubt = note("'{label}' is the sum of the others, or nearly", label=label)
    raise reading.leave_or_keep(doubt, [label], note("if it is their total"), note("if that is chance"))


def _without_sum(reading: Reading, rows: pl.DataFrame, column: str, keys: Sequence[str]) -> pl.DataFrame:
    """Leave out the largest label if it is the sum of the rest. That an age band is that is chance."""
    value, known = reading.kind.value, reading.known.groups
    largest = rows.group_by(column).agg(pl.sum(value)).sort(value, column, descending=True)[column][:3].to_list()
    doubtful = [each for each in largest if not (words.says(each, words.AGES) or (known and known.find(each)))]
    doubtful = [each for each in doubtful if (age := age_label(each)) is None or age.is_single]
    lumped = rows.with_columns(pl.col(column).replace_strict(largest, largest, default="", return_dtype=pl.String))
    total = sum_of_the_others(reading, figures_by(lumped, column, keys, value), doubtful)
    return reading.account.leave_out_labels(rows, column, total, note("as the total of the others"))


def _without_overlaps(
    reading: Reading, rows: pl.DataFrame, column: str, keys: Sequence[str], is_breakdown: bool
) -> pl.DataFrame:
    """Keep one set of labels that do not overlap, for each date or region by itself.

    A breakdown is only added up, so its totals are kept: they also hold what is suppressed or of unknown age. Age
    groups keep their finest bands.
    """
    labels = [label for label in rows[column].unique().sort() if not reading.keeps(label)]
    bands = age_bands(labels)
    if len({found.other_words for label in bands if (found := age_label(label))}) > 1:
        bands = {}  # "18-64 at risk" is no part of "18-49 healthy".
    totals = [label for label in labels if words.is_just(label, words.TOTAL) or bands.get(label) == (0, math.inf)]
    if not totals and not overlap(bands):
        return rows

    def superfluous(present: list[str]) -> set[str]:
        if is_breakdown and (total := next((label for label in present if label in totals), None)):
            return set(present) - {total}
        own = {label: bands[label] for label in present if label in bands and label not in totals}
        return {*(totals if len(present) > 1 else ()), *own.keys() - _bands_to_keep(reading, own, is_breakdown)}

    sets = rows.select(pl.col(column).unique().sort().str.join("\n").over(keys or pl.lit(0))).to_series()
    unwanted = [f"{joined}\t{label}" for joined in sets.unique().sort() for label in superfluous(joined.split("\n"))]
    is_unwanted, figures = (sets + "\t" + rows[column]).is_in(unwanted), rows[reading.kind.value]
    # Parts at several levels hold each person once for each level.
    levels = max((sum(start <= age < end for start, end in bands.values()) for age, _ in bands.values()), default=1)
    if is_breakdown and levels * figures.filter(~is_unwanted).sum() < 0.9 * float(figures.filter(is_unwanted).sum()):
        doubt = note("the rows of {labels} hold less than those that they should total", labels=quoted(totals or bands))
        raise reading.question(doubt, (reading.adding("leave_out", totals), note("to add up the others")))
    reason = note("as parts of a total that is used") if is_breakdown else note("as overlapping the other groups")
    return reading.account.leave_out(rows, is_unwanted, reason, sorted(set(rows[column].filter(is_unwanted))))


def _bands_to_keep(reading: Reading, bands: Mapping[str, AgeBand], is_breakdown: bool) -> Collection[str]:
    """Return bands that do not overlap: the widest of a breakdown, and otherwise the known groups and the finest."""
    groups = None if is_breakdown else reading.known.groups
    known = [band for label, band in bands.items() if groups and groups.find(label)]
    kept = {label: band for label, band in bands.items() if band in known or not any(map(band.overlaps, known))}
    if overlap(kept):
        within = {band for band in kept.values() for other in kept.values() if other.contains(band) and other != band}
        widest = {label: band for label, band in kept.items() if band not in within}
        kept = widest if is_breakdown and not overlap(widest) else _finest_chain(kept) or widest
    if pair := overlap(kept):
        choices = ((reading.adding("leave_out", [e]), note("to do without '{label}'", label=e)) for e in pair[::-1])
        raise reading.question(note("the age bands {labels} overlap", labels=quoted(pair)), *choices)
    return kept


def _finest_chain(bands: Mapping[str, AgeBand]) -> dict[str, AgeBand]:
    """Return the longest chain of adjoining bands from the youngest age to the oldest. It is empty if there is none."""
    chains: dict[float, list[str]] = {min(band.first_years for band in bands.values()): []}
    for label in sorted(bands, key=bands.__getitem__):
        first, end = bands[label]
        if first in chains and len(chains[first]) >= len(chains.get(end, ())):
            chains[end] = [*chains[first], label]
    return {label: bands[label] for label in chains.get(max(band.end_years for band in bands.values()), ())}
