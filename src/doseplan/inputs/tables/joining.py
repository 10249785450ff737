"""From the places that a table names to its regions, without the sums of other places and those that belong nowhere.

Rows are first labelled by their unit, which is the smallest place that they are known to be about. Once each unit has
its figures only once, the units are brought into the regions.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from doseplan import words
from doseplan.errors import Choice, Question
from doseplan.inputs.places.aliases import NONE, Alias, answered_match, answers_for, open_alias
from doseplan.inputs.places.listing import Listing, Place
from doseplan.inputs.places.matching import Match, Matching, find
from doseplan.inputs.places.spelling import ALIKE, key_of, likeness
from doseplan.inputs.places.sums import adds_up, sums_among
from doseplan.inputs.tables.breakdowns import figures_by, sum_of_the_others
from doseplan.inputs.tables.context import Offer, Reading
from doseplan.inputs.tables.entries import Entries, without_label
from doseplan.inputs.tables.key_columns import label_offers, offers_of
from doseplan.inputs.tables.kinds import COUNTS, LINE, SHARES, UNIT
from doseplan.inputs.tables.labels import as_typed
from doseplan.inputs.tables.running_totals import are_running_totals
from doseplan.inputs.tables.sheet import TYPED
from doseplan.inputs.tables.terms import first_few, quoted, term
from doseplan.messages import Note, note
from doseplan.scenario.schema import Floats

APART = "apart"
"""The column in which rows of one unit differ if they are to be added up without a question, as two aliases are."""
_ROW = "place_row"
_LEAST_HANDED_OVER = 20


class Joining:
    """The places of one role in one table. Making it labels the rows of the `entries` by unit."""

    def __init__(self, reading: Reading, entries: Entries, role: str) -> None:
        self.reading, self.entries, self.role = reading, entries, role
        self.own, self.known = self._listing(), reading.known.places if role in reading.kind.keys else None
        chosen = entries.layout.roles[role] if role in reading.options.columns else []
        self.matching = Matching(self.own, self.known or self.own, chosen[0].place if len(chosen) == 1 else None)
        matches = self.matching.matches if self.known else [Match(place, False) for place in self.own.places]
        self.matches, self.places = dict(enumerate(matches)), list(self.own.places)
        self.answered = answered = self._follow_settings()
        self._ask_about_conflicts()
        self.named_total = self._leave_out_named_totals()
        labels = {row: self._unit(row) for row in self.matches}
        self.units = {labels[row]: row for row in reversed(labels)}
        """The first row of the listing that each unit has."""
        is_lost = [row for row, match in self.matches.items() if not match.place or self._says(row, words.UNASSIGNED)]
        apart = pl.when(pl.col(_ROW).is_in(is_lost)).then(-pl.col(LINE)).when(pl.col(_ROW).is_in(answered)).then(_ROW)
        entries.rows = entries.rows.with_columns(
            pl.col(_ROW).replace_strict(labels, return_dtype=pl.String).alias(role),
            pl.concat_str(f"^{APART}$", apart.otherwise(-1), separator=" ").alias(APART),
        ).drop(_ROW)

    def _listing(self) -> Listing:
        """Return the distinct places, and number the rows by them."""
        entries, layout, role = self.entries, self.entries.layout, self.role
        columns = layout.levels.get(role) or [[each] for each in layout.roles[role]]
        levels = [[each.place for each in level] for level in columns]
        headings = {each.place: each.text for level in columns for each in level}
        headings |= {each.place: "name" for each in layout.roles.get("name", ())[:1] if each.place in headings}
        if len(layout.roles[role]) > 1:
            levels[-1].insert(0, role)
            headings[role] = ""
        cells = entries.rows.select(list(headings)).unique(maintain_order=True).with_row_index(_ROW)
        entries.rows = entries.rows.join(cells, on=list(headings), nulls_equal=True, maintain_order="left")
        cells = cells.select(pl.col(list(headings)).str.replace(rf"^(\d+\.\d+){TYPED}$", "$1"))
        listing = Listing.of(cells, headings, levels, is_loose=layout.is_line_list)
        if role == "destination" and not self.reading.known.places:
            # The two ends of a journey are spelt alike.
            origins = {key_of(each): each for each in entries.rows["origin"].unique().sort()}
            places = [(*place[:-1], origins.get(key_of(place[-1]), place[-1])) for place in listing.places]
            listing = replace(listing, places=places)
        return listing if layout.planned is None else replace(listing, planned=layout.planned)

    def _drop_places(self, rows: list[int], reason: Note) -> None:
        labels = list(dict.fromkeys(self.places[row][-1] for row in rows))
        self.entries.rows = self.reading.account.leave_out(self.entries.rows, pl.col(_ROW).is_in(rows), reason, labels)
        self.matches = {row: self.matches[row] for row in sorted(self.matches.keys() - set(rows))}

    def _follow_settings(self) -> list[int]:
        """Apply `rename`, `leave_out` and the aliases, and return the rows of the listing that they give a place."""
        options, known, own = self.reading.options, self.reading.known, self.own
        aliases = known.aliases.of(self.reading.kind.name) if known.aliases and self.known else {}
        answers = answers_for(own, aliases | dict(options.rename))
        unwanted = set(answers_for(own, dict.fromkeys(options.leave_out, NONE)))
        unwanted |= {row for row in answers_for(own, dict.fromkeys(known.left_out, NONE)) if self.matches[row].is_part}
        named = {find(self.known, label) for label in options.leave_out if self.known} - {()}
        unwanted |= {row for row, match in self.matches.items() if match.place in named and not match.is_part}
        for row, answer in answers.items():
            is_known = self.known is not None and bool(find(self.known, answer))
            if not is_known and (other := find(own, answer)) and other != self.places[row]:
                self.places[row] = other
                self.matches[row] = self.matches[own.places.index(other)] if self.known else Match(other, False)
            elif not self.known:
                self.places[row] = (*self.places[row][:-1], answer)
                self.matches[row] = Match(self.places[row], False)
            elif match := answered_match(self.matching, row, answer):
                is_within = match.place == self.matches[row].place and self.reading.kind.value not in SHARES
                self.matches[row] = self.matches[row] if is_within else match
            else:
                unwanted.add(row)
        self._drop_places(sorted(unwanted), note("as asked"))
        return list(answers)

    def _ask_about_conflicts(self) -> None:
        if rows := [row for row, match in self.matches.items() if match.conflict]:
            layout = self.entries.layout
            columns = [each for each in layout.body.columns if each.place in self.matches[rows[0]].conflict]
            choices = offers_of(layout, self.role, columns, lambda each: note("if '{name}' is right", name=each.title))
            doubt = disagreement([each.title for each in columns], [self.own.in_full(row) for row in rows])
            raise self.reading.question(doubt, *choices)

    def _says(self, row: int, pattern: str) -> bool:
        """Return whether a row's own cells are some words, unless it is a known place or a setting keeps it."""
        if (self.known and not self.matches[row].is_part) or self.reading.keeps(self.places[row][-1]):
            return False
        cells = (self.own.cells[each][row] for each in self.own.levels[len(self.own.places[row]) - 1])
        return any(words.is_just(text, pattern) for text in cells if text)

    def _leave_out_named_totals(self) -> float:
        """Leave out the rows that are called a total, and return the sum of their figures."""
        totals = [row for row in self.matches if len(self.matches) > 1 and self._says(row, words.TOTAL)]
        sums = dict(self.entries.rows.group_by(_ROW).agg(pl.sum(self.reading.kind.value)).rows())
        self._drop_places(totals, note("as totals"))
        within = defaultdict[Place, float](float)
        for row in self.matches if self.reading.kind.name == "regions" else ():
            for end in range(len(self.places[row])):
                within[self.places[row][:end]] += sums.get(row, 0)
        if short := [row for row in totals if 0 < within[self.places[row][:-1]] < 0.99 * sums.get(row, 0)]:
            doubt = note(
                "{labels} is more than the places that are listed", labels=quoted(map(self.own.in_full, short))
            )
            self.reading.warn(note("{doubt}, so people may be missing", doubt=doubt))
        return float(sum(sums.get(row, 0) for row in totals))

    def _unit(self, row: int) -> str:
        place, is_part, _ = self.matches[row]
        if is_part:
            return self.places[row][-1] + "*" * bool(self.known and find(self.known, self.places[row][-1]))
        depth = self.matching.depth if self.known else len(self.own.levels) - 1
        return place[-1] if len(place) > depth else f"({place[-1]})"

    def _drop(self, units: Sequence[str], reason: Note) -> None:
        is_unwanted, labels = pl.col(self.role).is_in(units), [each.rstrip("*") for each in units]
        self.entries.rows = self.reading.account.leave_out(self.entries.rows, is_unwanted, reason, labels)
        self.units = {unit: row for unit, row in self.units.items() if unit not in units}

    def _match(self, unit: str) -> Match:
        return self.matches[self.units[unit]]

    def _listed(self) -> Listing:
        """Return the known places, or else the table's own that are left."""
        rows = [row for row in self.matches if self._unit(row) in self.units]
        return self.known or replace(self.own, places=self.places).with_rows(rows)

    def settle(self) -> None:
        """Leave out the sums and the places of no region, or ask about them. No unit may repeat a figure any more."""
        reading, entries, known = self.reading, self.entries, self._listed()
        figures = figures_by(entries.rows, self.role, [k for k in entries.keys if k != self.role], reading.kind.value)
        self.units, is_listed = {unit: self.units[unit] for unit in figures}, entries.layout.is_line_list
        lost = {unit for unit in self.units if not self._is_placed(self.units[unit], known)}
        proposals = self._proposals([unit for unit in figures if unit in lost and self._match(unit).is_part], figures)
        larger = {} if is_listed else self._with_smaller_units(proposals)
        if reading.kind.value in SHARES or (reading.kind.name == "region_ages" and self.known):
            # A share that is given for a larger area holds for each of its regions.
            lost = {unit for unit in lost if self._match(unit).is_part}
            self._drop(list(larger), note("as totals"))
        elif not is_listed:
            parts = {each: np.array([figures[one] for one in own if one not in larger]) for each, own in larger.items()}
            self._drop([each for each in larger if adds_up(figures[each], parts[each])], note("as totals"))
            self._leave_out_sums({unit: figures[unit] for unit in self.units if unit not in larger}, lost)
        if reading.kind.is_series and not is_listed:
            self._ask_about_respellings([each for each in self.units if each not in lost], figures)
        left = [unit for unit in self.units if unit in lost or unit in larger]
        if self.known and self.matching.depth < known.planned and not all(self._match(unit).is_part for unit in left):
            level = known.headings[known.levels[self.matching.depth][0]]
            doubt = note("its places are larger than the regions, and cannot be split")
            others = reading.choices(*label_offers(reading, entries.layout, self.role, []))
            raise Question(doubt, [Choice({"scenario.level": level}, note("to plan for those places")), *others])
        blank = [each for each in left if len(self.own.places[self.units[each]]) < len(self.own.levels)]
        if blank and (is_listed or not self.known):
            entries.rows = without_label(reading, entries.rows, pl.col(self.role).is_in(blank), self.role, is_listed)
            self.units = {unit: row for unit, row in self.units.items() if unit not in blank}
        unassigned = [unit for unit, row in self.units.items() if self._says(row, words.UNASSIGNED)]
        for unit in () if self.known else unassigned:
            reading.tell(note("'{label}' is no region; a scenario leaves it out.", label=unit))
        if self.known:
            self._drop([unit for unit in unassigned if unit in left], note("as belonging to no region"))
            own = {unit: self._match(unit).place for unit in left if unit in self.units}
            if reading.kind.value not in SHARES:
                proposals = {unit: place for unit, place in own.items() if place in known.regions} | proposals
            self._settle_lost(list(own), proposals, figures)

    def _is_placed(self, row: int, known: Listing) -> bool:
        """Return whether a row's match is enough. A district that a known province lacks may have no people in it."""
        place, is_part, _ = self.matches[row]
        is_unlisted = is_part and len(place) <= self.matching.depth
        if is_unlisted and self.reading.kind.value not in SHARES:
            is_unlisted = not (place in known.places or row in self.answered or self._says(row, words.UNASSIGNED))
        return place in known.regions and not is_unlisted

    def _with_smaller_units(self, proposals: Mapping[str, Place]) -> dict[str, list[str]]:
        """Return the units that others lie within, each with those others."""
        within, matches = defaultdict(list), {unit: self._match(unit) for unit in self.units}
        for unit, match in matches.items():
            place = proposals.get(unit, match.place)
            for end in range(1, len(place) + (match.is_part and unit not in proposals)):
                within[place[:end]].append(unit)
        return {unit: within[place] for unit, (place, is_part, _) in matches.items() if within[place] and not is_part}

    def _proposals(self, lost: list[str], figures: Mapping[str, Floats]) -> dict[str, Place]:
        if not (lost := [each for each in lost if self.known and not self._says(self.units[each], words.UNASSIGNED)]):
            return {}
        unit_of = {row: unit for unit, row in self.units.items()}

        def may_be_one(*rows: int) -> bool:
            is_ever_both = np.isfinite(figures[unit_of[rows[0]]] + figures[unit_of[rows[1]]]).any()
            return self.entries.layout.is_line_list or (self.reading.kind.is_dated and not is_ever_both)

        placed = {row: self.matches[row].place for row, unit in unit_of.items() if unit not in lost}
        found = self.matching.proposals([self.units[unit] for unit in lost], placed, may_be_one)
        return {unit_of[row]: place for row, place in found.items()}

    def _leave_out_sums(self, figures: dict[str, Floats], lost: set[str]) -> None:
        """Leave out the sums that are no regions. Ask about the others, which may add up by chance."""
        reading, value = self.reading, self.reading.kind.value
        doubtful = [unit for unit in figures if not self.known or self._match(unit).is_part]
        is_stranger = self.known is not None and len(figures) > len(doubtful) + 1
        whole = sum_of_the_others(reading, figures, lost & set(doubtful) if self.known else doubtful, is_stranger)
        self._drop(whole, note("as the total of the others"))
        if value not in COUNTS or reading.kind.is_matrix or not (doubtful or reading.known.aliases):
            return
        places = {unit: self.places[self.units[unit]] for unit in figures if unit not in whole}
        units, table = list(places), np.array([figures[unit] for unit in places])
        found = [units[at] for at in sums_among(table, list(places.values()), not doubtful)]
        sums = [unit for unit in found if not reading.keeps(places[unit][-1])]
        # The row of a province's total often has the province's name among its districts.
        names = {place: key_of(name.split(", ")[0]) for place, name in self.own.names.items()}
        certain = [each for each in sums if each in lost or names.get(places[each]) == names.get(places[each][:-1], "")]
        self._drop(certain, note("as sums of other places"))
        if sums := [each for each in sums if each not in certain]:
            labels = [places[each][-1] for each in sums]
            doubt = note("other places add up exactly to {labels}", labels=quoted(labels))
            out, kept = reading.leave_or_keep(doubt, labels, note("if they are totals"), note("if not")).choices
            if regions := [as_typed(each) for each in sums if each not in doubtful]:
                also = {"scenario.tables.regions.leave_out": [*reading.known.left_out, *regions]}
                out = out._replace(settings={**out.settings, **also})
            # One figure that adds up is often chance, unlike several.
            raise Question(doubt, [kept, out] if len(found) == 1 == table.shape[1] else [out, kept])
        counted = float(self.entries.rows.filter(~pl.col(self.role).is_in(lost))[value].sum())
        times = counted / self.named_total if self.named_total and not reading.options.keep else 0
        if times > 1.5 and abs(times - round(times)) < 0.01:
            raise reading.question(
                note("its places add up to {times} times its total, so some may be sums of others", times=round(times)),
                ("leave_out", note("the list of those sums")),
                (reading.adding("keep", units[:1]), note("if none is")),
            )

    def _ask_about_respellings(self, units: list[str], figures: Mapping[str, Floats]) -> None:
        """Ask about two names that never share a date, if they are alike or one running total goes on in the other."""
        gaps = {unit: count for unit in units if (count := np.isnan(figures[unit]).sum())}
        units = sorted(gaps, key=gaps.__getitem__)
        is_open = [not self.known or self._match(each).is_part for each in units]
        if not any(is_open) or any(map(self.own.is_coded, self.own.levels[-1])):
            return
        places, table = [self.places[self.units[each]] for each in units], np.array([figures[each] for each in units])
        is_there, names = np.isfinite(table), [self.own.names.get(place, place[-1]) for place in places]
        scores = np.maximum(likeness(names, names) - 5, ALIKE * _hands_over(table))
        scores *= np.tri(len(units), k=-1) * (is_there @ is_there.T.astype(np.float32) == 0)
        guesses: dict[str, str] = {}
        for at, other in enumerate(scores.argmax(axis=1)):
            old, new = sorted((at, other), key=lambda each: not is_open[each])
            is_likely = scores[at, other] >= ALIKE and places[at][:-1] == places[other][:-1] and is_open[old]
            if is_likely and not self.reading.keeps(places[old][-1]):
                guesses[places[old][-1]] = guesses.get(places[new][-1], places[new][-1])
        if guesses:
            pairs = first_few(note("'{one}' and '{other}'", one=old, other=new) for old, new in guesses.items())
            raise self.reading.question(
                note("{pairs} never have a report on the same date, and may be one region", pairs=pairs),
                (renaming(self.reading, guesses), note("if so")),
                (self.reading.adding("keep", guesses), note("if they are different regions")),
            )

    def _settle_lost(self, lost: list[str], proposals: Mapping[str, Place], figures: Mapping[str, Floats]) -> None:
        """Ask about the places of no region, unless nothing could be lost with them."""
        assert self.known is not None
        reading, entries, counts = self.reading, self.entries, dict.fromkeys(lost, 0.0)
        if lost and reading.kind.is_series:
            rows = entries.rows.group_by(entries.keys).agg(pl.sum(reading.kind.value)).sort("date")
            is_total = are_running_totals(reading, entries.layout, rows, reading.kind.value, [self.role])
            counts = {each: float((np.max if is_total else np.sum)(np.nan_to_num(figures[each]))) for each in lost}
        present = {self.matches[row].place for row in self.units.values()}
        may_lack = not reading.kind.is_series and not present.issuperset(self.known.places)
        found = [
            open_alias(reading.kind.name, self.matching, self.units[unit], proposals.get(unit), counts[unit] or None)
            for unit in lost
            if may_lack or counts[unit] or unit in proposals
        ]
        note_open(reading, found)
        self._drop([unit for unit in lost if unit not in proposals], note("as not in the table of regions"))
        for unit in (each for each in lost if each in proposals and proposals[each] != self._match(each).place):
            self.matches[row := self.units.pop(unit)] = Match(proposals[unit], is_part=False)
            self.units[self._unit(row)] = row
            entries.rows = entries.rows.with_columns(pl.col(self.role).replace(unit, self._unit(row)))

    def listing(self, rows: pl.DataFrame) -> Listing:
        """Return the places of a table of regions, with the people of each, from its rows by unit."""
        sums = rows.group_by("region").agg(pl.sum("population")).rows()
        return replace(self._listed(), people={self.places[self.units[unit]]: count for unit, count in sums})

    def in_regions(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the rows with their regions, their `UNIT`, and as `weight` its share of the region's people."""
        known, people = self._listed(), defaultdict[Place, float](float)
        for place in set(known.places):
            for end in range(1, len(place) + 1):
                people[place[:end]] += known.people.get(place, 1.0)
        regions = {place: region for place, region in known.regions.items() if len(place) <= known.planned + 1}
        shares = []
        for unit, row in self.units.items():
            if (place := self.matches[row].place) in known.regions:
                weight = people[place] / (people[place[: known.planned + 1]] or 1)
                shares.append((unit, known.regions[place], weight))
            else:
                shares += [(unit, region, 1.0) for own, region in regions.items() if own[: len(place)] == place]
        schema = {UNIT: pl.String, self.role: pl.String, "weight": pl.Float64}
        rows = rows.drop(UNIT, "weight", strict=False).rename({self.role: UNIT})
        return rows.join(pl.DataFrame(shares, schema, orient="row"), on=UNIT, maintain_order="left_right")


def _hands_over(table: Floats) -> Floats:
    """Return 1 where one unit's running total ends as another's begins, with shape (unit, unit)."""
    is_there = np.isfinite(table)
    first, last = is_there.argmax(axis=1), table.shape[1] - 1 - is_there[:, ::-1].argmax(axis=1)
    begins, ends = (np.take_along_axis(table, each[:, None], axis=1) for each in (first, last))
    is_total = ~(table < np.fmax.accumulate(table, axis=1)).any(axis=1)
    goes_on = (last[:, None] + 1 == first) & (ends <= begins.T) & (2 * ends >= begins.T) & np.outer(is_total, is_total)
    goes_on &= (ends >= _LEAST_HANDED_OVER) & (first < last)[:, None]
    return np.where(goes_on | goes_on.T, 1.0, 0.0)


def disagreement(columns: Sequence[str], labels: Sequence[str]) -> Note:
    """Return the doubt that a code and a name, or two codes, are not those of one known place."""
    return note("{columns} name different regions for {labels}", columns=quoted(columns), labels=quoted(labels))


def note_open(reading: Reading, found: Sequence[Alias]) -> None:
    """Record the labels of no region for the folder's one question about them all. Outside a folder, ask at once."""
    if reading.known.aliases is not None:
        earlier = reading.known.aliases.open.setdefault(reading.kind.name, [])
        earlier += [each for each in found if each.label not in {other.label for other in earlier}]
    elif found:
        labels, guesses = [each.label for each in found], {e.label: e.proposed for e in found if e.proposed != NONE}
        doubt = note("no known region is called {labels}", labels=quoted(labels))
        if count := sum(each.figure or 0 for each in found):
            doubt = note("{doubt} ({count:,.10g} {what})", doubt=doubt, count=count, what=term(reading.kind.value))
        raise unknown_labels(reading, doubt, labels, guesses)


def unknown_labels(reading: Reading, doubt: Note, labels: Sequence[str], guesses: Mapping[str, str]) -> Question:
    """Return the question about labels that are not known. `guesses` are the known labels that some resemble."""
    choices: list[Offer] = [(reading.adding("leave_out", labels), note("to do without them"))]
    if guesses:
        doubt = note("{doubt}; did you mean {labels}?", doubt=doubt, labels=quoted(guesses.values(), 20))
        rest = reading.adding("leave_out", others) if (others := [e for e in labels if e not in guesses]) else {}
        choices.insert(0, (renaming(reading, guesses) | rest, note("if so")))
    meaning = note("what '{label}' stands for", label=labels[0])
    return reading.question(doubt, *choices, (f"rename.{as_typed(labels[0])}", meaning))


def renaming(reading: Reading, new_by_old: Mapping[str, str]) -> dict[str, object]:
    """Return the settings that rename labels. A label that cannot be part of a key needs the form with pairs."""
    keys = [as_typed(old) for old in new_by_old]
    if all(re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) for key in keys):
        return {f"rename.{key}": as_typed(new) for key, new in zip(keys, new_by_old.values(), strict=True)}
    return {"rename": [[old, new] for old, new in {**reading.options.rename, **new_by_old}.items()]}
