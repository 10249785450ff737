"""What a report must add about a replay: its precision and scale, lockdowns, and epidemics that die out."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from doseplan.experiments.analysis import tables
from doseplan.experiments.analysis.seeding import thinly_seeded
from doseplan.experiments.analysis.statistics import Paired, percent
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import about, amount, change
from doseplan.messages import Note, note, say, warning
from doseplan.scenario.behaviour import Behaviour, follows_cases
from doseplan.scenario.schema import Floats, Ints

_ENOUGH_AGENTS = 1_000_000
_NOTABLE_FACTOR = 1.5
_MOSTLY_TIED = 0.8
_MOST_DOSES_PCT = 90
"""The report notes when the examined policy gives less than this percentage of the doses that the baseline gives."""
_SAMPLED_ROWS = 5000
"""How many rows of the outcomes are read to estimate that percentage."""


def rule_warnings(run: ReportedRun) -> Iterator[Note]:
    """Yield a warning if the knapsack rule is used on a scenario beyond the bound within which it is valid."""
    if "knapsack" in run.manifest["experiment"]["policies"].values():
        from doseplan.control.policies.knapsack import Knapsack

        if text := Knapsack().warning(run.scenario):
            yield warning("{text}", text=text)


def replay_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield all the notes on the replay of the scenario."""
    setup, rows = run.setup, run["comparison"].filter(metric=run.objective).drop_nulls("verdict")
    if setup["shards"] > 1:
        yield warning("this is shard {shard} of {shards} only; study=collect joins them.", **setup)
    if setup["precision"] and not (rows["ci_high"] - rows["ci_low"]).fill_null(math.inf)[0] <= setup["precision"]:
        yield warning("the interval is still wider than precision={precision:g} at max_replicates.", **setup)
    for headline in rows.filter(policy=run.examined).to_dicts():
        yield from _on_the_examined(run, headline)
    for row in rows.filter(~pl.col("policy").is_in(run.policies)).to_dicts():
        yield note(
            "{policy} is not listed, so it was replayed in only {replicates} epidemics. {setting} replays it in all, "
            "and study=stress then says what each behaviour does to it.",
            setting=f"policies=[{row['policy']}]",
            **row,
        )
    yield from _lockdown_notes(run)
    yield from _extinction_notes(run)
    yield from scale_notes(run)


def _on_the_examined(run: ReportedRun, headline: dict[str, Any]) -> Iterator[Note]:
    if _MOSTLY_TIED < headline["tie_share"] < 1:
        yield warning(
            "the two policies tie in {ties:.0%} of the replicates, so the mean gain rests on rare events. The "
            "gain by the equations is the better guide.",
            ties=headline["tie_share"],
        )
    if run.examined not in run.policies:
        return
    doses = tables.by_policy(run.head("outcomes", _SAMPLED_ROWS), "doses_given")
    yield from unused_dose_notes(run, percent(doses[run.examined].mean(), doses[run.baseline].mean()))
    expected = run["deterministic"].filter(policy=run.baseline)[run.objective].item()
    replayed = 100 * headline["gain"] / headline["gain_pct"] if headline["gain_pct"] else expected
    if expected and not 1 / _NOTABLE_FACTOR < replayed / expected < _NOTABLE_FACTOR:
        yield note(
            "Under {baseline}, the replay has about {replayed} {metric} on average, and the equations have {expected}. "
            "Trust a gain's percentage more than its size in people.",
            replayed=run.quantity(replayed, run.objective, about),
            expected=run.quantity(expected, run.objective, about),
            **run.fields,
        )


def unused_dose_notes(run: ReportedRun, doses_given_pct: float | None) -> Iterator[Note]:
    """Yield a warning if the examined policy gives far fewer doses than the baseline, which may be why it loses."""
    if doses_given_pct and doses_given_pct < _MOST_DOSES_PCT:
        yield warning(
            "{policy} gives as little as {given:.0f}% as many doses as {baseline}. A timetable never sends more than "
            "was planned, even when there is more supply or more need.",
            given=doses_given_pct,
            **run.fields,
        )


def scale_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield notes on how the results are affected when an agent does not stand for exactly one person."""
    replay = run.manifest["replay"]
    agents, people = replay["agents"], replay["population"] / replay["agents"]
    if abs(people - 1) > 0.01:
        yield note(
            "Each agent stands for {people} people, so ranges and shares of wins are those of a population of "
            "{agents:,}, not of the real one.",
            agents=agents,
            people=amount(people),
        )
    if thin := thinly_seeded(run.scenario, agents):
        behaviour = Behaviour.parse(run.manifest["experiment"]["behaviour"])
        yield warning(
            "the outbreak in {regions} starts with only a few infected agents, so it may die out or lag where the real "
            "one would not. {setting} replays everyone.",
            regions=list(map(run.label, thin)),
            setting=f"agents={replay['population']:.0f}"
            if follows_cases(behaviour) or replay["engine"] == "counts"
            else "engine=counts",
        )
    if people > 1.01 and agents < _ENOUGH_AGENTS:
        yield warning("with fewer than a million agents the means move too, and gains tend to come out too small.")


def _lockdown_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield notes on whether the hard or the light lockdown suffers more in the replay, if both were planned."""
    branches, kinds = {"light_lockdown": "light", "hard_lockdown": "hard"}, run.manifest["experiment"]["policies"]
    names = {branch: name for planned, branch in branches.items() for name, kind in kinds.items() if kind == planned}
    if len(names) < 2:
        return
    expected = {kind: run["deterministic"].filter(policy=name).row(0, named=True) for kind, name in names.items()}
    days = [row["lockdown"] for row in expected.values()]
    if max(days) - min(days) <= 0.02 * max(*days, 1.0):
        yield note(
            "The light and the hard start lead to the same plan, with {days:.1f} days of lockdown.", days=days[0]
        )
    else:
        costs = tables.by_policy(run["outcomes"], "cost")
        light, hard = (costs[name] / expected[kind]["cost"] for kind, name in names.items())
        yield from who_suffers_more(light, hard, tables.replicates_in(run["outcomes"]))


def who_suffers_more(light: Floats, hard: Floats, in_pairs: Ints | None = None) -> Iterator[Note]:
    """Yield notes on which plan's cost rises more, in percent, from the equations to the replay.

    Each plan's costs are multiples of its cost by the equations, with shape (replicate,). `in_pairs` is as for
    `Paired.of`.
    """
    light, hard = 100 * (light - 1), 100 * (hard - 1)
    changes = {"hard": change(-float(hard.mean()), "cost"), "light": change(-float(light.mean()), "cost")}
    yield note("From the equations to the replay, the hard plan's cost is {hard}, and the light's {light}.", **changes)
    if len(hard) < 2:
        return
    low, high = Paired.of(hard, light, in_pairs).interval
    interval = say("95% interval of hard less light, {low:+.3g} to {high:+.3g} points", low=low, high=high)
    if low > 0:
        yield note("In the replay the hard plan suffers more ({interval}).", interval=interval)
    elif high < 0:
        yield note("In the replay the light plan suffers more ({interval}).", interval=interval)
    else:
        yield note("In the replay neither plan is shown to suffer more ({interval}).", interval=interval)


def _extinction_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield a note for each policy whose epidemic dies out in some replicates but rebounds by the equations."""
    if "trajectories" not in run:
        return
    curves = run["deterministic_trajectories"]
    infected = tables.people_in(run.equations.layout.history.ill).sum().alias("infected")
    for (policy,), rows in curves.group_by("policy", maintain_order=True):
        curve = rows.group_by("day", maintain_order=True).agg(infected)
        if (day := tables.last_day_before_rebound(curve["infected"].to_numpy())) is None:
            continue
        runs = pl.scan_parquet(run.folder / "trajectories.parquet", glob=False)
        left = runs.filter(policy=policy, day=curve["day"][day]).group_by("replicate").agg(infected).collect()
        if count := (left["infected"] == 0).sum():
            yield note(
                "The replay changes the answer: under {policy} the epidemic died out in {count} of {runs} replicates, "
                "while in the equations, which never reach zero, it grows again.",
                policy=policy,
                count=count,
                runs=len(left),
            )
