"""Finds the places of one listing among the known ones, and proposes matches for the rest.

Only equal codes and equal names make a match. A likeness of names makes a proposal, which the user has to confirm.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from doseplan import words
from doseplan.inputs.places.levels import kind_of
from doseplan.inputs.places.listing import Listing, Place, Texts
from doseplan.inputs.places.spelling import ALIKE, bare_name, key_of, likeness

_Index: TypeAlias = Mapping[str, set[Place]]
"""The places by each of their texts after "=", by its key, and by its bare name after "~"."""
_LONGEST_PART = 4
"""The most digits in one part of a code."""


class Match(NamedTuple):
    """What is known of one row of a listing."""

    place: Place = ()
    """The smallest known place that it is, or lies in."""
    is_part: bool = True
    """Whether it only lies in that place."""
    conflict: tuple[str, ...] = ()
    """Its columns that name different places, if any do."""


@dataclass(frozen=True)
class _Witness:
    """A column, with the known places at one `depth` that each of its `texts` could be."""

    column: str
    own_depth: int
    depth: int
    texts: Texts
    found: Mapping[str, set[Place]]
    is_code: bool

    @cached_property
    def hits(self) -> int:
        return sum(map(bool, self.found.values()))

    def is_whole(self, text: str) -> bool:
        """Return whether a text is a code that needs no parent."""
        return self.is_code and not (text.isdecimal() and len(text) < _LONGEST_PART)


def _forms(listing: Listing, depth: int, column: str) -> Iterator[Texts]:
    """Yield a column's texts, and then with its parent's: as "Juarez Sur", or as 8 and 17 give 817 or 8017."""
    texts = listing.cells[column]
    yield texts
    digits = {len(text) if text.isdecimal() else _LONGEST_PART + 1 for text in filter(None, texts)}
    for parent in listing.levels[depth - 1] if depth else ():
        pairs = list(zip(listing.cells[parent], texts, strict=True))
        yield [above and own and f"{own} {above}" for above, own in pairs]
        yield [above and own and f"{above} {own}" for above, own in pairs]
        if digits and max(digits) <= _LONGEST_PART and listing.is_coded(parent):
            wholes = [form for form in _forms(listing, depth - 1, parent) if " " not in "".join(filter(None, form))]
            for whole in wholes:
                for width in range(max(digits), _LONGEST_PART + 1):
                    yield [above and own and above + own.zfill(width) for above, own in zip(whole, texts, strict=True)]


def _index(places: Sequence[Place], depth: int, *forms: Texts) -> dict[str, set[Place]]:
    index = defaultdict(set)
    for texts in forms:
        for text, place in {(text, place[: depth + 1]) for text, place in zip(texts, places, strict=True) if text}:
            for key in (f"={text}", key_of(text), f"~{key_of(bare_name(text))}") if len(place) > depth else ():
                index[key].add(place)
    return dict(index)


@lru_cache(maxsize=8)
def _indexes(known: Listing) -> list[list[tuple[_Index, bool]]]:
    """Return the ways to look up a place of each level, and whether each is by numbers that start again.

    The first is by any label or name, as one column may mix them. Different sets of codes are never mixed.
    """
    levels: list[list[tuple[_Index, bool]]] = []
    for depth, level in enumerate(known.levels):
        worded = [column for column in level if not known.is_coded(column)]
        labels = [place[depth] if len(place) > depth else None for place in known.places]
        names = [known.names.get(place[: depth + 1]) for place in known.places]
        both = [
            [f"{one} {other}" for one, other in zip(*two, strict=True)] for two in ((labels, names), (names, labels))
        ]
        general = _index(known.places, depth, *both, *(form for each in worded for form in _forms(known, depth, each)))
        general |= _index(known.places, depth, *(known.cells[each] for each in worded))
        if level[0] not in worded:
            general |= _index(known.places, depth, labels)
        general |= {f"={place[-1]}": {place} for place in known.names if len(place) == depth + 1 and place[-1]}
        levels.append([(general, False)])
        for column in (each for each in level if each not in worded):
            for at, form in enumerate(_forms(known, depth, column)):
                levels[-1].append((_index(known.places, depth, form), not at and known.is_local(column, depth)))
    return levels


def _looked_up(texts: Texts, index: _Index) -> dict[str, set[Place]]:
    """Return the places that each text could be. "Bo District" is Bo, unless another text of them is that too."""
    found = {text: index.get(f"={text}") or index.get(key_of(text), set()) for text in filter(None, set(texts))}
    # R puts an X before a heading that is a number.
    found |= {each: found[each] or index.get(key_of(each[1:]), set()) for each in found if re.match(r"X\d+$", each)}
    bare = {text: key_of(bare_name(text)) for text in found if not text.isdecimal()}
    spellings = Counter({key_of(text): each for text, each in bare.items()}.values())
    return found | {
        text: index.get(f"~{each}", set()) for text, each in bare.items() if not found[text] and spellings[each] == 1
    }


def find(known: Listing, text: str, depth: int | None = None) -> Place:
    """Return the one place that a label stands for, or (). The level at `depth` is tried first, then the smallest."""
    for at in sorted(range(len(known.levels)), key=lambda at: (at != depth, -at)):
        for index, _ in _indexes(known)[at]:
            if len(found := _looked_up([text], index)[text]) == 1:
                return min(found)
    return ()


@dataclass(frozen=True, eq=False)
class Matching:
    """The places of the `own` listing among the `known` ones. `only` is the one column of its level to go by."""

    own: Listing
    known: Listing
    only: str | None = None

    @cached_property
    def _witnesses(self) -> list[_Witness]:
        """Each column that names known places, with the level and the form in which it names most."""
        own, known, tried = self.own, self.known, []
        for own_depth, level in enumerate(own.levels):
            for column in [self.only] if self.only and self.only in level else level:
                is_local, is_code = own.is_local(column, own_depth), own.is_coded(column)
                for depth, indexes in enumerate(_indexes(known)):
                    fitting = [
                        _Witness(column, own_depth, depth, form, _looked_up(form, index), is_code)
                        for at, form in enumerate(_forms(own, own_depth, column))
                        for index, is_of_local in indexes
                        if at or is_of_local or not is_local
                    ]
                    tried += [max(fitting, key=lambda each: each.hits)] if fitting else []

        def rank(each: _Witness) -> tuple[float, bool, int]:
            kinds = {kind_of(own.headings[each.column]), kind_of(known.headings[known.levels[each.depth][0]])}
            return -(each.hits**2) / len(each.found), len(kinds) > 1, each.depth

        taken: list[_Witness] = []
        for each in sorted((each for each in tried if each.hits), key=rank):
            beside = [other for other in taken if other.depth == each.depth]
            is_free = all(other.column != each.column for other in taken)
            is_free &= all(other.own_depth == each.own_depth for other in beside)
            # A few codes are found by chance among those of another publisher, or of another level.
            is_chance = each.is_code and (
                any(2 * each.hits <= other.hits for other in beside)
                or (not beside and any(other.own_depth == each.own_depth for other in taken))
            )
            taken += [each] if is_free and not is_chance else []
        return [each for each in taken if not self._counts_rows(each, taken)]

    def _may_count_rows(self, column: str) -> bool:
        """Return whether a column holds numbers under a heading such as "id", which does not call them codes."""
        said = words.says(self.own.headings[column], f"{words.AREA}|(?!id|key)(?:{words.CODE})")
        return not said and all(text.isdecimal() for text in self.own.cells[column] if text)

    def _counts_rows(self, witness: _Witness, others: Sequence[_Witness]) -> bool:
        """Return whether such a column is mostly contradicted by the names beside it."""
        agreements = [
            bool(witness.found[number] & other.found[name])
            for other in others
            if other.depth == witness.depth and not other.is_code
            for number, name in zip(witness.texts, other.texts, strict=True)
            if number and name and other.found[name]
        ]
        return self._may_count_rows(witness.column) and 2 * sum(agreements) <= len(agreements) > 0

    @property
    def depth(self) -> int:
        """The smallest known level that the listing names, or else the one that is planned."""
        return max((each.depth for each in self._witnesses), default=self.known.planned)

    @cached_property
    def _names(self) -> Texts:
        """Each row's name, at the level that stands for the smallest known one."""
        at = next((each.own_depth for each in self._witnesses if each.depth == self.depth), len(self.own.levels) - 1)
        # Where only the parents are found, the names that are sought are those below them.
        at += self.depth < self.known.planned and at < len(self.own.levels) - 1
        column = self.own.name_column(at) if self.only not in self.own.levels[at] else self.only
        return self.own.cells[column or self.own.levels[at][0]]

    @cached_property
    def _parents_by_children(self) -> dict[tuple[int, str], set[Place]]:
        """The known parent of each that is spelt otherwise, where most of its children lie in one and the same."""
        children = [each for each in self._witnesses if each.depth == self.depth][:1]
        votes = defaultdict(list)
        for parent, child in ((one, other) for other in children for one in self._witnesses if one.depth < other.depth):
            for above, text in set(zip(parent.texts, child.texts, strict=True)):
                if above and text and not parent.found[above]:
                    votes[parent.depth, above].append({place[: parent.depth + 1] for place in child.found[text]})
        return {
            key: common
            for key, each in votes.items()
            if 2 * len(cast := list(filter(None, each))) > max(len(each), 2)
            and len(common := set.intersection(*cast)) == 1
        }

    @cached_property
    def matches(self) -> list[Match]:
        """The match of each row."""
        matches = [self._match(row) for row in range(len(self.own.places))]
        for row, column in self._renamed(matches):
            by = [each.column for each in self._witnesses if each.depth == self.depth and each.column != column]
            matches[row] = matches[row]._replace(conflict=(*by, column))
        # Two places with one name and different codes cannot both be the known one of that name.
        used, spellings = {each.column for each in self._witnesses}, defaultdict(set)
        codes = [each for each in self.own.levels[-1] if self.own.is_coded(each) and not self._may_count_rows(each)]
        for row, match in enumerate(matches if codes and used.isdisjoint(codes) and not self.only else ()):
            spellings[match.place].add(None if match.is_part else self.own.cells[codes[0]][row])
        return [
            Match(match.place[:-1]) if not match.is_part and len(spellings[match.place] - {None}) > 1 else match
            for match in matches
        ]

    def _match(self, row: int) -> Match:
        match, above = Match(), {Place()}
        for depth in sorted({each.depth for each in self._witnesses}):
            said = [(each, text) for each in self._witnesses if each.depth == depth and (text := each.texts[row])]
            if not said:
                continue
            length = len(min(above, default=()))
            found = {
                each.column: {
                    place
                    for place in each.found[text] or self._parents_by_children.get((depth, text), set())
                    if each.is_whole(text) or place[:length] in above
                }
                for each, text in said
            }
            agreed = set.intersection(*list(filter(None, found.values())) or [set()])
            if any(found.values()) and not agreed and depth == self.depth:
                return match._replace(is_part=True, conflict=tuple(column for column in found if found[column]))
            # A known name with an unknown code may be a namesake.
            codes = [found[each.column] for each, _ in said if each.is_code]
            above = agreed if any(codes) or not codes else set()
            if len(above) == 1:
                match = Match(min(above), len(self.own.places[row]) > said[0][0].own_depth + 1)
                continue
            match = match._replace(is_part=True)
            if not any(each.found[text] for each, text in said):
                # One column may hold larger areas among the smaller ones.
                larger = find(self.known, said[0][1])
                if 0 < len(larger) <= depth and larger[: len(match.place)] == match.place and depth == self.depth:
                    match = Match(larger, is_part=False)
        return match

    def _renamed(self, matches: Sequence[Match]) -> Iterator[tuple[int, str]]:
        """Yield each row, and its column of names, whose code is that of a place with quite another name."""
        column = next((each for each, texts in self.own.cells.items() if texts is self._names), "")
        witnesses = [each for each in self._witnesses if each.depth == self.depth]
        if not any(each.column != column for each in witnesses) or not self.known.name_column(self.depth):
            return
        named = next((each for each in witnesses if each.column == column), None)
        rows = [
            row
            for row, (match, name) in enumerate(zip(matches, self._names, strict=True))
            if len(match.place) == self.depth + 1 and name and not self.own.is_coded(column)
            if not (named and match.place in named.found.get(named.texts[row] or "", ()))
        ]
        places = {place: at for at, place in enumerate(each for each in self.known.names if len(each) > self.depth)}
        scores = likeness([self._names[row] or "" for row in rows], [self.known.names[place] for place in places])
        is_usually_found = named is not None and 2 * named.hits > len(named.found)
        for row, own in zip(rows, scores, strict=True):
            score = own[places[matches[row].place]]
            if own.max() >= max(ALIKE, score + 15) or (is_usually_found and score < 50):
                yield row, column

    def proposals(
        self, rows: Sequence[int], placed: Mapping[int, Place], may_be_one: Callable[[int, int], bool]
    ) -> dict[int, Place]:
        """Return the known place that each of some rows most likely is, where there is one.

        `placed` has the places of the other rows. `may_be_one` says whether two rows could be the same place, as they
        could not if each has a figure for one date.
        """
        depth, names = max(self.depth, self.known.planned), self.known.names
        places = [place for place in names if len(place) == depth + 1]
        own = [self._names[row] or "" for row in rows]
        scores = likeness(own, [names[place] for place in places])
        if depth and (with_parent := [at for at, name in enumerate(own) if "," in name]):
            in_full = likeness(
                [own[at] for at in with_parent], [f"{names[each]}, {names[each[:-1]]}" for each in places]
            )
            scores[with_parent] = scores[with_parent].clip(in_full)
        # Namesakes are told apart by the likeness of their parents.
        parents = [self.own.names.get(self.own.places[row][:-1], "") for row in rows]
        ranks = scores + likeness(parents, [names.get(place[:-1], "") for place in places]) / 5
        taken: dict[Place, list[int]] = defaultdict(list)
        for row, place in placed.items():
            taken[place[: depth + 1]].append(row)
        proposed = {}
        for at in np.argsort(-ranks.max(axis=1), kind="stable"):
            row, parent = rows[at], self.matches[rows[at]].place
            alike = sorted(
                (
                    (places[each][: len(parent)] == parent, ranks[at, each], places[each])
                    for each in np.flatnonzero(scores[at] >= ALIKE)
                    if all(may_be_one(row, other) for other in taken[places[each]])
                    and (places[each][: len(parent)] == parent or scores[at, each] == 100)
                ),
                reverse=True,
            )
            if alike and (len(alike) == 1 or alike[0][:2] != alike[1][:2]):
                proposed[row] = alike[0][2]
                taken[proposed[row]].append(row)
        # The last place that is left on each side is likely the same.
        left, absent = [row for row in rows if row not in proposed], [place for place in places if not taken[place]]
        if len(left) == len(absent) == 1 and not may_be_one(left[0], left[0]):
            proposed[left[0]] = absent[0]
        return proposed
