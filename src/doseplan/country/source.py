"""A folder of tables with the user's settings, from which the scenario of any date can be built."""

import contextlib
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
from doseplan.country.defaults import (
    DEFAULT,
    FROM_TABLES,
    ILLUSTRATIVE,
    YOURS,
    Assumption,
    defaults,
    estimation_assumptions,
    named,
    warnings,
)
from doseplan.country.doses import MOST_WEEKS, Queue, Supply, sent_before, supply_table
from doseplan.country.forecast import Stages
from doseplan.country.forecast_error import TYPICAL, fitted_drift, past_forecasts, shared_errors
from doseplan.country.reports import Reports, reports_of, trend_of
from doseplan.country.settings import Estimation, FolderSettings
from doseplan.country.state import Epidemic, dosed_of, estimated, lead_days
from doseplan.country.tables import Country, read_country
from doseplan.errors import InputError, suggest
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.calendar import WEEK_DAYS, day_edges
from doseplan.scenario.description import MAX_HORIZON_DAYS
from doseplan.scenario.schema import Floats

LATEST = "latest"
"""The value of `start` that stands for the day after the last case report."""
_DAYS_OF_EFFECT = 21
"""The fewest days for which a default horizon follows protection. That is about three generations of infection."""
_OWN_SUPPLY = ("vaccine.deliveries", "vaccine.doses_per_day", "vaccine.stockpile")
_ONLY_IN_A_SCENARIO_FILE = ("model", "pathogen", "products", "vaccine.doses")
_ONLY_FOR_THE_START_DATE = (
    "regions",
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
        if declared := [key for key in given if under(key, _ONLY_IN_A_SCENARIO_FILE)]:
            raise InputError(
                f"scenario.{declared[0]}: a folder of tables is estimated with the SEIR model and a vaccine of one "
                "dose; write a scenario file for this"
            )
        own = {key: value for key, value in given.items() if key.split(".")[0] in FolderSettings.model_fields}
        settings = FolderSettings.parse(_nested(own), "scenario.")
        fields = {key: value for key, value in given.items() if key not in own and key != "start"}
        start = None if given.get("start") == LATEST else _date(given.get("start"))
        country = read_country(folder, settings)
        if start is None:
            if not country.has("cases", "cases"):
                raise InputError("scenario.start: is missing; give the date of day 0, such as 2021-01-04")
            last = country.tidy["cases"]["date"].sort()[-1]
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
        return {"given": json.loads(json.dumps(self.given, default=str)), "files": files}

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
            per_day = equations_of(main).supply.all_doses(day_edges(main.horizon_days))[:, 0]
            supply = Supply(date, per_day)
        moved = self.with_estimation(r=None, immune=None, weekly_infections_per_100k=None)
        return replace(moved, fields=fields, start=date, supply=supply, is_backtest=True)

    @cached_property
    def cases(self) -> Reports | None:
        """The case reports up to the start date, or None if no table has them."""
        return reports_of(self.country, "cases", self.start)

    @cached_property
    def built(self) -> Built:
        """The scenario of the start date, with what went into it. No later report is used."""
        country, estimation = self.country, self.settings.estimation
        deaths = None if country.has("severity", "ifr") else reports_of(country, "deaths", self.start)
        usual = list(defaults(country, self.settings, self.fields, self.cases, deaths))
        assumed = [*self._campaign(usual), *usual]
        # The estimates need validated settings, so the scenario is assembled once without them and again with them.
        assembly = Assembly(country, self._name_and_date(), assumed, self.fields)
        frame, people = assembly.frame, country.people
        if frame.vaccine and (frame.vaccine.second_dose_days or 0) > MAX_HORIZON_DAYS:
            raise InputError(
                f"scenario.vaccine.second_dose_days: at most {MAX_HORIZON_DAYS}, not {frame.vaccine.second_dose_days}"
            )
        shares = Queue.of(frame, frame.vaccine, people).shares if frame.vaccine else np.zeros(len(people))
        sent = sent_before(country, self.real_supply, shares, self.start, go_on=self.is_backtest)
        epidemic = estimated(frame, people, self.cases, self.start, estimation)
        later = [*_last_multiple(frame, sent, shares), *self._drift(frame)]
        assembly = Assembly(
            country, self._name_and_date(), [*assumed, *later], self.fields, dosed_of(frame, people, sent)
        )
        notes = [*warnings(country, self.fields), *epidemic.notes, *assembly.notes(sent)]
        notes += [note for each in (self.cases, deaths) if each for note in each.notes]
        stated = self._stated([*assembly.assumed, *estimation_assumptions(estimation)])
        return Built(assembly.fitted(epidemic), tuple(stated), tuple(notes), assembly, epidemic)

    @property
    def _has_own_supply(self) -> bool:
        return any(under(key, _OWN_SUPPLY) for key in self.fields)

    def _name_and_date(self) -> dict[str, Any]:
        return {"name": self.folder.resolve().name, "preset": PRESET, "start": self.start.isoformat()}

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
        values = {each.key: each.value for each in usual} | dict(self.fields)
        interval, delay = (
            _whole_days(values.get(key), 0) for key in ("vaccine.second_dose_days", "vaccine.protection_delay_days")
        )
        return WEEK_DAYS + max(interval, delay + _DAYS_OF_EFFECT)

    def _drift(self, frame: Scenario) -> Iterator[Assumption]:
        """Yield the drift, fitted to past forecast errors if there is enough history, and otherwise typical."""
        cases, people, estimation = self.cases, self.country.people, self.settings.estimation
        totals, stages, past = people.sum(axis=1), Stages.of(frame, people), []
        if cases is not None:
            per_case = frame.strata.per_region(estimation.infections_per_case, "estimation.infections_per_case")
            susceptible = 1 - per_case * (cases.earlier + cases.counts.cumsum(axis=0)) / totals
            past = past_forecasts(cases, totals, np.maximum(susceptible, 0.1), stages, estimation)
        drift = fitted_drift(past, totals, stages)
        origin = FROM_TABLES if drift else ILLUSTRATIVE
        how = f"fitted to the errors of {len(past)} earlier forecasts" if drift else "too little history to fit it"
        steps = (drift or TYPICAL).model_dump(exclude={"shared"})
        yield Assumption("drift", steps, origin, f"weekly wander of transmission in a stress test; {how}")
        # With the user's own figures for every region, there may be too few reports for a trend.
        with contextlib.suppress(InputError):
            now = cases and trend_of(cases, estimation).after(lead_days(cases, self.start, estimation))
            found = (
                shared_errors(past if drift else [], now, frame.strata.regions, totals, stages, estimation)
                if now
                else {}
            )
            for name, error in found.items():
                meaning = f"how far the forecast of {name} is off in all regions at once; {how}"
                yield Assumption(f"drift.shared.{name}.sd", error.sd, origin, meaning)
                yield Assumption(
                    f"drift.shared.{name}.fade_days", error.fade_days, FROM_TABLES, "as that forecast does"
                )

    def _stated(self, assumed: list[Assumption]) -> Iterator[Assumption]:
        """Yield the assumptions for the report, with the user's own values in place of those they replace."""
        estimation = self.settings.estimation
        given = {
            **self.fields,
            **{f"estimation.{key}": getattr(estimation, key) for key in sorted(estimation.model_fields_set)},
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
