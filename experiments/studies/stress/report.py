"""What a stress test adds to the evidence: why the replay differs from the equations, and how the outbreak spreads."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from doseplan.experiments.analysis.seeding import DIES_OUT, small_outbreak
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.evidence import evidence_report
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import amount, saved
from doseplan.messages import Note, local, note, say
from doseplan.simulate.course import ROUTES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAUSES = {
    "chance": (note("chance"), note("who happens to infect whom")),
    "rule_breakers": (note("rule breakers"), note("some people travel despite a ban")),
    "fatigue_per_day": (note("fatigue"), note("more people travel as time goes on")),
    "refusal": (note("refusal"), note("some people never take the vaccine")),
    "missed_appointments": (note("missed appointments"), note("clinics give only a part of the doses on hand")),
    "poor_adherence": (note("poor adherence"), note("patients do not finish the drug, so it works less often")),
    "contact_swing": (note("swings in contact"), note("each region's contacts rise and fall at random")),
    "activity_spread": (note("uneven activity"), note("a few people have many more contacts than the rest")),
    "caution": (note("caution"), note("people meet fewer others where many cases are reported")),
    "risk_compensation": (note("risk compensation"), note("the vaccinated take more risks")),
    "forecast_error": (note("forecast error"), note("the epidemic is one of many possible ones, and not their mean")),
    "lockdown_ignored": (note("lockdown ignored"), note("people keep a lockdown only in part")),
    "lockdown_fatigue_per_day": (note("lockdown fatigue"), note("people tire of a lockdown")),
    "late_deliveries": (note("late deliveries"), note("some shipments arrive days late")),
    "short_deliveries": (note("short deliveries"), note("a part of some shipments is lost")),
    "spoilage_per_day": (note("spoilage"), note("a little of each region's stock spoils every day")),
    "shelf_days": (note("expiry"), note("doses expire if they are not used in time")),
    "clinic_capacity": (note("full clinics"), note("a region can give only so many doses a day")),
    "drift_to_pro_rata": (note("drift to pro rata"), note("officials share some doses by population after all")),
    "late_lots_days": (note("late lots"), note("a lot comes after its date, and its campaigns wait")),
    "slow_teams": (note("slow teams"), note("teams reach fewer people a day than planned")),
    "low_turnout": (note("low turnout"), note("fewer people come to a campaign than planned")),
    "unreported": (note("under-reporting"), note("only a part of the cases is reported")),
    "reporting_delay_days": (note("late reports"), note("cases are reported days after onset")),
    "households": (note("households"), note("much of the spread is at home")),
    "network": (note("a network"), note("much of the spread is between lasting contacts")),
    "dispersion": (note("superspreading"), note("a few cases cause most infections")),
    "clustering": (note("clustering"), note("those who refuse or break rules are in touch with each other")),
    "tracing": (note("tracing"), note("contacts are traced; each later behaviour is added to that")),
    "uncertain": (note("uncertain inputs"), note("the true values differ from those that were planned for")),
    "samples": (note("sampled inputs"), note("the true values differ from those that were planned for")),
    "interaction": (note("interaction"), note("what the behaviours do together and not alone")),
    "sampling_error": (note("sampling error"), note("the luck of these replicates, which more of them shrink")),
}
"""The name and the meaning of each source in gap.csv."""
_WHERE = {
    "community": note("in the community"),
    "travel": note("by travel"),
    "reservoir": note("through the reservoir"),
    "household": note("at home"),
    "network": note("along the network"),
}
_MOST_POLICIES_DRAWN = 4
_DRAWN_SHARE = 0.995
"""The axes end where this share of the cases, or of the generation times, has been drawn."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=stress."""
    title = say("Stress test: {name}", name=run.scenario.name)
    report = evidence_report(run, title, *_gap_section(run), *_spread_sections(run))
    return replace(report, notes=[*report.notes, *_spread_notes(run)])


def _gap_section(run: ReportedRun) -> Iterator[Section]:
    if "gap" not in run:
        return
    gap = run["gap"]
    text = say(
        "How chance, and then each behaviour alone, changes the gain of {policy} in {metric}, in percentage points.",
        **run.fields,
    )
    behaviours = gap.filter(~pl.col("source").is_in(["chance", "interaction", "sampling_error"]), pl.col("ci_high") < 0)
    for source in behaviours.sort("change_pct")["source"][:1]:
        text += " " + say(
            "Of the behaviours, {name} takes most from it. study=breakeven finds the level that ends it.",
            name=CAUSES[source][0],
        )
    if "sampling_error" not in gap["source"]:
        text += " " + say("Any interaction holds the sampling error too.")
    elif len(gap.filter(pl.col("ci_low") * pl.col("ci_high") > 0, source="sampling_error")):
        text += " " + say(
            "More is left than sampling usually explains, so chance and the behaviours may also act together."
        )
    rows = [
        [local(points, "+.3f"), "{}: {}".format(*CAUSES[source])]
        for source, points in gap.select("source", "change_pct").rows()
    ]
    table, figure = Table([say("points"), say("cause")], rows), ("gap", partial(_waterfall, run))
    yield Section(say("Why the replay differs from the equations"), text, table, figure)


def _waterfall(run: ReportedRun) -> "Figure":
    """Draw the gain by the equations and the gain in the replay, with a step between them for each cause."""
    from doseplan import style

    main = run.main_gain
    steps = run["gap"].fill_null(np.nan)
    changes = steps["change_pct"].to_numpy()
    lines = np.arange(1, len(steps) + 1)
    ends = main["deterministic_gain_pct"] + np.cumsum(changes)
    figure, (axes,) = style.panels(height=style.height_for(len(steps) + 2) + 0.4)
    axes.barh([0, len(steps) + 1], [main["deterministic_gain_pct"], main["gain_pct"]], color=style.GREY)
    axes.barh(lines, changes, left=ends - changes, color=[style.BLUE if each > 0 else style.RED for each in changes])
    axes.errorbar(ends, lines, xerr=steps["ci_high"].to_numpy() - changes, fmt="none", color="black", lw=0.8)
    style.name_rows(axes, [say("equations"), *(str(CAUSES[source][0]) for source in steps["source"]), say("replay")])
    axes.axvline(0, color="black", lw=0.6)
    axes.set_xlabel(say("{saved} (%), with each step's 95% interval", saved=saved(run.objective)))
    return figure


def _spread_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield the main findings of the tables `transmission` and `outbreak`, where there are any."""
    for row in run["transmission"].to_dicts() if "transmission" in run else ():
        if row["policy"] == run.baseline and row["followed_cases"]:
            routes = [f"{row[f'{route}_share']:.0%} {_WHERE[route]}" for route in _routes(run)]
            yield note("Under {policy} a case infects {secondary_cases:.2f} others on average.", **row)
            if row["k"] is None:
                yield note("The number that a case infects varies no more than by chance.")
            else:
                yield note(
                    "The number that a case infects has k = {k:.2g}. A lower k means more superspreading.", **row
                )
            yield note("Under {policy}, infections are {routes}.", routes=routes, **row)
        if row["doses_to_traced"]:
            yield note(
                "{policy} gives {doses} doses to traced contacts on average. The equations have no contacts, so their "
                "figures, schedule and shipments for it are those of its other rule.",
                policy=row["policy"],
                doses=amount(row["doses_to_traced"]),
            )
    if "outbreak" in run and (dying := run["outbreak"].filter(event=DIES_OUT))["chance"].sum():
        chances = [say("{chance:.0%} under {policy}", **row) for row in dying.to_dicts()]
        yield note("The outbreak dies out while it is small in some replicates: {chances}.", chances=chances)


def _spread_sections(run: ReportedRun) -> Iterator[Section]:
    """Yield a section for each of those two tables."""
    if "outbreak" in run:
        rows = []
        for (_, region), own in run["outbreak"].group_by("event", "region", maintain_order=True):
            event = say("it reaches {region}", region=run.label(str(region))) if region else say("it dies out")
            rows.append(
                [event, *(say("{chance:.0%} ({ci_low:.0%} to {ci_high:.0%})", **row) for row in own.to_dicts())]
            )
        text = say(
            "The share of replicates, with its 95% interval. An outbreak has died out if nobody is infected at the "
            "horizon and it has had fewer than {few} infections. It reaches a region that starts without it if anyone "
            "there is infected. These chances are the real ones only if each agent is one person.",
            few=amount(small_outbreak(run.manifest["replay"])),
        )
        yield Section(say("Dying out and spreading"), text, Table([say("the chance that"), *run.policies], rows))
    if "transmission" in run and (table := run["transmission"])["followed_cases"].sum():
        columns = {
            say("policy"): "{policy}",
            say("secondary cases"): "{secondary_cases:.2f}",
            "k": "{k:.2g}",
            say("caused by the top fifth"): "{top_fifth_share:.0%}",
            say("generation time (days)"): "{generation_days:.1f}",
        } | {str(_WHERE[route]): "{" + route + "_share:.0%}" for route in _routes(run)}
        text = say(
            "Secondary cases and generation times are those of the cases infected in the first {days:.0f} days, "
            "followed to the horizon. The smaller k is, the more a few cases do most of the spreading. The shares by "
            "route are of all infections.",
            days=table["followed_days"][0],
        )
        if "reservoir" in _routes(run):
            text += " " + say("An infection through the reservoir is nobody's secondary case.")
        figure = "transmission", partial(_spread_figure, run)
        yield Section(say("Who infects whom"), text, Table.of(table, columns), figure)


def _routes(run: ReportedRun) -> list[str]:
    return [route for route in ROUTES if run["transmission"][f"{route}_share"].sum()]


def _spread_figure(run: ReportedRun) -> "Figure":
    """Draw the secondary cases, the generation times and the routes of the first few policies."""
    from doseplan import style

    figure, (cases, times, routes) = style.panels(1, 3)
    table = run["transmission"].head(_MOST_POLICIES_DRAWN)
    is_drawn = pl.col("share").cum_sum() - pl.col("share") < _DRAWN_SHARE
    for policy, colour in zip(table["policy"], style.COLOURS, strict=False):
        own = run["secondary_cases"].filter(policy=policy).filter(is_drawn)
        cases.plot(own["secondary_cases"], 100 * own["share"], "o-", ms=3, color=colour, label=style.short(policy))
        daily = run["generation_times"].filter(policy=policy).filter(is_drawn)
        by_day = np.bincount(daily["days"].to_numpy().astype(int), daily["share"].to_numpy(), minlength=1)
        times.stairs(100 * by_day, color=colour)
    cases.set(
        title=say("Secondary cases"), xlabel=say("others infected by one case"), ylabel=say("% of cases"), yscale="log"
    )
    cases.yaxis.set_major_formatter("{x:g}")
    cases.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    cases.legend()
    times.set(title=say("Generation times"), xlabel=say("days from one infection to the next"), ylabel=say("% a day"))
    lines, left = range(len(table)), np.zeros(len(table))
    for route, colour in zip(_routes(run), (style.GREY, style.SKY, style.RED, "#F0E442", "#BBBBBB"), strict=False):
        shares = 100 * table[f"{route}_share"].fill_null(0).to_numpy()
        routes.barh(lines, shares, left=left, color=colour, label=str(_WHERE[route]))
        left = left + shares
    style.name_rows(routes, table["policy"], 16)
    routes.set(title=say("Routes"), xlabel=say("% of infections"), xlim=(0, 100))
    style.legend_beside(routes)
    return figure
