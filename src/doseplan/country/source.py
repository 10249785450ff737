"""A folder of tables with the user's settings, from which the scenario of any date can be built."""

import copy
import datetime
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from pydantic import PrivateAttr

from doseplan.country.assembly import PRESET, Assembly
from doseplan.country.assumption import DEFAULT, FROM_TABLES, Assumption, named
from doseplan.country.campaigns import done_by, has_campaigns, taken_by_fixed
from doseplan.country.changes_in_time import check_arrivals, on_the_same_dates, youngest_first
from doseplan.country.defaults import defaults, ensemble_assumptions, estimation_assumptions, retired_notes, warnings
from doseplan.country.disease import FolderDisease
from doseplan.country.doses import Queue
from doseplan.country.joining import read_folder
from doseplan.country.ledger import Ledger
from doseplan.country.national import national_notes, with_national_ages, with_national_contacts
from doseplan.country.outside_forecast import outside_members, outside_notes
from doseplan.country.reports import Reports, outcome_reports, reports_of
from doseplan.country.settings import FolderSettings
from doseplan.country.severity import DEATHS_UNUSED, FATALITY, covid_admissions, fatality
from doseplan.country.state import Dosed, Epidemic, dosed_of, estimated, generations_of, people_of
from doseplan.country.supply import OWN_SUPPLY, arriving, same_supply, stock_assumption
from doseplan.country.tables import Country
from doseplan.errors import InputError, Question, suggest
from doseplan.inference.observation import Reporting
from doseplan.inputs.alias_file import read_aliases
from doseplan.inputs.asking import together
from doseplan.inputs.folder import table_files
from doseplan.messages import Note, note, say
from doseplan.model.equations import Scenario
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.description import MAX_HORIZON_DAYS
from doseplan.scenario.dotted import flatten, under
from doseplan.scenario.ensemble import EnsembleSettings, OutsideForecast
from doseplan.scenario.estimation import Estimation, History, Reported
from doseplan.scenario.products import Treatment
from doseplan.scenario.questions import check_answered, needs_immunity
from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import DEFAULT as DEFAULT_KEY

LATEST = "latest"
"""The value of `start` that stands for the day after the last case report."""
_STALEST_DAYS = 14
"""The most days by which the last case report may precede the start, unless a report covers more."""
_ONLY_FOR_THE_START_DATE = (
    "regions",
    "history",
    "disease.r0",
    "disease.transmission_per_day",
    "disease.transmission_changes",
    "limits.last_multiple",
    "vaccine.deliveries",
    "vaccine.doses_per_day",
    "vaccine.delivery_days",
    "vaccine.opening_stock",
)
"""The settings that describe the start date, and so are dropped for a backtest at another date."""


@dataclass(frozen=True)
class Built:
    """A scenario, with the assumptions and the estimated epidemic that went into it, and notes for the report."""

    scenario: Scenario
    assumptions: tuple[Assumption, ...]
    """What the tables and the defaults gave, even where the user's settings have overruled it."""
    notes: tuple[Note, ...]
    assembly: Assembly
    epidemic: Epidemic
    estimation: Estimation
    """The settings of the estimator, with the disease's defaults filled in."""
    reporting: Reporting


@dataclass(frozen=True, eq=False)
class Source:
    """A folder's tables, the user's settings and a start date.

    `given` is all that the user set, by dotted key. It is split into `start`, the `settings` for reading and
    estimating, and the `fields` of the scenario itself.
    """

    folder: Path
    given: Mapping[str, Any]
    country: Country
    settings: FolderSettings
    fields: Mapping[str, Any]
    start: datetime.date
    ledger: Ledger
    is_backtest: bool = False

    @classmethod
    def read(cls, folder: Path, given: Mapping[str, Any]) -> Self:
        """Return the source for the tables in `folder` and the settings that are `given` by dotted key."""
        known = [*FolderSettings.model_fields, *Scenario.model_fields, "drift"]
        if unknown := sorted({key.split(".")[0] for key in given} - set(known)):
            raise InputError(
                say(
                    "scenario.{unknown}: unknown setting; {advice}",
                    unknown=unknown[0],
                    advice=suggest(unknown[0], known),
                )
            )
        settings, not_fields = folder_settings(given), [*FolderSettings.model_fields, "start", "drift"]
        fields = {key: value for key, value in given.items() if not under(key, not_fields)}
        start = None if given.get("start") == LATEST else _date(given.get("start"))
        with with_national_ages(folder, settings) as reading:
            country, questions = read_folder(folder, reading)
        source = None
        try:
            source = cls._of(folder, given, country, settings, fields, start) if country else None
            # The ledger has questions too, which come with those of the tables.
            if source and questions and not source.has_own_supply:
                source.ledger.balance(source.start)
        except Question as question:
            questions.append(question)
        except InputError:
            if not questions:  # Otherwise the fault may come of an answer that was only assumed.
                raise
        if questions or source is None:
            raise together([*questions, *_open_settings(folder, given, fields, settings)])
        return source

    @classmethod
    def _of(
        cls,
        folder: Path,
        given: Mapping[str, Any],
        country: Country,
        settings: FolderSettings,
        fields: Mapping[str, Any],
        start: datetime.date | None,
    ) -> Self:
        """Return the source of tables that are read. Without a `start`, it is the day after the last report."""
        country = with_national_contacts(youngest_first(country, fields), settings.country)
        if is_list := has_campaigns(fields):
            country = replace(country, has_lots=True)
        if start is None:
            if (reports := outcome_reports(country, settings.estimation, None)) is None:
                raise InputError(say("scenario.start: is missing; give the date of day 0, such as 2021-01-04"))
            last = reports.last_date
            if given.get("start") != LATEST and not settings.forecast_only:
                raise InputError(
                    say("scenario.start: is missing; give the date of day 0. The case reports end on {last}", last=last)
                )
            start = last + datetime.timedelta(1)
        given = {**given, "start": start.isoformat()}
        # A forecast needs to know what was sent, but not whether the supply adds up.
        kept = {kind: each for kind, each in country.tidy.items() if kind != "supply" or not settings.forecast_only}
        ledger = Ledger(replace(country, tidy=kept), start, _counted_stock(fields), is_for_campaigns=is_list)
        return cls(folder, given, country, settings, fields, start, ledger)

    def described(self) -> dict[str, Any]:
        """Return the settings and a hash of each file, as plain data for a manifest."""
        files = {kind: hashlib.sha256(file.read_bytes()).hexdigest() for kind, file in self.country.files.items()}
        maps = [hashlib.sha256(file.read_bytes()).hexdigest() for file in self.boundary_files if file.is_file()]
        if answers := [each[:3] for each in read_aliases(self.folder) if each.region]:
            files["aliases"] = hashlib.sha256(json.dumps(answers).encode()).hexdigest()
        given = json.loads(json.dumps(self.given, default=str))
        return {"given": given, "files": files, **({"boundaries": maps} if maps else {})}

    @property
    def boundary_files(self) -> list[Path]:
        """The file of boundaries that the settings name, or else all those in the folder."""
        return list(self.country.boundary_files)

    def with_estimation(self, **changes: Any) -> Self:
        """Return the same source with some settings of the estimator changed."""
        estimation = Estimation.parse(self.settings.estimation.model_dump(exclude_unset=True) | changes)
        return replace(self, settings=self.settings.model_copy(update={"estimation": estimation}))

    def with_fields(self, changes: Mapping[str, Any]) -> Self:
        """Return the same tables with some of the scenario's fields changed, by dotted key."""
        return replace(self, given={**self.given, **changes}, fields={**self.fields, **changes})

    def on(self, date: datetime.date, horizon_days: float | None = None) -> Self:
        """Return the source for a backtest of the same campaign, starting on `date`.

        Once a running supply has begun, it gets the stock and the supply of that date, with the last week repeated if
        that runs out. Otherwise it gets the campaign's own doses, each after as many days.
        """
        main = self.built.scenario
        fields = {
            key: value
            for key, value in self.fields.items()
            if date == self.start or not under(key, _ONLY_FOR_THE_START_DATE)
        }
        fields["horizon_days"] = horizon_days or main.horizon_days
        if date == self.start:
            return replace(self, fields=fields, is_backtest=True)
        fields |= on_the_same_dates(main, (date - self.start).days)
        if main.vaccine:
            arrivals = self.ledger.arrivals
            if self.has_own_supply or arrivals is None or arrivals.are_lots or date < arrivals.first_date:
                fields |= same_supply(main)
        if main.campaigns and main.campaigns.fixed:
            fields["campaigns.fixed"] = done_by(main, date)
        moved = self.with_estimation(r=None, weekly_infections_per_100k=None)
        if not needs_immunity(self.disease.defaults):
            moved = moved.with_estimation(immune=None)
        return replace(moved, fields=fields, start=date, is_backtest=True)

    @cached_property
    def cases(self) -> Reports | None:
        """The case reports up to the start date, or None if no table has them."""
        return outcome_reports(self.country, self.disease.estimation(self.settings.estimation), self.start)

    @cached_property
    def disease(self) -> FolderDisease:
        """The pathogen or the model that the user names, if any."""
        return FolderDisease.of(self.folder, self.fields)

    @cached_property
    def built(self) -> Built:
        """The scenario of the start date, with what went into it. No later report is used."""
        country, disease = self.country, self.disease
        if not self.settings.forecast_only:
            tables = {"tables.immunity": True} if country.immune is not None else {}
            check_answered(flatten(self.given, to_leaves=True) | tables, disease.defaults, None)
        deaths = None if country.has("severity", "ifr") else reports_of(country, "deaths", self.start)
        assumed = list(defaults(country, self.settings, disease, self.fields))
        assumed += self._severity(assumed, deaths)
        # The estimates need validated settings, so the scenario is assembled once without them and again with them.
        frame = self._assembly(assumed).frame
        if frame.vaccine and (frame.vaccine.second_dose_days or 0) > MAX_HORIZON_DAYS:
            raise InputError(
                say(
                    "scenario.vaccine.second_dose_days: at most {max_horizon_days}, not {second_dose_days}",
                    max_horizon_days=MAX_HORIZON_DAYS,
                    second_dose_days=frame.vaccine.second_dose_days,
                )
            )
        people, generations = people_of(frame), generations_of(frame)
        estimation = disease.estimation(self.settings.estimation, generations)
        if (table := self.settings.tables.get("cases")) and table.missing == "zero":
            estimation = estimation.model_copy(update={"zeros_are_real": True})
        reporting = Reporting.of(generations, frame.strata, estimation)
        shares, sent = np.zeros(len(people)), np.zeros((0, len(people)))
        if frame.vaccine:
            shares = Queue.of(frame, frame.vaccine, people).shares
            sent = self.ledger.sent_before(self.start, shares)
            arrivals = self.ledger.arrivals
            taken = taken_by_fixed(frame, sent, arrivals.first_date) if frame.campaigns and arrivals else 0.0
            assumed.append(stock_assumption(self.ledger, self.start, taken))
            if not (self.has_own_supply or self.settings.forecast_only):
                assumed += arriving(self.ledger, self.start, frame, self.is_backtest)
        dosed, history = dosed_of(frame, sent), self._history(frame, estimation)
        epidemic = estimated(frame, country, self.cases, history, estimation, dosed)
        later = [*_last_multiple(frame, sent, shares), *ensemble_assumptions(frame, generations, self.fields)]
        notes = [*disease.notes(), *warnings(country, self.fields), *epidemic.notes, *retired_notes(self.given)]
        notes += national_notes(country, self.settings.country)
        if deaths and not any(each.key == FATALITY for each in assumed):
            notes.append(DEATHS_UNUSED)
        reported: dict[str, Any] = {"estimation": estimation.model_dump(include=set(Reported.model_fields))}
        if self.cases and epidemic.cases is not None:
            notes += [*self.cases.warnings(estimation, country.names), *outside_notes(country, self.start)]
            reported = {"history": history, "estimation": None}
        assembly = self._assembly([*assumed, *later], dosed)
        notes += [*assembly.notes(sent), *(said for each in (self.cases, deaths) if each for said in each.notes)]
        listed = [*assembly.assumed, *estimation_assumptions(estimation, has_deaths=deaths is not None)]
        scenario = assembly.fitted(epidemic, **reported)
        if not self.is_backtest:
            check_arrivals(scenario)
        return Built(scenario, tuple(listed), tuple(dict.fromkeys(notes)), assembly, epidemic, estimation, reporting)

    def _history(self, frame: Scenario, estimation: Estimation) -> History | None:
        """Return the reports that the forecast rests on, unless there are none or the user's figures leave no need."""
        own = (estimation.r, estimation.immune, estimation.weekly_infections_per_100k)
        regions = set(self.country.regions)
        is_given = (
            DEFAULT_KEY in each or regions <= each.keys() if isinstance(each, dict) else each is not None
            for each in own
        )
        if self.cases is None or all(is_given):
            return None
        if (self.start - self.cases.last_date).days > max(_STALEST_DAYS, self.cases.period_days):
            raise InputError(
                say(
                    "scenario.start: the case reports end on {last_date}, too long before {start}; add later "
                    "reports, or start earlier",
                    last_date=self.cases.last_date,
                    start=self.start,
                )
            )
        data = self.cases.history(estimation, self.country.regions)
        if outside := outside_members(self.country, self.start, (frame.ensemble or EnsembleSettings()).members):
            data["forecast"] = OutsideForecast.of(*outside)
        return History.parse(data, "scenario.history.")

    def _severity(self, assumed: list[Assumption], deaths: Reports | None) -> list[Assumption]:
        """Return the fatality that the tables give, if they do, and for COVID-19 the admissions that go with it."""
        frame = self._assembly(assumed).frame
        admits = self.disease.is_covid and frame.model is None
        if admits:
            # The reports may be of admissions, which the model must then count before the fatality can be estimated.
            frame = self._assembly([*assumed, covid_admissions(self.country, frame.disease.fatality)]).frame
        estimation = self.disease.estimation(self.settings.estimation, generations_of(frame))
        found = list(fatality(self.country, frame, self.fields, estimation, self.cases, deaths))
        if admits:
            found.append(covid_admissions(self.country, found[0].value if found else frame.disease.fatality))
        return found

    def _assembly(self, assumed: list[Assumption], dosed: Dosed | None = None) -> Assembly:
        heading = {"name": self.folder.resolve().name, "preset": PRESET, "start": self.start.isoformat()}
        # A pathogen's own file is only a source of defaults, so the scenario does not name it.
        fields = {key: each for key, each in self.fields.items() if key != "pathogen" or self.disease.built_in}
        return Assembly(self.country, heading, assumed, fields, self.disease.defaults, dosed)

    @property
    def has_own_supply(self) -> bool:
        """Whether the user's settings give the doses that are to come, in place of the tables."""
        return any(under(key, OWN_SUPPLY) for key in self.fields)


def folder_settings(given: Mapping[str, Any]) -> FolderSettings:
    """Return the settings for reading and estimating, among all that are `given` by dotted key."""
    own = {key: value for key, value in given.items() if under(key, FolderSettings.model_fields)}
    return FolderSettings.parse(_nested(own), "scenario.")


def _open_settings(
    folder: Path, given: Mapping[str, Any], fields: Mapping[str, Any], settings: FolderSettings
) -> list[Question]:
    """Return the questions that the pathogen asks, such as who is immune, for a folder that has others too."""
    tables = {"tables.immunity": True} if "immunity" in table_files(folder, None, settings.tables) else {}
    try:
        if not settings.forecast_only:
            check_answered(flatten(given, to_leaves=True) | tables, FolderDisease.of(folder, fields).defaults, None)
    except Question as question:
        return [question]
    return []


def _last_multiple(frame: Scenario, sent: Floats, shares: Floats) -> Iterator[Assumption]:
    """Yield each region's doses in the week before the start as a multiple of pro rata, held within the limits.

    The limit on weekly change starts from it. `sent` has the shape (day, region), and `shares` the shape (region,).
    """
    last, limits = sent[-WEEK_DAYS:].sum(axis=0), frame.limits
    if limits is None:
        return
    meaning = note("each region's doses in the week before, times pro rata")
    multiple = np.where(shares > 0, last / np.maximum(last.sum() * shares, 1e-300), 1.0)
    if not last.any() or np.allclose(multiple, 1):
        yield Assumption("limits.last_multiple", 1, DEFAULT, meaning)
        return
    multiple = np.clip(multiple, limits.floor or 0, limits.ceiling or np.inf)
    yield Assumption("limits.last_multiple", named(frame.strata.regions, multiple), FROM_TABLES, meaning, "deliveries")


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted settings as nested dicts. A plain value with a later key under it becomes the `default`."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        # What lies deeper is a heading or a region's name, which may hold dots of its own.
        *parents, last = key.split(".", 3 if key.startswith("tables.") else 2)
        inner = nested
        for parent in parents:
            if not isinstance(inner.get(parent), dict):
                inner[parent] = {} if inner.get(parent) is None else {"default": inner[parent]}
            inner = inner[parent]
        inner[last] = copy.deepcopy(value)
    return nested


def _date(value: Any) -> datetime.date | None:
    try:
        return None if value is None else datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(say("scenario.start: must be a date such as 2021-01-04, not {value!r}", value=value)) from None


def _counted_stock(fields: Mapping[str, Any]) -> float | None:
    """Return the stock that the user gives, if any."""
    stock = fields.get("vaccine.opening_stock")
    return None if stock is None else Treatment.parse({"opening_stock": stock}, "scenario.vaccine.").opening_stock


class CountryScenario(Scenario):
    """A scenario that remembers its tables, so that a study can look at its past."""

    _source: Source = PrivateAttr()

    @classmethod
    def of(cls, source: Source) -> Self:
        """Return the scenario of the source's start date."""
        scenario = cast(Self, cls.model_construct(**dict(source.built.scenario)))
        scenario._source = source
        return scenario

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and dict(self) == dict(other)

    __hash__ = Scenario.__hash__


def separated(scenario: Scenario) -> tuple[Scenario, Source | None]:
    """Return a plain `Scenario` and its source. The source is None if it has none, or is a changed `model_copy`."""
    if not isinstance(scenario, CountryScenario):
        return scenario, None
    plain = Scenario.model_construct(**dict(scenario))
    return plain, scenario._source if scenario == scenario._source.built.scenario else None
