"""The places that one table or map lists, each with one label."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

import polars as pl

from doseplan import words
from doseplan.inputs.places.spelling import is_code, key_of

Place: TypeAlias = tuple[str, ...]
"""The labels of a place's parents, from the largest, and then its own. No two places of a level share a label."""
Texts: TypeAlias = Sequence[str | None]


@dataclass(frozen=True, eq=False)
class Listing:
    """The distinct rows of the columns that name places.

    Attributes:
        cells: By column, its text in each row.
        headings: By column, all that the file says of it.
        levels: The columns of each level, from the largest kind of area.
        places: The place of each row. It is shorter where the cells of the smaller levels are empty.
        planned: The position of the level whose places are the regions.
        people: The population of each of the smallest places, if it is known.
    """

    cells: Mapping[str, Texts]
    headings: Mapping[str, str]
    levels: Sequence[Sequence[str]]
    places: Sequence[Place]
    planned: int
    people: Mapping[Place, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, cells: pl.DataFrame, headings: Mapping[str, str], levels: Sequence[Sequence[str]], is_loose: bool = False
    ) -> Self:
        """Return the listing that labels each level by its first column. If it `is_loose`, accents do not count."""
        texts = cells.to_dict(as_series=False)
        found: list[Place] = [()] * len(cells)
        for depth, level in enumerate(levels):
            own = [next(filter(None, row), None) for row in zip(*(texts[column] for column in level), strict=True)]
            labels = _unique_labels(own, [place[-1] if place else "" for place in found], is_loose)
            # A parent that is not given has an empty label.
            found = [
                (*place, *[""] * (depth - len(place)), label) if label else place
                for place, label in zip(found, labels, strict=True)
            ]
        return cls(texts, headings, levels, found, len(levels) - 1)

    @classmethod
    def of_regions(cls, codes: Sequence[str], names: Mapping[str, str]) -> Self:
        """Return the listing of regions that have no parents."""
        cells: dict[str, Texts] = {"region": list(codes), "name": [names.get(code) for code in codes]}
        levels = [["region", "name"] if names else ["region"]]
        return cls(cells, {each: each for each in cells}, levels, [(code,) for code in codes], 0)

    def with_rows(self, rows: Sequence[int]) -> Self:
        """Return the listing of some of the rows."""
        cells = {column: [texts[row] for row in rows] for column, texts in self.cells.items()}
        return replace(self, cells=cells, places=[self.places[row] for row in rows])

    def is_coded(self, column: str) -> bool:
        """Return whether a column holds codes, by its heading or by most of its cells."""
        labels = set(filter(None, self.cells[column]))
        return words.says(self.headings[column], words.CODE) or 2 * sum(map(is_code, labels)) > len(labels)

    def is_local(self, column: str, depth: int) -> bool:
        """Return whether a column holds numbers that start again in each parent."""
        pairs = {(place[:depth], text) for place, text in zip(self.places, self.cells[column], strict=True) if text}
        labels = {text for _, text in pairs}
        return len(pairs) > 1.1 * len(labels) and all(text.isdecimal() for text in labels)

    def name_column(self, depth: int) -> str | None:
        """Return the column of a level that is likeliest to hold its names."""
        first, *others = self.levels[depth]
        count = len(set(self.cells[first]))
        worded = [each for each in others if not self.is_coded(each) and 2 * len(set(self.cells[each])) >= count]
        worded = [each for each in others if words.is_just(self.headings[each], "name")] or worded
        named = [each for each in worded if words.says(self.headings[each], words.NAME)]
        return next(iter(named or ([] if self.is_coded(first) or worded else [first]) or worded), None)

    @cached_property
    def names(self) -> dict[Place, str]:
        """The name of each place at every level, or else its label."""
        names: dict[Place, str] = {}
        for depth in range(len(self.levels)):
            texts = self.cells.get(self.name_column(depth) or "", [None] * len(self.places))
            for place, text in zip(self.places, texts, strict=True):
                if len(place) > depth:
                    names.setdefault(place[: depth + 1], text or place[depth])
        return names

    @cached_property
    def regions(self) -> dict[Place, str]:
        """The region that each place is or lies in. A larger place has none, unless nothing is listed within it."""
        parents = {place[:-1] for place in self.names}
        own = (place for place in self.names if len(place) > self.planned or place not in parents)
        return {place: place[: self.planned + 1][-1] or place[-1] for place in own}

    @cached_property
    def region_names(self) -> dict[str, str]:
        """Each region's name, if they have names beside their labels. One that two share gets its parent's too."""
        if self.name_column(self.planned) in (None, self.levels[self.planned][0]):
            return {}
        own = {region: place[: self.planned + 1] for place, region in self.regions.items()}
        counts = Counter(self.names[place] for place in own.values())
        return {
            region: ", ".join(filter(None, [name, self.names.get(place[:-1], "") * (counts[name] > 1)]))
            for region, place in own.items()
            if (name := self.names[place])
        }

    @cached_property
    def _shown(self) -> list[list[str]]:
        """The columns of each level that say most of a place: its name, and its code."""
        columns = (
            (self.name_column(depth), next(filter(self.is_coded, level), None), *level)
            for depth, level in enumerate(self.levels)
        )
        return [list(dict.fromkeys(filter(None, each))) for each in columns]

    def in_full(self, row: int) -> str:
        """Return all that a row says of its place, as in "Juarez (02001), Sur"."""
        parts = []
        for columns in self._shown:
            texts = list(dict.fromkeys(filter(None, (self.cells[each][row] for each in columns))))
            parts += [f"{texts[0]} ({texts[1]})"] if len(texts) > 1 else texts
        return ", ".join(reversed(parts))


def _unique_labels(texts: Texts, parents: Sequence[str], is_loose: bool) -> list[str | None]:
    """Return one spelling of each label, and its parent's with it where that is needed to tell it from another."""

    def key(text: str) -> str:
        return key_of(text) if is_loose else re.sub(r"\s|^0+(?=\d+$)|\.0+$", "", text.casefold())

    first: dict[str, str] = {}
    homes: dict[str, set[str]] = defaultdict(set)
    for text, parent in zip(texts, parents, strict=True):
        if text:
            first.setdefault(key(text), text)
            homes[key(text)].add(parent)
    repeated = {each for each, own in homes.items() if len(own) > 1}
    if repeated and all(each.isdecimal() for each in homes) and max(map(len, homes)) < 4:
        return [text and f"{parent}-{first[key(text)]}" for text, parent in zip(texts, parents, strict=True)]
    return [
        text and ", ".join(filter(None, [first[key(text)], parent * (key(text) in repeated)]))
        for text, parent in zip(texts, parents, strict=True)
    ]
