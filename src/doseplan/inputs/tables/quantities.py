"""From the cells of a column to people, doses or shares, whatever unit they are published in."""

import re
from dataclasses import dataclass

import polars as pl

from doseplan import words
from doseplan.errors import InputError, RowError
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.header import Column
from doseplan.inputs.tables.key_columns import Layout
from doseplan.inputs.tables.kinds import COUNTS, DEGREES, LINE, SHARES, SHARES_OF_PEOPLE
from doseplan.inputs.tables.numerals import DASHES, SUPPRESSED, bare, decimal_mark, numbers
from doseplan.inputs.tables.sheet import as_shown
from doseplan.inputs.tables.terms import term
from doseplan.inputs.tables.value_columns import other_quantity
from doseplan.messages import note, say

_LEAST_ADULT_SHARE = 0.02
_MOST = 1e100
_A_RATE = r"(?:per|pour|por|pro|je) (?:10+(?: 000)*|million|thousand|capita)"
_DESCRIPTOR = rf"(?:{words.DESCRIPTOR})(?: name| of measure)?"
_AS_PERCENT: Offer = ({"unit": "percent"}, note("if they are percentages"))
_AS_COUNTS: Offer = ({"scale": 1}, note("if they are plain counts"))


def is_unknown(role: str) -> str:
    """Return the name of the column that marks the cells in which a word, such as NA, says that a count is unknown."""
    return f"{role}_is_unknown"


def description(layout: Layout, column: Column) -> str:
    """Return a column's heading, with what columns such as "indicator" and "unit" say of all its rows."""
    telling = (each for each in layout.free if words.is_just(each.heading, _DESCRIPTOR))
    return " ".join([column.text, *(each.distinct[0] for each in telling if len(each.distinct) == 1)]).strip()


def with_quantity(reading: Reading, layout: Layout, rows: pl.DataFrame, role: str) -> pl.DataFrame:
    """Return the rows with a role's values, in its tidy unit. Those of several columns are added up."""
    parts, unknown = [], []
    for column in layout.roles[role]:
        merged = [line for line, place in layout.body.sheet.copied if place == column.place]
        if len(lines := rows[LINE].filter(rows[LINE].is_in(merged))):
            raise RowError(lines[0], say("its figure under '{title}' is merged with another cell", title=column.title))
        cells = rows[column.place].alias(column.heading or role)
        parts.append(_Figures(reading, layout, role, description(layout, column), cells, rows[LINE]).read())
        unknown.append(parts[-1].is_null() & ~cells.is_in(DASHES).fill_null(True))
    total = pl.when(pl.any_horizontal(part.is_not_null() for part in parts)).then(pl.sum_horizontal(parts))
    rows = rows.with_columns(total.alias(role), pl.any_horizontal(unknown).alias(is_unknown(role)))
    return rows.with_columns(adults=_adults(reading, layout, rows)) if role == "adults" else rows


@dataclass(frozen=True)
class _Figures:
    """The `cells` of one column, with their `lines` in the file. `said` is the column's `description`."""

    reading: Reading
    layout: Layout
    role: str
    said: str
    cells: pl.Series
    lines: pl.Series

    def read(self) -> pl.Series:
        if what := other_quantity(self.said, self.role):
            doubt = note("'{heading}' seems to be {what}", heading=self.said, what=what)
            if self.role not in self.reading.options.columns:
                raise InputError(say("{doubt}, and cannot be the {role}", doubt=doubt, role=term(self.role)))
            self.reading.warn(note("{doubt}, but is taken for the {role}, as asked", doubt=doubt, role=term(self.role)))
        if self.role in SHARES:
            return self._right_way_round(self._shares())
        return self._degrees() if self.role in DEGREES else self._amounts()

    def _numbers(self, cells: pl.Series, are_whole: bool) -> pl.Series:
        mark = decimal_mark(self.reading, cells, self.lines, are_whole, self.layout.body.sheet.separator)
        return numbers(cells, self.lines, mark)

    def _refuse(self, is_wrong: pl.Series, wanted: str) -> None:
        for at in is_wrong.arg_true()[:1]:
            role, cell, line = term(self.role), as_shown(self.cells[at]), self.lines[at]
            raise RowError(line, say("{role} must be {wanted}, not '{cell}'", role=role, wanted=wanted, cell=cell))

    def _amounts(self) -> pl.Series:
        reading, role, cells = self.reading, self.role, self.cells
        scale, hidden = self._scale() if role in COUNTS else None, cells.str.contains(SUPPRESSED)
        # Among counts that are never otherwise negative, -999 is a code for a missing one and no correction.
        if (is_code := cells.str.contains(r"^-9{3,}(\.0)?$")).equals(cells.str.contains(r"^-\d")):
            hidden |= is_code
        hidden = hidden.fill_null(False) & (role in COUNTS)
        values = self._numbers(cells.set(hidden, None), are_whole=role in COUNTS and scale in (None, 1))
        if scale is None and len(fractions := values.filter(values % 1 != 0)):
            self._check_decimals(fractions[0], values)
        if hidden.any():
            values = self._unsuppressed(hidden).zip_with(hidden, values)
        self._refuse(cells.str.ends_with("%") & (role != "adults"), say("a plain number"))
        self._refuse(values.abs() * (scale or 1) > _MOST, say("small enough to add up"))
        self._refuse((values < 0) & (not reading.kind.is_dated), say("a number of 0 or more"))
        return values if scale is None else (values * scale).round(6)

    def _check_decimals(self, example: float, values: pl.Series) -> None:
        """Ask about cases with decimals, and about populations, unless they are only used as shares."""
        if self.role in ("cases", "deaths"):
            doubt = note("the {what} have decimals, as a rate or a mean would", what=term(self.role))
            raise self.reading.question(doubt, _AS_COUNTS)
        are_shares = self.reading.known.regions or words.says(self.said, words.RATE)
        if self.role == self.reading.kind.value == "population" and not are_shares:
            units = {1000: note("if they are thousands"), 1_000_000: note("if they are millions"), 1: _AS_COUNTS[1]}
            # Large populations with decimals are likely a model's estimates.
            likeliest = 1_000_000 if (values < 100).all() else 1000 if (values < 10_000).mode()[0] else 1
            choices = (({"scale": each}, units[each]) for each in sorted(units, key=lambda each: each != likeliest))
            doubt = note("populations such as {number:,} may be in thousands, millions or shares", number=example)
            raise self.reading.question(doubt, *choices)

    def _scale(self) -> float | None:
        """Return what a count is multiplied by, or None if nothing speaks of a unit."""
        reading, layout, role, said = self.reading, self.layout, self.role, self.said
        given, is_main, scale = reading.options.scale, role == reading.kind.value, _scale_in(said)
        if given is not None and is_main:
            return given
        if role == "doses" and words.says(said, words.CONTAINERS) and not words.says(said, "doses? (?:in|from)"):
            stated = re.search(r"(\d+) doses?", words.plain(said))
            size = int(stated[1]) if stated else 2 if words.says(said, "courses?|regimens?") else 10
            raise reading.question(
                note("'{heading}' does not count single doses", heading=said),
                ({"scale": size * (scale or 1)}, note("if each holds {count} doses", count=size)),
                ("scale", note("the doses that a figure of 1 stands for")),
            )
        if scale and not layout.body.sheet.shows_scaled:
            reading.tell(note("'{heading}' is multiplied by {scale:,.0f}.", heading=said, scale=scale))
            return scale
        if not is_main:
            return 1 if given == 1 else None
        # The unit of a wide table often stands in its corner.
        around = f"{layout.body.title} {layout.footnotes} {layout.body.columns[0].heading if layout.is_wide else ''}"
        named = words.WITHIN[role]
        is_count = words.says(said, named) or words.says(around, f"{named} and|counts?|numbers?")
        if words.says(around, _A_RATE) and not is_count:
            doubt = note("the text around the table speaks of a rate, where {what} are needed", what=term(role))
            raise reading.question(doubt, _AS_COUNTS)
        letter = re.search(r"(?i)(?:[(\[_ ]|in )([km])[)\]]?$", said)
        if scale := {"k": 1e3, "m": 1e6}[letter[1].lower()] if letter else scale or _scale_in_prose(around):
            # A workbook that shows 400000 as 400 may name the unit in which it is shown.
            first = as_shown(self.cells.drop_nulls()[0])
            choices = (({"scale": scale}, note("if each figure counts {scale:,.0f}", scale=scale)), _AS_COUNTS)
            doubt = note("a larger unit is named in or around the table, whose first cell holds {text}", text=first)
            raise reading.question(doubt, *choices[:: -1 if layout.body.sheet.shows_scaled else 1])
        return None

    def _unsuppressed(self, hidden: pl.Series) -> pl.Series:
        choice, texts = self.reading.options.suppressed, self.cells.filter(hidden)
        middles = {text: _middle(text) for text in texts.unique()}
        if choice is None:
            raise self.reading.question(
                note("'{text}' is a suppressed count ({count:,} in all)", text=texts[0], count=len(texts)),
                *[({"suppressed": "middle"}, note("for the middle of each range"))] * any(middles.values()),
                ({"suppressed": "unknown"}, note("to treat them as missing")),
                ({"suppressed": "zero"}, note("to count none")),
                row=self.lines.filter(hidden)[0],
            )
        values = {text: {"middle": middle, "zero": 0.0, "unknown": None}[choice] for text, middle in middles.items()}
        taken = self.cells.replace_strict(values, default=None, return_dtype=pl.Float64)
        outcome = note("missing") if choice == "unknown" else note("{total:,g} in all", total=taken.sum())
        self.reading.tell(note("{count:,} suppressed counts are taken as {what}.", count=len(texts), what=outcome))
        return taken

    def _shares(self) -> pl.Series:
        values, is_marked = self._numbers(self.cells, are_whole=False), self.cells.str.ends_with("%").fill_null(False)
        whole = self._whole(values.filter(~is_marked).drop_nulls(), is_marked.any())
        shares = (values / 100).round(15).zip_with(is_marked, values if whole == 1 else (values / whole).round(15))
        self._refuse(~shares.is_between(0, 1), say("a share from 0 to {most}", most="100%" if whole == 100 else 1))
        return shares

    def _whole(self, plain: pl.Series, has_signs: bool) -> float:
        """Return the figure that stands for everybody, among the `plain` ones that have no percent sign."""
        options, said = self.reading.options, words.plain(re.sub(r"(?i)9[059] ?% ?(?:ci|cri|ui)", "", self.said))
        if options.scale is not None and self.role == self.reading.kind.value:
            return 1 / options.scale
        if options.unit is not None:
            return 100 if options.unit == "percent" else 1
        if per := re.search(r"\bper (\d[\d ]*)( k)?\b", said.replace("thousand", "1000").replace("million", "1000000")):
            return int(per[1].replace(" ", "")) * (1000 if per[2] else 1) or 1
        if not words.says(said, words.PERCENT):
            most = 2 if self.role == "coverage" else 1  # Doses over an outdated population can exceed the whole.
            if (plain > most).any() and (plain <= 100 * most).all():
                raise self.reading.question(note("'{heading}' has shares above 1", heading=self.said), _AS_PERCENT)
            return 1
        # Nobody reports that under 1% hesitate everywhere, but an infection may well kill under 1%.
        if len(plain) and (plain <= 1).all() and (self.role in SHARES_OF_PEOPLE or has_signs):
            raise self.reading.question(
                note("'{heading}' says percent, but none of its plain numbers is above 1", heading=self.said),
                ({"unit": "fraction"}, note("if {number:g} means {share:g}%", number=plain[0], share=100 * plain[0])),
                ({"unit": "percent"}, note("if it means {percent:g}%", percent=plain[0])),
            )
        return 100

    def _right_way_round(self, shares: pl.Series) -> pl.Series:
        """Return the share who refuse, are immune or were covered, from a column that may give that of the others."""
        complement, is_opposite = self.reading.options.complement, words.says(self.said, words.UNPROTECTED)
        is_open = is_opposite and self.role in SHARES_OF_PEOPLE
        if self.role == "hesitant":
            is_open = not words.says(self.said, words.WITHIN["hesitant"])
            is_opposite = words.says(self.said, words.ACCEPTANCE) or (shares > 0.5).sum() > (shares <= 0.5).sum()
        if is_open and complement is None:
            choices = (({"complement": True}, note("if it is")), ({"complement": False}, note("if it is not")))
            doubt = note("'{heading}' may be the opposite of '{role}'", heading=self.said, role=term(self.role))
            raise self.reading.question(doubt, *choices[:: 1 if is_opposite else -1])
        return (1 - shares).round(15) if complement and self.role in SHARES_OF_PEOPLE else shares

    def _degrees(self) -> pl.Series:
        """Return decimal degrees, north and east. No coordinate has thousands, so any mark is a decimal one."""
        text = bare(self.cells).str.to_uppercase().str.replace(",", ".", literal=True)
        values = text.str.strip_chars_end("NSEW° ").cast(pl.Float64, strict=False)
        values = (-values.abs()).zip_with(text.str.contains("[SW]$").fill_null(False), values)
        for at in (text.is_not_null() & ~(values.abs() <= DEGREES[self.role]).fill_null(False)).arg_true()[:1]:
            said = note("'{text}' is no {role} in decimal degrees", text=as_shown(self.cells[at]), role=term(self.role))
            without: Offer = ({f"columns.{name}": [] for name in DEGREES}, note("to do without coordinates"))
            raise self.reading.question(said, without, row=self.lines[at])
        return values


def _scale_in(text: str) -> float | None:
    return next((scale for scale, pattern in words.SCALES.items() if words.says(text, pattern)), None)


def _scale_in_prose(text: str) -> float | None:
    """Return the unit in a title such as "Population (thousands)", but not in "3 million doses were sent"."""
    text = re.sub(r"(?<![\d,. ]\d)(?<!\d[,. ])(?:'000s?|\b000s)", " thousands", text)
    return _scale_in(re.sub(r"(?i)(?:per |/)\S+( 000)?|(?<![x\d])(?!1[, .]?000\b)\d[\d., ]*\w*|\w+ miles", " ", text))


def _middle(text: str) -> float | None:
    """Return the middle of a range. A publisher shows its zeros, so <5 is from 1 to 4."""
    ends = [] if text.startswith("-") else [int(end) for end in re.findall(r"\d+", text)]
    if len(ends) == 1:
        highest = ends[0] if re.search("<=|\u2264", text) else ends[0] - 1
        ends = [min(1, highest), highest]
    return sum(ends) / 2 if ends else None


def _adults(reading: Reading, layout: Layout, rows: pl.DataFrame) -> pl.Series:
    """Return the number of adults, from a column that may give their share, or be in the population's unit."""
    column, adults, people = layout.roles["adults"][0], rows["adults"], rows["population"]
    if not (adults < _LEAST_ADULT_SHARE * people).all() or not (adults > 0).any():
        return adults
    scale = reading.options.scale or _scale_in(layout.heading("population")) or 1
    is_percent = reading.options.unit == "percent" or rows[column.place].str.ends_with("%").any()
    if is_percent or ((adults <= 1).all() and scale < 1e6):  # No country has at most one adult in each region.
        reading.tell(note("'{heading}' is read as a share of the population.", heading=column.title))
        return (adults * people / (100 if is_percent else 1)).round(6)
    if scale > 1 and (adults * scale <= people).all():
        return (adults * scale).round(6)
    doubt = note("'{heading}' is a tiny part of the population in every region", heading=column.title)
    without: Offer = ({"columns.adults": []}, note("to do without it"))
    raise reading.question(doubt, *[_AS_PERCENT] * (adults <= 100).all(), without)
