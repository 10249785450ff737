"""Regions and groups, however a table spells them, and the rows that are totals of the others."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import polars as pl

from doseplan.errors import suggest
from doseplan.inputs.tables import words
from doseplan.inputs.tables.dates import month_of
from doseplan.inputs.tables.options import OptionError, TableOptions

_OLDEST_AGE = 99
_NEARLY_THE_SUM = (0.99, 1.03)


def key_of(label: str) -> str:
    """Equal for spellings of one label: 01 and 1, Forlì and FORLI, 10-19 and [10,20)."""
    label = unicodedata.normalize("NFKC", label)
    if re.fullmatch(r"\d\.\d+[eE]\+\d\d?", label):
        label = f"{float(label):f}"
    if re.fullmatch(r"\d+(\.0+)?", label):
        return label.partition(".")[0].lstrip("0") or "0"
    text = words.plain(label.casefold())
    if ages := re.fullmatch(
        r"(?:aged? |y )?(\d+)(?: to | a | bis | )?(\d+)?(?: years?| yrs| anni| ans| plus| and over| and older)*", text
    ):
        if "<" in label:
            return f"0-{int(ages[1]) - 1}"
        last = ages[2] and int(ages[2]) - label.endswith(")")
        return f"{int(ages[1])}-{last if last is not None and int(last) < _OLDEST_AGE else ''}"
    return text.replace(" ", "") or label


def age_band(label: str) -> str:
    """The band that a spreadsheet took for a date, as it does 10-19 and 5-9; any other label as it is."""
    if date := re.fullmatch(r"\d\d(\d\d)-(\d\d)-(\d\d)(?:[T ]00:00:00)?", label):
        year, month, day = map(int, date.groups())
        ends = (month, year if day == 1 and year - month in (4, 9) else day)
    elif (parts := re.fullmatch(r"([A-Za-z]{3})\.?[- ](\d\d?)|(\d\d?)[-. ]+([A-Za-z]{3})", label)) and (
        number := month_of((parts[1] or parts[4]).lower())
    ):
        ends = (number, int(parts[2] or parts[3]))
    else:
        return label
    return f"{min(ends)}-{max(ends)}"


class Labels:
    """The regions or groups that are known, by code and by name."""

    def __init__(self, codes: Sequence[str], names: Iterable[str | None] = ()) -> None:
        self.codes, self._exact = tuple(codes), set(codes)
        self._by_key: dict[str, str | None] = {}
        for spellings in (names, codes):
            own: dict[str, str | None] = {}
            for code, label in zip(codes, spellings, strict=False):
                if label:
                    own[key_of(label)] = None if key_of(label) in own else code
            self._by_key |= own

    def find(self, label: str) -> str | None:
        """The code that a label stands for, if that is certain."""
        return label if label in self._exact else self._by_key.get(key_of(label))


def resolved(
    rows: pl.DataFrame, column: str, value: str, known: Labels | None, options: TableOptions, notes: list[str]
) -> pl.DataFrame:
    """With one spelling for each label in a column, and without the rows that are totals or belong nowhere."""
    thing = "group" if "group" in column else "region"
    labels = rows[column].unique(maintain_order=True).to_list()
    renamed = {key_of(old): new for old, new in options.rename.items()}
    spelt = {label: renamed.get(key_of(label), age_band(label) if thing == "group" else label) for label in labels}
    if undone := [
        f"'{label}' as {age_band(label)}" for label in labels if thing == "group" and age_band(label) != label
    ]:
        notes.append(f"Age bands that a spreadsheet took for dates are read again: {', '.join(undone)}.")
    # The two ends of a journey or a contact are spelt alike.
    other_end = next((name for name in ("origin", "group") if name in rows.columns and name != column), None)
    is_second_end = other_end and column in ("destination", "contact_group")
    first = {key_of(label): label for label in rows[other_end].unique()} if other_end and is_second_end else {}
    codes = {
        label: (known and known.find(text)) or first.setdefault(key_of(text), text) for label, text in spelt.items()
    }
    rows = rows.with_columns(pl.col(column).replace_strict(codes))
    names = dict(rows.select(column, "name").drop_nulls().rows()) if "name" in rows.columns else {}
    found = list(dict.fromkeys(codes.values()))

    def is_among(code: str, chosen: Sequence[str]) -> bool:
        spellings = {key_of(code), key_of(names.get(code, code))}
        return any(key_of((known and known.find(each)) or each) in spellings for each in chosen)

    def without(left_out: list[str], why: str) -> None:
        nonlocal rows, found
        if left_out:
            size = rows.filter(pl.col(column).is_in(left_out))
            shown = ", ".join(f"'{names.get(each, each)}'" for each in left_out[:6]) + (
                ", ..." if len(left_out) > 6 else ""
            )
            notes.append(f"Left out {why}: {shown} ({len(size):,} rows).")
            rows, found = rows.filter(~pl.col(column).is_in(left_out)), [each for each in found if each not in left_out]

    without([code for code in found if options.leave_out and is_among(code, options.leave_out)], "as asked")
    doubtful = [code for code in found if not (known and code in known.codes) and not is_among(code, options.keep)]
    if len(found) > 1:
        without(
            [
                code
                for code in doubtful
                if any(words.is_just(each, words.TOTAL) for each in (code, names.get(code, code)))
            ],
            "as totals",
        )
    if total := _sum_of_the_others(
        rows, column, value, [code for code in doubtful if code in found], known is not None
    ):
        without([total], "as the total of the others")
    unassigned = [code for code in doubtful if code in found and words.is_just(code, words.UNASSIGNED)]
    if known is None:
        notes += [f"'{code}' is no {thing}; a scenario leaves it out." for code in unassigned]
        return rows
    without(unassigned, f"as belonging to no {thing}")
    unknown, absent = [code for code in found if code not in known.codes], sorted(set(known.codes) - set(found))
    if unknown and (absent or thing == "group"):
        hint = suggest(unknown[0], absent or known.codes)
        raise OptionError(
            f"'{unknown[0]}' is not a known {thing}; {hint} Say which it is, or use leave_out in place of", "rename"
        )
    without(unknown, "as not in the table of regions")
    return rows


def _sum_of_the_others(
    rows: pl.DataFrame, column: str, value: str, doubtful: list[str], is_unknown: bool
) -> str | None:
    sums = rows.group_by(column).agg(pl.col(value).sum()).sort(value, column, descending=True)
    if value in ("hesitant", "ifr") or len(sums) < 3 or (label := sums[column][0]) not in doubtful:
        return None
    own, others = float(sums[value][0]), float(sums[value][1:].sum())
    if not others * _NEARLY_THE_SUM[0] < own < others * _NEARLY_THE_SUM[1]:
        return None
    # Round numbers add up by chance.
    if is_unknown or (abs(own - others) < 1e-6 * own and own % 1000 and own > 1000):
        return str(label)
    if len(sums) < 4:
        return None
    raise OptionError(
        f"'{label}' is about the sum of the others; if it is their total use leave_out, and if not", "keep"
    )
