"""Which columns name places, and at which levels. A level is the columns, such as a code and a name, of one kind."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, cmp_to_key

import polars as pl

from doseplan import words

_MOSTLY = 1.2
"""A label still belongs to one of another column if there are this many pairs for each label, as some names repeat."""
_NO_PLACES = r"urban\w*|rural|confirm\w+|suspe\w+|sospechoso|probable|recovered|recuperado|fallecido|died|leve"
"""The cells of a "state" or a "zone" that is no area."""


def names_places(heading: str) -> bool:
    """Return whether a heading may stand over the codes or the names of places."""
    return words.says(heading, f"{words.AREA}|{words.AREA_LEVELS[0]}|{words.CODE}|{words.NAME}")


def kind_of(heading: str) -> tuple[int, str] | None:
    """Return the usual rank of the kind of area that a heading names, with 0 for a country, and how its word starts."""
    for rank in range(4, -1, -1):
        if found := re.search(rf"\b(?:{words.AREA_LEVELS[rank]})\b", words.plain(heading)):
            return rank, found[0][-1] if found[0][-1].isdecimal() else found[0][:3]
    return None


def _qualifier(heading: str) -> str:
    """Return the words that tell two sets of levels apart, such as "home" and "hospital"."""
    return words.without(heading, f"{words.AREA}|{words.AREA_LEVELS[0]}|{words.CODE}|{words.NAME}|en|fr|es|pt|of|de")


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The levels among some columns. `cells` has their distinct rows, and `headings` all that is said of each.

    `chosen` is the column that a setting names, which then heads the smallest level.
    """

    cells: pl.DataFrame
    headings: Mapping[str, str]
    chosen: str | None = None

    @cached_property
    def levels(self) -> list[list[str]]:
        """The columns of each level, from the largest kind of area to the smallest."""
        levels = self._with_the_others(self._of_one_family())
        at = next((at for at, level in enumerate(levels) if self.chosen in level), None)
        if self.chosen is None or at is None:
            return levels
        return [*levels[:at], sorted(levels[at], key=lambda column: column != self.chosen)]

    @property
    def rivals(self) -> list[str]:
        """A column for each set of the smallest kind of area, such as the home's and the hospital's, if several."""
        rivals = [level[0] for level in self._by_kind if self._kind(level) == self._kind(self._by_kind[-1])]
        return rivals if len(rivals) > 1 and self.chosen is None else []

    def _count(self, *columns: str) -> int:
        return len(self.cells.select(*dict.fromkeys(columns)).drop_nulls().unique())

    def _is_within(self, child: str, parent: str) -> bool:
        return self._count(child, parent) <= _MOSTLY * self._count(child) > _MOSTLY * self._count(parent)

    def _kind(self, level: list[str]) -> tuple[int, str]:
        return kind_of(self.headings[level[0]]) or (3, "")

    @cached_property
    def _columns(self) -> list[str]:
        """The columns that may name places, those with the most labels first."""

        def may_be_places(column: str) -> bool:
            labels = self.cells[column].drop_nulls().unique()
            if len(labels) == 1 and words.says(self.headings[column], words.AREA_LEVELS[0]):
                return False
            return len(labels) > (len(labels) < 12) * 2 * sum(words.is_just(each, _NO_PLACES) for each in labels[:12])

        columns = [column for column in self.headings if column == self.chosen or may_be_places(column)]
        return sorted(columns, key=lambda column: -self._count(column))

    @cached_property
    def _by_kind(self) -> list[list[str]]:
        """The columns whose heading names a kind of area, in levels from the largest."""
        levels: list[list[str]] = []
        for column in (each for each in self._columns if kind_of(self.headings[each])):
            twins = (
                level
                for level in levels
                if self._kind(level) == self._kind([column])
                and (self._are_of_a_set(level[0], column) or self._count(level[0], column) <= self._count(level[0]))
            )
            if twin := next(twins, None):
                twin.append(column)
            else:
                levels.append([column])
        return sorted(levels, key=cmp_to_key(self._order))

    def _are_of_a_set(self, first: str, second: str) -> bool:
        return _qualifier(self.headings[first]) == _qualifier(self.headings[second])

    def _order(self, first: list[str], second: list[str]) -> int:
        """Compare two levels by their cells, or else by their words. A "region" is of any size."""
        sizes, (rank, word), (other_rank, other_word) = (
            [self._count(each[0]) for each in (first, second)],
            self._kind(first),
            self._kind(second),
        )
        by_cells = self._is_within(first[0], second[0]) - self._is_within(second[0], first[0])
        by_words = 0 if "reg" in (word, other_word) and min(sizes) > 1 else rank - other_rank
        return (min(sizes) > 1 and by_cells) or by_words or sizes[0] - sizes[1] or rank - other_rank

    def _of_one_family(self) -> list[list[str]]:
        """Return the smallest level and its parents, without those of another place, such as the hospital's."""
        if not (levels := self._by_kind):
            return []
        own = next((level for level in levels if self.chosen in level), levels[-1])

        def distance(level: list[str]) -> tuple[bool, int]:
            return not self._are_of_a_set(level[0], own[0]), self._count(level[0], own[0])

        family = []
        for level in levels[: levels.index(own)]:
            nearest = min((each for each in levels if self._kind(each) == self._kind(level)), key=distance)
            are_both_qualified = all(_qualifier(self.headings[each[0]]) for each in (level, own))
            is_foreign = are_both_qualified and distance(level)[0] and not self._is_within(own[0], level[0])
            if level is nearest and self._kind(level) != self._kind(own) and not is_foreign:
                family.append(list(level))
        # A "region" beside one district each is its code, and no larger area.
        above = family[-1] if family and self._kind(family[-1])[1] == "region" else None
        if above and self._count(above[0], own[0]) == self._count(above[0]) > 1:
            return [*family[:-1], above + own]
        return [*family, list(own)]

    def _with_the_others(self, levels: list[list[str]]) -> list[list[str]]:
        """Add each column such as "code", "name" or "location" to the level that it goes with, or as a level."""
        others = [column for column in self._columns if not kind_of(self.headings[column])]
        for column in sorted(others, key=lambda each: words.says(self.headings[each], words.CODE)):
            heading, size = self.headings[column], self._count(column)
            is_code, is_area = words.says(heading, words.CODE), words.says(heading, words.AREA)
            paths = [[level[0] for level in levels[: at + 1]] for at in range(len(levels))]
            counts = [(self._count(*path), self._count(*path, column)) for path in paths]
            # A code may have more labels than the names of small areas, which repeat. A parent's code has not.
            fits = [
                (abs(math.log(size / own)), -at)
                for at, (own, both) in enumerate(counts)
                if 0 < own <= 2 * size
                and both <= _MOSTLY * max(own, size)
                and (size <= own or (is_code and size <= 2 * own and self._kind(levels[at])[0] >= 3))
                and (is_code or not is_area or size == own)
            ]
            if words.is_just(heading, "name") and self.chosen and any(self.chosen in level for level in levels):
                next(level for level in levels if self.chosen in level).append(column)
            elif fits:
                levels[-min(fits)[1]].append(column)
            elif not levels or column == self.chosen or self._is_smaller(column, counts[-1][0]):
                levels = levels if not levels or counts[-1][0] < size or counts[-1][1] <= size else []
                levels.append([column])
            elif is_area and self._is_within(levels[0][0], column):
                levels.insert(0, [column])
        return levels

    def _is_smaller(self, column: str, areas: int) -> bool:
        """Return whether a column names places within the smallest level so far. An "id" may only count the rows."""
        heading = self.headings[column]
        is_plain = not _qualifier(heading) and not words.is_just(heading, "id|key")
        return is_plain and self._count(column) > areas
