"""What a report says of one dose for many against two for few."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from doseplan.control.rules import SCHEDULES
from doseplan.experiments.analysis.statistics import Paired, percent
from doseplan.experiments.analysis.tables import by_policy, replicates_in
from doseplan.experiments.report.content import Section, Subject, Table
from doseplan.experiments.report.wording import amount, interval_of, less_or_more, listed, words
from doseplan.experiments.store.stored_run import StoredRun

_MEANINGS = {
    "one_dose": "one dose for many",
    "two_doses": "two doses for few",
    "longer_interval": "two doses at the longer interval",
}


def one_dose_or_two(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield sentences that name the best of the schedules that were run, and say what the focus adds to it."""
    kinds = results.manifest["experiment"]["policies"]
    schedules = {name: _MEANINGS[kind] for name, kind in kinds.items() if isinstance(kind, str) and kind in SCHEDULES}
    if len(schedules) < 2:
        return
    is_replayed = "outcomes" in results
    values = by_policy(results["outcomes" if is_replayed else "deterministic"], subject.objective)
    if is_replayed:
        # Move each mean to where the comparison has it, which may be with a control variate.
        for name, gain in results["comparison"].filter(metric=subject.objective).select("policy", "gain_pct").rows():
            if gain is not None:
                values[name] = values[name] - values[name].mean() + values[subject.baseline].mean() * (1 - gain / 100)
    best, *others = sorted(schedules, key=lambda name: values[name].mean())
    negligible_pct = subject.setup["negligible_pct"]

    def against(name: str, other: str) -> tuple[bool, str]:
        """Return whether a policy is shown to beat another, and the difference in words."""
        if is_replayed and other == subject.baseline:
            # The report must not give two intervals for one gain.
            own = results["comparison"].filter(policy=name, metric=subject.objective).row(0, named=True)
            if own["gain_pct"] is not None:
                text = f"{less_or_more(own['gain_pct'], subject.objective)} than {other}"
                return own["verdict"] == "better", f"{text} ({interval_of(own, subject.objective)})"
        gain_pct = percent(values[other].mean() - values[name].mean(), values[other].mean() or 1.0)
        text = f"{less_or_more(gain_pct, subject.objective)} than {other}"
        if not is_replayed:
            return gain_pct > negligible_pct, text
        paired = Paired.of(values[other], values[name], in_pairs=replicates_in(results["outcomes"]))
        row = paired.columns()
        # The best was picked from among the schedules, so the test allows for their number.
        wins = paired.verdict(paired.p_value * len(schedules), negligible_pct) == "better"
        return wins, f"{text} ({interval_of(row, subject.objective)})"

    wins, differences = zip(*(against(best, other) for other in others), strict=True)
    lead = "is the best of the schedules" if all(wins) else "comes first, but is not clearly ahead of every other"
    yield f"{schedules[best].capitalize()} {lead}: {best} has {listed(differences)}."
    if subject.focus not in schedules:
        adds, difference = against(subject.focus, best)
        opening = f"{subject.focus} has" if adds else f"{best} is the simpler choice, as {subject.focus} has"
        yield f"{opening} {difference}."


def mix_section(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield a section with each policy's first and later doses, if policies decide on later doses."""
    from doseplan.experiments.report import figures

    if not subject.scenario.has_later_doses:
        return
    doses = [name for name, product in subject.scenario.treatments.items() if product.kind == "vaccine"]
    sent = results["schedule"].group_by("policy", "treatment").agg(pl.sum("doses"))
    rows = [
        [
            policy,
            *(amount(round(sent.filter(policy=policy, treatment=name)["doses"].item())) for name in doses),
            subject.quantity(value, subject.objective),
        ]
        for policy, value in results["deterministic"].select("policy", subject.objective).rows()
    ]
    text = (
        f"By the equations. The figure shows when and where {subject.focus} sends each dose, and schedule.csv has "
        "every policy by place, group and period."
    )
    table = Table(["policy", *(f"doses of {name}" for name in doses), words(subject.objective)], rows)
    yield Section("First and later doses", text, table, ("doses", partial(figures.dose_mix, results, subject)))
