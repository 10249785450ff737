"""The record of one run, by the equations or by agents."""

from dataclasses import dataclass

from doseplan.model.schema import Floats
from doseplan.model.strata import Strata


@dataclass(frozen=True)
class Course:
    """One epidemic under one policy, in real people, doses and money."""

    strata: Strata
    compartments: tuple[str, ...]
    treatments: tuple[str, ...]
    days: Floats
    """0, 1, ... and the horizon."""
    people: Floats
    """Per entry of `days`, compartment and stratum."""
    doses_sent: Floats
    """Per interval of `days`, treatment and stratum."""
    doses_given: Floats
    regional: dict[str, Floats]
    """Each metric per region."""
    ledger: dict[str, float]
    """doses_supplied = doses_given + doses_wasted + doses_left, over all treatments."""
    activity: Floats | None = None
    """As ordered, per entry of `days` and region, if the scenario has a lockdown."""

    @property
    def totals(self) -> dict[str, float]:
        """Each metric over all regions, and the ledger."""
        return {metric: float(values.sum()) for metric, values in self.regional.items()} | self.ledger


def ledger(supplied: float, given: float, wasted: float, left: float) -> dict[str, float]:
    """The columns of a dose ledger."""
    entries = {"doses_supplied": supplied, "doses_given": given, "doses_wasted": wasted, "doses_left": left}
    return {name: float(doses) for name, doses in entries.items()}
