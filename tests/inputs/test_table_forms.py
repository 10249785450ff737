"""One random epidemic, written in many forms, is read as the same table or asked about, and never as another."""

import contextlib
import csv
import datetime
import itertools
from dataclasses import dataclass, field

import epiweeks
import numpy as np
import openpyxl
import pytest
from advice import choices_in, follow, options_of, read
from hypothesis import given, settings
from hypothesis import strategies as st

from doseplan import InputError

NAMES = ("North Kivu", "South Kivu", "Équateur", "Tshopo", "Haut-Uélé")
DAY = datetime.timedelta(1)


@dataclass
class Form:
    """A file's rows, and the settings that its author knows to be true of it."""

    rows: list
    facts: list = field(default_factory=list)


def epidemic(rng, period):
    """Return the first and last day of each period, the regions, and the new cases by period and region."""
    count, day = rng.integers(6, 30), datetime.date(2019, 1, 1) + int(rng.integers(2600)) * DAY
    if period == "month":
        firsts = [
            datetime.date(day.year + (day.month + n) // 12, (day.month + n) % 12 + 1, 1) for n in range(count + 1)
        ]
    else:
        first = (
            day
            if period == "day"
            else epiweeks.Week.fromdate(day, "iso" if period == "iso_week" else "cdc").startdate()
        )
        firsts = [first + n * (1 if period == "day" else 7) * DAY for n in range(count + 1)]
    regions = NAMES[: rng.integers(2, 6)]
    # Many of these only rise, as a running total does.
    course = np.exp(np.linspace(0, rng.uniform(-1, 3), count))[:, None] * rng.uniform(
        1, rng.choice([6, 300]), len(regions)
    )
    return [(first, later - DAY) for first, later in itertools.pairwise(firsts)], regions, rng.poisson(course) + 1


def week(first):
    return epiweeks.Week.fromdate(first, "iso" if first.weekday() == 0 else "cdc")


def dates(heading, spelling, marks):
    def write(first, last):
        return [(first if marks == "start" else last).strftime(spelling)]

    order = "month_first" if spelling.startswith("%m") else "day_first"
    return [heading], write, [f"date_marks={marks}", f"date_order={order}"]


SPELLINGS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%d 00:00:00")
WEEKS = [
    (["week"], lambda first, _: [f"{week(first).year}-{week(first).week:02}"], []),
    (["epiweek"], lambda first, _: [f"{week(first).year}{week(first).week:02}"], []),
    (["year", "week"], lambda first, _: [week(first).year, week(first).week], []),
    (["semana"], lambda first, _: [f"SE {week(first).week} {week(first).year}"], []),
    (["period"], lambda first, last: [f"{first} to {last}"], []),
    (["start date", "end date"], lambda first, last: [str(first), str(last)], []),
    *(dates("week ending", spelling, "end") for spelling in SPELLINGS[:3]),
    *(dates(heading, "%Y-%m-%d", marks) for heading in ("date", "week") for marks in ("start", "end")),
    dates("week_start", "%d/%m/%Y", "start"),
]
CALENDARS = {
    "day": [dates("date", spelling, "end") for spelling in SPELLINGS],
    "iso_week": [*WEEKS, (["week"], lambda first, _: [f"{first:%G-W%V}"], [])],
    "mmwr_week": [*WEEKS, (["period"], lambda first, _: [f"{week(first).year}SunW{week(first).week}"], [])],
    "month": [
        (["month"], lambda first, _: [f"{first:%Y-%m}"], []),
        (["period"], lambda first, _: [f"{first:%B %Y}"], []),
        (["year", "month"], lambda first, _: [first.year, first.month], []),
        *(dates("date", "%Y-%m-%d", marks) for marks in ("start", "end")),
    ],
}


def written(rng, period, periods, regions, new):
    """Return the epidemic in a random layout."""
    layout = rng.choice(["long", "tagged", "beside others", "by age", "total", "across", "down", "line list"])
    is_line_list = layout == "line list" and new.sum() < 3000
    is_cumulative = not is_line_list and rng.random() < 0.4
    headings, write, facts = CALENDARS[period][rng.integers(len(CALENDARS[period]))]
    # A running total is the total on its date, so only a heading of weeks can put it under its week's first day.
    if (
        is_cumulative
        and "date_marks=start" in facts
        and period == "mmwr_week"
        and (headings == ["date"] or layout == "across")
    ):
        headings, write, facts = dates("date", "%Y-%m-%d", "end")
    counts = new.cumsum(axis=0) if is_cumulative else new
    name = str(rng.choice(["cases", "Casos", "cumulative cases" if is_cumulative else "new_cases"]))
    facts = [*facts, f"cumulative={str(is_cumulative).lower()}", *([f"period={period}"] if period != "day" else [])]
    # No region is a total, however its figures add up, unless the layout adds one.
    facts.append("leave_out=[Congo]" if layout == "total" else "leave_out=[]")
    labels = [write(*each) for each in periods]
    cells = [
        (label, region, int(count))
        for label, row in zip(labels, counts, strict=True)
        for region, count in zip(regions, row, strict=True)
    ]
    if is_line_list:
        people = [[*label, region, int(rng.integers(90))] for label, region, count in cells for _ in range(count)]
        rows = [["case_id", *headings, "province", "age"], *([1000 + 3 * n, *row] for n, row in enumerate(people))]
    elif layout == "across" and len(headings) == 1:
        rows = [
            ["province", *(label[0] for label in labels)],
            *([region, *map(int, row)] for region, row in zip(regions, counts.T, strict=True)),
        ]
    elif layout == "down":
        rows = [[*headings, *regions], *([*label, *map(int, row)] for label, row in zip(labels, counts, strict=True))]
    elif layout == "by age":
        rows = [[*headings, "province", "age", name]]
        for label, region, count in cells:
            parts = {
                "0-11 months": count // 5,
                "1-4": count // 2 - count // 5,
                "<5": count // 2,
                "5+": count - count // 2,
            }
            rows += [[*label, region, band, part] for band, part in parts.items()]
    elif layout == "beside others":
        rows = [[*headings, "province", "tests", name, "cases per 100k"]]
        rows += [[*label, region, 9 * count, count, count / 8] for label, region, count in cells]
    else:
        rows = [[*headings, "province", name], *([*label, region, count] for label, region, count in cells)]
        if layout == "total":
            rows += [[*label, "Congo", int(row.sum())] for label, row in zip(labels, counts, strict=True)]
        if layout == "tagged":
            rows.insert(1, [*["#date"] * len(headings), "#adm1+name", "#affected+infected"])
    return Form(rows, facts)


def save(rng, form, path):
    """Save the rows as a workbook, or as text in a random locale."""
    rows = (
        [["Ministry of Health"], [], *form.rows, [], ["Source: the weekly bulletin"]]
        if rng.random() < 0.3
        else form.rows
    )
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        return book.save(path)
    separator, marks, encoding = [
        (",", "", "utf-8"),
        (",", ",.", "utf-8-sig"),
        (";", ".,", "utf-8"),
        (";", "\u202f,", "utf-8-sig"),
        ("\t", ",.", "utf-16"),
    ][rng.integers(5)]
    form.facts.append(f"decimal={'comma' if marks.endswith(',') else 'point'}")
    plain = [place for place, heading in enumerate(form.rows[0]) if heading in ("year", "case_id")]

    def spelt(place, cell):
        is_figure = marks and not isinstance(cell, str) and place not in plain
        return f"{cell:,}".translate(str.maketrans(",.", marks)) if is_figure else cell

    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([spelt(*each) for each in enumerate(row)] for row in rows)
    return None


def check(seed, period, path):
    rng = np.random.default_rng(seed)
    periods, regions, new = epidemic(rng, period)
    form = written(rng, period, periods, regions, new)
    save(rng, form, path)
    table, words = follow(path, "cases", facts=form.facts)
    totals = zip(periods, new.cumsum(axis=0), strict=True)
    expected = [(last, region, count) for (_, last), row in totals for region, count in zip(regions, row, strict=True)]
    assert sorted(table.tidy.rows()) == sorted(expected), words
    assert not table.account.guesses()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "cases.csv"


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from(list(CALENDARS)))
def test_an_epidemic_is_the_same_in_any_form(path, seed, period):
    check(seed, period, path)


@pytest.mark.full
@pytest.mark.parametrize("period", CALENDARS)
def test_an_epidemic_is_the_same_in_a_thousand_forms(path, period):
    for seed in range(250):
        check(seed, period, path)


SLIPS = ("", "NA", "-", "<5", "#REF!", "Total", "0", "-3", "1.5", "1e400", "12%", "2021-W53", "31/02/2021", "80+", '"')


@pytest.mark.full
def test_a_damaged_table_gives_a_message_and_never_a_crash(path):
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        period = str(rng.choice(list(CALENDARS)))
        form = written(rng, period, *epidemic(rng, period))
        form.rows = form.rows[: rng.integers(2, 30)]
        for _ in range(rng.integers(1, 6)):
            row = form.rows[rng.integers(len(form.rows))]
            row[rng.integers(len(row))] = str(rng.choice(SLIPS))
        save(rng, form, path)
        kind = str(rng.choice(["cases", "cases", "deliveries", "supply", "regions", "region_ages"]))
        try:
            read(path, kind)
        except InputError as error:
            for choice in choices_in(str(error)):
                options_of(choice)
                with contextlib.suppress(InputError):
                    read(path, kind, *choice)
