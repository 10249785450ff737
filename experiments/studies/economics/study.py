"""study=economics: which policy is the best value for money, and what is worth finding out first?"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator
from pydantic import Field, field_validator

from doseplan.control.rules import SCHEDULES
from doseplan.errors import InputError
from doseplan.experiments.analysis.information import ALL_INPUTS, Information, information_rows
from doseplan.experiments.analysis.money import (
    ON_FRONTIER,
    Point,
    Valued,
    best_shares,
    effect_of,
    frontier_rows,
    stated_willingness,
    threshold_of,
)
from doseplan.experiments.analysis.tables import SCENARIO, frame
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.report.valuation import valuation_of
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.checks import require_two_policies
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import evaluate, write_equations, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.supplies import check_can_multiply, with_supply
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.model.equations import Scenario
from doseplan.scenario.schema import Amount, Floats

_STEPS = 25
"""About so many values of willingness to pay are tried, if the user lists none."""
_FURTHEST = 5
"""Those values end at no more than this multiple of the scenario's own."""
_AROUND_A_SWITCH = (0.5, 0.8, 0.95, 1.05, 1.25, 2)
"""The multiples of each ratio on the frontier that are tried too."""
_ONE, _TWO, _DOUBLED = "one_dose", "two_doses", "doubled"


class Economics(Study):
    """A study that replays every policy on the same draws of the inputs, and values health against money."""

    main_table = "economics"
    replays = True

    effect: str | None = None
    """The metric of health lost. `effect_of` gives the default."""
    willingness_to_pay: tuple[Amount, ...] | None = Field(default=None, min_length=1)
    """The values of one unit of it, in money. By default they span the frontier's ratios and the scenario's own."""

    @field_validator("willingness_to_pay", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value.tolist() if isinstance(value, np.ndarray) else value

    @classmethod
    def own_policies(cls, scenario: Scenario, usual: tuple[str, ...]) -> tuple[str, ...]:
        # Without doing nothing as a choice, a campaign that is not worth its cost could not be seen as such.
        return tuple(dict.fromkeys((*usual, "none")))

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)
        effect_of(experiment.scenario, self.effect)
        if experiment.setup.replicates < 2:
            raise InputError("replicates: study=economics needs at least 2, and 1000 are usual")

    def compute(self, context: StudyContext) -> None:
        experiment, folder, replicates = context.experiment, context.folder, context.experiment.setup.replicates
        policies, replay, effect = context.policies(), experiment.replay(), effect_of(experiment.scenario, self.effect)
        write_equations(context, policies, daily=True)
        # The replicates are independent, not mirrored pairs, since a regression on their inputs takes them to be.
        world = World(replay, policies)
        runs = evaluate(context, {SCENARIO: world} | _doubled_supply(experiment))
        outcomes = runs[SCENARIO].totals()
        folder.write_table("outcomes", outcomes)
        folder.manifest["replicates"] = replicates

        # Of policies that do exactly the same, the frontier keeps the first, so the simplest go first.
        names = sorted(policies, key=lambda name: (context.traits[name].gives_doses, context.traits[name].complexity))
        valued = {name: Valued.of(outcomes, name, effect) for name in names}
        points = {name: Point(float(own.spending.mean()), float(own.effect.mean())) for name, own in valued.items()}
        frontier = frame(map(partial(_with_interval, valued), frontier_rows(points)))
        frontier = frontier.with_columns(pl.col("^icer.*$").cast(pl.Float64))
        folder.write_table("frontier", frontier)

        stated = stated_willingness(experiment.scenario, effect)
        levels = sorted(set(self.willingness_to_pay or _levels(frontier, stated)))
        keys = experiment.uncertain_inputs().keys
        first = outcomes.filter(policy=names[0])
        draws = np.reshape([first[key].to_numpy() for key in keys], (len(keys), replicates)).T
        valued = {name: valued[name] for name in policies}
        tasks = {level: partial(_at, level, valued, experiment.setup.baseline, keys, draws) for level in levels}
        economics, information = zip(*context.map("Valuing", tasks).values(), strict=True)
        folder.write_table("economics", pl.concat(economics))
        folder.write_table("information", pl.concat(information))
        _write_second_dose(context, runs, effect, levels)
        # The policy to choose, or else the most effective, is set against the baseline or against its closest rival.
        level, baseline = threshold_of(experiment.scenario, effect, levels), experiment.setup.baseline
        chosen, at = _best(frontier, math.inf if level is None else level), levels[-1] if level is None else level
        leads = {name: valued[chosen].over(each, at) for name, each in valued.items() if name != chosen}
        other = baseline if chosen != baseline else min(leads, key=lambda name: leads[name]["net_benefit"])
        write_replayed_stakes(context, runs[SCENARIO], {name: (world, name) for name in (chosen, other)}, effect)
        simpler = [name for name in leads if context.traits[name].complexity < context.traits[chosen].complexity]
        rivals = ({"policy": name, **lead, "is_simpler": name in simpler} for name, lead in leads.items())
        folder.write_table("leads", frame(rivals))

    def recommended(self, results: StoredRun) -> str | None:
        _, level = valuation_of(results)
        return None if level is None else _best(results["frontier"], level)


def _best(frontier: pl.DataFrame, willingness: float) -> str:
    """Return the dearest policy on the frontier whose ratio is below the willingness to pay."""
    return str(frontier.filter(pl.col("icer").fill_null(-1) < willingness, status=ON_FRONTIER)["policy"][-1])


def _with_interval(valued: dict[str, Valued], row: dict[str, Any]) -> dict[str, Any]:
    """Return a row of the frontier with the 95% interval of its ratio, if it has one."""
    ends = (None, None) if row["icer"] is None else valued[row["policy"]].ratio_interval(valued[row["compared_with"]])
    return row | dict(zip(("icer_ci_low", "icer_ci_high"), ends, strict=True))


def _levels(frontier: pl.DataFrame, stated: float | None) -> Iterator[float]:
    """Yield values of willingness to pay from zero up, with several near each at which the best policy changes."""
    ratios = frontier.filter(status=ON_FRONTIER)["icer"].drop_nulls().to_numpy()
    top = 2 * ratios.max(initial=0.0)
    if stated is not None:
        yield stated
    if stated:
        top = min(max(top, 2 * stated), _FURTHEST * stated)
    evenly = MaxNLocator(_STEPS, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top or 1)
    yield from (float(f"{level:.6g}") for level in evenly)
    yield from (float(f"{level:.3g}") for level in np.outer(ratios, _AROUND_A_SWITCH).flat)


def _at(
    willingness: float, valued: dict[str, Valued], baseline: str, keys: tuple[str, ...], draws: Floats
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the rows of economics.csv and of information.csv for one willingness to pay."""
    net_benefits = np.column_stack([own.net_benefit(willingness) for own in valued.values()])
    expected = Information(keys, draws).expected_gains(net_benefits)
    shares = zip(valued, best_shares(net_benefits), best_shares(expected[ALL_INPUTS]), strict=True)
    level = {"willingness_to_pay": float(willingness)}
    rows = (
        level
        | {"policy": name, **valued[name].over(valued[baseline], willingness)}
        | {"best_share": share, "best_share_without_chance": expected_share}
        for name, share, expected_share in shares
    )
    return frame(rows), frame(level | row for row in information_rows(net_benefits, expected))


def _doubled_supply(experiment: Experiment) -> dict[str, World]:
    """Return any world in which twice the vaccine is bought, so that two doses reach as many people as one did."""
    if not _compares_schedules(experiment):
        return {}
    vaccine = next(name for name, each in experiment.scenario.vaccines.items() if len(each.doses) > 1)
    try:
        check_can_multiply(experiment, vaccine)
    except InputError:
        # No more can be bought, and only the first question has an answer.
        return {}
    return {_DOUBLED: World(with_supply(experiment, vaccine, 2).replay(), {_TWO: SCHEDULES[_TWO]})}


def _write_second_dose(context: StudyContext, runs: Mapping[str, Runs], effect: str, levels: Sequence[float]) -> None:
    """Write second_dose.csv, which sets two doses against one at each willingness to pay, if both were run.

    That is two questions, since a second dose either displaces a first dose or is bought in addition.
    """
    if not _compares_schedules(context.experiment):
        return
    supplies = {multiple: runs[world].totals() for multiple, world in ((1, SCENARIO), (2, _DOUBLED)) if world in runs}
    one = Valued.of(supplies[1], _ONE, effect)
    rows = []
    for multiple, table in supplies.items():
        two = Valued.of(table, _TWO, effect)
        for level in levels:
            both = pl.DataFrame([two.net_benefit(level), one.net_benefit(level)]).to_numpy()
            rows.append(
                {"supply_multiple": multiple, "willingness_to_pay": float(level)}
                | {"effect_averted": (one.effect - two.effect).mean()}
                | {"extra_spending": (two.spending - one.spending).mean()}
                | two.over(one, level)
                | {"better_share": best_shares(both)[0]}
            )
    context.folder.write_table("second_dose", frame(rows))


def _compares_schedules(experiment: Experiment) -> bool:
    return all(experiment.policies.get(name) == name for name in (_ONE, _TWO))
