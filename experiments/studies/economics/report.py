"""The words and the usual figures of a cost-effectiveness analysis."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.analysis.information import ALL_INPUTS
from doseplan.experiments.analysis.money import DOMINATED, EXTENDEDLY_DOMINATED, ON_FRONTIER, Valued
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.valuation import Valuation
from doseplan.experiments.report.wording import Cell, about, amount, amount_cell, change, less_or_more, span, words
from doseplan.messages import Note, listed, note, say, warning
from doseplan.model.outcomes import SPENDING

_ENOUGH_DRAWS = 500
_MOST_INPUTS_LISTED, _MOST_INPUTS_DRAWN, _MOST_DOTS = 12, 6, 500
_WIDEST_EVEN_SCALE = 100
_MARKERS = "osD^vPX"


def report(stored: ReportedRun) -> Report:
    """Return the report of study=economics, which is for one willingness to pay if the run has one."""
    run = Valuation(stored)
    frontier, threshold = run["frontier"], run.threshold
    action, why, turns = _by_range(frontier, run), "", list(_worth_learning(run))
    sure = say("Which to choose depends on what health is worth; give that as study.willingness_to_pay.")
    if threshold is not None and "leads" in run:
        turns.append(action)
        action, why, sure = _choice(run, threshold)
    second_dose = " ".join(_second_dose(run))
    columns: dict[str, Cell] = {
        say("policy"): "{policy}",
        say("spending ({currency})", **run.fields): amount_cell("spending"),
        words(run.effect): amount_cell("effect"),
        say("value for money"): partial(_value_for_money, run=run),
    }
    return study_report(
        run,
        say("Value for money: {scenario}", **run.fields),
        action,
        reasons_at_stake(run, why=why, sure=sure, would_change=" ".join(turns)),
        Table.of(frontier, columns),
        _sections(run),
        verdict=" ".join(filter(None, [action, why, sure, second_dose])),
        more={say("The second dose"): second_dose},
        notes=_notes(run),
        limits=[
            say("Only doses that are given are paid for. Add the cost of wasted doses to the price."),
            say("The value of information is for a choice among these policies. A plan made afresh could gain more."),
        ],
        policies=run.policies,
    )


def _choice(run: Valuation, threshold: float) -> tuple[str, str, str]:
    """Return what to choose at a willingness to pay, what that brings and costs, and how sure it is."""
    best, rival = run.stakes[0].policy, run.stakes[0].against
    fields = {"price": run.per_unit(threshold), "policy": best, "meaning": run.traits[best].meaning}
    action = say("At {price}, choose {policy}, {meaning}.", **fields)
    if not run.traits[best].gives_doses:
        action = say("At {price}, choose {policy}: no policy is worth its cost.", **fields)
    own, other = (run["frontier"].filter(policy=name).row(0, named=True) for name in (best, rival))
    changes = _changes(other["effect"] - own["effect"], own["spending"] - other["spending"], run)
    share = run["economics"].filter(willingness_to_pay=threshold, policy=best)["best_share"].item()
    sure = [say("Of all the policies, it is the best value in {share:.0%} of the replicates.", share=share)]
    if len(close := run["leads"].filter(pl.col("ci_low") <= 0)):
        sure.append(say("Its lead over {others} is within the sampling error.", others=close["policy"].to_list()))
    if len(simpler := close.filter("is_simpler")):
        sure.append(say("{policy} is simpler.", policy=simpler["policy"][0]))
    why = say("Against {rival}, it leaves {health}, and spending is {money}.", rival=rival, **changes)
    return action, why, " ".join(sure)


def _changes(averted: float, extra_spending: float, run: Valuation) -> dict[str, str]:
    """Return a template's fields `health` and `money`, such as "9 fewer deaths" and "USD 5 lower"."""
    health = less_or_more(averted, run.effect, amount)
    return {"health": health, "money": change(-extra_spending, SPENDING, run.money)}


def _by_range(frontier: pl.DataFrame, run: Valuation) -> str:
    """Return a sentence on which policy to choose from each willingness to pay up."""
    first, *others = frontier.filter(status=ON_FRONTIER).to_dicts()
    choices = [say("{policy} from {ratio}", policy=row["policy"], ratio=_ratio(row, run)) for row in others]
    fields = run.fields | {"policy": first["policy"], "others": listed(choices, len(frontier))}
    if others:
        return say("Choose {policy} if little is paid per {unit} averted, and {others}.", **fields)
    return say("Choose {policy}, whatever health is worth: no other costs less or averts more {units}.", **fields)


def _ratio(row: dict[str, Any], run: Valuation) -> str:
    """Return a row's incremental ratio to two figures, with its interval."""
    ends = row.get("icer_ci_low"), row.get("icer_ci_high")
    within = say("no upper limit") if ends[0] is None else span(*ends, lambda end: amount(float(f"{end:.3g}")))
    return say("about {money} (95% interval: {span})", money=run.money(row["icer"], about), span=within)


def _value_for_money(row: dict[str, Any], run: Valuation) -> str:
    if row["status"] == ON_FRONTIER and row["icer"] is not None:
        fields = run.fields | row | {"ratio": _ratio(row, run)}
        return say("{ratio} per {unit} averted, over {compared_with}", **fields)
    return {
        ON_FRONTIER: say("the cheapest"),
        DOMINATED: say("dominated by {compared_with}", **row),
        EXTENDEDLY_DOMINATED: say("extendedly dominated: a dearer policy is better value"),
    }.get(row["status"], say("the same as {compared_with}", **row))


def _second_dose(run: Valuation) -> Iterator[str]:
    """Yield whether the second dose is worth it from the same supply, and whether it is worth buying."""
    if "second_dose" not in run:
        return
    table = run["second_dose"]
    if run.threshold is not None:
        table = table.filter(willingness_to_pay=run.threshold)
    for rows in table.partition_by("supply_multiple", maintain_order=True):
        row = rows.row(0, named=True)
        averted, extra = row["effect_averted"], row["extra_spending"]
        fields = _changes(averted, extra, run)
        if row["supply_multiple"] == 1:
            yield say("On equal supply, two_doses leaves {health} than one_dose, and spending is {money}.", **fields)
        else:
            yield say("With twice the supply, two_doses leaves {health}, and spending is {money}.", **fields)
        if (rows["ci_low"] * rows["ci_high"] <= 0).all():
            yield say("Whether the second dose is then worth its cost is too close to call.")
        elif run.threshold is None and averted * extra > 0:
            price = run.per_unit(extra / averted)
            above = say("The second dose is then worth its cost above {price}.", price=price)
            yield above if averted > 0 else say("The second dose is then worth it only below {price}.", price=price)
        elif (averted > 0 or extra < 0) if run.threshold is None else row["net_benefit"] > 0:
            yield say("The second dose is then worth its cost.")
        else:
            yield say("The second dose is then not worth its cost.")
        if run.threshold is not None:
            yield say("two_doses is better in {better_share:.0%} of the replicates.", **row)


def _information_at(run: Valuation) -> pl.DataFrame:
    """Return the values of information, largest first, at the threshold or else where they are highest."""
    table = run["information"].sort("value", descending=True, maintain_order=True)
    level = table["willingness_to_pay"][0] if run.threshold is None else run.threshold
    return table.filter(willingness_to_pay=level)


def _worth_learning(run: Valuation) -> Iterator[str]:
    everything, *inputs = _information_at(run).to_dicts()
    if not inputs:
        yield say("No input is uncertain, so nothing can be learnt. Set behaviour.uncertain or behaviour.samples.")
    elif not everything["value"]:
        yield say("No value of the uncertain inputs is seen to change the choice, so do not wait to learn them.")
    else:
        yield say(
            "At {price}, knowing every uncertain input would change the choice in {share:.0%} of the draws, and is "
            "worth {money}.",
            price=run.per_unit(everything["willingness_to_pay"]),
            share=everything["change_share"],
            money=run.money(everything["value"]),
        )
        most = inputs[0] | {"money": run.money(inputs[0]["value"])}
        best = say("The one most worth finding out is {input}, at {money}.", **most)
        yield best if most["value"] else say("No single input would change it.")


def _notes(run: Valuation) -> Iterator[Note]:
    yield from run.counting_notes()
    plans = [name for name, each in run.traits.items() if each.is_optimised]
    if plans and not run.is_planned_for_value():
        yield note(
            "The objective of {plans} is {metric}. To plan for value for money, set objective=net_benefit and "
            "scenario.costs.willingness_to_pay.",
            plans=plans,
            **run.fields,
        )
    products = run.scenario.treatments.items()
    if free := [name for name, own in products if "." not in name and not (own.price or own.delivery_cost)]:
        yield warning("nothing is paid for {products}; give a price or a delivery_cost.", products=free)
    if (count := run.manifest["replicates"]) < _ENOUGH_DRAWS:
        yield warning("{count} draws leave the shares rough, and can miss an input. Set replicates=1000.", count=count)


def _sections(run: Valuation) -> Iterator[Section]:
    text = say(
        "Further right is more health, and further up is more money. Any dotted line is the willingness to pay. A "
        "hollow marker is a policy that no willingness to pay would choose. The slope of each part of the frontier is "
        "an incremental ratio."
    )
    yield Section(say("The cost-effectiveness plane"), text, figure=("plane", partial(_plane, run)))
    # A curve over the willingness to pay would be a single point if only one was tried.
    levels, table = run["economics"]["willingness_to_pay"].n_unique(), None
    if run.threshold is not None:
        columns: dict[str, Cell] = {
            say("policy"): "{policy}",
            say("net benefit at {money}", money=run.money(run.threshold)): amount_cell("net_benefit"),
            say("95% interval"): lambda row: span(row["ci_low"], row["ci_high"], amount),
            say("best in"): "{best_share:.0%}",
            say("with chance averaged out"): "{best_share_without_chance:.0%}",
        }
        rows = run["economics"].filter(willingness_to_pay=run.threshold)
        table = Table.of(rows.sort("net_benefit", descending=True), columns)
    text = say(
        "Net benefit is health, valued at the willingness to pay, less spending. Choose by the highest mean. The "
        "policy that is best most often may be another, and that share includes the epidemic's own chance. Any band "
        "is a 95% interval."
    )
    figure = ("acceptability", partial(_curves, run)) if levels > 1 else None
    yield Section(say("Net benefit and acceptability"), text, table, figure)
    if len(run["information"]) > levels:
        rows = _information_at(run)[:_MOST_INPUTS_LISTED]
        columns = {
            say("input"): lambda row: say("all the inputs") if row["input"] == ALL_INPUTS else row["input"],
            say("worth ({currency})", **run.fields): amount_cell("value"),
            say("standard error"): amount_cell("error"),
            say("would change the choice in"): "{change_share:.0%}",
        }
        text = say(
            "The most that it is worth paying to know an input exactly before choosing. The epidemic's own chance "
            "cannot be learnt, and is averaged out. The table is for {price}.",
            price=run.per_unit(rows["willingness_to_pay"][0]),
        )
        figure = ("information", partial(_information, run)) if levels > 1 else None
        yield Section(say("What is worth finding out"), text, Table.of(rows, columns), figure)


def _plane(run: Valuation) -> Figure:
    """Draw each replicate against the baseline, and beside that the means with the frontier."""
    figure, (cloud, means) = style.panels(columns=2, height=4.2)
    frontier, looks = run["frontier"], _looks(run)
    baseline = Valued.of(run["outcomes"], run.baseline, run.effect)
    points = frontier.with_columns(
        x=baseline.effect.mean() - pl.col("effect"), y=pl.col("spending") - baseline.spending.mean()
    )
    hull = points.filter(status=ON_FRONTIER)
    means.plot(hull["x"], hull["y"], color="black", lw=1, label=say("frontier"))
    for name, x, y, status in points.select("policy", "x", "y", "status").rows():
        own = Valued.of(run["outcomes"], name, run.effect)
        averted, extra = (baseline.effect - own.effect)[:_MOST_DOTS], (own.spending - baseline.spending)[:_MOST_DOTS]
        cloud.plot(averted, extra, ls="", ms=3.5, alpha=0.4, mew=0, **looks[name])
        fill = looks[name]["color"] if status == ON_FRONTIER else "none"
        means.plot(x, y, ls="", ms=7, mfc=fill, mew=1.5, label=f" {style.short(name, 24)}", **looks[name])
    for axes, title in ((cloud, say("Each replicate")), (means, say("Means"))):
        axes.axhline(0, color=style.GREY, lw=0.5)
        axes.axvline(0, color=style.GREY, lw=0.5)
        axes.set(title=title, xlabel=say("{units} averted, against {baseline}", **run.fields))
        style.shorten_large_numbers(axes)
    if run.threshold:
        limits = {"xlim": cloud.get_xlim(), "ylim": cloud.get_ylim()}
        cloud.axline((0, 0), slope=run.threshold, color="black", ls=":", lw=1)
        cloud.set(**limits)
    cloud.set_ylabel(say("extra spending ({currency})", **run.fields))
    style.legend_beside(means)
    return figure


def _curves(run: Valuation) -> Figure:
    """Draw each policy's net benefit, and its share of being the best, against willingness to pay."""
    figure, (benefit, shares) = style.panels(columns=2, height=4)
    table = run["economics"]
    for name, look in _looks(run).items():
        own = table.filter(policy=name)
        levels = own["willingness_to_pay"]
        benefit.plot(levels, own["net_benefit"], ms=3, **look)
        benefit.fill_between(levels, own["ci_low"], own["ci_high"], color=look["color"], alpha=0.15, lw=0)
        shares.plot(levels, 100 * own["best_share"], ms=3, label=f" {style.short(name, 24)}", **look)
    best = table.filter(pl.col("net_benefit") == pl.max("net_benefit").over("willingness_to_pay"))
    ring: dict[str, Any] = {"color": "black", "ms": 7, "mfc": "none", "mew": 0.7, "label": say("highest mean")}
    shares.plot(best["willingness_to_pay"], 100 * best["best_share"], "o", **ring)
    benefit.set(title=say("Net benefit over {baseline}", **run.fields), ylabel=run.fields["currency"])
    shares.set(title=say("Acceptability"), ylabel=say("replicates in which it is best (%)"), ylim=(-3, 103))
    for axes in (benefit, shares):
        _over_willingness(axes, run, table["willingness_to_pay"])
    style.legend_beside(shares)
    return figure


def _information(run: Valuation) -> Figure:
    """Draw the value of knowing all the inputs, and each of those that are worth most, against willingness to pay."""
    figure, (axes,) = style.panels(height=3.8)
    table = run["information"]
    ranked = table.filter(pl.col("input") != ALL_INPUTS).sort("value", descending=True, maintain_order=True)["input"]
    shown = [ALL_INPUTS, *ranked.unique(maintain_order=True)[:_MOST_INPUTS_DRAWN]]
    for name, colour in zip(shown, ("black", *style.COLOURS), strict=False):
        own = table.filter(input=name)
        label = say("all the inputs") if name == ALL_INPUTS else f" {style.short(name)}"
        axes.plot(own["willingness_to_pay"], own["value"], "o-", color=colour, ms=3, label=label)
    axes.set_ylabel(say("value of perfect information ({currency})", **run.fields))
    _over_willingness(axes, run, table["willingness_to_pay"])
    style.legend_beside(axes)
    return figure


def _looks(run: Valuation) -> dict[str, dict[str, Any]]:
    """Return the colour and the marker that each policy has in every figure."""
    looks = zip(run.policies, itertools.cycle(style.COLOURS[:-1]), itertools.cycle(_MARKERS))
    return {name: {"color": colour, "marker": marker} for name, colour, marker in looks}


def _over_willingness(axes: Axes, run: Valuation, levels: pl.Series) -> None:
    """Label the axis of willingness to pay, and mark the threshold and each value at which the best policy changes."""
    if run.threshold is not None:
        axes.axvline(run.threshold, color="black", ls=":", lw=1, label=say("willingness to pay"))
    switches = run["frontier"].filter(pl.col("icer").is_between(min(levels), max(levels)), status=ON_FRONTIER)
    for policy, ratio in switches.select("policy", "icer").rows():
        label = say("{policy} from {ratio}", policy=style.short(policy, 24), ratio=about(ratio))
        axes.axvline(ratio, color=_looks(run)[policy]["color"], ls="--", lw=1, label=f" {label}")
    axes.set_xlabel(say("{currency} per {unit} averted", **run.fields))
    style.shorten_large_numbers(axes)
    # The best policy may change at a small share of the largest value that is drawn.
    least = min(levels.filter(levels > 0), default=1.0)
    if max(levels) > _WIDEST_EVEN_SCALE * least:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(least)), linscale=0.4)
        axes.set_xlim(0, 1.2 * max(levels))
        # The scale's own labels are mathematics, which the style draws as plain text.
        axes.xaxis.set_major_formatter(style.ShortNumbers())
