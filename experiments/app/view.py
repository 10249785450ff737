"""All that the page's templates show of an outbreak. Each part is worked out only if the step in view asks for it."""

import contextlib
import datetime
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from doseplan.country.geography import outlines_of
from doseplan.country.reports import Reports, reports_of
from doseplan.errors import DoseplanError, InputError
from doseplan.experiments.app import charts, files
from doseplan.experiments.app.influences import Influence, influences_in
from doseplan.experiments.app.outbreak import Outbreak, outbreaks_in
from doseplan.experiments.app.reading import Doubts, Reading, reading_of
from doseplan.experiments.app.runs import Job, Run, current_run, earlier_run, finished_runs, results_of
from doseplan.experiments.app.trial import Price, Pricer, Trial
from doseplan.experiments.report.campaigns.plan import RequestedList, requested_rows
from doseplan.experiments.report.campaigns.workbook import weekly_reports
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.forecast import forecast_sentences
from doseplan.experiments.run.publishing import report_of
from doseplan.experiments.store.manifest import language_of
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.inputs.alias_file import read_aliases
from doseplan.inputs.places.aliases import Alias
from doseplan.inputs.tables import Account
from doseplan.messages import language, say

STEPS = ("files", "settings", "advice", "request")
_RECENT_DAYS = 28


@dataclass
class Session:
    """What the server keeps: its folder, the keys that every run is given, and the latest run's process."""

    home: Path
    settings: dict[str, str]
    job: Job | None = None

    def speak(self, code: str) -> None:
        """Keep the language of the page, for every outbreak."""
        Outbreak(self.home).remember(language=code)

    @property
    def running(self) -> Job | None:
        """The job, if it has yet to end."""
        return self.job if self.job and self.job.is_running else None


@dataclass(frozen=True)
class FileRow:
    """A file, the `kind` of table that it is used as, and the account of its reading.

    If it is not used, but is like the table of a kind that another file has, that kind is its `rival`.
    """

    name: str
    is_map: bool
    kind: str | None
    account: Account | None
    rival: str | None
    can_be_added: bool


class View:
    """One step of the page, for one outbreak."""

    def __init__(self, session: Session, outbreak: Outbreak, step: str) -> None:
        self.session, self.outbreak, self.step = session, outbreak, step

    def address(self, path: str, **query: str) -> str:
        """Return the address of a step, or of another path, for this outbreak."""
        query = ({"outbreak": self.outbreak.name} if self.outbreak.name else {}) | query
        return f"/{path}?{urlencode(query)}".removesuffix("?")

    @property
    def outbreaks(self) -> dict[str, Outbreak]:
        """Every outbreak in the page's folder."""
        return outbreaks_in(self.session.home)

    @cached_property
    def unreadable(self) -> str:
        """Why scenario.yaml cannot be read, if it cannot."""
        try:
            _ = self.outbreak.given
        except InputError as error:
            return str(error)
        return ""

    @cached_property
    def given(self) -> dict[str, Any]:
        """The settings, by dotted key."""
        return self.outbreak.given

    @cached_property
    def reading(self) -> Reading:
        """What is made of the files."""
        return reading_of(self.outbreak)

    @property
    def doubts(self) -> Doubts:
        """What this step has to ask."""
        return self.reading.of_tables if self.step == "files" else self.reading.of_settings

    @cached_property
    def files(self) -> list[FileRow]:
        """The user's files."""
        taken, country, rows = files.kinds_in_use(self.outbreak), self.reading.country, []
        accounts = {each.kind: each for each in country.accounts} if country else {}
        for file in self.outbreak.data_files:
            kind = next((kind for kind, own in taken.items() if own == file), None)
            likely = None if kind else files.likely_kind(file)
            rival = likely if likely in taken else None
            can_be_added = rival in ("cases", "deaths", "deliveries") and files.have_same_headings(taken[rival], file)
            rows.append(FileRow(file.name, files.is_map(file), kind, accounts.get(kind or ""), rival, can_be_added))
        return rows

    @property
    def answers(self) -> dict[str, Any]:
        """The settings that say how the files are read."""
        keys = (key for key in self.given if key.startswith(("tables.", "boundaries.", "level", "unmatched")))
        is_the_pages = self.given.get("tables.supply.file") == "lots.csv"
        return {
            key: self.given[key]
            for key in keys
            if not (key.endswith(".file") or (is_the_pages and key.startswith("tables.supply.")))
        }

    @property
    def aliases(self) -> list[Alias]:
        """The place names that did not match by themselves."""
        with contextlib.suppress(InputError):  # The reading reports it.
            return read_aliases(self.outbreak.path)
        return []

    @cached_property
    def _reports(self) -> Reports | None:
        with contextlib.suppress(InputError):  # The scenario's reading reports it.
            return reports_of(self.reading.country, "cases", None) if self.reading.country else None
        return None

    @property
    def curve_as_read(self) -> charts.Curve | None:
        """The weekly cases."""
        if not (reports := self._reports):
            return None
        return charts.curve(charts.weekly(reports.first_date, np.nansum(reports.reported, axis=1)))

    @property
    def map_as_read(self) -> tuple[charts.Map, dict[str, float], dict[str, int], list[float]] | None:
        """The map, each region's recent cases per 100,000, its shade, and the shades' upper ends."""
        country, reports = self.reading.country, self._reports
        if not (country and reports and (outlines := outlines_of(country)) is not None):
            return None
        recent = 1e5 * np.nansum(reports.reported[-_RECENT_DAYS:], axis=0) / country.people.sum(axis=1).clip(1)
        rates = dict(zip(country.regions, recent.tolist(), strict=True))
        return charts.map_of(outlines), rates, *charts.shades(rates)

    @property
    def groups(self) -> list[str]:
        """The age groups."""
        return list(self.reading.country.groups) if self.reading.country else []

    @property
    def age_ranges(self) -> dict[str, Any]:
        """The groups of each range of ages that may be chosen."""
        prefix = "campaigns.ages."
        return {key.removeprefix(prefix): each for key, each in self.given.items() if key.startswith(prefix)}

    @property
    def influences(self) -> dict[str, Influence]:
        """The forms for a variant, seasons, births and imports."""
        return influences_in(self.given)

    @property
    def marked(self) -> dict[str, list[str]]:
        """The regions under `include` and under `exclude`."""
        own = {key: self.given.get(f"campaigns.{key}") or [] for key in ("include", "exclude")}
        return {key: each if isinstance(each, list) else [each] for key, each in own.items()}

    @property
    def done(self) -> list[dict[str, str]]:
        """The campaigns that are done, under way or promised."""
        return list(self.given.get("campaigns.fixed") or [])

    @property
    def planned_before(self) -> list[dict[str, Any]]:
        """The campaigns of the last earlier run that are not yet recorded as done."""
        if not self.reading.is_ready:
            return []
        run = earlier_run(self.outbreak, self.reading.start, set(self.reading.names))
        if not (run and (results := results_of(self.outbreak, run))):
            return []
        done = {(each.get("region"), int(each.get("round", 1))) for each in self.done}
        rows = requested_rows(results).filter("chosen").sort("first_day").to_dicts()
        return [row for row in rows if (row["region"], row["round"]) not in done]

    @property
    def job(self) -> Job | None:
        """The latest run's process, if it is for this outbreak as it now stands, or is still running."""
        job = self.session.job
        is_ours = job and job.outbreak == self.outbreak and job.run.inputs == self.outbreak.fingerprint
        return job if is_ours or self.session.running else None

    @cached_property
    def trial(self) -> Trial:
        """The user's changes to the advice."""
        return Trial.of(self.outbreak)

    @cached_property
    def advice_run(self) -> Run | None:
        """The finished run that has the advice for the present inputs."""
        return current_run(self.outbreak, [])

    @cached_property
    def request_run(self) -> Run | None:
        """The finished run that has the request which the user wants."""
        return current_run(self.outbreak, self.trial.requested)

    @property
    def other_runs(self) -> list[Run]:
        """The other finished runs."""
        return [each for each in finished_runs(self.outbreak) if each != self.request_run]

    def results(self, run: Run | None) -> StoredRun:
        """Return a finished run's results."""
        if not (run and (results := results_of(self.outbreak, run))):
            raise InputError(say("Get the advice first."))
        return results

    def report(self, run: Run) -> Report:
        """Return a run's report, in the language of the page."""
        results = self.results(run)
        return _report(results.folder, results.manifest["finished"], language())

    def is_in_this_language(self, run: Run) -> bool:
        """Return whether a run's files are in the language of the page."""
        return language_of(self.results(run).manifest) == language()

    @property
    def pricer(self) -> Pricer:
        """What prices changes to the advice."""
        results = self.results(self.advice_run)
        return _pricer(results.folder, results.manifest["finished"])

    @property
    def plan(self) -> RequestedList:
        """The advised list, worded in the language of the page."""
        return RequestedList(self.results(self.advice_run))

    @cached_property
    def priced(self) -> tuple[Price | None, str]:
        """The price of the changed list, if it is changed, or else why it has none."""
        try:
            return self.pricer.price(self.trial) if self.trial.is_changed else None, ""
        except DoseplanError as error:
            return None, str(error)

    @property
    def forecast(self) -> tuple[charts.Curve | None, str]:
        """The weekly reports with their forecast, as a picture and in words."""
        plan = self.plan
        if not {"forecast", "forecast_quantiles"} <= set(plan.run):
            return None, ""
        weeks: list[tuple[datetime.date, float]]
        weeks = weekly_reports(plan).group_by("date").agg(pl.sum("reported")).sort("date").rows()
        sentences = forecast_sentences(plan.run)
        return charts.curve(weeks, plan.run["forecast_quantiles"]), " ".join(sentences)

    @property
    def map_of_advice(self) -> charts.Map | None:
        """The map of the advice's run."""
        results = self.results(self.advice_run)
        return charts.map_of(results["boundaries"]) if "boundaries" in results else None


@lru_cache(maxsize=16)
def _report(folder: Path, finished: str, code: str) -> Report:
    """Return the report of the results that were `finished` at some time. It is worded once for each language."""
    return report_of(StoredRun.of_run(folder))


@lru_cache(maxsize=1)
def _pricer(folder: Path, finished: str) -> Pricer:
    """Return the pricer of such results, which is kept until others are priced."""
    return Pricer(StoredRun.of_run(folder))
