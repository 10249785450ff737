"""The words and the figure for how many doses are worth buying."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.analysis.money import product_of
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.valuation import Valuation
from doseplan.experiments.report.wording import Cell, amount, amount_cell, span
from doseplan.messages import say


def report(stored: ReportedRun) -> Report:
    """Return the report of study=supply."""
    run, table, product = Valuation(stored), stored["supply"], product_of(stored.scenario, stored.study["product"])
    price, own = run.scenario.treatments[product].price, table.filter(policy=run.examined)
    best, fields = _best(own), run.fields
    columns: dict[str, Cell] = {
        say("doses"): amount_cell("doses"),
        say("times the supply"): "{multiple:g}",
        say("{units} averted", **fields): amount_cell("effect_averted"),
        say("by 1,000 more doses"): lambda row: amount(1000 * row["averted_per_extra_dose"]),
    }
    if run.threshold is not None:
        columns[say("break-even price ({currency})", **fields)] = amount_cell("break_even_price")
        columns[say("95% interval")] = lambda row: span(row["price_ci_low"], row["price_ci_high"], amount)
    action, why, would_change = _advice(own, price, run)
    today, none = say("today's supply"), say("a supply of no doses")
    other = say("a supply of {doses} doses", doses=amount(best["doses"])) if best["multiple"] else none
    names = [today, none] if best["multiple"] == 1 else [other, today]
    caption = say("What {policy} achieves with each supply, within the {days:.0f} days planned.", **fields)
    text = say(
        "Each policy is made afresh for each supply of {product}, and a band is a 95% interval. The break-even price "
        "is what the doses of one step bring each, in health and in care saved, less their delivery. Above that "
        "price, they are not worth buying.",
        product=product,
    )
    report = study_report(
        run,
        say("How many doses are worth buying: {scenario}", **fields),
        action,
        reasons_at_stake(run, why=why, names=names, would_change=would_change),
        Table.of(own[1:], columns, caption),
        [Section(say("Health against supply"), text, figure=("supply", partial(_figure, table, price, run)))],
        verdict=" ".join(filter(None, [action, why, would_change])),
        more={say("The simple rule"): " ".join(_against_baseline(table, run))},
        notes=run.counting_notes(),
        limits=[
            say("More supply arrives on the same days as the scenario's. Clinics' capacity does not grow with it."),
            say("Every dose that is supplied is paid for, used or not, and that price is not discounted."),
            say("A break-even price is the mean over a step between two levels. Closer study.multiples narrow it."),
        ],
        policies=run.policies,
    )
    return replace(report, is_table_whole=True)


def _best(own: pl.DataFrame) -> dict[str, Any]:
    """Return a policy's row for the supply that is best to buy, or else for today's."""
    return own.filter("best" if "best" in own.columns else pl.col("multiple") == 1).row(0, named=True)


def _advice(own: pl.DataFrame, price: float, run: Valuation) -> tuple[str, str, str]:
    """Return what to buy, why, and what would change that."""
    best = _best(own)
    # The margin is the step above today's supply, or the one up to it if no more was tried.
    before, margin = own[min(own["multiple"].to_list().index(1), len(own) - 2) :][:2].to_dicts()
    fields = run.fields | {"doses": amount(best["doses"]), "averted": amount(best["effect_averted"])}
    if run.threshold is None:
        fields["more"] = amount(1000 * margin["averted_per_extra_dose"])
        action = say("Today's {doses} doses avert {averted} {units}, and at the margin 1,000 avert {more}.", **fields)
        return action, "", say("Give study.willingness_to_pay to find the price at which they stop being worth it.")
    fields |= {"price": run.money(price), "worth": run.per_unit(run.threshold), "multiple": best["multiple"]}
    if not best["multiple"]:
        why = say("At no supply that was tried is the health that it brings worth what it costs.")
        return say("At {price} a dose and {worth}, buy no doses.", **fields), why, _first_price(own, run)
    action = say("At {price} a dose and {worth}, buy {doses} doses.", **fields)
    if best["multiple"] == own["multiple"][-1]:
        action = say("At {price} a dose and {worth}, buy at least {doses} doses, the most that was tried.", **fields)
    why = say("That is {multiple:.0%} of today's supply, and averts {averted} {units} against buying none.", **fields)
    turn = say(
        "Between {fewer} and {more} doses, the break-even price of one more is {money} (95% interval {span}).",
        fewer=amount(before["doses"]),
        more=amount(margin["doses"]),
        money=run.money(margin["break_even_price"]),
        span=span(margin["price_ci_low"], margin["price_ci_high"], amount),
    )
    if margin["break_even_price"] <= 0:
        turn += " " + say("So it is not worth giving even if it is free.")
    return action, why, turn


def _first_price(own: pl.DataFrame, run: Valuation) -> str:
    """Return a sentence on the highest price at which any supply is better than none."""
    # A supply is worth the sum of its steps, each of which is its doses times their break-even price.
    worth = (own["break_even_price"] * own["doses"].diff()).cum_sum() / own["doses"]
    if (price := max(worth.drop_nulls())) <= 0:
        return say("Doses are not worth giving even if they are free, unless health is valued more highly.")
    return say("Some doses would be worth buying at a price below {price}.", price=run.money(price))


def _against_baseline(table: pl.DataFrame, run: Valuation) -> Iterator[str]:
    """Yield what the simple rule would do with today's supply, and how much of it would be worth buying."""
    if run.examined == run.baseline:
        return
    today = dict(table.filter(multiple=1).select("policy", "effect_averted").rows())
    fields = run.fields | {"own": amount(today[run.examined]), "other": amount(today[run.baseline])}
    yield say("With today's supply, {policy} averts {own} {units}, and {baseline} averts {other}.", **fields)
    if run.threshold is not None:
        doses = amount(_best(table.filter(policy=run.baseline))["doses"])
        yield say("Under {baseline}, the best amount to buy is {doses} doses.", doses=doses, **fields)


def _figure(table: pl.DataFrame, price: float, run: Valuation) -> Figure:
    """Draw the health gained at each supply, and beside it what the doses of each step are worth."""
    figure, (gained, worth) = style.panels(columns=2, height=4)
    is_priced = run.threshold is not None
    for name in run.policies:
        own = {column.name: column.to_numpy() for column in table.filter(policy=name)}
        (line,) = gained.plot(own["doses"], own["effect_averted"], "o-", ms=4)
        band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.15, "lw": 0}
        gained.fill_between(own["doses"], own["ci_low"], own["ci_high"], **band)
        steps = own["break_even_price"] if is_priced else 1000 * own["averted_per_extra_dose"]
        label = f" {style.short(name, 24)}"
        worth.stairs(steps[1:], own["doses"], baseline=None, color=line.get_color(), lw=1.5, label=label)
        if is_priced:
            worth.stairs(own["price_ci_high"][1:], own["doses"], baseline=own["price_ci_low"][1:], fill=True, **band)
    if is_priced:
        worth.axhline(price, color="black", ls="--", lw=1, label=say("the price"))
    for axes in (gained, worth):
        axes.axvline(table.filter(multiple=1)["doses"][0], color="black", ls=":", lw=1, label=say("today's supply"))
        axes.set_xlabel(say("doses supplied"))
        style.shorten_large_numbers(axes)
    gained.set(title=say("Health gained"), ylabel=say("{units} averted", **run.fields))
    averted = say("{units} averted by 1,000 doses", **run.fields)
    worth.set_ylabel(say("break-even price ({currency})", **run.fields) if is_priced else averted)
    worth.set(title=say("What one more dose is worth"))
    style.legend_beside(worth)
    return figure
