"""The record of one run, by the equations or by agents."""

from dataclasses import dataclass

from doseplan.model.flows import STAGE_OF, rows_at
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
    second_doses: Floats | None = None
    """Given per interval of `days` and region, if the vaccine has them. The arrays above hold first doses only."""
    failed_solves: int | None = None
    """For a policy that plans as it goes."""

    @property
    def totals(self) -> dict[str, float]:
        """Each metric over all regions, and the ledger."""
        totals = {metric: float(values.sum()) for metric, values in self.regional.items()} | self.ledger
        if self.second_doses is not None:
            totals["second_doses_given"] = float(self.second_doses.sum())
        return totals if self.failed_solves is None else totals | {"failed_solves": self.failed_solves}

    def by_stage(self) -> dict[str, Floats]:
        """People per entry of `days` and region at each stage of infection, vaccinated or not."""
        people, stages = self.strata.by_region(self.people), dict.fromkeys(map(STAGE_OF.__getitem__, self.compartments))
        return {stage: people[:, rows_at(self.compartments, stage)].sum(axis=1) for stage in stages}
