"""study=stress: does the plan still win once people behave as they do?"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from doseplan.abm.engines.run import Engine
from doseplan.abm.replay import Replay
from doseplan.errors import InputError
from doseplan.experiments.analysis.statistics import Paired, influence_pct, interval, next_stage
from doseplan.experiments.analysis.tables import by_policy, frame
from doseplan.experiments.report.content import Report, Subject
from doseplan.experiments.run.arms import PairedRuns
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.plan.choice import write_choice
from doseplan.experiments.studies.plan.study import write_deterministic
from doseplan.experiments.studies.stress.comparison import Comparison
from doseplan.experiments.studies.stress.report import stress_report
from doseplan.model.equations import Scenario
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.schema import Floats, Whole
from doseplan.simulate.policy import Policy

_CHANCE = "chance"
_LUCK_DRIVEN = (_CHANCE, "contact_swing", "forecast_error", "late_deliveries", "short_deliveries", "uncertain")
"""The arms whose effect varies much between replicates, and which get `_MORE_FOR_LUCK` times as many."""
_MORE_FOR_LUCK = 5
_NEEDS = {
    "forecast_error": "drift",
    "refusal": "vaccines",
    "risk_compensation": "vaccines",
    "poor_adherence": "drugs",
    "lockdown_ignored": "lockdown",
    "lockdown_fatigue_per_day": "lockdown",
}
"""The field of the scenario without which a behaviour has no effect."""


class Stress(Study):
    """A study that replays every policy on the same luck, replicate by replicate, and compares it with the baseline."""

    main_table: ClassVar[str] = "comparison"
    default_engine: ClassVar[Engine] = "compiled"
    recommends: ClassVar[bool] = True

    gap_replicates: Whole = 8
    """The replicates for each behaviour when the gap between the replay and the equations is split by cause.

    Chance and the behaviours that are random get five times as many. 0 leaves the split out.
    """

    def check(self, experiment: Experiment) -> None:
        require_two_policies(experiment)

    def compute(self, context: StudyContext) -> None:
        experiment, setup = context.experiment, context.experiment.setup
        policies, replay = context.policies(), experiment.replay()
        arms = {MAIN_ARM: PairedRuns(replay, policies, by_region=True, trajectories=setup.trajectories)}
        context.folder.manifest["replay"] = described_replay(replay)
        write_deterministic(context, policies, daily=True)
        # With `precision`, replicates are added in batches until the interval of the focus's gain is narrow enough.
        replicates, wanted = 0, setup.replicates
        while wanted > replicates:
            replicates = wanted
            context.replicate("Replaying", arms, replicates)
            if setup.precision:
                values = by_policy(context.parts.totals(MAIN_ARM, replicates), experiment.scenario.objective)
                paired = Paired.of(values[setup.baseline], values[experiment.focus])
                wanted = next_stage(paired, setup.precision, setup.max_replicates)
        gap_arms = _gap_arms(experiment, replay, policies)
        context.replicate(
            "Splitting the gap", gap_arms, {name: self._gap_replicates(name, replicates) for name in gap_arms}
        )
        self.analyse(context.folder, context.parts, replicates)

    def analyse(self, folder: Folder, parts: Parts, replicates: int) -> None:
        """Write the tables that follow from the saved replicates."""
        Comparison(folder, parts, replicates).write()
        results = StoredRun.of_run(folder.path, folder.manifest)
        if self.gap_replicates and (rows := _gap(results, parts, lambda arm: self._gap_replicates(arm, replicates))):
            folder.write_table("gap", frame(rows))

    def _gap_replicates(self, arm: str, replicates: int) -> int:
        return min(self.gap_replicates * (_MORE_FOR_LUCK if arm in _LUCK_DRIVEN else 1), replicates)

    def conclude(self, folder: Folder) -> None:
        write_choice(folder)

    def report(self, results: StoredRun) -> Report:
        return stress_report(results)


def require_two_policies(experiment: Experiment) -> None:
    """Raise `InputError` unless there is a policy to compare with the baseline."""
    if len(experiment.policies) < 2:
        raise InputError(f"policies: give at least one besides the baseline, '{experiment.setup.baseline}'")


def described_replay(replay: Replay) -> dict[str, Any]:
    """Return a replay's settings, with its defaults filled in, for the manifest."""
    return {name: getattr(replay, name) for name in ("engine", "agents", "population", "steps_per_day")}


def _at_work(scenario: Scenario, behaviour: Behaviour) -> list[str]:
    """Return the names of the behaviours that are on and have something to act on in this scenario."""
    # Every scenario has regions, so a behaviour that is not in `_NEEDS` always counts.
    return [name for name in behaviour.active() if getattr(scenario, _NEEDS.get(name, "regions"))]


def _gap_arms(experiment: Experiment, main: Replay, policies: Mapping[str, Policy]) -> dict[str, PairedRuns]:
    """Return the arms that split the gap: one with chance alone, and one for each behaviour alone.

    They use the `counts` engine, which has the same distribution as individual agents at a fraction of the cost. There
    are no arms if chance is the only possible cause.
    """
    pair = {name: policies[name] for name in (experiment.setup.baseline, experiment.focus)}
    alone = {name: main.behaviour.only(name) for name in _at_work(main.scenario, main.behaviour)}
    settings: dict[str, Any] = {"agents": main.agents, "seed": main.seed, "steps_per_day": main.steps_per_day}
    return {
        name: PairedRuns(Replay(main.scenario, behaviour, engine="counts", **settings), pair)
        for name, behaviour in ({_CHANCE: Behaviour(), **alone} if alone or experiment.person else {}).items()
    }


def _gap(results: StoredRun, parts: Parts, replicates_of: Callable[[str], int]) -> list[dict[str, Any]]:
    """Return rows that split the gap by cause, in percentage points of gain.

    The causes are chance, each behaviour alone, and the rest, called the interaction. They add up to the replay's gain
    minus the equations'. There are no rows if either gain is undefined, or if an arm has no replicates.
    """
    subject = Subject(results)
    main = results["comparison"].row(by_predicate=subject.headline, named=True)
    if main["gain_pct"] is None or main["deterministic_gain_pct"] is None:
        return []
    total = main["gain_pct"] - main["deterministic_gain_pct"]
    half_width = np.nan if main["ci_high"] is None else main["ci_high"] - main["gain_pct"]

    def row(source: str, change: float, half_width: float) -> dict[str, Any]:
        labels = {"policy": subject.focus, "metric": subject.objective, "source": source}
        return labels | {"change_pct": change, "ci_low": change - half_width, "ci_high": change + half_width}

    def half_width_of(values: Floats) -> float:
        return interval(0, values.std(ddof=1) / np.sqrt(len(values)), len(values))[1] if len(values) > 1 else np.nan

    def gains(arm: str, replicates: int) -> Floats:
        """Return a value for each replicate of an arm, whose mean is the gain in percent and whose spread its error."""
        values = by_policy(parts.totals(arm, replicates), subject.objective)
        return influence_pct(values[subject.baseline], values[subject.focus])

    active = _at_work(subject.scenario, subject.behaviour)
    if not active and not results.manifest["experiment"]["person"]:
        return [row(_CHANCE, total, half_width)]
    if not all(any(each < replicates_of(arm) for each in parts.done(arm)) for arm in (_CHANCE, *active)):
        return []
    changes = {_CHANCE: gains(_CHANCE, replicates_of(_CHANCE)) - main["deterministic_gain_pct"]}
    changes |= {name: gains(name, replicates_of(name)) - gains(_CHANCE, replicates_of(name)) for name in active}
    means, widths = ([summary(values) for values in changes.values()] for summary in (np.mean, half_width_of))
    # The interaction's interval treats the other estimates as independent, although they share their luck, so it is
    # only a guide.
    rest = row("interaction", total - float(np.sum(means)), float(np.linalg.norm([half_width, *widths])))
    return [*map(row, changes, map(float, means), map(float, widths)), rest]


STUDY = Stress
