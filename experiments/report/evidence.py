"""The evidence behind a decision: each policy's gain by the equations and, after a replay, on simulated people."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from doseplan.control.plan import UNFINISHED
from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.analysis.tables import DIRECT, EVERYONE, ROUNDING_PCT, SCENARIO, by_policy
from doseplan.experiments.report.answer import shared_limits
from doseplan.experiments.report.content import Report, Section, Table, drawn_later
from doseplan.experiments.report.replay_notes import replay_notes, rule_warnings
from doseplan.experiments.report.reported_run import MOST_LINES, ReportedRun
from doseplan.experiments.report.this_week import shipments_section
from doseplan.experiments.report.wording import (
    Cell,
    amount,
    amount_cell,
    change,
    gain_cell,
    interval_of,
    less_or_more,
    pct,
    saved,
    span_cell,
    verdict_columns,
    verdict_word,
    words,
)
from doseplan.messages import Note, listed, note, say


def evidence_report(run: ReportedRun, title: str, *sections: Section) -> Report:
    """Return the report of a study that advises, without its opening. Its own `sections` follow those on the gains."""
    is_replayed = "outcomes" in run
    return Report(
        title=title,
        verdict=_in_the_replay(run) if run.main_gain.get("verdict") else _by_the_equations(run),
        table=_gains_table(run) if is_replayed else _totals_table(run),
        notes=[*_ages_and_places(run), *(replay_notes(run) if is_replayed else ()), *rule_warnings(run)],
        sections=[
            *shipments_section(run),
            *_courses(run),
            *(_gains(run) if is_replayed else ()),
            *sections,
            *(_equity_and_risk(run) if is_replayed else ()),
            *_groups(run),
            *_solves(run),
        ],
        limits=shared_limits(run),
    )


def _by_the_equations(run: ReportedRun) -> str:
    """Return a sentence on the examined policy's gain, if it was not replayed."""
    if abs(gain_pct := run.main_gain.get("deterministic_gain_pct") or 0) < ROUNDING_PCT:
        return say("By the equations, there is no difference in {metric} from {baseline} to report.", **run.fields)
    return say(
        "By the equations, {policy} has {change} than {baseline}, if everyone does as planned.",
        change=less_or_more(gain_pct, run.objective),
        **run.fields,
    )


def _in_the_replay(run: ReportedRun) -> str:
    """Return a sentence on the examined policy's gain. It names a winner only if that is the advised policy."""
    row, metric, values = run.main_gain, run.objective, dict(run.fields)
    expected, is_advised = row["deterministic_gain_pct"], run.decision and run.decision.policy == run.examined
    if row["tie_share"] == 1:
        return say(
            "{policy} and {baseline} have the same {metric} in every replicate, so nothing tells them apart.", **values
        )
    if row["gain_pct"] is None:
        found = say("{amount} {metric} on average, against none", amount=amount(-row["gain"]), metric=words(metric))
    else:
        found = less_or_more(row["gain_pct"], metric) + f" ({interval_of(row, metric)})" * (row["ci_low"] is not None)
        by_equations = less_or_more(expected, metric) if expected else say("no difference")
        found = say("{found}, where the equations give {expected}", found=found, expected=by_equations)
    values |= {"found": found, "negligible": pct(run.setup["negligible_pct"]), "needed": row["replicates_needed"]}
    if row["verdict"] == "better" and not is_advised:
        return say("{policy} is not advised, though against {baseline} in the replay it has {found}.", **values)
    if row["verdict"] in ("worse", "negligible") and is_advised:
        return say("{policy} is advised, and against {baseline} in the replay it has {found}.", **values)
    if row["verdict"] == "better" and (expected or 0) > 0:
        return say("{policy} still beats {baseline}: in the replay it has {found}.", **values)
    if row["verdict"] == "better":
        return say("{policy} beats {baseline}: in the replay it has {found}.", **values)
    if row["verdict"] == "worse":
        return say("{baseline} is the better choice of the two: in the replay {policy} has {found}.", **values)
    if row["verdict"] == "negligible":
        return say("{baseline} is good enough: {policy} is within {negligible} of it, with {found}.", **values)
    if row["replicates_needed"]:
        return say(
            "Whether {policy} beats {baseline} is unresolved: it has {found}; about {needed:,} replicates would settle "
            "a gain of that size.",
            **values,
        )
    return say("Whether {policy} beats {baseline} is unresolved: it has {found}; more replicates are needed.", **values)


def _gains_table(run: ReportedRun) -> Table:
    """Return each policy's gain over the baseline in the objective, by each kind of evidence."""
    columns: dict[str, Cell] = {
        say("policy"): lambda row: run.marked(row["policy"]),
        say("in the replay"): gain_cell("gain_pct"),
        say("in nine of ten"): span_cell("gain_p05", "gain_p95"),
        say("verdict"): lambda row: verdict_word(row["verdict"]),
        say("by the equations"): gain_cell("deterministic_gain_pct"),
    }
    caption = say(
        "Each policy's {metric} against {baseline}. The replay simulates many epidemics, with people as they behave, "
        "and a verdict is on its mean alone. The equations have one epidemic, in which everyone does as planned.",
        **run.fields,
    )
    if "comparisons" in run and len(direct := run["comparisons"].filter(evidence=DIRECT, metric=run.objective)):
        gains = dict(direct.filter(world=SCENARIO, axis=EVERYONE, against=run.baseline)["policy", "gain_pct"].rows())
        columns[say("direct alone")] = lambda row: change(gains.get(row["policy"]), run.objective)
        caption += " " + say("The last column has no onward transmission either.")
    return Table.of(run["comparison"].filter(metric=run.objective), columns, caption)


def _totals_table(run: ReportedRun) -> Table:
    """Return what each policy leads to by the equations, and for a campaign how that compares with more doses."""
    totals, objective = run["deterministic"], run.objective
    gains = dict(run["comparison"].filter(metric=objective)["policy", "deterministic_gain_pct"].rows())
    columns: dict[str, Cell] = {
        say("policy"): lambda row: run.marked(row["policy"]),
        say("{metric} against {baseline}", **run.fields): lambda row: change(gains.get(row["policy"], 0), objective),
        **{words(metric): run.quantity_cell(metric, metric) for metric in (objective, "cases", "deaths")},
        say("doses given"): amount_cell("doses_given"),
    }
    if "extra_doses" in totals.columns:
        totals = totals.with_columns(fewer_doses=-pl.col("extra_doses").round())
        columns[say("times what pro rata averts")] = "{multiple_of_pro_rata:.2f}"
        columns[say("doses for pro rata to match")] = gain_cell("fewer_doses", "doses", amount)
    caption = say("What each policy leads to in {days:.0f} days, if all goes as expected.", **run.fields)
    return Table.of(totals, columns, caption)


def _ages_and_places(run: ReportedRun) -> Iterator[Note]:
    """Yield a note that splits the plan's gain over pro rata into choosing among groups and choosing among regions."""
    found = dict(run["deterministic"].select("policy", run.objective).rows())
    value = {
        kind: found[name] for name, kind in run.manifest["experiment"]["policies"].items() if isinstance(kind, str)
    }
    ages = next((kind for kind in ("optimal_ages", "oldest_first") if kind in value), None)
    if ages and {"pro_rata", "optimal"} <= value.keys() and len(run.scenario.groups) > 1:
        even, by_age, best = value["pro_rata"], value[ages], value["optimal"]
        yield note(
            "Ages against places, by the equations: choosing who goes first within each region ({policy}) gives "
            "{by_age} than pro_rata, a gain of {first}. Choosing the places as well gives {by_place} than that, a "
            "gain of {second}.",
            policy=ages,
            by_age=less_or_more(percent(even - by_age, even), run.objective),
            first=amount(even - by_age),
            by_place=less_or_more(percent(by_age - best, by_age), run.objective),
            second=amount(by_age - best),
        )


def _figure(name: str, run: ReportedRun, drawing: str | None = None) -> Any:
    """Return a section's figure, by its function in figures.py."""
    return name, drawn_later("figures", drawing or name, run)


def _courses(run: ReportedRun) -> Iterator[Section]:
    """Yield the sections on the doses and the epidemic over time."""
    scenario, schedule = run.scenario, run["schedule"]
    own, other = (amount(float(schedule.filter(policy=name)["doses"].sum())) for name in (run.examined, run.baseline))
    values = run.fields | {"doses": run.doses, "own": own, "other": other}
    text = say("By the equations, {policy} sends {own} {doses} in all, and {baseline} sends {other}.", **values)
    if run.examined in run.policies and "outcomes" in run:
        text += " " + say(
            "The last panel has the gain in each of the {runs:,} simulated epidemics, or replicates, in which both "
            "meet the same luck.",
            runs=run.manifest["replicates"],
        )
    yield Section(say("Schedules and epidemic"), text, figure=_figure("overview", run))
    if scenario.has_later_doses:
        doses = [name for name, product in scenario.treatments.items() if product.kind == "vaccine"]
        sent = schedule.group_by("policy", "treatment").agg(pl.sum("doses"))
        rows = [
            [policy, *(amount(round(sent.filter(policy=policy, treatment=name)["doses"].item())) for name in doses)]
            for policy in run["deterministic"]["policy"]
        ]
        table = Table([say("policy"), *(say("doses of {product}", product=name) for name in doses)], rows)
        text = say("By the equations. The figure shows when and where {policy} sends each dose.", **values)
        yield Section(say("First and later doses"), text, table, _figure("doses", run, "dose_mix"))
    if len(scenario.regions) > MOST_LINES and scenario.treatments and not scenario.campaigns:
        text = say("The {doses} that {policy} sends each region, as a multiple of its share by population.", **values)
        yield Section(say("Every region's doses"), text, figure=_figure("allocation", run))
    if scenario.lockdown:
        text = say("By the equations. A policy that does not set activity lets it reopen at once.")
        yield Section(say("Lockdown"), text, figure=_figure("activity", run))


def _gains(run: ReportedRun) -> Iterator[Section]:
    """Yield the section on the replay's gains in people and money."""
    table = run["comparison"].drop_nulls("verdict").filter(pl.col("metric").is_in([run.objective, "cases", "deaths"]))
    columns: dict[str, Cell] = {
        say("policy"): "{policy}",
        say("metric"): lambda row: words(row["metric"]),
        say("mean"): lambda row: change(row["gain"], row["metric"], partial(run.quantity, metric=row["metric"])),
        say("in nine of ten"): span_cell("gain_range_low", "gain_range_high", show=amount),
        say("wins"): "{win_share:.0%}",
        **verdict_columns(),
    }
    text = say(
        "Each policy against {baseline}, for the real population. The interval is that of the mean, in percent. "
        "Verdicts allow for the number of policies compared.",
        **run.fields,
    )
    if "plain_gain_pct" in table.columns and (table["plain_gain_pct"] != table["gain_pct"]).any():
        text += " " + say(
            "Mean gains are corrected for how lucky these replicates were in swings, deliveries and uncertain inputs, "
            "which narrows their intervals. Ranges and shares of wins are those of single replicates."
        )
    yield Section(say("Gains in people and money"), text, Table.of(table, columns), _figure("gains", run))


def _equity_and_risk(run: ReportedRun) -> Iterator[Section]:
    """Yield the sections on how the replay's outcomes vary between regions and between replicates."""
    columns: dict[str, Cell] = {say("policy"): "{policy}"}
    if len(run.scenario.regions) > 1:
        text, figure = say("The table gives Gini coefficients between regions, per head: 0 is perfect equality."), None
        if run.main_gain.get("verdict"):
            shown = say("The figure has each region's gain under {policy}; left of zero is worse off.", **run.fields)
            text, figure = f"{text} {shown}", _figure("regions", run)
        ginis = {run.doses: "{gini_doses_given:.3f}", words("cases"): "{gini_cases:.3f}"}
        ginis[words("deaths")] = "{gini_deaths:.3f}"
        yield Section(say("Who gains and who loses"), text, Table.of(run["equity"], columns | ginis), figure)
    columns |= {
        say("mean {metric}", **run.fields): run.quantity_cell("mean"),
        say("mean of the worst 5%"): run.quantity_cell("worst_5pct_mean"),
        say("regret"): lambda row: pct(row["regret_pct"]),
        say("is best in"): "{best_share:.0%}",
    }
    text = say(
        "Regret is the excess over the best of these policies in the same replicate. These means are not corrected for "
        "luck, so policies that are close may come in another order."
    )
    yield Section(say("Risk"), text, Table.of(run["summary"].filter(metric=run.objective), columns))
    yield Section(say("By the equations"), "", _totals_table(run), place="end")


def _groups(run: ReportedRun) -> Iterator[Section]:
    """Yield a section with each group's outcome under each policy, if there are several groups."""
    if "deterministic_groups" not in run:
        return
    values = by_policy(run["deterministic_groups"], run.group_metric)
    rows = [[group, *(amount(each[row]) for each in values.values())] for row, group in enumerate(run.scenario.groups)]
    text, figure = say("Each group's {metric}, by the equations.", metric=words(run.group_metric)), None
    if "groups" in run and run.examined in run["groups"]["policy"]:
        text += " " + say("The figure has each group's gain under {policy}, in the replay.", policy=run.examined)
        figure = _figure("groups", run)
    yield Section(say("By group"), text, Table([say("group"), *values], rows), figure)


def _solves(run: ReportedRun) -> Iterator[Section]:
    """Yield a section on each plan: how its solve ended, the independent check, and one more dose's value."""
    rows, show = [], partial(run.quantity, metric=run.objective)
    for name, plan in run.manifest["plans"].items():
        status, ends = f"{plan['status']} ({plan['solver']})", [start["objective"] for start in plan["starts"]]
        if None in ends:
            status = say(
                "{status}; {failed} of its {all} solves did not converge and were left out",
                status=status,
                failed=ends.count(None),
                all=len(ends),
            )
        has_values = (
            plan["status"] not in UNFINISHED and run.manifest["experiment"]["policies"].get(name) != "optimal_ages"
        )
        values = (
            listed([f"{show(value)} ({each})" for each, value in plan[key].items()])
            for key in ("dose_value", "first_dose_value")
        )
        checked = say("{objective}, within {gap:.0e}", objective=show(plan["objective"]), gap=plan["check_gap"])
        rows.append([name, status, checked, *(each if has_values and each else say("n/a") for each in values)])
    text = say(
        "An independent integration checks each solver's {metric}. The value of one more dose is the {saved} within "
        "the {days:.0f} days planned. It is given for a dose that is spread evenly over all those days, and for one "
        "at the start; dose_values.csv has every period.",
        saved=saved(run.objective),
        **run.fields,
    )
    headings = [
        say("plan"),
        say("status"),
        say("check"),
        say("one more dose, over all days"),
        say("one more dose, at the start"),
    ]
    if rows:
        yield Section(say("How the plans were solved"), text, Table(headings, rows), place="end")
