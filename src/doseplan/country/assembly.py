"""Builds a scenario from the defaults, the user's changes and an estimated epidemic, and fits its transmission."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from doseplan.country.assumption import FROM_TABLES, Assumption, named
from doseplan.country.state import Dosed, Epidemic, first_dose_efficacy, nobody_dosed, people_of, region_fields
from doseplan.country.tables import Country
from doseplan.inference.fitting import multipliers_for, steady_multipliers
from doseplan.messages import Note, note
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.natural_history import EXPOSED, INFECTIOUS
from doseplan.model.timeline import dated_changes, season_on
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.description import ANSWERED
from doseplan.scenario.dotted import flatten, set_dotted, under
from doseplan.scenario.products import REPLACED_BY_DOSES
from doseplan.scenario.schema import Floats
from doseplan.scenario.shorthand import with_defaults

PRESET = "country"
"""The value of `Scenario.preset` that marks a scenario as estimated from tables."""
_CHANGES, _SEASONS = "disease.transmission_changes", "disease.seasons"
_OWN_TRANSMISSION = ("disease.r0", "disease.transmission_per_day")
_OF_THE_INFECTED = re.compile(r"regions\..*\.(exposed|infectious|compartments(?!\.(recovered|susceptible)\b))(\.|$)")
"""The keys with which the user gives a region's infected."""
_ONLY_FOR_THE_UNVACCINATED = tuple(
    f"vaccine.{key}"
    for key in ("efficacy_against_death", "protection_delay_days", "second_dose_days", "eligible", "hesitancy")
)
"""The defaults that only a campaign accepts."""


class Assembly:
    """The parts of a scenario, ready to be joined to an estimated epidemic.

    `heading` holds the scenario's name, preset and start. `fields` are the user's own settings by dotted key, and they
    overrule all else. What is `assumed` overrules the `pathogen`'s values if it comes from the tables, and otherwise
    only fills their gaps. `dosed` says who had a dose before the start, which by default is nobody.
    """

    def __init__(
        self,
        country: Country,
        heading: Mapping[str, Any],
        assumed: Sequence[Assumption],
        fields: Mapping[str, Any],
        pathogen: Mapping[str, Any],
        dosed: Dosed | None = None,
    ) -> None:
        self._country, self._heading, self._fields, self._pathogen = country, heading, fields, pathogen
        self._tracks_doses = fields.get("vaccine.given_to", "unvaccinated") == "unvaccinated"
        unwanted = [] if self._tracks_doses else list(_ONLY_FOR_THE_UNVACCINATED)
        if fields.get("vaccine.doses"):
            unwanted += [f"vaccine.{key}" for key in REPLACED_BY_DOSES]
        has_value = flatten(pathogen, to_leaves=True)
        self.assumed = [
            each
            for each in assumed
            if each.key not in unwanted
            and (each.origin == FROM_TABLES or not any(under(key, [each.key]) for key in has_value))
        ]
        self.dosed = dosed or nobody_dosed(country.people)

    @cached_property
    def frame(self) -> Scenario:
        """The scenario without an epidemic. It validates the settings that the estimate depends on."""
        return self._parsed(self._data({}))

    def fitted(self, epidemic: Epidemic, **more: Any) -> Scenario:
        """Return the scenario with the epidemic's state, and with the transmission under which it goes as forecast.

        The first week's is the scenario's transmission, and the later weeks are dated changes of it. If the user gives
        a transmission or an R0, those changes are dropped. `more` are further fields.
        """
        country, data = self._country, self.unfitted(epidemic)
        equations = equations_of(self._parsed(data))
        rates = np.full((1, len(country.regions)), np.nan)
        if epidemic.cases is not None:
            rates = multipliers_for(equations, epidemic.cases)
        if epidemic.growth is not None and (is_steady := ~np.isnan(epidemic.growth)).any():
            rates[:, is_steady] = steady_multipliers(equations, np.nan_to_num(epidemic.growth))[is_steady]
        changes = {WEEK_DAYS * week: each / rates[0] for week, each in enumerate(rates) if week}
        data["disease"]["transmission_per_day"] = named(country.regions, rates[0] / self._season_now())
        if any(under(key, _OWN_TRANSMISSION) for key in self._fields):
            changes = {}
            if any(under(key, ["disease.r0"]) for key in self._fields):
                data["disease"]["transmission_per_day"] = None
        self._make_room(data)
        self._apply(data, late=True)
        if own := data["disease"].get("transmission_changes"):
            changes = _combined(changes, self._parsed(data))
        if changes or own:
            data["disease"]["transmission_changes"] = {
                str(day): named(country.regions, each) for day, each in changes.items() if own or (each != 1).any()
            }
        return self._parsed(data, **more)

    def _season_now(self) -> Floats:
        """Return each region's multiplier for the season on day 0, which the reports already show."""
        if not (seasons := {key: value for key, value in self._fields.items() if under(key, [_SEASONS])}):
            return np.ones(len(self._country.regions))
        data = self._data({})
        for key, value in seasons.items():
            set_dotted(data, key, copy.deepcopy(value), Scenario)
        return np.maximum(season_on(self._parsed(data), np.zeros(1)).ravel(), 1e-9)

    def unfitted(self, epidemic: Epidemic) -> dict[str, Any]:
        """Return the scenario as plain data, with the epidemic's state and a transmission of 1 everywhere."""
        counts = region_fields(self.frame, epidemic, self.dosed)
        if not self._tracks_doses and self.frame.vaccine:
            # Only a campaign can start with vaccinated people, so those whom a dose protects count as recovered.
            efficacy, people = first_dose_efficacy(self.frame), people_of(self.frame)
            dosed = (counts.pop("vaccinated") + counts.pop("newly_vaccinated")) / people
            susceptible = people - sum(counts.values())
            counts["recovered"] = counts["recovered"] + (1 - 1e-5) * efficacy * dosed * susceptible
        data = self._data(counts)
        by_day = self.dosed.second_doses_owed
        for (region, owed), due in zip(named(self._country.regions, by_day.sum(axis=0)).items(), by_day.T, strict=True):
            days = np.flatnonzero(due)
            data["regions"][region] |= {
                "second_doses_owed": owed,
                "second_doses_due": named(list(map(str, days)), due[days]),
            }
        return data

    def notes(self, sent: Floats) -> Iterator[Note]:
        """Yield a note on the doses that were `sent` before the start, if there were any."""
        if sent.any() and self.frame.vaccine:
            first = (self.dosed.vaccinated + self.dosed.newly_vaccinated).sum()
            yield note(
                "The {sent:,.0f} doses sent before the start are taken as given: {first:,.0f} people have had a first "
                "dose, and {owed:,.0f} second doses are owed.",
                sent=float(sent.sum()),
                first=float(first),
                owed=float(self.dosed.second_doses_owed.sum()),
            )

    def _data(self, counts: Mapping[str, Floats]) -> dict[str, Any]:
        """Return the scenario as plain data. `counts` are dotted keys of `Region`, each with shape (region, group)."""
        country = self._country
        regions = {}
        for row, (region, label) in enumerate(zip(country.regions, country.names, strict=True)):
            values: dict[str, Any] = {
                key: named(country.groups, each[row]) for key, each in counts.items() if each[row].any()
            }
            values["population"] = dict(zip(country.groups, country.people[row].tolist(), strict=True))
            if not country.has_ages:
                values = {key: each[country.groups[0]] for key, each in values.items()}
            regions[region] = {"label": label if label != region else None}
            for key, value in values.items():
                set_dotted(regions[region], key, value, None)
        data: dict[str, Any] = {**self._heading, "regions": regions, "groups": country.groups, "travel": {}}
        data["disease"] = {"transmission_per_day": 1.0}
        if "travel" in country.tidy:
            rows = country.tidy["travel"].select("origin", "destination", "travellers").to_dicts()
            data["travel"]["links"] = [row for row in rows if row["travellers"] and row["origin"] != row["destination"]]
        for each in self.assumed:
            set_dotted(data, each.key, copy.deepcopy(each.value), Scenario)
        self._apply(data, late=False)
        if data.get("births") and country.has_ages:
            data.setdefault("ageing", {})
        return data

    def _make_room(self, data: dict[str, Any]) -> None:
        """Drop the estimate for the compartments that a region's own `exposed` or `infectious` stands for."""
        history = equations_of(self.frame).layout.history
        for name, region in data["regions"].items():
            for field, stages in ((EXPOSED, history.latent), (INFECTIOUS, history.infectious)):
                is_given = any(under(key, [f"regions.{name}.{field}"]) for key in self._fields)
                for stage in stages if is_given and field not in history.stays else ():
                    region.get("compartments", {}).pop(stage, None)

    def _parsed(self, data: dict[str, Any], **more: Any) -> Scenario:
        """Return the scenario of plain data, with the pathogen's defaults wherever the data has nothing."""
        return Scenario.parse(with_defaults(data, self._pathogen) | more, "scenario.", ANSWERED)

    def _apply(self, data: dict[str, Any], late: bool) -> None:
        """Write into `data` the user's settings that apply after the fit if `late`, and otherwise the rest.

        Their own transmission, seasons, imports and infected come after it, so that the fit does not offset them.
        """
        for key, value in self._fields.items():
            if (
                under(key, [_CHANGES, _SEASONS, "imports", *_OWN_TRANSMISSION]) or bool(_OF_THE_INFECTED.match(key))
            ) == late:
                set_dotted(data, key, copy.deepcopy(value), Scenario)


def _combined(changes: dict[int, Floats], own: Scenario) -> dict[int, Floats]:
    """Return the forecast's multipliers of transmission times the user's `own`, by day, each with shape (region,)."""
    both = {0: np.ones(len(own.regions)), **changes}, dated_changes(own)
    return {
        day: np.prod([dated[max(each for each in dated if each <= day)] for dated in both], axis=0)
        for day in sorted({*both[0], *both[1]})
    }
