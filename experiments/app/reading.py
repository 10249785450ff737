"""What doseplan makes of an outbreak's folder as it stands: its tables, its open questions, and any fault."""

import datetime
import os
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

import polars as pl

from doseplan.country.campaigns import has_campaigns
from doseplan.country.disease import declares_model
from doseplan.country.joining import read_folder
from doseplan.country.national import with_national_ages
from doseplan.country.source import LATEST, folder_settings
from doseplan.country.tables import Country
from doseplan.errors import DoseplanError, InputError, Question
from doseplan.experiments.app.files import kinds_in_use
from doseplan.experiments.app.outbreak import Outbreak
from doseplan.inputs.alias_file import ALIAS_FILE
from doseplan.inputs.tables import KINDS, TableOptions, read_asking
from doseplan.messages import language, say
from doseplan.scenario_file import read_scenario


@dataclass
class Doubts:
    """The questions that are open, and the fault that stopped the reading, if one did."""

    questions: list[Question] = field(default_factory=list)
    fault: str = ""

    def __bool__(self) -> bool:
        return bool(self.questions or self.fault)

    def add(self, error: DoseplanError, folder: Path) -> None:
        """Record an error, with the names of its files but not their folder."""
        if isinstance(error, Question):
            self.questions += [replace(each, file=Path(each.file).name, others=()) for each in (error, *error.others)]
        else:
            self.fault = str(error).replace(f"{folder}{os.sep}", "")

    @property
    def to_click(self) -> list[Question]:
        """The questions besides the one about place names, which has a table of its own."""
        return [each for each in self.questions if each.file != ALIAS_FILE]


class Reading:
    """One reading of a folder.

    Attributes:
        country: The tables with the likeliest answers, or None if they cannot be read.
        of_tables: What the tables leave open.
        start: The date of day 0, once it `is_ready`.
    """

    def __init__(self, outbreak: Outbreak) -> None:
        self._outbreak, self.of_tables, self.start = outbreak, Doubts(), ""
        self.country: Country | None = None
        try:
            if "regions" in kinds_in_use(outbreak):
                with with_national_ages(outbreak.path, folder_settings(outbreak.given)) as settings:
                    self.country, questions = read_folder(outbreak.path, settings)
                for each in questions:
                    self.of_tables.add(each, outbreak.path)
        except DoseplanError as error:
            self.of_tables.add(error, outbreak.path)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each region's name, by its code."""
        return dict(zip(self.country.regions, self.country.names, strict=True)) if self.country else {}

    @property
    def last_report(self) -> object:
        """The date of the last report of cases, if there is one."""
        return self.country.tidy["cases"]["date"].max() if self.country and "cases" in self.country.tidy else None

    @cached_property
    def lots(self) -> list[tuple[datetime.date, int]]:
        """The date and the doses of each lot in the table of supply."""
        tidy = self.country.tidy.get("supply") if self.country else None
        if tidy is None and (file := kinds_in_use(self._outbreak).get("supply")):
            options = folder_settings(self._outbreak.given).tables.get("supply", TableOptions())
            table = read_asking(file, KINDS["supply"], options)[0]
            tidy = table.tidy if table else None
        if tidy is None:
            return []
        return (
            tidy.group_by("date")
            .agg(pl.sum("doses").round().cast(pl.Int64))
            .filter(pl.col("doses") > 0)
            .sort("date")
            .rows()
        )

    @cached_property
    def lacking(self) -> list[tuple[str, str]]:
        """What must still be given before anything is planned, each with the step of the page that takes it."""
        kinds, given = kinds_in_use(self._outbreak), self._outbreak.given
        has_doses = "supply" in kinds or any(key.startswith(("vaccine.deliv", "vaccine.opening")) for key in given)
        has_disease = "pathogen" in given or declares_model(given)
        needs = (
            ("regions" in kinds, "files", say("Add a table of the population of each district.")),
            ("cases" in kinds, "files", say("Add a table of the cases, by date and district.")),
            (not self.of_tables, "files", say("Settle what is still open about your files.")),
            (has_disease, "settings", say("Choose the disease.")),
            (has_doses, "settings", say("Enter at least one lot of vaccine.")),
        )
        return [(step, text) for is_met, step, text in needs if not is_met]

    @cached_property
    def of_settings(self) -> Doubts:
        """What the whole scenario leaves open, once nothing is lacking."""
        doubts = Doubts()
        try:
            if not self.lacking:
                given = self._outbreak.given
                changes = {} if has_campaigns(given) else {"campaigns": True}
                self.start = str(read_scenario(self._outbreak.path, given.get("start") or LATEST, changes).start)
        except InputError as error:
            doubts.add(error, self._outbreak.path)
        return doubts

    @property
    def is_ready(self) -> bool:
        """Whether a study can be run."""
        return not (self.lacking or self.of_settings)


def reading_of(outbreak: Outbreak) -> Reading:
    """Return the reading of a folder, which is made again only when a file or the language has changed."""
    return _cached(outbreak, outbreak.fingerprint, language())


@lru_cache(maxsize=4)
def _cached(outbreak: Outbreak, fingerprint: str, code: str) -> Reading:
    return Reading(outbreak)
