"""From a table's own age bands to the groups of the scenario: counts are added up, and rates weighted by people."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import polars as pl

from doseplan.errors import InputError
from doseplan.inputs.places.spelling import ALIKE, likeness
from doseplan.inputs.tables.breakdowns import EVERYBODY
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.entries import Entries
from doseplan.inputs.tables.joining import unknown_labels
from doseplan.inputs.tables.kinds import GROUP_COLUMNS
from doseplan.inputs.tables.labels import group_key_of
from doseplan.inputs.tables.terms import quoted
from doseplan.messages import note, say
from doseplan.scenario.age_bands import AgeBand, age_bands

_Piece: TypeAlias = tuple[str, str, AgeBand | None]
"""A label, a group that it has people in, and their ages if those are known."""
_WHOLE = 0.98
"""The share of a group's people that passes for all of them."""
_STANDARD_PERCENT = (
    *(8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37),
    *(4.55, 3.72, 2.96, 2.21, 1.52, 0.91, 0.44, 0.15, 0.04, 0.005),
)
"""The WHO world standard population, in bands of five years from 0-4 to 100 and over."""
_STANDARD_AGES = np.arange(0, 5 * len(_STANDARD_PERCENT) + 1, 5)
_STANDARD_YOUNGER = np.cumsum([0, *_STANDARD_PERCENT])


def people_by_age(rows: pl.DataFrame) -> dict[AgeBand, float]:
    """Return the people in each of a table's own bands, or nothing if it does not give them all."""
    if "population" not in rows.columns or "group" not in rows.columns or rows["population"].has_nulls():
        return {}
    people = dict(rows.group_by("group", maintain_order=True).agg(pl.sum("population")).rows())
    bands = age_bands(list(people))
    return {bands[label]: count for label, count in people.items()} if len(set(bands.values())) == len(people) else {}


def merge_groups(reading: Reading, entries: Entries) -> None:
    """Put every row into the known groups, or into those that `rename` gives."""
    rows, value = entries.rows, reading.kind.value
    columns = [column for column in GROUP_COLUMNS if column in entries.keys]
    labels = list(dict.fromkeys(label for column in columns for label in rows[column].unique(maintain_order=True)))
    bands = age_bands(labels)
    pieces = _pieces(reading, labels, bands)
    _check_whole_groups(reading, pieces)
    if len(pieces) == len(labels) == len({target for _, target, _ in pieces}):
        targets = {label: target for label, target, _ in pieces}
        entries.rows = rows.with_columns(pl.col(columns).replace_strict(targets))
        return
    shares = _shares(reading, rows, pieces, bands)
    groups = quoted(shares["target"].unique(maintain_order=True), 10)
    reading.tell(note("Its {count} groups are merged into {groups}.", count=len(labels), groups=groups))
    for column in columns:
        # People and their contacts are shared out among the new groups. A rate is a mean over a new group's people.
        is_mean = value != "population" and column == "group"
        weight = pl.col("of_target" if is_mean else "of_label")
        joined = rows.rename({column: "label"}).join(shares.rename({"target": column}), "label", maintain_order="left")
        sums = (pl.when(~pl.col(name).has_nulls()).then((pl.col(name) * weight).sum()) for name in entries.values)
        rows = joined.group_by(entries.keys, maintain_order=True).agg(*sums)
    entries.rows = rows


def _pieces(reading: Reading, labels: list[str], bands: Mapping[str, AgeBand]) -> list[_Piece]:
    """Return a piece for each group that a label has people in."""
    known = reading.known.groups
    renamed = {group_key_of(old): new for old, new in reading.options.rename.items()}
    known_bands = age_bands(known.codes) if known else {}
    pieces, unknown = list[_Piece](), []
    for label in labels:
        text, band = renamed.get(group_key_of(label), label), bands.get(label)
        target = known.find(text) if known else text
        shared = {group: _common(band, own) for group, own in known_bands.items() if band and band.overlaps(own)}
        if target is not None:
            pieces.append((label, target, band))
        elif shared and text == label:
            pieces += [(label, group, ages) for group, ages in shared.items()]
        else:
            unknown.append(label)
    if unknown and known:
        absent = [group for group in known.codes if group not in {target for _, target, _ in pieces}]
        scores = zip(unknown, likeness(unknown, absent), strict=True)
        guesses = {label: absent[own.argmax()] for label, own in scores if own.max(initial=0) >= ALIKE}
        doubt = note("no known group is called {labels}", labels=quoted(unknown))
        raise unknown_labels(reading, doubt, unknown, guesses)
    return pieces


def _check_whole_groups(reading: Reading, pieces: list[_Piece]) -> None:
    """Refuse bands that leave out some of the ages of a group that they reach into."""
    renamed = set(map(group_key_of, reading.options.rename))
    for group, own in age_bands(reading.known.groups.codes if reading.known.groups else ()).items():
        parts = {label: ages for label, target, ages in pieces if target == group and ages}
        is_by_age = parts and group not in parts and renamed.isdisjoint(map(group_key_of, parts))
        if is_by_age and sum(map(_standard, parts.values())) < _WHOLE * _standard(own):
            raise _not_once(parts, group, is_twice=False)


def _not_once(labels: Iterable[str], group: str, is_twice: bool) -> InputError:
    fault = say("count some people twice") if is_twice else say("cover only some of the ages")
    return InputError(say("{labels} {fault} in the group '{group}'", labels=quoted(labels), fault=fault, group=group))


def spread_over_groups(reading: Reading, entries: Entries) -> None:
    """Give a share of people for each known group, from bands that may differ between regions and dates.

    The ages that a campaign's bands leave out had no dose. Of immunity nothing is known there, so that is refused.
    """
    assert reading.known.groups is not None
    value, profile, groups = reading.kind.value, reading.known.people_by_age, reading.known.groups
    labels, own = entries.rows["group"].unique(maintain_order=True).to_list(), age_bands(groups.codes)
    named = {group_key_of(label) for label in (*groups.codes, *reading.options.rename)}
    aged = [label for label in labels if label != EVERYBODY]
    weights = [(EVERYBODY, group, 1.0) for group in groups.codes]
    for label, group, ages in _pieces(reading, aged, age_bands(aged)):
        part = None if group_key_of(label) in named else ages
        weights.append((label, group, _people(part, profile) / _people(own[group], profile) if part else 1.0))
    if any(label != group for label, group, _ in weights if label in labels):
        reading.tell(note("Its ages are brought into {groups}, weighted by their people.", groups=quoted(groups.codes)))
    shares, weight = pl.DataFrame(weights, ["label", "group", "weight"], orient="row"), pl.col("weight")
    rows = entries.rows.rename({"group": "label"}).join(shares, on="label", maintain_order="left_right")
    rows = rows.group_by(entries.keys, maintain_order=True).agg((pl.col(value) * weight).sum(), weight.sum(), "label")
    least = 0 if value == "coverage" else _WHOLE
    for row in rows.filter(~weight.is_between(least, 1 / _WHOLE)).head(1).iter_rows(named=True):
        raise InputError(f"{quoted([row['region']])}: {_not_once(row['label'], row['group'], row['weight'] > 1)}")
    entries.rows = rows.with_columns((pl.col(value) / (weight if least else 1)).clip(0, 1))


def _people(ages: AgeBand, counted: Mapping[AgeBand, float]) -> float:
    """Return the people of some ages. Within a band that was `counted`, they are spread as in the standard."""
    overlapping = {band: count for band, count in counted.items() if band.overlaps(ages)}
    parts = [count * _standard(_common(band, ages)) / _standard(band) for band, count in overlapping.items()]
    return max(math.fsum(parts), 1e-12) if overlapping else _standard(ages)


def _common(one: AgeBand, other: AgeBand) -> AgeBand:
    return AgeBand(max(one.first_years, other.first_years), min(one.end_years, other.end_years))


def _standard(band: AgeBand) -> float:
    """Return the percentage of the standard population in a band. It is never zero, so that it can be a divisor."""
    return max(float(np.diff(np.interp(band, _STANDARD_AGES, _STANDARD_YOUNGER))[0]), 1e-9)


def _shares(reading: Reading, rows: pl.DataFrame, pieces: list[_Piece], bands: Mapping[str, AgeBand]) -> pl.DataFrame:
    """Return what share each piece is of its label's people, and of its new group's."""
    has_own = "population" in rows.columns and not rows["population"].has_nulls()
    own = dict(rows.group_by("group").agg(pl.sum("population")).rows()) if has_own else {}
    profile, people, guessed = reading.known.people_by_age, [], {}
    for label, target, ages in pieces:
        is_whole = sum(each == label for each, _, _ in pieces) == 1
        is_alone = sum(each == target for _, each, _ in pieces) == 1
        if ages is None and not (own or is_alone):
            raise InputError(say("'{label}' is no age band, so merging it needs its population", label=label))
        if ages is None or (own and is_whole):
            people.append(own.get(label, 1.0))
            continue
        counted = {bands[label]: own[label]} if own else profile
        overlapping = [band for band in counted if band.overlaps(ages)]
        people.append(_people(ages, counted))
        if not (is_whole and is_alone) and not (overlapping and all(ages.contains(band) for band in overlapping)):
            guessed[label] = target
    if guessed and reading.options.weights is None:
        raise reading.question(
            note("no table gives the people in {groups} by the ages that are needed", groups=quoted(guessed)),
            ({"weights": "standard"}, note("to weight them as the WHO standard population, if you have no finer ages")),
        )
    labels, targets, _ = zip(*pieces, strict=True)
    count = pl.col("people").clip(1e-12)
    return pl.DataFrame({"label": labels, "target": targets, "people": people}).select(
        "label", "target", of_label=count / count.sum().over("label"), of_target=count / count.sum().over("target")
    )
