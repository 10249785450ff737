"""What a report must add about lockdowns, a knapsack rule that is not valid, and epidemics that die out."""

from collections.abc import Iterator, Mapping
from functools import partial

import polars as pl

from doseplan.experiments.analysis import tables
from doseplan.experiments.analysis.statistics import Paired
from doseplan.experiments.analysis.tables import replicates_in
from doseplan.experiments.report.content import Section, Subject
from doseplan.experiments.report.wording import change
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.schema import Floats, Ints

_MOST_PLANS_DRAWN = 4


def rule_warnings(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield a warning if the knapsack rule is used on a scenario beyond the bound within which it is valid."""
    if "knapsack" in results.manifest["experiment"]["policies"].values():
        from doseplan.control.policies.knapsack import Knapsack

        if warning := Knapsack().warning(subject.scenario):
            yield f"Warning: {warning}"


def activity_section(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield a section that draws the first few policies' activity, if the scenario has a lockdown."""
    if subject.scenario.lockdown:
        from doseplan.experiments.report.figures import lockdown_courses

        paths = results["deterministic_trajectories"].filter(
            pl.col("policy").is_in(subject.policies[:_MOST_PLANS_DRAWN])
        )
        text = "By the equations. A policy that does not set activity lets it reopen at once."
        yield Section(
            "Lockdown", text, figure=("activity", partial(lockdown_courses, paths, subject.history.infectious))
        )


def lockdown_notes(results: StoredRun) -> Iterator[str]:
    """Yield a note on whether the hard or the light lockdown suffers more in the replay, if both were planned."""
    kinds = results.manifest["experiment"]["policies"]
    names = {
        kind.removesuffix("_lockdown"): name
        for name, kind in kinds.items()
        if kind in ("light_lockdown", "hard_lockdown")
    }
    if len(names) < 2:
        return
    expected = {kind: results["deterministic"].filter(policy=name).row(0, named=True) for kind, name in names.items()}
    days = [row["lockdown"] for row in expected.values()]
    if max(days) - min(days) <= 0.02 * max(*days, 1.0):
        yield f"The light and the hard start lead to the same plan here, with {days[0]:.1f} days of lockdown."
        return
    costs = tables.by_policy(results["outcomes"], "cost")
    yield who_suffers_more(
        {kind: costs[name] for kind, name in names.items()},
        {kind: row["cost"] for kind, row in expected.items()},
        replicates_in(results["outcomes"]),
    )


def who_suffers_more(costs: Mapping[str, Floats], expected: Mapping[str, float], in_pairs: Ints | None = None) -> str:
    """Return a sentence on which plan's cost rises more, in percent, from the equations to the replay.

    Both arguments have the keys "light" and "hard". `costs` holds the costs in the same replicates, with shape
    (replicate,), and `expected` holds the costs by the equations. `in_pairs` is as for `Paired.of`.
    """
    light, hard = (100 * (costs[name] / expected[name] - 1) for name in ("light", "hard"))
    facts = (
        f"In the replay the hard plan's cost is {change(-float(hard.mean()), 'cost')} than by the equations, and the "
        f"light plan's {change(-float(light.mean()), 'cost')}"
    )
    if len(hard) < 2:
        return f"{facts}, in a single replicate."
    low, high = Paired.of(hard, light, in_pairs).interval
    if low > 0:
        finding = "the hard plan suffers more"
    elif high < 0:
        finding = "the light plan suffers more"
    else:
        finding = "neither is shown to suffer more"
    return f"{facts}: {finding} (95% interval of hard less light, {low:+.3g} to {high:+.3g} points)."


def extinction_notes(results: StoredRun) -> Iterator[str]:
    """Yield a note for each policy whose epidemic dies out in some replicates but rebounds by the equations."""
    if "trajectories" not in results:
        return
    subject = Subject(results)
    cause = "Chance and behaviour change" if subject.behaviour.active() else "Chance changes"
    curves = results["deterministic_trajectories"]
    infected = tables.people_in(subject.history.ill).sum().alias("infected")
    for (policy,), rows in curves.group_by("policy", maintain_order=True):
        curve = rows.group_by("day", maintain_order=True).agg(infected)
        if (day := tables.last_day_before_rebound(curve["infected"].to_numpy())) is None:
            continue
        runs = pl.scan_parquet(results.folder / "trajectories.parquet", glob=False)
        left = runs.filter(policy=policy, day=curve["day"][day]).group_by("replicate").agg(infected).collect()
        if count := (left["infected"] == 0).sum():
            yield (
                f"{cause} the answer: under {policy} the epidemic died out in {count} of {len(left)} "
                "replicates, while in the equations, which never reach zero, it grows again."
            )
