"""Dates in any of the ways that they are written, or a refusal where two readings differ."""

import datetime
import re
from collections.abc import Iterable

from doseplan.errors import InputError
from doseplan.inputs.tables.options import OptionError
from doseplan.inputs.tables.words import plain

# The first letters of each month in English, French, German, Italian, Spanish and Portuguese.
_MONTHS = "jan|gen|ene feb|fev mar|maer|mrz apr|avr|abr may|mai|mag jun|juin|giu jul|juil|lug aug|aou|ago sep|set o[ck]t|ott|out nov de[cz]|dic"  # noqa: E501
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+"
_TIME = r"[\sT,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|GMT|[+-]\d\d:?\d\d)?$"
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_SPREADSHEET_DAYS = range(30_000, 60_000)
_SPREADSHEET_ORIGIN = datetime.date(1899, 12, 30)
_LONGEST_DAYS = 15 * 365


def month_of(word: str) -> int | None:
    """From 1 to 12."""
    return next((number for number, starts in enumerate(_MONTHS.split(), 1) if re.match(starts, word)), None)


def readings(text: str, serial: bool = True) -> dict[str, datetime.date]:
    """The date under each order that makes one. `serial` allows a spreadsheet's count of days."""
    text = re.sub(_WEEKDAY, "", re.sub(_TIME, "", text.strip()), flags=re.IGNORECASE)
    if re.fullmatch(r"\d{5}([.,]\d+(e0)?)?", text):
        days = int(text[:5])
        is_date = serial and days in _SPREADSHEET_DAYS
        return dict.fromkeys(_ORDERS, _SPREADSHEET_ORIGIN + datetime.timedelta(days)) if is_date else {}
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    parts = [
        part for part in plain(re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text)).split() if part not in ("de", "of", "x")
    ]
    try:
        if len(parts) == 3 and parts[1] == "w":
            return dict.fromkeys(_ORDERS, datetime.date.fromisocalendar(int(parts[0]), int(parts[2]), 1))
        if len(parts) == 3 and len(named := [part for part in parts if not part.isdecimal()]) == 1:
            day, year = sorted((part for part in parts if part.isdecimal()), key=lambda part: len(part) == 4)
            return dict.fromkeys(_ORDERS, _date(year, str(month_of(named[0])), day))
    except ValueError:
        return {}
    found = {}
    for order, places in _ORDERS.items() if len(parts) == 3 else ():
        try:
            found[order] = _date(*(parts[place] for place in (places if len(parts[0]) < 4 else (0, 1, 2))))
        except ValueError:
            continue
    return found


def _date(year: str, month: str, day: str) -> datetime.date:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2 or (len(year) == 4 and not 1900 <= int(year) < 2200):
        raise ValueError(year)
    return datetime.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))


def dates(texts: Iterable[tuple[str, str]], order: str | None) -> tuple[dict[str, datetime.date], str | None]:
    """By text, given each with where it stands; and a note if the order of day and month had to be found."""
    found: dict[str, dict[str, datetime.date]] = {}
    orders, settled_by = [order] if order else list(_ORDERS), ""
    for text, where in texts:
        found[text] = readings(text)
        if not (left := [each for each in orders if each in found[text]]):
            like = f" in the order of {settled_by or order}" if found[text] else " such as 2021-01-04"
            raise InputError(f"{where}: '{text}' is not a date{like}")
        orders, settled_by = left, f"'{text}'" if len(left) < len(orders) else settled_by
    options = {each: [own[each] for own in found.values()] for each in orders}
    if not found:
        return {}, None
    options = {each: days for each, days in options.items() if (max(days) - min(days)).days < _LONGEST_DAYS} or options
    if "day_first" in options and all(re.match(r"\d\d?\.\s?\d\d?\.\s?\d\d", text) for text in found):
        options = {"day_first": options["day_first"]}
    (chosen, days), *others = options.items()
    for text, first, *rest in zip(found, *options.values(), strict=True):
        if differing := [each for each in rest if each != first]:
            raise OptionError(
                f"'{text}' could be {first} or {differing[0]}; give {' or '.join(options)} as", "date_order"
            )
    is_plain = order or others or chosen == "year_first"
    return dict(zip(found, days, strict=True)), None if is_plain else f"Dates are read {chosen.replace('_', ' ')}."
