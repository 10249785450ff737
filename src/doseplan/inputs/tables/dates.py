"""One date, week or month, in any of the ways that it is written."""

import calendar
import datetime
import re
from typing import NamedTuple

import epiweeks

from doseplan.words import WEEK, plain

# The first letters of each month in English, French, German, Italian, Spanish and Portuguese.
_MONTHS = "jan|gen|ene feb|fev mar|maer|mrz apr|avr|abr may|mai|mag jun|juin|giu jul|juil|lug aug|aou|ago sep|set o[ck]t|ott|out nov de[cz]|dic"  # noqa: E501
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+"
TIME = r"[\sT,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|GMT|[+-]\d\d:?\d\d)?$"
WEEK_PREFIX = r"(?i)^(?:w/[ce]|week (?:ending|ended|of|starting|beginning|commencing))(?: on)?:? "
ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_SPREADSHEET_DAYS = range(30_000, 60_000)
_SPREADSHEET_ORIGIN = datetime.date(1899, 12, 30)
_YEAR = r"((?:19|20)\d\d)"
_WEEK_WORD = rf"(?:(?:epi|iso|mmwr|cdc) )?(?:w|s|se|ew|cw|{WEEK})"
_FIRST_WEEKDAYS = {"wed": calendar.WEDNESDAY, "thu": calendar.THURSDAY, "sat": calendar.SATURDAY}


class Period(NamedTuple):
    """The days from `first` to `last`, both included."""

    first: datetime.date
    last: datetime.date


class NumberedPeriod(NamedTuple):
    """A week or a month by its number. `unit` is None if the label does not say which, as in 2021-05."""

    year: int | None
    number: int
    unit: str | None
    """`month`, `week`, or the first weekday of a week as DHIS2 names it, such as `sun`."""


def month_of(word: str) -> int | None:
    """Return the number of the month, from 1 to 12, that a word starts like."""
    return next((number for number, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, plain(word))), None)


def readings(text: str, serial: bool = True, extra_days: int = 0) -> dict[str, datetime.date]:
    """Return the date under each order of day and month that makes one. `serial` allows Excel's count of days."""
    text = re.sub(_WEEKDAY, "", re.sub(TIME, "", re.sub(WEEK_PREFIX, "", text.strip())), flags=re.IGNORECASE)
    if re.fullmatch(r"\d{5}([.,]\d+(e0)?)?", text):
        days = int(text[:5]) + extra_days
        is_date = serial and days in _SPREADSHEET_DAYS
        return dict.fromkeys(ORDERS, _SPREADSHEET_ORIGIN + datetime.timedelta(days)) if is_date else {}
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    parts = [
        part for part in plain(re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text)).split() if part not in ("de", "of", "x")
    ]
    try:
        if len(parts) == 4 and parts[1] == "w":
            return dict.fromkeys(ORDERS, datetime.date.fromisocalendar(int(parts[0]), int(parts[2]), int(parts[3])))
        if len(parts) == 3 and len(named := [part for part in parts if not part.isdecimal()]) == 1:
            day, year = sorted((part for part in parts if part.isdecimal()), key=lambda part: len(part) == 4)
            return dict.fromkeys(ORDERS, _date(year, str(month_of(named[0])), day))
    except ValueError:
        return {}
    found = {}
    for order, places in ORDERS.items() if len(parts) == 3 else ():
        try:
            found[order] = _date(*(parts[place] for place in (places if len(parts[0]) < 4 else (0, 1, 2))))
        except ValueError:
            continue
    return found


def _date(year: str, month: str, day: str) -> datetime.date:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2 or (len(year) == 4 and not 1900 <= int(year) < 2200):
        raise ValueError(year)
    return datetime.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))


def ends_of_range(text: str) -> tuple[str, str] | None:
    """Return the two dates of a text such as "2021-01-04 to 2021-01-10" or "4 Jan - 10 Jan 2021", if it holds two."""
    if short := re.fullmatch(rf"(\d\d?)( [^\W\d]{{3,}})? ?(?:-|\u2013|to) ?(\d\d?)( [^\W\d]{{3,}}) {_YEAR}", text):
        day, month, last_day, last_month, year = short.groups()
        months = [month_of(name) or 0 for name in (month or last_month, last_month)]
        return f"{day}{month or last_month} {int(year) - (months[0] > months[1])}", f"{last_day}{last_month} {year}"
    ends = re.findall(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d\d?-\d\d?-\d{4}|\d\d? [^\W\d]{3,} \d{4}", text)
    return (ends[0], ends[1]) if len(ends) == 2 else None


def numbered_period(text: str) -> NumberedPeriod | None:
    """Return the week or month of a label such as 2021-W05, 2021SunW5, "week 5 2021", 202105 or "May 2021"."""
    text = re.sub(r"\b(?:of|de|x) ", "", plain(text))
    if found := re.fullmatch(rf"{_YEAR} (sun|wed|thu|sat) ?w (\d\d?)", text):
        return NumberedPeriod(int(found[1]), int(found[3]), found[2])
    if found := re.fullmatch(rf"(?:{_YEAR} )?{_WEEK_WORD} (\d\d?)(?: {_YEAR})?", text):
        year = found[1] or found[3]
        return NumberedPeriod(int(year) if year else None, int(found[2]), "week")
    if found := re.fullmatch(rf"{_YEAR} (?:m|month) (\d\d?)", text):
        return NumberedPeriod(int(found[1]), int(found[2]), "month")
    if found := re.fullmatch(rf"{_YEAR}(?: (\d\d?)|(\d\d))", text):
        return NumberedPeriod(int(found[1]), int(found[2] or found[3]), None)
    if found := re.fullmatch(rf"(\d\d?) {_YEAR}", text):
        return NumberedPeriod(int(found[2]), int(found[1]), None)
    if found := re.fullmatch(rf"([a-z]{{3,10}}) {_YEAR}|{_YEAR} ([a-z]{{3,10}})", text):
        month = month_of(found[1] or found[4])
        return NumberedPeriod(int(found[2] or found[3]), month, "month") if month else None
    return None


def is_period(text: str, serial: bool = False) -> bool:
    """Return whether a text can be read as a date, a range of dates, a week or a month."""
    numbered = numbered_period(text)
    return bool(readings(text, serial) or ends_of_range(text) or (numbered and 1 <= numbered.number <= 53))


def days_of(year: int, number: int, unit: str) -> Period | None:
    """Return the days of a `month`, an `iso_week`, an `mmwr_week` or a DHIS2 week; None if the year lacks it."""
    try:
        if unit == "month":
            return Period(datetime.date(year, number, 1), month_end(datetime.date(year, number, 1)))
        if unit in _FIRST_WEEKDAYS:
            # As in both other calendars, week 1 is the one that holds 4 January.
            fourth = datetime.date(year, 1, 4)
            first = fourth + datetime.timedelta(7 * (number - 1) - (fourth.weekday() - _FIRST_WEEKDAYS[unit]) % 7)
            return Period(first, first + datetime.timedelta(6)) if 1 <= number <= 53 else None
        week = epiweeks.Week(year, number, "iso" if unit == "iso_week" else "cdc")
        return Period(week.startdate(), week.enddate())
    except ValueError:
        return None


def month_end(date: datetime.date) -> datetime.date:
    """Return the last day of a date's month."""
    return date.replace(day=calendar.monthrange(date.year, date.month)[1])


def undo_date(label: str) -> str:
    """Return the age band that a spreadsheet took for a date, as it does 10-19 and 5-9, or else the label."""
    if date := re.fullmatch(r"\d\d(\d\d)-(\d\d)-(\d\d)(?:[T ]00:00:00)?", label):
        year, month, day = map(int, date.groups())
        ends = (month, year if day == 1 and year - month in (4, 9) else day)
    elif (parts := re.fullmatch(r"([A-Za-z]{3})\.?[- ](\d\d?)|(\d\d?)[-. ]+([A-Za-z]{3})", label)) and (
        number := month_of(parts[1] or parts[4])
    ):
        ends = (number, int(parts[2] or parts[3]))
    else:
        return label
    return f"{min(ends)}-{max(ends)}"
