"""A folder of tables with the user's settings, from which the scenario of any date can be built."""

import copy
import datetime
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from pydantic import PrivateAttr

from doseplan.country.assembly import PRESET, Assembly, by_period, under
from doseplan.country.assumption import DEFAULT, FROM_TABLES, YOURS, Assumption, named
from doseplan.country.defaults import defaults, estimation_assumptions, pathogen_assumptions, warnings
from doseplan.country.disease import FolderDisease
from doseplan.country.doses import MOST_WEEKS, Queue, Supply, sent_before, supply_table
from doseplan.country.reports import Reports, outcome_reports, reports_of
from doseplan.country.settings import FolderSettings
from doseplan.country.severity import model_severity
from doseplan.country.state import Dosed, Epidemic, dosed_of, estimated, generations_of, people_of
from doseplan.country.tables import Country, read_country
from doseplan.country.uncertainty import drift_assumptions
from doseplan.errors import InputError, suggest
from doseplan.inference.observation import Reporting
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.calendar import WEEK_DAYS, day_edges
from doseplan.scenario.description import MAX_HORIZON_DAYS
from doseplan.scenario.dotted import flatten
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.schema import Floats

LATEST = "latest"
"""The value of `start` that stands for the day after the last case report."""
_DAYS_OF_EFFECT = 21
"""The fewest days for which a default horizon follows protection. That is about three generations of infection."""
_OWN_SUPPLY = ("vaccine.deliveries", "vaccine.doses_per_day", "vaccine.stockpile")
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
    notes: tuple[str, ...]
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
    supply: Supply | None
    is_backtest: bool = False

    @classmethod
    def read(cls, folder: Path, given: Mapping[str, Any]) -> Self:
        """Return the source for the tables in `folder` and the settings that are `given` by dotted key."""
        known = [*FolderSettings.model_fields, *Scenario.model_fields]
        if unknown := sorted({key.split(".")[0] for key in given} - set(known)):
            raise InputError(f"scenario.{unknown[0]}: unknown setting; {suggest(unknown[0], known)}")
        own = {key: value for key, value in given.items() if key.split(".")[0] in FolderSettings.model_fields}
        settings = FolderSettings.parse(_nested(own), "scenario.")
        fields = {key: value for key, value in given.items() if key not in own and key != "start"}
        start = None if given.get("start") == LATEST else _date(given.get("start"))
        country = read_country(folder, settings)
        if start is None:
            if (reports := outcome_reports(country, settings.estimation, None)) is None:
                raise InputError("scenario.start: is missing; give the date of day 0, such as 2021-01-04")
            last = reports.last_date
            if given.get("start") != LATEST:
                raise InputError(f"scenario.start: is missing; give the date of day 0. The case reports end on {last}")
            start = last + datetime.timedelta(1)
        given = {**given, "start": start.isoformat()}
        return cls(folder, given, country, settings, fields, start, supply_table(country))

    @property
    def real_supply(self) -> Supply | None:
        """The supply in the tables, even if `supply` has been replaced by the user's own."""
        return supply_table(self.country)

    def described(self) -> dict[str, Any]:
        """Return the settings and a hash of each file, as plain data for a manifest."""
        files = {kind: hashlib.sha256(file.read_bytes()).hexdigest() for kind, file in self.country.files.items()}
        maps = [hashlib.sha256(file.read_bytes()).hexdigest() for file in self.boundary_files if file.is_file()]
        given = json.loads(json.dumps(self.given, default=str))
        return {"given": given, "files": files, **({"boundaries": maps} if maps else {})}

    @property
    def boundary_files(self) -> list[Path]:
        """The GeoJSON file that the settings name, or else all those in the folder."""
        if named := self.settings.boundaries.file:
            return [self.folder / named]
        return sorted(each for each in self.folder.glob("[!.]*") if each.suffix.lower() == ".geojson")

    def with_estimation(self, **changes: Any) -> Self:
        """Return the same source with some settings of the estimator changed."""
        estimation = Estimation.parse(self.settings.estimation.model_dump(exclude_unset=True) | changes)
        return replace(self, settings=self.settings.model_copy(update={"estimation": estimation}))

    def with_fields(self, changes: Mapping[str, Any]) -> Self:
        """Return the same tables with some of the scenario's fields changed, by dotted key."""
        return replace(self, given={**self.given, **changes}, fields={**self.fields, **changes})

    def on(self, date: datetime.date, horizon_days: float | None = None) -> Self:
        """Return the source for a backtest of the same campaign, starting on `date`.

        It gets the tables' supply from that date on, with the last week repeated if that runs out. If the date is
        before any supply, or the supply is the user's own, the whole supply is moved to begin on that date.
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
        supply = self.supply
        if main.vaccine and self._has_own_supply:
            per_day = equations_of(main).supply.all_doses(day_edges(main.horizon_days))[
                :, list(main.treatments).index("vaccine")
            ]
            supply = Supply(date, per_day)
        moved = self.with_estimation(r=None, immune=None, weekly_infections_per_100k=None)
        return replace(moved, fields=fields, start=date, supply=supply, is_backtest=True)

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
        deaths = (
            None if country.has("severity", "ifr") or disease.has_model else reports_of(country, "deaths", self.start)
        )
        usual = list(defaults(country, self.settings, disease, self.fields, self.cases, deaths))
        assumed = [*self._campaign(usual), *usual]
        # The estimates need validated settings, so the scenario is assembled once without them and again with them.
        frame = self._assembly(assumed).frame
        if disease.has_model or not disease.is_like_covid:
            assumed += (
                [] if "disease.fatality" in self.fields else model_severity(country, frame, generations_of(frame))
            )
            frame = self._assembly(assumed).frame
        if frame.vaccine and (frame.vaccine.second_dose_days or 0) > MAX_HORIZON_DAYS:
            raise InputError(
                f"scenario.vaccine.second_dose_days: at most {MAX_HORIZON_DAYS}, not {frame.vaccine.second_dose_days}"
            )
        people, generations = people_of(frame), generations_of(frame)
        estimation = disease.estimation(self.settings.estimation, generations)
        if (table := self.settings.tables.get("cases")) and table.missing == "zero":
            estimation = estimation.model_copy(update={"zeros_are_real": True})
        reporting = Reporting.of(generations, frame.strata, estimation)
        shares = Queue.of(frame, frame.vaccine, people).shares if frame.vaccine else np.zeros(len(people))
        sent = sent_before(country, self.real_supply, shares, self.start, go_on=self.is_backtest)
        epidemic = estimated(frame, self.cases, self.start, estimation)
        later = [*_last_multiple(frame, sent, shares), *drift_assumptions(frame, self.cases, epidemic, estimation)]
        notes = [*disease.notes(), *warnings(country, self.fields), *epidemic.notes]
        history = {}
        if self.cases and epidemic.trend:
            notes += self.cases.warnings(estimation, country.names)
            history = {"history": self.cases.history(estimation, country.regions)}
        assembly = self._assembly([*assumed, *later], dosed_of(frame, sent), **history)
        notes += [*assembly.notes(sent), *(note for each in (self.cases, deaths) if each for note in each.notes)]
        stated = {each.key: each for each in (*pathogen_assumptions(frame, disease), *assembly.assumed)}
        listed = self._stated([*stated.values(), *estimation_assumptions(estimation, disease)], estimation)
        scenario = assembly.fitted(epidemic)
        return Built(scenario, tuple(listed), tuple(dict.fromkeys(notes)), assembly, epidemic, estimation, reporting)

    def _assembly(self, assumed: list[Assumption], dosed: Dosed | None = None, **more: Any) -> Assembly:
        heading = {"name": self.folder.resolve().name, "preset": PRESET, "start": self.start.isoformat(), **more}
        # A pathogen's own file is only a source of defaults, so the scenario does not name it.
        fields = {key: each for key, each in self.fields.items() if key != "pathogen" or self.disease.is_built_in}
        return Assembly(self.country, heading, assumed, fields, self.disease.defaults, dosed)

    @property
    def _has_own_supply(self) -> bool:
        return any(under(key, _OWN_SUPPLY) for key in self.fields)

    def _campaign(self, usual: list[Assumption]) -> Iterator[Assumption]:
        """Yield the horizon and, unless the user gives the supply, the deliveries that the tables imply."""
        supply, most = self.supply, MOST_WEEKS * WEEK_DAYS
        if self._has_own_supply or self.fields.get("vaccine", True) is None:
            yield Assumption("horizon_days", most, DEFAULT, "days planned")
            return
        advice = "add a table of supply, or set vaccine.doses_per_day"
        if supply is None:
            raise InputError(f"scenario.path: nothing says how many doses there are; {advice}")
        first = max(self.start, supply.first_date) if self.is_backtest else self.start
        days_to_act = max((supply.first_date - first).days, 0) + self._days_for_doses_to_act(usual)
        horizon = min(math.ceil(max(supply.days_left(first), days_to_act) / WEEK_DAYS) * WEEK_DAYS, most)
        meaning = f"to the end of the supply or until its first doses have acted, and {MOST_WEEKS} weeks at most"
        yield Assumption("horizon_days", horizon, FROM_TABLES, meaning)
        days = _whole_days(self.fields.get("horizon_days"), horizon)
        period = _whole_days(self.fields.get("decision_days"), WEEK_DAYS)
        # A backtest that is given the whole supply must not have more of it than the campaign that it tests.
        go_on = self.is_backtest and self.start > supply.first_date
        if not go_on:
            days = min(days, max(supply.days_left(first), 1))
        per_day = supply.between(first, math.ceil(days / period) * period, go_on)
        if not per_day.any():
            last = supply.first_date + datetime.timedelta(len(supply.per_day) - 1)
            raise InputError(
                f"scenario.start: the doses run from {supply.first_date} to {last}, so there are none in the {days} "
                f"days from {self.start}; choose another start, {advice}"
            )
        table = "supply" if "supply" in self.country.tidy else "deliveries, as there is no table of supply"
        meaning = f"doses in each decision period, from the {table}"
        yield Assumption("vaccine.deliveries", by_period(per_day, self.start, period), FROM_TABLES, meaning)
        yield Assumption("vaccine.delivery_days", period, DEFAULT, "days over which each period's doses are released")

    def _days_for_doses_to_act(self, usual: list[Assumption]) -> int:
        """Return the shortest horizon that holds a week of first doses, their second doses and their effect."""
        values = flatten(self.disease.defaults) | {each.key: each.value for each in usual} | dict(self.fields)
        interval, delay, lead = (
            _whole_days(values.get(f"vaccine.{key}") or None, 0)
            for key in ("second_dose_days", "protection_delay_days", "lead_days")
        )
        return WEEK_DAYS + lead + max(interval, delay + _DAYS_OF_EFFECT)

    def _stated(self, assumed: list[Assumption], estimation: Estimation) -> Iterator[Assumption]:
        """Yield the assumptions for the report, with the user's own values in place of those they replace."""
        own = sorted(self.settings.estimation.model_fields_set)
        given = {
            **self.fields,
            **{f"estimation.{key}": getattr(estimation, key) for key in own},
        }
        for each in assumed:
            if each.key in given:
                yield replace(each, value=given.pop(each.key), origin=YOURS)
            elif not any(under(each.key, (key,)) for key in self.fields):
                yield each
        yield from (Assumption(key, value, YOURS, "") for key, value in given.items() if key not in ("name", "format"))


def _last_multiple(frame: Scenario, sent: Floats, shares: Floats) -> Iterator[Assumption]:
    """Yield each region's doses in the week before the start as a multiple of pro rata, held within the limits.

    The limit on weekly change starts from it. `sent` has the shape (day, region), and `shares` the shape (region,).
    """
    last, limits = sent[-WEEK_DAYS:].sum(axis=0), frame.limits
    if limits is None:
        return
    meaning = "each region's doses in the week before, times pro rata"
    multiple = np.where(shares > 0, last / np.maximum(last.sum() * shares, 1e-300), 1.0)
    if not last.any() or np.allclose(multiple, 1):
        yield Assumption("limits.last_multiple", 1, DEFAULT, meaning)
        return
    multiple = np.clip(multiple, limits.floor or 0, limits.ceiling or np.inf)
    yield Assumption("limits.last_multiple", named(frame.strata.regions, multiple), FROM_TABLES, meaning)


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
        raise InputError(f"scenario.start: must be a date such as 2021-01-04, not {value!r}") from None


def _whole_days(value: Any, default: int) -> int:
    """Return a setting as whole days from 1 to 4,000, or `default` if it is not a number.

    The setting has not been validated yet. A wrong value is left for the scenario to refuse, with its own message.
    """
    try:
        return min(max(math.ceil(float(value)), 1), 4000)
    except (TypeError, ValueError, OverflowError):
        return default


class CountryScenario(Scenario):
    """A scenario that remembers its tables, so that a study can look at its past."""

    _source: Source = PrivateAttr()

    @classmethod
    def of(cls, source: Source) -> Self:
        """Return the scenario of the source's start date."""
        # A copy, so that `separated` can tell if a mapping inside it is edited later.
        scenario = cast(Self, cls.model_construct(**dict(source.built.scenario.model_copy(deep=True))))
        scenario._source = source
        return scenario

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and dict(self) == dict(other)

    __hash__ = Scenario.__hash__


def separated(scenario: Scenario) -> tuple[Scenario, Source | None]:
    """Return a plain `Scenario` and its source. The source is None if it has none or has since been edited."""
    if not isinstance(scenario, CountryScenario):
        return scenario, None
    plain = Scenario.model_construct(**dict(scenario))
    return plain, scenario._source if scenario == scenario._source.built.scenario else None
