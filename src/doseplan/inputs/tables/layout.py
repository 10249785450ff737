"""Finding a table's header and columns, and turning a wide table into a long one. Cells are still text."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from doseplan.errors import InputError, suggest
from doseplan.inputs.tables import words
from doseplan.inputs.tables.cells import LINE
from doseplan.inputs.tables.dates import readings
from doseplan.inputs.tables.kinds import COUNTS, Kind
from doseplan.inputs.tables.labels import Labels, key_of
from doseplan.inputs.tables.numerals import are_numbers
from doseplan.inputs.tables.options import OptionError, TableOptions

_MOST_TITLE_ROWS = 30
OTHER = "other."
"""The prefix of the columns that are not used, and that may yet tell rows apart."""


@dataclass
class Long:
    """One row per cell or row of the file, with `LINE`. `headings` says where each tidy column came from."""

    rows: pl.DataFrame
    headings: dict[str, str]
    notes: list[str] = field(default_factory=list)


def long_table(cells: pl.DataFrame, kind: Kind, options: TableOptions, regions: Labels | None) -> Long:
    """Under the first row that works as a header."""
    if len(cells) < 2:
        raise InputError("holds no table: it needs a header, and rows under it")
    for name in options.columns.keys() - {*kind.keys, *kind.values, *kind.optional}:
        raise OptionError(
            f"there is no column '{name}' to name; {suggest(name, (*kind.keys, *kind.values, *kind.optional))} That is",
            "columns",
        )
    top = cells.head(_MOST_TITLE_ROWS if options.header_row is None else len(cells))
    filled = top.select(pl.sum_horizontal(pl.col(pl.String).is_not_null())).to_series()
    candidates = [
        row
        for row in range(len(top) - 1)
        if filled[row] >= 2 and top[LINE][row] == (options.header_row or top[LINE][row])
    ]
    errors: dict[int, InputError] = {}
    for row in candidates:
        try:
            return _Layout(cells, row, kind, options, regions).long()
        except InputError as error:
            errors[row] = error
            # Rows of numbers have begun, and none of them is a header.
            if filled[row] >= filled[row + 1] and are_numbers(pl.Series(cells.row(row + 1)[-1:], dtype=pl.String)):
                break
    if not errors:
        raise OptionError(
            "no header of two or more columns was found; check the separator, or give its line as", "header_row"
        )
    raise errors[max(errors, key=lambda row: (filled[row], row))]


class _Layout:
    def __init__(
        self, cells: pl.DataFrame, row: int, kind: Kind, options: TableOptions, regions: Labels | None
    ) -> None:
        self._kind, self._options, self._regions, self._line = kind, options, regions, cells[LINE][row]
        header = {place: text for place, text in cells.row(row, named=True).items() if place != LINE}
        self._heading = {place: " ".join((text or "").split()) for place, text in header.items()}
        is_header_again = pl.all_horizontal(pl.col(place).eq_missing(text) for place, text in header.items())
        self._body = cells[row + 1 :].filter(~is_header_again)
        self._notes = [f"The header is row {self._line}; what is above it is left out."] if row else []
        self._places: dict[str, str] = {}

    def long(self) -> Long:
        self._select_rows()
        kind, places = self._kind, self._places
        for name, heading in self._options.columns.items():
            if heading is not None:
                places[name] = self._named(heading, f"columns.{name}")
        if (wide := self._wide()) is not None:
            return wide
        for name in sorted((*kind.keys, *kind.values, *kind.optional), key=_in_finding_order):
            if name not in self._options.columns:
                self._find(name, required=name not in kind.optional)
        self._settle_region()
        for name in (name for name in (*kind.keys, *kind.values) if name not in places):
            self._fall_back(name)
        self._check_width()
        others = {place: OTHER + (self._heading[place] or place) for place in self._free()}
        others = {place: name for name, place in {name: place for place, name in others.items()}.items()}
        names = {place: name for name, place in places.items()} | others
        rows = self._body.select(LINE, *(pl.col(place).alias(name) for place, name in names.items()))
        return Long(rows, {name: self._heading[place] for name, place in places.items()}, self._notes)

    def _select_rows(self) -> None:
        for heading, wanted in self._options.where.items():
            cells = self._body[self._named(heading, "where")]
            for value in (value for value in wanted if value.casefold() not in cells.str.to_lowercase()):
                raise OptionError(
                    f"no row has '{value}' under '{heading}'; {suggest(value, cells.drop_nulls().unique().sort())} "
                    "That is",
                    "where",
                )
            self._body = self._body.filter(cells.str.to_lowercase().is_in([value.casefold() for value in wanted]))
            self._notes.append(f"Only rows with {' or '.join(wanted)} under '{heading}' are used.")

    def _named(self, heading: str, option: str) -> str:
        found = [place for place, own in self._heading.items() if own == heading]
        found = found or [place for place, own in self._heading.items() if words.plain(own) == words.plain(heading)]
        if len(found) != 1:
            fault = (
                "appears twice" if found else f"is not there; {suggest(heading, filter(None, self._heading.values()))}"
            )
            raise OptionError(f"the column '{heading}' {fault} That is", option)
        return found[0]

    def _free(self) -> list[str]:
        return [place for place in self._heading if place not in self._places.values()]

    def _matches(self, name: str) -> list[str]:
        """The free columns with the surest kind of heading."""
        free = {
            place: self._heading[place] for place in self._free() if self._body[place].null_count() < len(self._body)
        }
        if name in COUNTS:
            free = {place: heading for place, heading in free.items() if not words.says(heading, words.DERIVED)}
        # What stands in brackets is a unit or a remark.
        bare = {place: re.sub(r"\(.*?\)|\[.*?\]|%", "", heading) for place, heading in free.items()}
        for pattern in words.EXACT[name]:
            if found := [place for place, heading in bare.items() if words.is_just(heading, pattern)]:
                return found
        found = [place for place, heading in free.items() if words.says(heading, words.WITHIN[name])]
        if name not in (*self._kind.keys, "name", "region"):
            found = [place for place in found if are_numbers(self._body[place])]
            found = [place for place in found if name != "cases" or not words.says(free[place], words.WITHIN["deaths"])]
        if name in ("cases", "deaths", "doses") and len(found) > 1:
            summed = [place for place in found if words.says(free[place], words.CUMULATIVE + "|totale?")]
            rest = {
                re.sub(rf"\b({words.CUMULATIVE}|{words.PER_DATE}|totale?)\b| ", "", words.plain(free[place]))
                for place in found
            }
            return summed if len(summed) == 1 and len(rest) == 1 else found
        return found

    def _find(self, name: str, required: bool) -> None:
        found = self._matches(name)
        if len(found) > 1 and all(self._body[place].equals(self._body[found[0]], check_names=False) for place in found):
            found = found[:1]
        if len(found) == 1:
            self._places[name] = found[0]
        elif found and name not in ("region", "name"):
            doubt = f"{' and '.join(repr(self._heading[place]) for place in found[:5])} could each be the {name}"
            if required:
                raise OptionError(f"{doubt}; name one as", f"columns.{name}")
            self._notes.append(f"None is used, though {doubt}.")

    def _settle_region(self) -> None:
        """A table of regions has a code and a name. Another needs one of them: whichever the regions are known by."""
        places = self._places
        if "region" not in (*self._kind.keys, *self._kind.optional) or "region" in self._options.columns:
            return
        if "name" in self._kind.optional:
            if "region" not in places and "name" in places:
                places["region"] = places.pop("name")
            return
        code = places.pop("region", None)
        exact = [code] if code and words.is_just(self._heading[code], "region") else []
        found = list(
            dict.fromkeys([*exact, *self._matches("name"), *([code] if code else []), *self._matches("region")])
        )
        if self._regions and "region" in self._kind.keys:
            regions = self._regions
            found += [
                place for place in self._free() if not are_numbers(self._body[place]) and self._known(regions, place)
            ]
            found.sort(key=lambda place: -self._known(regions, place))
        if found:
            places["region"] = found[0]

    def _known(self, regions: Labels, place: str) -> int:
        return len({regions.find(text) for text in self._body[place].drop_nulls().unique().head(5000)} - {None})

    def _fall_back(self, name: str) -> None:
        """A column that has no telling heading, if it is the only one of its sort."""
        free = [place for place in self._free() if self._body[place].null_count() < len(self._body)]
        if name == "date":
            found = [place for place in free if readings(self._body[place].drop_nulls()[0], serial=False)]
        else:
            found = [place for place in free if are_numbers(self._body[place]) == (name in self._kind.values)]
        heading = self._heading[found[0]] if found else ""
        is_other = any(words.says(heading, pattern) for each, pattern in words.WITHIN.items() if each in COUNTS)
        is_scaled = name in COUNTS and words.says(heading, words.DERIVED)
        if len(found) != 1 or is_other or is_scaled or not self._places or are_numbers(pl.Series([heading or "x"])):
            known = ", ".join(repr(heading) for heading in list(self._heading.values())[:12] if heading)
            raise OptionError(
                f"no column is clearly the {name} (row {self._line} has {known}); name it as", f"columns.{name}"
            )
        self._places[name] = found[0]

    def _check_width(self) -> None:
        last = max((int(place) for place, heading in self._heading.items() if heading), default=0)
        for place in (place for place in self._heading if int(place) > last):
            if len(rows := self._body.filter(pl.col(place).str.contains(r"^\d[\d.,]*$"))):
                raise InputError(
                    f"row {rows[LINE][0]}: has more cells than the header; is a number with a comma not in quotes?"
                )

    def _wide(self) -> Long | None:
        kind = self._kind
        if len(kind.values) > 1 or kind.values[0] in self._places:
            return None
        for across, is_label in self._ways_across():
            spread = [place for place in self._free() if self._heading[place] and is_label(place)]
            down = next((key for key in (*kind.keys, *kind.optional[:1]) if key != across), None)
            if len(spread) >= 2 and across not in self._places and down is not None:
                return self._melted(across, down, spread)
        return None

    def _ways_across(self) -> Iterator[tuple[str, Callable[[str], bool]]]:
        """What the headings of a wide table may be, with a test of a column."""
        keys, heading, body = self._kind.keys, self._heading, self._body
        if "date" in keys:
            yield "date", lambda place: bool(readings(heading[place]))
        if self._matches(self._kind.values[0]) and not any(
            are_numbers(pl.Series([each or "x"])) for each in heading.values()
        ):
            return
        first = next(place for place in heading if body[place].null_count() < len(body) or heading[place])
        if keys[0] in ("origin", "group") and len(keys) == 2:
            across = {key_of(each) for each in heading.values()}
            ends = dict.fromkeys([*list(heading)[:2], list(heading)[-1]])
            shared = {end: len(across & set(map(key_of, body[end].drop_nulls().unique().head(20_000)))) for end in ends}
            down = self._places.get(keys[0]) or max(shared, key=shared.__getitem__)
            if shared.get(down, 2) >= 2 or (self._regions and not self._matches(keys[1])):
                self._places[keys[0]] = down
                yield keys[1], lambda place: are_numbers(body[place])
        elif keys == ("region", "group") and len(self._matches("group")) != 1:
            yield "group", lambda place: bool(re.search(r"\d", heading[place])) and place != first
        elif keys == ("date", "region") and not any(
            words.is_just(each, pattern)
            for each in heading.values()
            for pattern in (*words.EXACT["region"], *words.EXACT["name"])
        ):
            dated = self._matches("date")[:1] or [first]
            yield "region", lambda place: [place] != dated and bool(heading[place]) and are_numbers(body[place])

    def _melted(self, across: str, down: str, spread: list[str]) -> Long:
        kind, options, value = self._kind, self._options, self._kind.values[0]
        labels = {place: self._heading.pop(place) for place in spread}
        text, count = Counter(labels.values()).most_common(1)[0]
        if count > 1:
            raise InputError(f"the column '{text}' appears twice")
        self._heading |= dict.fromkeys(spread, "x")
        self._check_width()
        self._heading = {place: heading for place, heading in self._heading.items() if place not in labels}
        if down not in self._places and down in words.EXACT:
            self._find(down, required=False)
            self._settle_region()
        if down not in self._places and self._heading:
            self._places[down] = next(iter(self._heading))
        if down not in self._places and down in kind.keys:
            raise OptionError(f"no column is clearly the {down}; name it as", f"columns.{down}")
        index = {place: name for name, place in self._places.items()} | {
            place: OTHER + (self._heading[place] or place) for place in self._free()
        }
        rows = self._body.select(LINE, *spread, *(pl.col(place).alias(name) for place, name in index.items()))
        rows = rows.unpivot(spread, index=[LINE, *index.values()], variable_name=across, value_name=value)
        rows = rows.with_columns(pl.col(across).replace_strict(labels)).sort(LINE, maintain_order=True)
        corner = self._heading.get(self._places.get(down, ""), "")
        if across in ("destination", "contact_group"):
            said = words.says(corner, words.WITHIN[across]) and not words.says(corner, words.WITHIN["origin"])
            if options.rows_are == across or (options.rows_are is None and said):
                rows, across, down = rows.rename({across: down, down: across}), down, across
        self._notes.append(
            f"The table is wide: each row is one {down.replace('_', ' ')}, and each of {len(spread):,} columns one "
            f"{across.replace('_', ' ')}."
        )
        return Long(rows, {down: corner, across: "the header", value: "the cells"}, self._notes)


def _in_finding_order(name: str) -> bool:
    """Names whose words lie within those of another come last."""
    return name in ("group", "population", "contacts", "cases")
