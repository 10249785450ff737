"""Reads a user's own schedule, in the layout of schedule.csv, as a timetable."""

import difflib
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from doseplan import words
from doseplan.errors import InputError, RowError, suggest
from doseplan.inputs.asking import settled, with_questions
from doseplan.inputs.places.spelling import key_of
from doseplan.inputs.tables import Account, Known, Labels, TableOptions
from doseplan.inputs.tables.context import Reading
from doseplan.inputs.tables.dates import undo_date
from doseplan.inputs.tables.entries import Entries, account_for_columns, entries_of
from doseplan.inputs.tables.key_columns import Layout
from doseplan.inputs.tables.kinds import LINE, Kind
from doseplan.inputs.tables.periods import FIRST_DAY, with_dates
from doseplan.inputs.tables.reading import errors_naming
from doseplan.inputs.tables.terms import counted
from doseplan.messages import note
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.calendar import merge_days
from doseplan.simulate.policy import Timetable

SCHEDULE = Kind("schedule", ("region",), "doses", ("policy", "day", "date", "days", "group", "treatment", "activity"))
_SUPPLY_TOLERANCE = 1e-6
_NOT_FOR_SCHEDULES = ("cumulative", "date_marks", "missing", "repeats", "line_list", "rows_are", "groups")


class _Options(TableOptions):
    """The settings that a schedule's questions may ask for."""

    select: str | None = None


class _Spell(NamedTuple):
    """One row: doses that are sent evenly from the start of `first_day` to that of `end_day`."""

    line: int
    treatment: int
    stratum: int
    first_day: float
    end_day: float
    doses: float


def load_schedule(
    path: str | os.PathLike[str], scenario: Scenario, select: str | None = None, **settings: Any
) -> Timetable:
    """Read a table of doses, such as a run's schedule.csv, as a policy.

    Each row gives the `doses` that are sent evenly to a `region` over the `days` from a `day` or a `date`. Columns of
    `group` and `treatment` are needed if the scenario has several. Where a stockpile is the only supply, the rows of
    day 0 split it. Under a lockdown, `activity` is the level that is reached at the end of the row's days. Each fault
    of the table that no setting would mend is given as a Python warning.

    Args:
        path: The file of the table.
        scenario: The scenario that the schedule is for.
        select: The policy whose rows to read, if a `policy` column holds several.
        **settings: The settings of any table, such as `decimal="comma"`. docs/reference/tables.md explains them.

    Returns:
        The timetable.

    Raises:
        InputError: If the table cannot be read, does not fit the scenario, or sends more than the supply.

    Example:
        >>> import doseplan
        >>> with open("schedule.csv", "w") as file:
        ...     print("day,days,region,doses", file=file)
        ...     print("0,7,j1,7000", file=file)
        ...     print("7,7,j2,14000", file=file)
        >>> timetable = doseplan.load_schedule("schedule.csv", doseplan.two_jurisdictions(horizon_days=14))
        >>> timetable.at(10).tolist()  # the doses a day on day 10
        [[0.0, 2000.0]]
    """
    timetable, account = read_schedule(Path(path).expanduser(), scenario, select, TableOptions.parse(settings), "")
    for guess in account.guesses():
        warnings.warn(str(guess), stacklevel=2)
    return timetable


def read_schedule(
    file: Path, scenario: Scenario, select: str | None, options: TableOptions, key: str
) -> tuple[Timetable, Account]:
    """Return a schedule with the account of how it was read. `key` goes before a suggested setting."""
    given = _Options.parse({**options.model_dump(include=set(TableOptions.model_fields)), "select": select})
    return settled(*with_questions(lambda assumed: _read(file, scenario, assumed, key), given, key))


def _read(file: Path, scenario: Scenario, options: _Options, key: str) -> tuple[Timetable, Account]:
    names = [region.label for region in scenario.regions.values()]
    known = Known(Labels(scenario.strata.regions, names), Labels(scenario.strata.groups, are_groups=True))
    reading = Reading(SCHEDULE, options, known, key, Account(file.name, SCHEDULE.name))
    with errors_naming(file):
        entries = entries_of(file, reading)
        rows = _rows(reading, entries, scenario, options.select)
        spells = []
        levels: list[dict[float, float]] = [{} for _ in scenario.regions]
        for row in rows.iter_rows(named=True):
            try:
                spells.append(_spell(row, scenario))
                if row.get("activity") is not None:
                    _note_activity(
                        levels[scenario.strata.regions.index(row["region"])], spells[-1].end_day, row, scenario
                    )
            except InputError as error:
                raise RowError(row[LINE], f"{error}") from None
        timetable = _timetable(spells, levels, scenario)
        _check_supply(timetable, scenario)
    account_for_columns(reading, entries)
    reading.account.used = len(rows)
    reading.account.summary = note(
        "{doses:,.0f} doses for {regions}, from day {first:g} to day {last:g}",
        doses=rows["doses"].sum(),
        regions=counted(rows["region"].n_unique(), "region"),
        first=float(min(spell.first_day for spell in spells)),
        last=float(max(spell.end_day for spell in spells)),
    )
    return timetable, reading.account


def _rows(reading: Reading, entries: Entries, scenario: Scenario, select: str | None) -> pl.DataFrame:
    """Return the rows of the chosen policy, with the scenario's own names and with a `day`."""
    rows, account, options = entries.rows, reading.account, reading.options
    _check_headings(reading, entries.layout)
    rows = rows.with_columns(policy=pl.coalesce("^policy$", pl.lit("")))
    policies = rows["policy"].unique().sort().to_list()
    if select is None and len(policies) > 1:
        choices = (({"select": name}, note("for '{name}'", name=name)) for name in policies if name)
        raise reading.question(note("holds several policies"), *choices)
    if select is not None and select not in policies:
        raise InputError(f"no rows of policy '{select}'; {suggest(select, policies)}")
    rows = account.leave_out(rows, pl.col("policy") != (select or policies[0]), note("as those of other policies"))
    renamed = {key_of(old): new for old, new in options.rename.items()}
    for column, labels in (
        ("region", reading.known.regions),
        ("group", reading.known.groups),
        ("treatment", Labels(list(scenario.treatments))),
    ):
        if column in rows.columns and labels:
            texts = {text: renamed.get(key_of(text), text) for text in rows[column].drop_nulls().unique()}
            codes = {old: labels.find(new) or labels.find(undo_date(new)) or new for old, new in texts.items()}
            totals = [
                old for old, code in codes.items() if code not in labels.codes and words.is_just(code, words.TOTAL)
            ]
            asked = [text for text in texts if key_of(text) in map(key_of, options.leave_out)]
            rows = account.leave_out(rows, pl.col(column).is_in(totals), note("as totals"))
            rows = account.leave_out(rows, pl.col(column).is_in(asked), note("as asked"))
            rows = rows.with_columns(pl.col(column).replace(codes))
    if "day" in rows.columns:
        entries.layout.roles.pop("date", None)
        return rows
    return _with_day(reading, entries, rows, scenario)


def _check_headings(reading: Reading, layout: Layout) -> None:
    """Refuse a setting or a heading that would change the meaning of every row if ignored, such as a typo."""
    options = reading.options
    if unused := [name for name in _NOT_FOR_SCHEDULES if getattr(options, name) not in (None, ())]:
        raise InputError(f"{reading.key}{unused[0]}: does not apply to a schedule")
    lacking = [role for role in SCHEDULE.optional if role not in layout.roles and role not in options.columns]
    # Beside a `day` column, the column that was taken for dates is not used, so its heading is checked too.
    for column in (*layout.free, *(layout.roles.get("date", ()) if "day" in layout.roles else ())):
        if near := difflib.get_close_matches(column.heading.lower(), lacking, n=1):
            raise InputError(f"unknown column '{column.heading}'; did you mean '{near[0]}'?")
        if "days" in lacking and column.says(f"weeks|months|duration|length|until|{words.PERIOD_END}"):
            raise InputError(f"unknown column '{column.heading}'; give the length of each row in a column of days")
    if words.says(layout.heading("doses"), f"{words.CUMULATIVE}|per day|daily") and "doses" not in options.columns:
        raise InputError(f"'{layout.heading('doses')}' must be all the doses of each row's own days, headed doses")
    if "day" not in layout.roles and words.says(layout.heading("date"), words.PERIOD_END):
        raise InputError(f"'{layout.heading('date')}' must be the first day of each row, headed date")


def _with_day(reading: Reading, entries: Entries, rows: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    """Return rows that give a date or a week with their `day`, and a week with its `days`."""
    if "date" not in rows.columns:
        raise InputError("needs a header with day (or date), days, region and doses, and rows under it")
    if rows["date"].has_nulls():
        raise RowError(rows.filter(pl.col("date").is_null())[LINE][0], "has no date")
    if words.is_just(entries.layout.heading("date"), "date") and rows["date"].str.contains(r"^\d{1,4}$").all():
        return rows.with_columns(day=pl.col("date").cast(pl.Float64))
    rows = with_dates(reading, rows, entries.layout.heading("date"))
    if FIRST_DAY in rows.columns:
        days = (pl.col("date") - pl.col(FIRST_DAY)).dt.total_days() + 1
        rows = rows.with_columns(days=pl.coalesce("^days$", days), date=FIRST_DAY)
    numbers = {date: float(scenario.day_of(date.isoformat(), "date")) for date in rows["date"].unique().sort()}
    return rows.with_columns(day=pl.col("date").replace_strict(numbers, return_dtype=pl.Float64))


def _timetable(spells: list[_Spell], levels: list[dict[float, float]], scenario: Scenario) -> Timetable:
    """Return the timetable of the rows. `levels` holds each region's activity, by the day that it is reached."""
    horizon = scenario.horizon_days
    edges = merge_days(np.array([0, horizon, *(min(day, horizon) for spell in spells for day in spell[3:5])]))
    rates = np.zeros((len(edges) - 1, len(scenario.treatments), len(scenario.strata)))
    filled = np.zeros(rates.shape, dtype=int)
    equations = equations_of(scenario)
    splits = (equations.supply.stockpile > 0) & ~equations.supply.doses_per_day.any(axis=1)
    stockpile = np.zeros(rates.shape[1:])
    for line, treatment, stratum, first, last, doses in spells:
        during = (slice(*edges.searchsorted([first - 1e-9, min(last, horizon) - 1e-9])), treatment, stratum)
        if filled[during].any():
            raise RowError(line, f"overlaps row {filled[during].max()} for the same region and group")
        rates[during], filled[during] = doses / (last - first), line
        if splits[treatment] and first == 0:
            rates[during], stockpile[treatment, stratum] = 0, doses
    wanted, held = stockpile.sum(axis=1), equations.supply.stockpile
    if (is_over := wanted > held + len(scenario.strata) / 2).any():
        raise InputError(f"splits {wanted[is_over][0]:,.0f} doses, but the stockpile is {held[is_over][0]:,.0f}")
    activity = None
    if equations.economy and any(levels):
        if not all(levels):
            raise InputError(f"gives no activity for '{scenario.strata.regions[levels.index({})]}'")
        paths = [sorted({0: start, **own}.items()) for start, own in zip(equations.economy.start, levels, strict=True)]
        activity = np.column_stack([np.interp(edges, *np.array(path).T) for path in paths])
    split = stockpile if splits.any() else None
    return Timetable(scenario.strata, tuple(scenario.treatments), edges, rates[None], split, activity)


def _spell(row: dict[str, Any], scenario: Scenario) -> _Spell:
    treatments = list(scenario.treatments)
    treatment = row.get("treatment", treatments[0] if len(treatments) == 1 else "")
    if treatment not in treatments:
        raise InputError(f"unknown treatment '{treatment}'; {suggest(treatment, treatments)}")
    first = _number(row, "day")
    days = scenario.decision_days if "days" not in row and scenario.decision_days else _number(row, "days")
    if days == 0:
        raise InputError("days must be above 0")
    if first >= scenario.horizon_days:
        raise InputError(f"day {first:g} is past the scenario's {scenario.horizon_days:g} days")
    stratum = scenario.strata.index(row["region"], row.get("group"))
    return _Spell(row[LINE], treatments.index(treatment), stratum, first, first + days, _number(row, "doses"))


def _note_activity(levels: dict[float, float], day: float, row: dict[str, Any], scenario: Scenario) -> None:
    """Add a row's activity to its region's `levels`, as the level that is reached on `day`."""
    if scenario.lockdown is None:
        raise InputError("sets activity, but the scenario has no lockdown")
    if (level := _number(row, "activity")) > 1:
        raise InputError(f"activity must be a share from 0 to 1, not {level:g}")
    if levels.setdefault(day, level) != level:
        raise InputError(f"another row gives '{row['region']}' a different activity on day {day:g}")


def _number(row: dict[str, Any], column: str) -> float:
    if column not in row:
        raise InputError(f"there is no column '{column}'")
    if row[column] is None:
        raise InputError(f"{column} must be a number of 0 or more, such as 1200.5")
    return float(row[column])


def _check_supply(timetable: Timetable, scenario: Scenario) -> None:
    """Refuse a timetable that sends more than the supply: in any interval, or so far if the doses keep."""
    supply = equations_of(scenario).supply
    edges = merge_days(timetable.days, supply.change_days)
    drawn = supply.drawn(timetable.between(edges).sum(axis=2))
    for row, name in enumerate(timetable.treatments):
        sent, supplied = drawn[:, row], supply.between(edges)[:, row]
        if supply.stored[row]:
            sent, supplied = sent.cumsum(), supplied.cumsum()
        # Half a dose per stratum allows for a schedule that was rounded to whole doses.
        slack = (
            len(scenario.strata)
            * (supply.source == row).sum()
            / 2
            * (np.arange(1, len(sent) + 1) if supply.stored[row] else 1)
        )
        if (is_over := sent > supplied * (1 + _SUPPLY_TOLERANCE) + slack).any():
            spell = int(is_over.argmax())
            since = 0 if supply.stored[row] else edges[spell]
            raise InputError(
                f"sends {sent[spell]:,.0f} doses of {name} from day {since:g} to day {edges[spell + 1]:g}, "
                f"but the supply is {supplied[spell]:,.0f}"
            )
