"""The words and the figures for a vaccine and a drug together."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import (
    Cell,
    gain_cell,
    gain_columns,
    interval_of,
    less_or_more,
    pct,
    saved,
    span,
    verdict_word,
)
from doseplan.messages import Note, note, say

NONE, SEPARATE, JOINT = "none", "separate", "joint"
_COLOURS = {"vaccine": style.GREEN, "drug": style.PINK}


def alone(treatment: str) -> str:
    """Return the name of the policy that is the optimum for one treatment alone."""
    return f"{treatment}_alone"


def spent_on(treatment: str) -> str:
    """Return the name of the policy that is the optimum when one treatment has the whole budget."""
    return f"all_on_{treatment}"


def report(run: ReportedRun) -> Report:
    """Return the report of study=combination: the treatments' gains alone and together, and their interaction."""
    table = run["combination"]
    fields, metric, stakes = run.fields, run.objective, run.stakes[0]
    action = {
        JOINT: say("Plan the vaccine and the drug together."),
        SEPARATE: say("Plan the vaccine and the drug each on its own: a joint plan is not shown to add anything."),
    }.get(stakes.policy, say("Keep to {baseline}: a joint plan is not shown to beat it.", **fields))
    in_words = {SEPARATE: say("planning each on its own"), JOINT: say("the joint plan")}
    doubts = [say("The answer holds for these supplies, prices and efficacies. Use -m to try others.")]
    if len(table.filter(pl.col("gain") > 0, policy=JOINT, verdict="unresolved")):
        doubts.append(say("More replicates could show that the joint plan's lead is real."))
    reasons = reasons_at_stake(
        run,
        why=" ".join(_verdict(run)),
        names=[in_words.get(name, name) for name in (stakes.policy, stakes.against)],
        would_change=" ".join(doubts),
    )
    columns: dict[str, Cell] = {
        say("policy"): "{policy}",
        say("against"): "{against}",
        say("by the equations"): gain_cell("deterministic_gain_pct", metric),
        **gain_columns(metric),
    }
    caption = say(
        "Each policy's {metric} against another's. 'separate' uses the two treatments' own optima at once, and 'joint' "
        "is planned for both.",
        **fields,
    )
    limit = say(
        "The interaction is on the scale of differences. Treatments that each remove a fixed share of the harm are "
        "substitutes on it, and both may still be well worth having."
    )
    return study_report(
        run,
        say("Vaccine and drug: {scenario}", **fields),
        action,
        reasons,
        Table.of(table, columns, caption),
        _sections(run),
        notes=_notes(run),
        limits=[limit],
        policies=[run.baseline],
    )


def _verdict(run: ReportedRun) -> Iterator[str]:
    """Yield sentences on whether the treatments are complements, and on the joint plan's gains."""
    row, metric = run["interaction"].row(0, named=True), run.objective
    if row["deterministic_interaction_pct"] is None or row["interaction_pct"] is None:
        yield say("With no treatment there are no {metric}, so there is no interaction to measure.", **run.fields)
    else:
        yield {
            "complements": say("Vaccine and drug are complements: together they gain more than the sum of each alone."),
            "substitutes": say("Vaccine and drug are substitutes: together they gain less than the sum of each alone."),
            "negligible": say("Vaccine and drug act almost independently."),
            "unresolved": say("The replay cannot tell whether vaccine and drug are complements or substitutes."),
        }[row["verdict"]]
    others = {SEPARATE: say("the two separate plans"), run.baseline: run.baseline}
    rows = run["combination"].filter(pl.col("against").is_in(list(others)), policy=JOINT).drop_nulls("gain_pct")
    for row in rows.to_dicts():
        fields = {"other": others[row["against"]], "change": less_or_more(row["gain_pct"], metric)}
        fields["interval"] = interval_of(row, metric)
        if row["verdict"] == "unresolved":
            yield say("Allowing for all the comparisons made, the joint plan cannot be told from {other}.", **fields)
        elif row["verdict"] == "negligible":
            yield say("The joint plan does as well as {other}, and no better ({interval}).", **fields)
        else:
            yield say("The joint plan has {change} than {other} ({interval}).", **fields)


def _sections(run: ReportedRun) -> Iterator[Section]:
    figure = "combination", partial(_gains, run)
    yield Section(say("Alone and together"), say("Further right is better."), figure=figure)
    relations = {"complements": say("complements"), "substitutes": say("substitutes")}
    columns: dict[str, Cell] = {
        say("policy"): "{policy}",
        say("by the equations"): lambda row: pct(row["deterministic_interaction_pct"], sign=True),
        say("in the replay"): lambda row: pct(row["interaction_pct"], sign=True),
        say("95% interval"): lambda row: span(row["ci_low"], row["ci_high"]),
        say("verdict"): lambda row: relations.get(row["verdict"], verdict_word(row["verdict"])),
    }
    text = say(
        "The gain of both less the gains of each alone, as a share of the {metric} with no treatment. Below zero, some "
        "of the harm that each prevents is the same harm.",
        **run.fields,
    )
    rounded = run["interaction"].with_columns(pl.col("deterministic_interaction_pct").cast(pl.Float64).round(5))
    yield Section(say("Interaction"), text, Table.of(rounded, columns))
    columns = {
        say("treatment"): "{treatment}",
        say("policy"): "{policy}",
        saved(run.objective): run.quantity_cell("value"),
    }
    text = say("By the equations, when a treatment's schedule grows a little on all {days:.0f} days.", **run.fields)
    yield Section(say("One more dose"), text, Table.of(run["marginal_values"], columns))
    figure = "spending", partial(_over_time, run)
    yield Section(say("Over time"), say("What is sent each day, over all regions."), figure=figure)


def _notes(run: ReportedRun) -> Iterator[Note]:
    if (source := run.manifest["joint_is"]) != JOINT:
        yield note(
            "The planner found nothing better than '{source}', which is therefore the joint plan.", source=source
        )
    if budget := run.scenario.budget_per_day:
        spent = _spending_by_kind(run).filter(policy=JOINT).group_by("treatment").agg(pl.sum("spending"))
        yield note(
            "Of {budget} a day, the joint plan spends {vaccine:.0%} on the vaccine and {drug:.0%} on the drug. In the "
            "separate plans the vaccine has {share:.0%} of it, as study.vaccine_share sets, and the drug has the rest.",
            budget=run.money(budget),
            share=run.study["vaccine_share"],
            **{kind: money / (budget * run.scenario.horizon_days) for kind, money in spent.rows()},
        )


def _spending_by_kind(run: ReportedRun) -> pl.DataFrame:
    """Return the table `spending` with all vaccines' doses as the treatment "vaccine", and all drugs as "drug"."""
    kinds = {name: product.kind for name, product in run.scenario.treatments.items()}
    by_kind = run["spending"].with_columns(pl.col("treatment").replace(kinds))
    return by_kind.group_by("policy", "day", "days", "treatment", maintain_order=True).sum()


def _gains(run: ReportedRun) -> Figure:
    table = run["combination"]
    groups = (table.filter(against=NONE).to_dicts(), table.filter(pl.col("against") != NONE).to_dicts())
    figure, axes = style.panels(1, 2, height=style.height_for(len(groups[0])) + 0.3)
    titles = (say("Gain over no treatment"), say("Gain of the joint plan over each"))
    for each, rows, label, title in zip(axes, groups, ("policy", "against"), titles, strict=True):
        style.forest(each, [row[label] for row in rows], rows, legend=each is axes[1])
        each.set(title=title, xlabel=say("{saved} (%), with 95% interval", saved=saved(run.objective)))
    return figure


def _over_time(run: ReportedRun) -> Figure:
    """Draw each treatment's daily doses under the joint and separate plans, or its spending if there is a budget."""
    budget, spending = run.scenario.budget_per_day, _spending_by_kind(run)
    figure, axes = style.panels(1, 2, sharey=budget is not None)
    edges = np.append(spending["day"].unique(maintain_order=True), run.scenario.horizon_days)

    def per_day(policy: str, treatment: str, column: str) -> Any:
        return spending.filter(policy=policy, treatment=treatment)[column].to_numpy() / np.diff(edges)

    if budget is None:
        titles = say("The vaccine's {doses} a day", doses=run.doses), say("The drug's doses a day")
        for each, title, (name, colour) in zip(axes, titles, _COLOURS.items(), strict=True):
            each.stairs(per_day(JOINT, name, "doses"), edges, baseline=None, color=colour, lw=2.5, label=JOINT)
            each.stairs(per_day(SEPARATE, name, "doses"), edges, baseline=None, color="black", ls="--", label=SEPARATE)
            each.set(title=title, ylim=(0, 1.1 * each.dataLim.y1 or 1))
    else:
        for each, policy in zip(axes, (JOINT, SEPARATE), strict=True):
            vaccine, drug = (per_day(policy, name, "spending") for name in _COLOURS)
            style.stack(each, edges, {say("vaccine"): vaccine, say("drug"): drug}, _COLOURS.values())
            each.axhline(budget, color="black", lw=0.8, ls=":", label=say("budget"))
            each.set(title=say("Money a day, {policy}", policy=policy), ylim=(0, 1.1 * budget or 1))
    for each in axes:
        each.set(xlabel=say("day"), xlim=(0, edges[-1]))
        each.legend(loc="upper left", bbox_to_anchor=(0, -0.16), ncols=3)
        style.in_thousands(each)
    return figure
