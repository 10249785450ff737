"""study=supply: how many doses are worth buying?"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from doseplan.errors import InputError
from doseplan.experiments.analysis.money import Valued, effect_of, product_of
from doseplan.experiments.analysis.statistics import Paired
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.report.valuation import valuation_of
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import across, evaluate, write_replayed_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import Target
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.supplies import check_can_multiply, doses_supplied, with_supply
from doseplan.model.equations import Scenario
from doseplan.presets import override
from doseplan.scenario.products import product_key
from doseplan.scenario.schema import Amount


class Supply(Study):
    """A study that makes every policy afresh for each level of supply, and replays all of them on the same luck."""

    main_table = "supply"
    replays = True

    product: str | None = None
    """The vaccine or drug whose supply varies. By default it is the scenario's first."""
    multiples: tuple[Amount, ...] = (0.25, 0.5, 1, 1.5, 2, 3, 4)
    """The levels of supply, as multiples of the scenario's. 0 and 1 are always added."""
    effect: str | None = None
    willingness_to_pay: Amount | None = None
    """The value of one unit of the effect. By default it is the scenario's."""

    @classmethod
    def own_policies(cls, scenario: Scenario, usual: tuple[str, ...]) -> tuple[str, ...]:
        return usual[:1]

    def check(self, experiment: Experiment) -> None:
        effect_of(experiment.scenario, self.effect)
        check_can_multiply(experiment, product_of(experiment.scenario, self.product))
        if experiment.setup.replicates < 2:
            raise InputError("replicates: study=supply needs at least 2")
        for name, kind in experiment.policies.items():
            if kind == "delivered" or hasattr(kind, "timetable"):
                raise InputError(f"policies: '{name}' is a fixed schedule, and cannot be made for another supply")
        for level in self._levels(experiment).values():
            level.replay()

    def compute(self, context: StudyContext) -> None:
        experiment, replicates = context.experiment, context.experiment.setup.replicates
        product, levels = product_of(experiment.scenario, self.product), self._levels(experiment)
        effect, willingness = valuation_of(context.folder.stored())
        # A plan is made for health, as if doses were free, since their price is what the study asks about.
        targets = {
            f"at {multiple:g} times the supply": Target(experiment, override(level.scenario, {"objective": effect}))
            for multiple, level in levels.items()
        }
        made = context.policies_in(targets, experiment.policies)
        worlds = {label: World(level.replay(), made[label]) for label, level in zip(made, levels.values(), strict=True)}
        runs = evaluate(context, worlds)
        context.folder.manifest["replicates"] = replicates
        outcomes = {multiple: each.totals() for multiple, each in zip(levels, runs.values(), strict=True)}
        supplied = doses_supplied(experiment.scenario, product)
        rows = (row for name in experiment.policies for row in _rows(name, outcomes, supplied, effect, willingness))
        table, today = frame(rows), list(levels).index(1)
        if willingness is not None:
            # With herd protection the best supply can lie beyond a step that loses.
            cost = pl.col("other_spending") + experiment.scenario.treatments[product].price * pl.col("doses")
            best = (willingness * pl.col("effect_averted") - cost).arg_max()
            table = table.with_columns(best=(pl.int_range(pl.len()) == best).over("policy"))
        context.folder.write_table("supply", table)
        # The supply to buy is set against today's, or today's against none.
        advised = today if willingness is None else table.filter(policy=experiment.focus)["best"].to_list().index(True)
        pair = [list(worlds)[row] for row in (advised, 0 if advised == today else today)]
        both = across("supplies", {label: (runs[label], experiment.focus) for label in pair})
        write_replayed_stakes(context, both, {label: (worlds[label], experiment.focus) for label in pair}, effect)

    def _levels(self, experiment: Experiment) -> dict[float, Experiment]:
        """Return the experiment at each multiple of the supply, with the product free, so that spending is the rest."""
        product = product_of(experiment.scenario, self.product)
        price, behaviour = f"{product_key(product)}.price", experiment.behaviour
        uncertain = {key: each for key, each in behaviour.uncertain.items() if key != price}
        free = replace(
            experiment,
            scenario=override(experiment.scenario, {price: 0.0}),
            behaviour=behaviour.model_copy(update={"uncertain": uncertain}),
        )
        for label, (key, _, high) in free.uncertain_inputs().ranges().items():
            if override(free.scenario, {key: high}).treatments[product].price:
                raise InputError(f"{label}: study=supply finds the price that is worth paying; leave this input out")
        return {multiple: with_supply(free, product, multiple) for multiple in sorted({0.0, 1.0, *self.multiples})}


def _rows(
    policy: str, outcomes: Mapping[float, pl.DataFrame], supplied: float, effect: str, willingness: float | None
) -> Iterator[dict[str, Any]]:
    """Yield a policy's row for each multiple of the supply. What is marginal is over the step from the row before."""
    valued = {multiple: Valued.of(table, policy, effect) for multiple, table in outcomes.items()}
    for before, (multiple, own) in zip([None, *valued], valued.items(), strict=False):
        averted = Paired.of(valued[0].effect, own.effect)
        row: dict[str, Any] = {"policy": policy, "multiple": float(multiple), "doses": multiple * supplied}
        row["doses_given"] = outcomes[multiple].filter(policy=policy)["doses_given"].mean()
        row["effect"] = own.effect.mean()
        row |= dict(zip(("effect_averted", "ci_low", "ci_high"), (averted.gain, *averted.interval), strict=True))
        row["other_spending"] = own.spending.mean()
        if before is not None:
            extra_doses = (multiple - before) * supplied
            row["averted_per_extra_dose"] = (valued[before].effect - own.effect).mean() / extra_doses
            if willingness is not None:
                worth = own.over(valued[before], willingness).values()
                names = ("break_even_price", "price_ci_low", "price_ci_high")
                row |= {name: each / extra_doses for name, each in zip(names, worth, strict=True)}
        yield row
