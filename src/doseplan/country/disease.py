"""Which disease a folder is about, and what follows from that for its defaults and for the estimate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from doseplan.inference.generations import Generations
from doseplan.inputs.plain_yaml import own_pathogen
from doseplan.scenario.calendar import WEEK_DAYS
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.shorthand import pathogen_defaults
from doseplan.scenario.strata import DEFAULT

COVID_ASSUMED = "COVID-19 is assumed"
"""The first words of the note that a report puts before all others."""
_TIME_CONSTANTS = ("fade_days", "national_fade_days", "levelling_days")


@dataclass(frozen=True)
class FolderDisease:
    """The `pathogen` that the user names, with its `defaults`, and whether they declare a model of their own."""

    pathogen: str | None
    defaults: Mapping[str, Any]
    has_own_model: bool
    is_built_in: bool

    @classmethod
    def of(cls, folder: Path, fields: Mapping[str, Any]) -> Self:
        """Return the disease that the user's settings, by dotted key, describe."""
        name = fields.get("pathogen")
        own = own_pathogen(name, folder)
        defaults = own if own is not None else {} if name is None else pathogen_defaults(name)
        has_own_model = any(key.split(".")[0] == "model" and value is not None for key, value in fields.items())
        return cls(name, defaults, has_own_model, own is None and name is not None)

    @property
    def is_like_covid(self) -> bool:
        """Whether what is left open is filled in as for COVID-19."""
        return self.pathogen in (None, "covid19")

    @property
    def has_model(self) -> bool:
        """Whether the natural history is a declared model, the user's or the pathogen's."""
        return self.has_own_model or "model" in self.defaults

    def notes(self) -> Iterator[str]:
        """Yield the note that COVID-19 is assumed, if no pathogen is named."""
        if self.pathogen is None:
            what = "reporting and vaccine" if self.has_own_model else "natural history, reporting and vaccine"
            yield (
                f"{COVID_ASSUMED}, as no scenario.pathogen is named: its {what} fill in whatever you have not set. "
                "For another disease, name it or declare its model."
            )

    def estimation(self, own: Estimation, generations: Generations | None = None) -> Estimation:
        """Return the user's `own` settings of the estimator, with the disease's wherever they give none.

        Given the model's `generations`, two more defaults follow from it. Admissions and deaths are all reported. A
        disease that is faster than COVID-19 forgets its trend as many generations later, and so sooner.
        """
        given, defaults = own.model_dump(exclude_unset=True), dict(self.defaults.get("estimation") or {})
        outcome = given.get("reported_outcome", defaults.get("reported_outcome", "cases"))
        if generations and outcome != defaults.get("reported_outcome", "cases"):
            defaults["infections_per_case"] = float(f"{1 / max(generations.per_infection(outcome).mean(), 1e-9):.4g}")
        if generations and (self.has_model or not self.is_like_covid):
            pace = min(float(generations.generation_days.mean()) / WEEK_DAYS, 1)
            defaults = {key: round(pace * getattr(Estimation(), key), 1) for key in _TIME_CONSTANTS} | defaults
        if isinstance(by_region := given.get("infections_per_case"), dict):
            usual = defaults.get("infections_per_case", Estimation().infections_per_case)
            given["infections_per_case"] = {DEFAULT: usual, **by_region}
        return Estimation.parse(defaults | given, "scenario.estimation.")
