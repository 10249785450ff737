"""The page's forms for what the reports cannot foretell: a variant, seasons, births and imports."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from doseplan.errors import InputError
from doseplan.experiments.app.fields import Field
from doseplan.messages import Note, note, say
from doseplan.scenario.dotted import under

_FIRST, _VARIANT = "original", "variant"
"""The names of the page's two strains. The second is also that of the import which brings it."""
_AT_THE_START = note("Default: the first day of the plan.")
_EVERYWHERE = note("Default: all districts, by population.")
_NEEDED = note("Nothing is saved until this is given.")


@dataclass(frozen=True)
class Influence:
    """Settings that are saved and removed together.

    Attributes:
        keys: The keys of scenario.yaml under which they all lie. The first names the form.
        title: The form's heading.
        text: What the settings do.
        fields: The form's fields. Those without a default are needed.
        defaults: What is saved for a field that is left empty, or for a key that has no field.
    """

    keys: tuple[str, ...]
    title: Note
    text: Note
    fields: tuple[Field, ...]
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def given_in(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return its part of some settings, which are by dotted key."""
        return {key: value for key, value in given.items() if under(key, self.keys) and value is not None}

    def is_by_hand(self, given: Mapping[str, Any]) -> bool:
        """Return whether scenario.yaml says something of it that the form cannot show, and so would lose."""
        own, known = self.given_in(given), {*self.defaults, *(each.key for each in self.fields)}
        dates = (str(own[each.key]) for each in self.fields if each.kind == "date" and each.key in own)
        return (
            bool(own.keys() - known)
            or any(each.is_by_place(own) for each in self.fields)
            or not all(re.fullmatch(r"\d{4}-\d\d-\d\d", each) for each in dates)
        )

    def saved(self, typed: Mapping[str, str]) -> dict[str, Any]:
        """Return the changes to scenario.yaml for what was typed in each field, by its key."""
        changes = dict(self.defaults)
        for each in self.fields:
            if (value := each.parsed(typed.get(each.key, ""))) is not None:
                changes[each.key] = value
            elif each.key not in changes:
                raise InputError(say("Fill in '{label}' first.", label=each.label))
        return changes

    def removed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the changes to scenario.yaml that remove it."""
        return dict.fromkeys([*self.given_in(given), *self.keys])


_OF_VARIANT = Influence(
    (f"imports.{_VARIANT}", "model.strains"),
    note("A variant"),
    note("The reports are taken to be of the original strain. The advice then also gives the cases of each strain."),
    (
        Field(f"imports.{_VARIANT}.day", note("It arrives on"), "date", _AT_THE_START),
        Field(f"imports.{_VARIANT}.region", note("District"), "region", _EVERYWHERE),
        Field(
            f"imports.{_VARIANT}.people",
            note("People who are exposed to it"),
            "count",
            note("In its first week. The default of 10 is only illustrative."),
        ),
        Field(
            f"model.strains.{_VARIANT}.transmissibility",
            note("Times as transmissible"),
            "amount",
            note("Default: 1, which is no advantage."),
        ),
        Field(
            f"model.strains.{_VARIANT}.escape",
            note("Immunity that it escapes (%)"),
            "percent",
            note("Of the protection against infection, from the vaccine and from past infection. Default: 0."),
        ),
    ),
    {
        f"model.strains.{_FIRST}": {},
        f"model.strains.{_VARIANT}.transmissibility": 1,
        f"model.strains.{_VARIANT}.escape": 0,
        f"imports.{_VARIANT}.strain": _VARIANT,
        f"imports.{_VARIANT}.people": 10,
        f"imports.{_VARIANT}.day": None,
        f"imports.{_VARIANT}.region": None,
    },
)
_OF_SEASONS = Influence(
    ("disease.seasons",),
    note("Seasons"),
    note("Transmission rises and falls once a year. Its change from today acts on top of the forecast."),
    (
        Field("disease.seasons.peak", note("Transmission peaks on"), "date", _NEEDED),
        Field("disease.seasons.amplitude", note("The peak is above the year's mean by (%)"), "percent", _NEEDED),
    ),
)
_OF_BIRTHS = Influence(
    ("births",),
    note("Births"),
    note("Newborns are not immune, and people move up through any age groups. That matters over many months."),
    (
        Field("births.per_year", note("Births a year per 1,000 people"), "per_1000", _NEEDED),
        Field("births.deaths_per_year", note("Deaths a year per 1,000 people"), "per_1000", _NEEDED),
    ),
)


def _of_import(name: str, strain: str | None, is_further: bool) -> Influence:
    key = f"imports.{name}"
    return Influence(
        (key,),
        note("More infections from elsewhere") if is_further else note("Infections from elsewhere"),
        note("Residents are exposed elsewhere, and those who are not immune come home infected."),
        (
            Field(f"{key}.people", note("People who are exposed"), "count", _NEEDED),
            Field(f"{key}.day", note("First day"), "date", _AT_THE_START),
            Field(f"{key}.days", note("Days over which they come"), "count", note("Default: 7.")),
            Field(f"{key}.region", note("District"), "region", _EVERYWHERE),
        ),
        {f"{key}.strain": strain, **dict.fromkeys(f"{key}.{each}" for each in ("day", "days", "region"))},
    )


def _names_under(parent: str, given: Mapping[str, Any]) -> list[str]:
    keys = (key.removeprefix(f"{parent}.") for key in given if key.startswith(f"{parent}."))
    return list(dict.fromkeys(key.partition(".")[0] for key in keys))


def influences_in(given: Mapping[str, Any]) -> dict[str, Influence]:
    """Return the forms for some settings, each by its first key. The last is for a further import."""
    names = [each for each in _names_under("imports", given) if each != _VARIANT]
    unused = next(name for number in itertools.count(1) if (name := f"import_{number}") not in names)
    first = next(iter(_names_under("model.strains", given)), None)
    imports = (
        _of_import(name, given.get(f"imports.{name}.strain", first), at > 0) for at, name in enumerate([*names, unused])
    )
    return {each.keys[0]: each for each in (_OF_VARIANT, _OF_SEASONS, _OF_BIRTHS, *imports)}


def strains_of_imports(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the changes after which imports name the first strain if there is a variant, and else name none."""
    first = next(iter(_names_under("model.strains", given)), None)
    keys = (f"imports.{name}.strain" for name in _names_under("imports", given))
    return {key: first for key in keys if given.get(key) in (None, _FIRST)}
