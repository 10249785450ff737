"""The words and the figure for a robustness study."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, gain_columns, pct, span
from doseplan.messages import say

_SURE_SHARE = 0.95
"""The share of resamples in which the safest choice must come first."""
_NAME = pl.concat_str("policy", "assumed_world", separator=" for ", ignore_nulls=True)
"""A choice's name, as it is in comparisons.csv."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=robustness: each policy's worst regret, and which is the safest choice."""
    table, regret = (run[name].with_columns(name=_NAME) for name in ("robustness", "regret"))
    ranked, exact = regret.filter(method="agents"), dict(regret.filter(method="equations")["name", "regret_pct"].rows())
    best, fields = ranked.row(0, named=True), run.fields
    action = say("If you cannot tell which world is true, use '{name}'.", **best)
    if (best["safest_share"] or 0) < _SURE_SHARE:
        action = say("If you cannot tell which world is true, use '{name}', though others may be as safe.", **best)
    reasons = reasons_at_stake(
        run,
        why=" ".join(_verdict(ranked, next(iter(exact)), run)),
        where=say("These figures are for its worst world, '{worst_world}'.", **best),
        would_change=say(
            "A world that you have not listed could favour another choice, so add any that you fear to study.worlds. "
            "If you can find out which world is true, plan for that one."
        ),
    )
    wrong = table.filter(pl.col("assumed_world") != pl.col("world"))
    verdicts = wrong.filter(method="agents")["verdict"].to_list()
    wrong_plans = say(
        "Of the {plans} plans made for a wrong world, {baseline} beats {expected} by the equations. In the replay it "
        "is shown to beat {beaten}, and to lose to {better}.",
        plans=len(verdicts),
        expected=len(wrong.filter(pl.col("gain_pct") < 0, method="equations")),
        beaten=verdicts.count("worse"),
        better=verdicts.count("better"),
        **fields,
    )
    columns: dict[str, Cell] = {
        say("policy"): "{name}",
        say("by the equations"): lambda row: pct(exact[row["name"]]),
        say("in the replay"): lambda row: pct(row["regret_pct"]),
        say("95% interval"): lambda row: span(row["ci_low"], row["ci_high"]),
        say("worst world"): "{worst_world}",
    }
    gains: dict[str, Cell] = {say("true world"): "{world}", say("policy"): "{name}", **gain_columns(run.objective)}
    text = say("An ad hoc plan is made for the true world, so it is a yardstick and not a choice.")
    caption = say("Each policy's {metric} against {baseline}, in each world.", **fields)
    sections = [
        Section(say("Regret in every world"), text, figure=("regret", partial(_figure, table))),
        Section(say("Gains over {baseline}", **fields), caption, Table.of(table.drop_nulls("verdict"), gains)),
    ]
    return study_report(
        run,
        say("Robustness: {scenario}", **fields),
        action,
        reasons,
        Table.of(ranked, columns, say("Each policy's worst regret in {metric}. Less is better.", **fields)),
        sections,
        more={say("If you guess wrong"): wrong_plans},
        limits=[
            say("The planner and the equations do not see a world's behaviour keys; only the replay does."),
            say("The worst regret depends on which worlds are listed, and not on how likely they are."),
        ],
        policies=run.policies,
    )


def _verdict(ranked: pl.DataFrame, by_equations: str, run: ReportedRun) -> Iterator[str]:
    """Yield sentences on the safest choice, which is the first of the `ranked`, and on that `by_equations`."""
    best, second = ranked[:2].to_dicts()
    fields = best | {"regret": pct(best["regret_pct"]), "span": span(best["ci_low"], best["ci_high"])}
    yield say("A choice's regret is how far its {metric} can exceed the best for the true world.", **run.fields)
    if len(tied := [f"'{name}'" for name in ranked.filter(regret_pct=best["regret_pct"])["name"]]) > 1:
        yield say("{tied} tie as the safest choice, with a worst regret of {regret}.", tied=tied, **fields)
        return
    yield say("The safest choice is '{name}', with a worst regret of {regret} (95% interval {span}).", **fields)
    yield say("Next is '{name}', with {regret}.", regret=pct(second["regret_pct"]), **second)
    if (share := best["safest_share"]) is not None:
        yield say("'{name}' comes first in {percent}% of resamples of the replay.", percent=int(100 * share), **best)
    is_same = by_equations == best["name"]
    yield say("The equations agree.") if is_same else say("By the equations, '{name}' is safest.", name=by_equations)


def _figure(table: pl.DataFrame) -> Figure:
    """Draw each policy's regret in each true world as two heat maps, by the equations and by agents."""
    worlds = table["world"].unique(maintain_order=True).to_list()
    cells: dict[str, dict[str, dict[str, float]]] = {"equations": {}, "agents": {}}
    for row in table.filter(pl.col("policy") != "none").to_dicts():
        is_yardstick = row["policy"] != "optimal" and row["assumed_world"]
        name = say("{policy} for the true world", **row) if is_yardstick else row["name"]
        cells[row["method"]].setdefault(name, {})[row["world"]] = row["regret_pct"]
    names = list(cells["agents"])
    values = np.array([[[own[name][world] for world in worlds] for name in names] for own in cells.values()], float)
    figure, axes = style.panels(1, 2, height=style.height_for(len(names)) + 1.4, sharey=True)
    top = np.nanmax(values, initial=1e-9)
    for each, title, regrets in zip(axes, (say("By the equations"), say("In the replay")), values, strict=True):
        image = each.imshow(regrets, cmap="Oranges", vmin=0, vmax=top, aspect="auto")
        if len(worlds) <= 4:
            for (line, column), regret in np.ndenumerate(regrets):
                text, colour = f"{regret:.2g}" if regret >= 0.01 else "0", "white" if regret > 0.65 * top else "black"
                each.text(column, line, text, ha="center", va="center", color=colour)
        each.set_xticks(range(len(worlds)), [style.short(world) for world in worlds], rotation=25, ha="right")
        each.set_yticks(range(len(names)), [style.short(name, 50) for name in names])
        each.set(title=title, xlabel=say("true world"))
    figure.colorbar(image, ax=axes[-1], label=say("regret (%)"))
    return figure
