"""Which disease a folder is about, and what follows from that for its defaults and for the estimate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from doseplan.inference.generations import Generations
from doseplan.inputs.plain_yaml import own_pathogen
from doseplan.messages import COVID_ASSUMED, Note, note
from doseplan.scenario.dotted import under
from doseplan.scenario.estimation import Estimation
from doseplan.scenario.pathogen import pathogen_defaults
from doseplan.scenario.strata import DEFAULT

_COVID = "covid19"


def declares_model(fields: Mapping[str, Any]) -> bool:
    """Return whether the user's settings, by dotted key, have a model. Strains alone can be added to any disease."""
    return any(
        under(key, ["model"]) and not under(key, ["model.strains"]) and value is not None
        for key, value in fields.items()
    )


@dataclass(frozen=True)
class FolderDisease:
    """The disease of a folder. One that names no pathogen and declares no model is taken to be about COVID-19.

    Attributes:
        built_in: The name of the built-in pathogen whose file gives the `defaults`, if one does.
        defaults: The contents of the pathogen's file, which are none for a declared model.
        is_assumed: Whether COVID-19 is assumed.
    """

    built_in: str | None
    defaults: Mapping[str, Any]
    is_assumed: bool = False

    @classmethod
    def of(cls, folder: Path, fields: Mapping[str, Any]) -> Self:
        """Return the disease that the user's settings, by dotted key, describe."""
        if (name := fields.get("pathogen")) is not None:
            own = own_pathogen(name, folder)
            return cls(name, pathogen_defaults(name)) if own is None else cls(None, own)
        if declares_model(fields):
            return cls(None, {})
        return cls(_COVID, pathogen_defaults(_COVID), is_assumed=True)

    @property
    def is_covid(self) -> bool:
        """Whether it is COVID-19, for which more is known than its file says, such as that the old go first."""
        return self.built_in == _COVID

    def notes(self) -> Iterator[Note]:
        """Yield the note that COVID-19 is assumed, if it is."""
        if self.is_assumed:
            assumed = note(
                "COVID-19 is assumed, as no scenario.pathogen is named: its natural history, reporting and vaccine "
                "fill in whatever you have not set. For another disease, name it or declare its model."
            )
            yield replace(assumed, code=COVID_ASSUMED)

    def estimation(self, own: Estimation, generations: Generations | None = None) -> Estimation:
        """Return the user's `own` settings of the estimator, with the disease's wherever they give none.

        Given the model's `generations`, an outcome is all reported unless the pathogen's file has a figure for it.
        """
        given, defaults = own.model_dump(exclude_unset=True), dict(self.defaults.get("estimation") or {})
        outcome = given.get("reported_outcome", defaults.get("reported_outcome", "cases"))
        has_figure = "infections_per_case" in defaults and outcome == defaults.get("reported_outcome", "cases")
        if generations and not has_figure:
            defaults["infections_per_case"] = float(f"{1 / max(generations.per_infection(outcome).mean(), 1e-9):.4g}")
        if isinstance(by_region := given.get("infections_per_case"), dict):
            usual = defaults.get("infections_per_case", Estimation().infections_per_case)
            given["infections_per_case"] = {DEFAULT: usual, **by_region}
        return Estimation.parse(defaults | given, "scenario.estimation.")
