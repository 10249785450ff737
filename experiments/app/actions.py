"""What the page's forms do. Each method of `Actions` takes a form's fields, all as text."""

import csv
import dataclasses
import datetime
import io
import shutil
from pathlib import Path
from typing import Any

from doseplan.errors import InputError
from doseplan.experiments.app import files
from doseplan.experiments.app.fields import DISEASES, FIELDS, count_from, date_from, number_from
from doseplan.experiments.app.influences import strains_of_imports
from doseplan.experiments.app.outbreak import OTHERS, Outbreak, unused_path
from doseplan.experiments.app.runs import Job, new_run
from doseplan.experiments.app.view import Session, View
from doseplan.experiments.store.files import write_bytes
from doseplan.inputs.alias_file import read_aliases, write_aliases
from doseplan.inputs.places.aliases import NONE
from doseplan.inputs.tables import KINDS
from doseplan.messages import language, languages, say
from doseplan.scenario_file import EXAMPLE_DISTRICTS

WHILE_RUNNING = ("cancel", "speak", "new_outbreak", "tick", "try_lot", "back_to_the_advice")
"""The actions that leave the files of a running study alone."""
FROM_ANY_TAB = ("cancel", "speak", "new_outbreak")
"""Those that mean the same whatever another tab has changed."""
_LOTS_FILE = "lots.csv"


class Actions:
    """The actions on one outbreak. One that leads elsewhere changes `outbreak` or `step`."""

    def __init__(self, session: Session, outbreak: Outbreak, step: str) -> None:
        self._session, self._view = session, View(session, outbreak, step)
        self.outbreak, self.step = outbreak, step

    def speak(self, code: str) -> None:
        """Change the language."""
        if code in languages():
            self._session.speak(code)

    def new_outbreak(self, name: str) -> None:
        """Begin another outbreak, in a folder of its own."""
        path = unused_path(self._session.home / OTHERS / files.safe_name(name))
        path.mkdir(parents=True)
        self.outbreak, self.step = Outbreak(path, path.name), "files"

    def open_example(self) -> None:
        """Copy the example in, as another outbreak if this one has files."""
        if self.outbreak.inputs:
            self.new_outbreak(say("Example"))
        for file in Outbreak(EXAMPLE_DISTRICTS).inputs:
            shutil.copyfile(file, self.outbreak.path / file.name)

    def use_as(self, file: str, kind: str) -> None:
        """Say which table a file is."""
        files.use_as(self.outbreak, self._file(file), kind if kind in KINDS else None)

    def remove_file(self, file: str) -> None:
        """Set a file aside."""
        files.set_aside(self.outbreak, self._file(file))

    def replace_table(self, file: str, kind: str) -> None:
        """Use a newer file in place of a table."""
        files.replace_with(self.outbreak, self._file(file), kind)

    def add_rows(self, file: str, kind: str) -> None:
        """Add a file's rows to a table."""
        files.add_rows(self.outbreak, self._file(file), kind)

    def _file(self, name: str) -> Path:
        return {each.name: each for each in self.outbreak.data_files}[name]

    def answer(self, question: str, choice: str, value: str = "") -> None:
        """Answer a question, by its position and that of the choice. `value` is for a choice that needs one."""
        chosen = self._view.doubts.to_click[int(question)].choices[int(choice)]
        changes = {key.removeprefix("scenario."): each for key, each in chosen.settings.items()}
        if key := chosen.key_to_fill.removeprefix("scenario."):
            changes[key] = FIELDS[key].parsed(value) if key in FIELDS else _number_or_text(value)
            if key.startswith("tables.") and key.split(".")[2] in ("where", "leave_out", "groups"):
                changes[key] = [each.strip() for each in value.split(",")]
        self.outbreak.change(changes)

    def forget_answer(self, key: str) -> None:
        """Take back an answer, so that it is asked again."""
        if key in self._view.answers:
            self.outbreak.change({key: None})

    def match(self, row: str, region: str = "") -> None:
        """Say which region a place name stands for."""
        aliases = read_aliases(self.outbreak.path)
        aliases[int(row)] = aliases[int(row)]._replace(region=region.strip())
        write_aliases(self.outbreak.path, aliases)

    def accept_matches(self) -> None:
        """Take the proposed match for every open name that has one."""
        aliases = read_aliases(self.outbreak.path)
        write_aliases(
            self.outbreak.path,
            [each if each.region or each.proposed == NONE else each._replace(region=each.proposed) for each in aliases],
        )

    def choose_disease(self, pathogen: str) -> None:
        """Choose one of the built-in diseases."""
        if pathogen in DISEASES:
            # The diseases' own prices are in dollars.
            self.outbreak.change(
                {"pathogen": pathogen, "costs.currency": self._view.given.get("costs.currency", "USD")}
            )

    def set_field(self, key: str, value: str) -> None:
        """Set a field, or go back to its default."""
        self.outbreak.change({key: FIELDS[key].parsed(value)})

    def set_influence(self, name: str, **typed: str) -> None:
        """State a variant, seasons, births or an import."""
        self.outbreak.change(self._view.influences[name].saved(typed))
        self.outbreak.change(strains_of_imports(self.outbreak.given))

    def remove_influence(self, name: str, **_: str) -> None:
        """Remove one of those."""
        self.outbreak.change(self._view.influences[name].removed(self._view.given))
        self.outbreak.change(strains_of_imports(self.outbreak.given))

    def set_lot(self, date: str, doses: str, was: str = "") -> None:
        """Add a lot, or change the one whose date `was` that. Lots of the same date become one."""
        lots, day = dict(self._view.reading.lots), date_from(date)
        if was:
            # An earlier change to the same form may have moved it already.
            lots.pop(date_from(was) if date_from(was) in lots else day, None)
        self._write_lots(lots | {day: lots.get(day, 0) + count_from(doses)})

    def remove_lot(self, was: str, **_: str) -> None:
        """Remove the lot of a date."""
        self._write_lots({day: doses for day, doses in self._view.reading.lots if day != date_from(was)})

    def _write_lots(self, lots: dict[datetime.date, int]) -> None:
        """Write the table of supply anew. The one before it is set aside."""
        old = files.kinds_in_use(self.outbreak).get("supply")
        csv.writer(text := io.StringIO()).writerows([("date", "doses"), *sorted(lots.items())])
        if old in self.outbreak.data_files and old:
            files.set_aside(self.outbreak, old)
        if lots:
            write_bytes(file := unused_path(self.outbreak.path / _LOTS_FILE), [text.getvalue().encode()])
            self.outbreak.change({"tables.supply": {"file": file.name, "lots": True, "cumulative": False}})

    def add_ages(self, first: str, last: str) -> None:
        """Add a range of ages to choose from, by the positions of its first and last groups."""
        groups, (low, high) = self._view.groups, sorted((int(first), int(last)))
        name = groups[low] if low == high else say("{low} to {high}", low=groups[low], high=groups[high])
        self.outbreak.change({"campaigns.ages": self._view.age_ranges | {name: groups[low : high + 1]}})

    def remove_ages(self, name: str) -> None:
        """Remove a range of ages."""
        self.outbreak.change({"campaigns.ages": {k: v for k, v in self._view.age_ranges.items() if k != name} or None})

    def mark(self, key: str, region: str, is_on: str = "") -> None:
        """Add a region to those that must be served or cannot be reached, or take it off."""
        others = [each for each in self._view.marked[key] if each != region]
        self.outbreak.change({f"campaigns.{key}": [*others, *[region] * bool(is_on)] or None})

    def add_done(self, region: str, first_day: str, people: str = "", ages: str = "", number: str = "1") -> None:
        """Record a campaign that is done, under way or promised."""
        entry: dict[str, Any] = {"region": region, "first_day": date_from(first_day), "round": count_from(number)}
        entry |= ({"people": count_from(people)} if people.strip() else {}) | ({"ages": ages} if ages else {})
        self.outbreak.change({"campaigns.fixed": [*self._view.done, entry]})

    def remove_done(self, row: str) -> None:
        """Take such a campaign off the record."""
        self.outbreak.change({"campaigns.fixed": [e for at, e in enumerate(self._view.done) if at != int(row)] or None})

    def run(self, study: str, for_request: str = "") -> None:
        """Start a study of the advice, or of the list that the request is for."""
        if study not in ("plan", "stress") or not self._view.reading.is_ready:
            raise InputError(say("Something is still missing, so nothing was started."))
        start, regions = self._view.reading.start, set(self._view.reading.names)
        own = self._view.trial.requested if for_request else []
        self.outbreak.change({})
        run = new_run(self.outbreak, study, start, regions, own)
        self._session.job = Job(self.outbreak, run, self._session.settings | {"language": language()})

    def cancel(self) -> None:
        """Stop the running study."""
        if self._session.job:
            self._session.job.cancel()

    def tick(self, region: str, is_on: str = "") -> None:
        """Tick a region in or out of the list that is being tried."""
        trial, rows = self._view.trial, self._view.pricer.plan.rows
        is_advised = rows.filter(region=region)["chosen"][0]
        added, removed = ([each for each in own if each != region] for own in (trial.added, trial.removed))
        if is_advised != bool(is_on):
            (removed if is_advised else added).append(region)
        self._try(added=added, removed=removed)

    def try_lot(self, row: str, date: str, doses: str) -> None:
        """Try another date or size for a lot."""
        lots = list(self._view.trial.lots or self._view.pricer.lots)
        lots[int(row)] = [date_from(date).isoformat(), count_from(doses)]
        self._try(lots=None if lots == self._view.pricer.lots else lots)

    def back_to_the_advice(self) -> None:
        """Drop all that was tried."""
        self._try(added=[], removed=[], lots=None)

    def request_own(self) -> None:
        """Write the request for the list that is being tried."""
        self._try(requested=self._view.pricer.price(self._view.trial).wishes)
        self.step = "request"
        if not self._view.request_run:
            self.run("plan", "yes")

    def request_advice(self) -> None:
        """Go back to the request for the advised list."""
        self._try(requested=[])

    def _try(self, **changes: Any) -> None:
        self.outbreak.remember(trial=dataclasses.asdict(self._view.trial) | {"requested": []} | changes)
        self._view = View(self._session, self.outbreak, self.step)


def _number_or_text(text: str) -> str:
    """Return an answer that may be a number, such as a stock, or a word, such as a heading."""
    if not (text := text.strip()):
        raise InputError(say("Type the answer first."))
    return f"{number_from(text):.12g}" if text[0].isdigit() and not set(text) - set("0123456789., \xa0\u202f") else text
