"""Reads a table of people, with their households, and a table of the contacts between them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from doseplan.errors import InputError, RowError, suggest
from doseplan.inputs.tables import Account, Labels
from doseplan.inputs.tables.kinds import LINE
from doseplan.inputs.tables.reading_record import not_used
from doseplan.inputs.tables.sheet import TYPED
from doseplan.inputs.tables.terms import term
from doseplan.inputs.user_tables import reading_sheet
from doseplan.messages import note, plural_note, warning
from doseplan.scenario.age_bands import age_label
from doseplan.scenario.close_contacts import LARGEST_HOUSEHOLD
from doseplan.scenario.schema import Ints
from doseplan.scenario.user_table import UserTable

_MOST_TITLE_ROWS = 40
# Headings are matched in lower case, without spaces or punctuation.
_PEOPLE_COLUMNS = {
    "person": "(person|individual|agent|node|p|u)?id|person|individual|agent|node",
    "household": "(household|hh|house|home)(id|number|no)?|hid",
    "region": "region(id|code|name)?",
    "group": "(age)?group|ageband",
    "age": "age(years)?",
}
_END = "(person|node|id|p|individual|vertex)"
_EDGE_COLUMNS = {
    "person": f"(person|source|from|ego|case)(id)?|{_END}[1a]|i|u",
    "contact": f"(contact|target|to|alter)(id)?|{_END}[2b]|j|v",
}


class Roster(NamedTuple):
    """The user's people, in the order of their table. An array has the shape (person,), or is None if not given."""

    names: pl.Series
    region: Ints | None
    group: Ints | None
    household: Ints | None
    """A number that housemates share."""
    edges: Ints | None
    """The positions of each pair of contacts, with shape (2, edge)."""
    accounts: list[Account]


def read_roster(
    people: UserTable | None, edges: UserTable | None, needs_households: bool, regions: Labels, groups: Labels
) -> Roster:
    """Return the people of a table, or else those whom the edges name, with the contacts between them."""
    roster = Roster(pl.Series([], dtype=pl.String), None, None, None, None, [])
    if people:
        key = f"behaviour.{'households' if needs_households else 'network'}.people"
        with reading_sheet(people, key, "people") as (sheet, reading):
            needed = ["household"] * needs_households + ["person"] * bool(edges)
            roster = _people(
                _columns(sheet.cells, _PEOPLE_COLUMNS, needed, reading.account), regions, groups, reading.account
            )
    if edges:
        with reading_sheet(edges, "behaviour.network.edges", "network") as (sheet, reading):
            roster = _with_edges(roster, _edge_rows(sheet.cells, reading.account), reading.account)
    return roster


def _roles(row: Mapping[str, str | None], patterns: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the places of the cells in a row that could be each column's heading."""
    plain = {place: re.sub(r"[\W_]", "", (cell or "").casefold()) for place, cell in row.items()}
    found = {
        role: [at for at, cell in plain.items() if re.fullmatch(pattern, cell)] for role, pattern in patterns.items()
    }
    return {role: places for role, places in found.items() if places}


def _columns(cells: pl.DataFrame, patterns: Mapping[str, str], needed: list[str], account: Account) -> pl.DataFrame:
    """Return the rows under the first one that has the `needed` headings, with the known columns named by role."""
    for position, row in enumerate(cells.drop(LINE).head(_MOST_TITLE_ROWS).iter_rows(named=True)):
        if not set(needed) <= (roles := _roles(row, patterns)).keys():
            continue
        for role, (first, *others) in roles.items():
            if others:
                raise InputError(f"both '{row[first]}' and '{row[others[0]]}' could be the {role}; rename one of them")
        role_at = {places[0]: role for role, places in roles.items()}
        account.columns = [
            (heading, term(role_at[place]) if place in role_at else not_used())
            for place, heading in row.items()
            if heading
        ]
        return _named(cells[position + 1 :], role_at, account)
    raise InputError(f"needs a row of headings, with a column called {' and one called '.join(map(repr, needed))}")


def _named(rows: pl.DataFrame, role_at: Mapping[str, str], account: Account) -> pl.DataFrame:
    if rows.is_empty():
        raise InputError("has no rows")
    account.entries = account.used = len(rows)
    # A spreadsheet may write the label 12 as 12.0.
    labels = (
        pl.col(place).str.replace(rf"^(\d+)(\.0+)?({TYPED})?$", "$1").alias(role) for place, role in role_at.items()
    )
    return rows.select(LINE, *labels)


def _refuse_blanks(rows: pl.DataFrame, *columns: str) -> None:
    for column in columns:
        if column in rows.columns and len(blank := rows.filter(pl.col(column).is_null())):
            raise RowError(blank[LINE][0], f"has no {column}")


def _people(rows: pl.DataFrame, regions: Labels, groups: Labels, account: Account) -> Roster:
    by = next((name for name in ("group", "age") if name in rows.columns and len(groups.codes) > 1), None)
    _refuse_blanks(rows, "person", "household", "region", by or "")
    if "region" in rows.columns:
        rows = rows.with_columns(region=_positions(rows, "region", regions))
    names = rows["person"] if "person" in rows.columns else rows[LINE].cast(pl.String)
    household = None
    account.summary = people = plural_note("{count:,} person", "{count:,} people", len(rows))
    if "household" in rows.columns:
        # Surveys number the households afresh in each region.
        home = pl.struct(pl.col("^(region|household)$"))
        household = rows.select(home.rank("dense")).to_series().to_numpy().astype(np.int64)
        if (sizes := np.bincount(household)).max() > LARGEST_HOUSEHOLD:
            name = rows["household"][int((household == sizes.argmax()).argmax())]
            raise InputError(f"household '{name}' has {sizes.max():,} people, and the most is {LARGEST_HOUSEHOLD}")
        account.summary = plural_note(
            "{people} in {count:,} household", "{people} in {count:,} households", len(sizes) - 1, people=people
        )
    if "person" in rows.columns and len(twice := rows.filter(~pl.struct(pl.exclude(LINE)).is_first_distinct())):
        raise RowError(twice[LINE][0], "repeats an earlier row")
    region = rows["region"].to_numpy() if "region" in rows.columns else None
    return Roster(names, region, _positions(rows, by, groups).to_numpy() if by else None, household, None, [account])


def _positions(rows: pl.DataFrame, column: str, known: Labels) -> pl.Series:
    """Return the position, among the scenario's regions or groups, of each row's label or age."""
    positions = {}
    for label, line in rows.unique(column, keep="first", maintain_order=True).select(column, LINE).rows():
        code = known.find(label) or (_band_of(label, known) if column == "age" else None)
        if code is None:
            kind = "region" if column == "region" else "group"
            raise RowError(line, f"the {column} '{label}' is no {kind} of the scenario; {suggest(label, known.codes)}")
        positions[label] = known.codes.index(code)
    return rows[column].replace_strict(positions, return_dtype=pl.Int64)


def _band_of(age: str, groups: Labels) -> str | None:
    """Return the group whose band of ages holds an age in years, if there is one."""
    if not (number := re.fullmatch(rf"(\d+)([.,]\d+({TYPED})?)?", age)):
        return None
    bands = {code: label.band for code in groups.codes if (label := age_label(code))}
    return next((code for code, band in bands.items() if band.first_years <= int(number[1]) < band.end_years), None)


def _edge_rows(cells: pl.DataFrame, account: Account) -> pl.DataFrame:
    """Return the columns `person` and `contact`. A plain list of pairs, as networkx writes it, needs no headings."""
    try:
        return _columns(cells, _EDGE_COLUMNS, list(_EDGE_COLUMNS), account)
    except InputError:
        rows = cells.filter(~pl.nth(1).str.starts_with("#")) if cells.width > 2 else cells.clear()
        places = [column.name for column in rows.drop(LINE) if column.null_count() < len(rows)]
        if len(places) < 2 or (len(places) > 2 and not rows[places[2]].str.starts_with("{").all()):
            raise
        # The first row is a pair of people, and not of headings, if it holds numbers or a name that comes again.
        first, later = rows.select(places[:2]).row(0), pl.concat([rows[place][1:] for place in places[:2]])
        if not (all(cell and cell.isdecimal() for cell in first) or later.is_in(first).any()):
            raise
        account.columns = [
            (note("column {place}", place=place), term(role)) for place, role in enumerate(_EDGE_COLUMNS, 1)
        ]
        return _named(rows, dict(zip(places, _EDGE_COLUMNS, strict=False)), account)


def _with_edges(roster: Roster, rows: pl.DataFrame, account: Account) -> Roster:
    _refuse_blanks(rows, *_EDGE_COLUMNS)
    names = roster.names
    if names.is_empty():
        names = pl.concat([rows["person"], rows["contact"]]).unique(maintain_order=True)
    elif names.is_duplicated().any():
        raise InputError(
            f"cannot be joined to the table of people, which has '{names.filter(names.is_duplicated())[0]}' twice"
        )
    for end in _EDGE_COLUMNS:
        position = rows[end].replace_strict(names, pl.int_range(len(names), eager=True), default=None)
        if len(unknown := rows.filter(position.is_null())):
            raise RowError(unknown[LINE][0], f"'{unknown[end][0]}' is not in the table of people")
        rows = rows.with_columns(position)
    rows = account.leave_out(rows, pl.col("person") == pl.col("contact"), note("that join a person to themselves"))
    pair = pl.struct(low=pl.min_horizontal(*_EDGE_COLUMNS), high=pl.max_horizontal(*_EDGE_COLUMNS))
    rows = account.leave_out(rows, ~pair.is_first_distinct(), note("that repeat a pair"))
    account.used = len(rows)
    account.summary = plural_note(
        "{count:,} edge between {people:,} people",
        "{count:,} edges between {people:,} people",
        len(rows),
        people=len(names),
    )
    if any(re.search("weight|duration", str(heading), re.IGNORECASE) for heading, _ in account.columns):
        account.notes.append(warning("weights are not used, so every edge counts alike."))
    edges = rows.select(*_EDGE_COLUMNS).to_numpy().T.astype(np.int64)
    return roster._replace(names=names, edges=edges, accounts=[*roster.accounts, account])
