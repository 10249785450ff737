"""study=stockpile: the best split, and what it achieves, for each size of the stockpile."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.planner import check_plannable, plan
from doseplan.control.rules import ProRata
from doseplan.control.settings import Solver
from doseplan.errors import InputError
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import write_split_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.studies.stockpile.report import GAIN_PCT
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import override
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Positive
from doseplan.simulate.integrate import integrate

_SIZES = 20
_LARGEST_SHARE = 0.6


class Stockpile(Study):
    """A study that searches afresh for the best split at every size of the stockpile.

    The best split jumps as the stockpile grows, so a warm start from the size before could miss it.
    """

    main_table = "stockpile"

    sizes: tuple[Positive, ...] = ()
    """The sizes to try, in doses.

    By default there are 20 equal steps up to 60% of the pool on day 0, or up to the scenario's own stockpile if that is
    larger.
    """

    def check(self, experiment: Experiment) -> None:
        if not equations_of(experiment.scenario).supply.stockpile.any():
            raise InputError("study=stockpile: needs a scenario with vaccine.stockpile or drug.stockpile")
        check_plannable(equations_of(with_stockpile(experiment.scenario, self._sizes(experiment.scenario)[0])))

    def compute(self, context: StudyContext) -> None:
        scenario = context.experiment.scenario
        cells = {size: with_stockpile(scenario, size) for size in self._sizes(scenario)}
        table = pl.concat(best_splits(context, cells).values())
        context.folder.write_table("stockpile", table)
        size, gain_pct = table.select("stockpile", gain=GAIN_PCT).sort("gain", "stockpile").row(-1)
        use = "optimal" if round(gain_pct, 5) > context.experiment.setup.negligible_pct else "pro_rata"
        context.folder.write_answer(use=use, stockpile=size)
        write_split_stakes(context, with_stockpile(scenario, size), table.filter(stockpile=size)["doses"].to_numpy())

    def _sizes(self, scenario: Scenario) -> list[float]:
        equations = equations_of(scenario)
        least, eligible = equations.supply.stockpile_floor.sum(), equations.pool(equations.start).sum()
        largest = max(_LARGEST_SHARE * eligible, equations.supply.stockpile.sum())
        return sorted(set(self.sizes)) or np.linspace(least, largest, _SIZES + 1)[1:].tolist()


def with_stockpile(scenario: Scenario, doses: float) -> Scenario:
    """Return the scenario with a stockpile of this many doses."""
    return override(scenario, {f"{product_key(name)}.stockpile": doses for name in scenario.all_products})


def best_splits(context: StudyContext, cells: dict[Any, Scenario]) -> dict[Any, pl.DataFrame]:
    """Find each scenario's best split in parallel, and return a table for each, with one row per stratum."""
    solver = context.experiment.setup.solver
    return context.map("Splitting", {key: partial(_best_split, scenario, solver) for key, scenario in cells.items()})


def _best_split(scenario: Scenario, solver: Solver) -> pl.DataFrame:
    equations, found = equations_of(scenario), plan(scenario, solver=solver)
    assert found.timetable.stockpile is not None
    # Searches whose objectives differ by more than a relative 1e-5 count as ending at different local optima.
    ends = np.sort([start.objective for start in found.starts if start.objective is not None])
    outcome = {
        "optimal": found.objective,
        "pro_rata": integrate(scenario, ProRata()).totals[scenario.objective],
        "dose_value": float(found.dose_values[0, 0]),
        "local_optima": 1 + int((np.diff(ends) > 1e-5 * abs(found.objective)).sum()),
    }
    size = float(equations.supply.stockpile[0])
    return frame(
        {"stockpile": size, "region": region, "group": group, "population": people, "doses": doses} | outcome
        for (region, group), people, doses in zip(
            equations.strata.names, equations.population.tolist(), found.timetable.stockpile[0].tolist(), strict=True
        )
    )
