"""A stored run, as every report reads it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import polars as pl

from doseplan.experiments.report.wording import Cell, amount, saved, words
from doseplan.experiments.store.decision import Stakes
from doseplan.experiments.store.stored_run import StoredRun, stored_traits
from doseplan.messages import Note, say
from doseplan.model.equations import Equations, equations_of
from doseplan.model.outcomes import SPENDING
from doseplan.scenario.burden import TOTAL_COSTS

MOST_LINES = 4
"""The most regions whose doses are drawn as lines. Beyond this, they are also drawn as a heat map by region and day."""


class ReportedRun(StoredRun):
    """A run's tables, with what its report needs again and again: who is compared, on what, and in which words.

    Attributes:
        setup: The settings that every study shares, as plain data. A sweep's collection has none.
        study: The keys under `study.`, as plain data.
        policies: The names of the policies, in order.
        traits: The traits of each policy and of each further candidate. Results of version 0.1 have none.
        baseline: The name of the policy that gains are measured against.
        examined: The name of the policy that the evidence is about. See `Decision.examined`.
        is_of_a_folder: Whether the scenario was estimated from a folder of tables.
        stakes: What a study's own answer gains over its alternatives. They are blank if it stored none.
        answer: The row of answer.csv, which holds what a study chose. Results of version 0.1 have none.
    """

    def __init__(self, stored: StoredRun) -> None:
        super().__init__(stored.folder, stored.manifest, stored._readers, keep=stored)
        manifest, experiment = stored.manifest, stored.manifest["experiment"]
        self.setup: dict[str, Any] = experiment.get("setup", {})
        self.study: dict[str, Any] = experiment["study"]
        self.policies: list[str] = list(experiment.get("policies", ()))
        self.traits = stored_traits(manifest)
        self.baseline: str = self.setup.get("baseline", "")
        others = (name for name in self.policies if name != self.baseline)
        self.examined = manifest.get("focus") or next(others, self.baseline)
        self.is_of_a_folder = "country" in manifest
        self.stakes = [Stakes.model_validate(each) for each in manifest.get("stakes", [{}])]
        self.answer: dict[str, Any] = self["answer"].row(0, named=True) if "answer" in self else {}

    @property
    def objective(self) -> str:
        """The metric that is judged."""
        return self.scenario.objective

    @property
    def equations(self) -> Equations:
        """The scenario's equations."""
        return equations_of(self.scenario)

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The fields that most templates need: `scenario`, `policy`, `baseline`, `metric` and `days`."""
        names = {"scenario": self.scenario.name, "policy": self.examined, "baseline": self.baseline}
        return names | {"metric": words(self.objective), "days": self.scenario.horizon_days}

    @property
    def main_gain(self) -> dict[str, Any]:
        """The row of comparison.csv for the examined policy and the objective. It is empty if the baseline is alone."""
        return next(self["comparison"].filter(policy=self.examined, metric=self.objective).iter_rows(named=True), {})

    @property
    def doses(self) -> str:
        """The word for doses: "first doses" if reserved second doses follow them, since timetables hold only those."""
        return say("first doses") if self.equations.supply.second_doses else say("doses")

    @property
    def group_metric(self) -> str:
        """The metric that is shown for each group: the objective, or deaths if that is money."""
        return "deaths" if self.objective in TOTAL_COSTS else self.objective

    def meanings(self, *policies: str) -> dict[str, Note]:
        """Return what each of these policies is, or each of all the candidates."""
        return {name: each.meaning for name, each in self.traits.items() if name in (policies or self.traits)}

    def label(self, region: str) -> str:
        """Return a region's name, or its code if it has no name."""
        return self.scenario.regions[region].label or region

    def marked(self, policy: str) -> str:
        """Return a policy's name for a table, with a mark if it is the advised one."""
        return say("{policy} (advised)", policy=policy) if self.decision and self.decision.policy == policy else policy

    def with_names(self, table: pl.DataFrame, column: str = "name", prefix: str = "") -> pl.DataFrame:
        """Return a table with a `column` that names each row's stratum: by its region, its group, or both if both vary.

        The table has the columns `region` and `group`, each after the `prefix`.
        """
        regions, groups = self.scenario.regions, self.scenario.groups
        region = pl.col(f"{prefix}region").replace({each: self.label(each) for each in regions})
        parts = [part for part, own in ((region, regions), (pl.col(f"{prefix}group"), groups)) if len(own) > 1]
        return table.with_columns(pl.concat_str(parts or region, separator=", ").alias(column))

    def money(self, value: float | None, show: "Callable[[float], str] | None" = None) -> str:
        """Return an amount of money with its unit. `show` formats the number, and is by default `amount`."""
        if value is None:
            return say("n/a")
        number, preset = (show or amount)(value), self.scenario.preset
        if currency := self.scenario.costs.currency or (preset == "two_jurisdictions" and "USD"):
            return say("{currency} {number}", currency=currency, number=number)
        if preset == "lockdown":
            return say("{number} person-days of output", number=number)
        return say("{number} units of money", number=number)

    def quantity(self, value: float | None, metric: str, show: Callable[[float], str] = amount) -> str:
        """Return an amount of a metric, with the unit of money if it is money. `show` formats the number."""
        if value is None:
            return say("n/a")
        return self.money(value, show) if metric in (*TOTAL_COSTS, SPENDING) else show(value)

    def quantity_cell(self, column: str, metric: str = "") -> Cell:
        """Return how to word a column that holds amounts of a metric, or else of the objective."""
        return lambda row: self.quantity(row[column], metric or self.objective)

    def saving(self, metric: str | None = None) -> str:
        """Return the label of an axis of gains over the baseline, in a metric or else in the objective."""
        return say("{saved} against {baseline} (%)", saved=saved(metric or self.objective), baseline=self.baseline)
