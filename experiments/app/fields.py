"""The settings that the page has a field for, each with its default and where that comes from."""

import contextlib
import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from doseplan.errors import InputError
from doseplan.messages import Note, filled, local, note, say, with_local_marks
from doseplan.scenario.campaigns import CampaignSettings
from doseplan.scenario.dotted import flatten, under
from doseplan.scenario.pathogen import PATHOGENS, pathogen_defaults, remarks_of

DISEASES = {
    "cholera": note("Cholera"),
    "measles": note("Measles"),
    "meningitis": note("Meningitis"),
    "yellow_fever": note("Yellow fever"),
    "dengue": note("Dengue"),
    "chikungunya": note("Chikungunya"),
    "ebola": note("Ebola"),
    "mpox": note("Mpox"),
    "influenza": note("Influenza"),
    "covid19": note("COVID-19"),
}
_LARGEST = 1e12
_TYPED_AS = {"count": 1, "amount": 1, "percent": 100, "per_1000": 1000}
"""What is typed for the value 1, by the kind of field."""


@dataclass(frozen=True)
class Field:
    """A key of scenario.yaml. `otherwise` says what holds if neither the user nor the disease gives a value."""

    key: str
    label: Note
    kind: Literal["count", "amount", "percent", "per_1000", "text", "region", "date"]
    otherwise: Note | None = None
    is_for_any_disease: bool = True
    """If not, it is shown only where the disease or the user gives it a value."""

    def parsed(self, text: str) -> object:
        """Return the value for scenario.yaml of what was typed, or None to go back to the default."""
        if not (text := text.strip()) or self.kind in ("text", "region"):
            return text or None
        if self.kind == "date":
            return date_from(text)
        if self.kind == "count":
            return count_from(text)
        if self.kind != "percent":
            return f"{number_from(text) / _TYPED_AS[self.kind]:.12g}"
        percent = number_from(text.removesuffix("%"))
        if percent > 100:
            raise InputError(say("'{text}' is not a percentage from 0 to 100.", text=text))
        return f"{percent / 100:.12g}"

    def shown(self, value: Any) -> str:
        """Return a value as it is typed."""
        if self.kind in _TYPED_AS:
            with contextlib.suppress(TypeError, ValueError):
                return local(float(value) * _TYPED_AS[self.kind], ".12g")
        return "" if value is None else str(value)

    def is_by_place(self, given: Mapping[str, Any]) -> bool:
        """Return whether scenario.yaml gives it by region or age, which one field cannot show."""
        return isinstance(given.get(self.key), dict) or any(under(key, [self.key]) for key in given.keys() - {self.key})

    def default(self, pathogen: str | None) -> tuple[str, str, list[str]]:
        """Return the default as it is typed, a sentence on it, and the works that it rests on."""
        values = flatten(pathogen_defaults(pathogen)) if pathogen in PATHOGENS else {}
        for key in (key for key in (f"campaigns.{self.key}", self.key) if values.get(key) is not None):
            value, remark = self.shown(values[key]), remarks_of(pathogen).get(key)
            if remark and remark.works:
                works = [each.partition("] ")[2] for each in remark.works]
                return value, say("Default: {value}, from", value=value), works
            if remark and remark.text.startswith("illustrative"):
                return value, say("Default: {value}. It is only illustrative, so give your own.", value=value), []
            return value, say("Default: {value}, a choice of doseplan's.", value=value), []
        if self.otherwise:
            return "", str(self.otherwise), []
        if not self.key.startswith("campaigns."):
            return "", say("The default depends on the disease, and the report lists it."), []
        value = self.shown(CampaignSettings.model_fields[self.key.removeprefix("campaigns.")].default)
        return value, say("Default: {value}. It is only illustrative, so give your own.", value=value), []


_NO_LIMIT = note("Default: no limit.")
GROUPS = {
    "outbreak": (
        Field("name", note("Title of the request"), "text", note("Default: the name of the folder.")),
        Field(
            "estimation.immune",
            note("Already immune (%)"),
            "percent",
            note(
                "By vaccination or past infection. Measles and the diseases of mosquitoes need it, or a table of "
                "immunity. Otherwise it is estimated."
            ),
        ),
        Field("target_share", note("People at risk (%)"), "percent", note("Mpox needs it. Otherwise it is everybody.")),
        Field("horizon_days", note("Days to plan for"), "count"),
        Field("start", note("Plan as of"), "date", note("Default: the day after the last report.")),
    ),
    "teams": (
        Field("campaigns.teams", note("Teams"), "count", _NO_LIMIT),
        Field("campaigns.people_per_team_day", note("People per team and day"), "count", note("Teams need it.")),
        Field("campaigns.days", note("Days of a campaign"), "count"),
        Field("campaigns.coverage", note("Coverage (%)"), "percent"),
        Field("campaigns.wastage", note("Wastage (%)"), "percent"),
    ),
    "vaccine": (
        Field("vaccine.efficacy", note("Efficacy against infection (%)"), "percent"),
        Field("vaccine.against_severity", note("Efficacy once infected (%)"), "percent", is_for_any_disease=False),
        Field("vaccine.doses_per_box", note("Doses in a box"), "count", note("Default: single doses.")),
        Field("vaccine.price", note("The price of a dose"), "amount"),
        Field("vaccine.delivery_cost", note("The cost of giving a dose"), "amount"),
        Field("costs.currency", note("Currency"), "text", note("The default prices are in USD.")),
        Field("campaigns.budget", note("Budget"), "amount", _NO_LIMIT),
        Field("estimation.infections_per_case", note("Infections for each report"), "amount"),
    ),
}
FIELDS = {each.key: each for group in GROUPS.values() for each in group}


def number_from(text: str) -> float:
    """Return a number that is typed in the language in use. One that could be read in two ways is refused."""
    compact, (group, decimal) = re.sub(r"\s", "", text), map(with_local_marks, ",.")
    if re.fullmatch(rf"[1-9]\d{{0,2}}({re.escape(group)}\d{{3}})+({re.escape(decimal)}\d+)?", compact):
        compact = compact.replace(group, "")
    # The other language's decimal mark is understood, unless it could mark thousands.
    is_ambiguous = re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", compact) and decimal not in compact
    if is_ambiguous or not re.fullmatch(r"[0-9]+([.,][0-9]+)?", compact) or float(compact.replace(",", ".")) > _LARGEST:
        example = filled("{number:,}", {"number": 1234.5})
        raise InputError(say("'{text}' is not a number such as {example}.", text=text, example=example))
    return float(compact.replace(",", "."))


def count_from(text: str) -> int:
    """Return a whole number of at least 1."""
    if (number := number_from(text)) < 1 or number != math.floor(number):
        raise InputError(say("'{text}' is not a whole number of at least 1.", text=text))
    return int(number)


def date_from(text: str) -> datetime.date:
    """Return the date of a date field, which a browser sends in ISO's form."""
    with contextlib.suppress(ValueError):
        if (date := datetime.date.fromisoformat(text)).year >= 1900:
            return date
    raise InputError(say("Give a whole date."))
