"""The one way to evaluate policies: by the equations, and by replays across any number of worlds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from doseplan.control.plan import Plan
from doseplan.control.rules import ProRata
from doseplan.experiments.analysis import tables
from doseplan.experiments.analysis.equivalents import Equivalents, has_equivalents
from doseplan.experiments.analysis.tables import DIRECT, EQUATIONS, REPLAY, SCENARIO
from doseplan.experiments.decision.comparisons import metrics_at_stake
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.decision.stakes import stakes_of
from doseplan.experiments.run.arms import Arm, World
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.store.fingerprints import hash_of
from doseplan.experiments.store.manifest import Manifest
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.messages import Note, note, say
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate
from doseplan.simulate.policy import Policy, Timetable
from doseplan.simulate.stepping import totals_with

_REPLAYING = note("Replaying")


def evaluate(
    context: StudyContext, worlds: Mapping[str, Arm], replicates: int | None = None, title: str | Note = _REPLAYING
) -> dict[str, Runs]:
    """Replay each world's policies, by default for the experiment's replicates, and return their runs by world."""
    count, manifest = replicates or context.experiment.setup.replicates, context.folder.manifest
    arms = {label: MAIN_ARM if label == SCENARIO else f"world-{hash_of(label)[:12]}" for label in worlds}
    if "replay" not in manifest:
        replay = context.experiment.replay()
        manifest["replay"] = {key: getattr(replay, key) for key in ("engine", "agents", "population", "steps_per_day")}
    context.replicate(title, {arms[label]: world for label, world in worlds.items()}, count)
    found = {}
    for label, world in worlds.items():
        runs = found[label] = saved_runs(
            context.parts, arms[label], count, label, isinstance(world, World) and world.in_pairs
        )
        if label != SCENARIO:
            record_failed_solves(manifest, arms[label], runs)
    return found


def record_failed_solves(manifest: Manifest, arm: str, runs: Runs) -> None:
    """Count an arm's failed solves in the manifest, since only the scenario's own replicates are written as a table."""
    if "failed_solves" in (totals := runs.totals()).columns:
        manifest.setdefault("failed_solves", {})[arm] = int(totals["failed_solves"].sum())


def saved_runs(parts: Parts, arm: str, replicates: int, world: str = SCENARIO, in_pairs: bool = False) -> Runs:
    """Return an arm's saved replicates that are numbered below `replicates`."""
    return Runs(world, REPLAY, None, partial(parts.blocks, arm, replicates), in_pairs)


def write_equations(context: StudyContext, policies: Mapping[str, Policy], daily: bool) -> dict[str, Course]:
    """Integrate and compare the policies in the scenario, write the tables of that, and return each one's course.

    `daily` is passed on to `integrate`.
    """
    scenario, folder = context.experiment.scenario, context.folder
    tasks = {name: partial(integrate, scenario, policy, daily=daily) for name, policy in policies.items()}
    courses = context.map(say("Integrating"), tasks)
    totals = tables.deterministic_table(scenario, courses)
    if context.experiment.decides and has_equivalents(scenario):
        totals = totals.hstack(tables.frame(map(Equivalents.of(scenario).columns, courses.values())))
    folder.write_table("deterministic", totals)
    folder.write_table("deterministic_regions", tables.deterministic_regions(courses))
    if len(scenario.groups) > 1:
        folder.write_table("deterministic_groups", tables.deterministic_groups(courses))
    folder.write_table("schedule", tables.schedule_table(scenario, courses))
    folder.write_parquet(
        "deterministic_trajectories", map(tables.deterministic_trajectories, courses, courses.values())
    )
    if plans := {name: policy for name, policy in policies.items() if isinstance(policy, Plan)}:
        folder.write_table("dose_values", tables.dose_value_table(plans))
    return courses


def direct_runs(world: str, courses: Mapping[str, tuple[Scenario, Course]]) -> Iterator[Runs]:
    """Yield the metrics of health if each course's doses leave the force of infection as it is without them.

    That is only for doses, and only where the epidemic is a forecast.
    """
    rows = []
    for name, (scenario, course) in courses.items():
        if not (scenario.ensemble and scenario.treatments and not scenario.lockdown):
            return
        equations = equations_of(scenario).with_epidemic(onward_share=0.0)
        metrics = equations.outcomes.of_health
        totals = totals_with(equations, metrics, course.doses_given[None])[0].sum(axis=1)
        rows.append({"policy": name} | dict(zip(metrics, totals.tolist(), strict=True)))
    yield Runs.of(world, DIRECT, pl.DataFrame(rows))


def health_at_stake(scenario: Scenario, judged: str) -> list[str]:
    """Return those of the `metrics_at_stake` that are not money."""
    return [each for each in metrics_at_stake(judged) if each in equations_of(scenario).outcomes.of_health]


def write_stakes(
    context: StudyContext, runs: Runs, courses: Mapping[str, tuple[Scenario, Course]], judged: str | None = None
) -> None:
    """Store what a study's own answer gains over its alternative, in the objective unless another metric is `judged`.

    `courses` holds the scenario and the course by the equations of each of the two, by its name in `runs`.
    """
    scenario, (policy, against) = context.experiment.scenario, courses
    judged = judged or scenario.objective
    context.comparisons.add(runs, against, metrics_at_stake(judged), by_place=True)
    for direct in direct_runs(runs.world, courses):
        context.comparisons.add(direct, against, health_at_stake(scenario, judged))
    stakes = stakes_of(context.comparisons.table, scenario, runs.world, policy, against, judged)
    context.folder.manifest.setdefault("stakes", []).append(stakes.model_dump(mode="json"))


def write_expected_stakes(
    context: StudyContext, courses: Mapping[str, Course], scenario: Scenario | None = None
) -> None:
    """Store the stakes between two courses by the equations, which are of the experiment's `scenario` by default."""
    truth = scenario or context.experiment.scenario
    runs = Runs.of(SCENARIO, EQUATIONS, tables.outcomes_of(courses))
    write_stakes(context, runs, {name: (truth, course) for name, course in courses.items()})


def write_split_stakes(context: StudyContext, scenario: Scenario, doses: Floats) -> None:
    """Write what the best split of a stockpile gains over pro rata. `doses` has the shape (stratum,)."""
    days, nothing = np.array([0, scenario.horizon_days]), np.zeros((1, 1, 1, len(doses)))
    split = Timetable(scenario.strata, tuple(scenario.treatments), days, nothing, stockpile=doses[None])
    write_expected_stakes(
        context, {"optimal": integrate(scenario, split), "pro_rata": integrate(scenario, ProRata())}, scenario
    )


def write_replayed_stakes(
    context: StudyContext, runs: Runs, pair: Mapping[str, tuple[World, str]], judged: str | None = None
) -> None:
    """Store the stakes between two choices in some runs. Each is given by its world, and its policy's name there."""
    courses = {}
    for name, (world, policy) in pair.items():
        truth, assumed = world.replay.scenario, world.replay.assumed
        courses[name] = truth, integrate(truth, world.policies[policy], daily=True, assumed=assumed)
    write_stakes(context, runs, courses, judged)


def across(world: str, choices: Mapping[str, tuple[Runs, str]]) -> Runs:
    """Return the runs of some choices, each a policy in runs of its own. Replicates are paired by number."""

    def blocks(columns: Sequence[str] | None) -> Iterator[pl.DataFrame]:
        for each in zip(*(runs.blocks(columns) for runs, _ in choices.values()), strict=True):
            own = (
                block.filter(policy=policy).with_columns(policy=pl.lit(name))
                for block, (name, (_, policy)) in zip(each, choices.items(), strict=True)
            )
            yield pl.concat(own, how="diagonal_relaxed").sort("replicate", maintain_order=True)

    return replace(next(iter(choices.values()))[0], world=world, blocks=blocks)
