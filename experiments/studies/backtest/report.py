"""The words and the figure for a backtest."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.country.realised import CLOSE_ENOUGH, FEW_CASES
from doseplan.experiments.report.candidates import BACKTEST_LIMITS, FORECAST_ERROR, error_columns, past_gain_columns
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.this_week import shipments_section
from doseplan.experiments.report.wording import about, change, less_or_more, span_cell
from doseplan.messages import Note, note, plural_note, say, warning

_MOST_DRAWN = 5


def report(run: ReportedRun) -> Report:
    """Return the report of study=backtest: each policy's claimed and realised gain, and the forecasts' errors."""
    gains, metric = run["backtest"].filter(pl.col("policy") != "none"), run.objective
    columns = {say("planned on"): "{start}", say("policy"): "{policy}", **past_gain_columns(metric)}
    columns[say("stress test, 5 to 95%")] = span_cell("gain_p05", "gain_p95", metric)
    caption = say(
        "Each policy's {metric} against {baseline}: as it was claimed at the time, and as it turned out.", **run.fields
    )
    method = say(
        "Each plan is made from the reports up to its date, and scored on transmission that is reconstructed from "
        "later reports, allowing for the doses really given. hindsight is the optimum for that transmission. The "
        "direct gain leaves out the infections that each averted one would have caused. A date that is also in "
        "the record may score a little differently there, where fewer of the later reports are read."
    )
    checks = {
        say("planned on"): "{start}",
        **error_columns(),
        say("regions reconstructed"): "{regions_reconstructed_share:.0%}",
    }
    verdict = str(_fared(run["backtest"].filter(policy=run.examined), run))
    if run.decision:
        verdict += " " + say("The advice weighs only the latest few dates, as many as scenario.checks.past_dates sets.")
    figure = "backtest", partial(_figure, run)
    return Report(
        title=say("Backtest: {name}", name=run.scenario.name),
        verdict=verdict,
        table=Table.of(gains, columns, caption),
        notes=list(_notes(run)),
        sections=[
            Section(say("Claimed and realised"), f"{verdict} {method}", figure=figure, place="top"),
            Section(say("The forecast"), str(FORECAST_ERROR), Table.of(run["forecasts"], checks)),
            *shipments_section(run),
        ],
        limits=[
            *map(str, BACKTEST_LIMITS),
            say(
                "A date before the first doses is given the same supply, moved back; after the table's end its last "
                "week goes on."
            ),
            say(
                "A policy that reads reports sees the real ones, scaled by the change that its own doses make to the "
                "cases. Reports that were revised later look cleaner than they did at the time."
            ),
        ],
    )


def _fared(rows: pl.DataFrame, run: ReportedRun) -> Note:
    """Return a note on what one policy realised at the backtest's dates."""
    real = rows["realised_gain_pct"].fill_null(0).to_numpy()
    return plural_note(
        "Planned on {first}, {policy} realised {mean} than {baseline}, or about {size}.",
        "Planned at {count} dates from {first} to {last}, {policy} realised {mean} than {baseline} on average, or "
        "about {size}. It did better at {wins} of them, and at worst it had {worst}.",
        len(rows),
        first=rows["start"][0],
        last=rows["start"][-1],
        policy=rows["policy"][0],
        baseline=run.baseline,
        mean=less_or_more(real.mean(), run.objective),
        size=run.quantity(abs(rows["realised_gain"].to_numpy().mean()), run.objective, about),
        wins=(real > 0).sum(),
        worst=change(real.min(), run.objective),
    )


def _notes(run: ReportedRun) -> Iterator[Note]:
    """Yield notes on each policy's record, and then on the quality of the forecast and of the reconstruction."""
    for (policy,), rows in run["backtest"].filter(pl.col("policy") != "none").group_by("policy", maintain_order=True):
        if policy != run.examined:
            yield _fared(rows, run)
        elif run.decision and run.decision.policy == policy and rows["realised_gain_pct"].sum() < 0:
            yield warning(
                "{policy} lost on average at this backtest's dates. The decision weighs only the last few dates before "
                "the start; raise scenario.checks.past_dates to weigh more.",
                policy=policy,
            )
        if len(held := rows["within_range"].drop_nulls()):
            yield note(
                "The stress test's 5 to 95% range held the gain of {policy} at {held} of {dates} dates, with that gain "
                "taken at the typical share of onward transmission.",
                policy=policy,
                held=held.sum(),
                dates=len(held),
            )
        if failed := rows["failed_solves"].sum():
            yield warning(
                "{failed} of the solves of {policy} failed, and it kept its last plan each time.",
                failed=failed,
                policy=policy,
            )
    if "past_recommendations" in run:
        chosen = run["past_recommendations"].filter("recommended")
        counts = Counter(chosen["policy"]).most_common()
        # Babel does not find a template inside the arguments of another.
        made = [say("{policy} at {dates}", policy=name, dates=count) for name, count in counts]
        yield note(
            "The decision, made at each date from earlier reports ({made}), realised {change} on average.",
            made=made,
            change=less_or_more(float(chosen["realised_gain_pct"].to_numpy().mean()), run.objective),
        )
    error, no_change, share = run["forecasts"].drop("start").mean().row(0)[:3]
    yield note(
        "The forecast of cases had a mean error of {own:.2f}, and 'no change' had {other:.2f}.",
        own=error,
        other=no_change,
    )
    found = note(
        "Replaying the real doses gives back the reported cases, within {close:.0%} or {few} cases, in {share:.0%} of "
        "regions.",
        close=CLOSE_ENOUGH,
        few=FEW_CASES,
        share=share,
    )
    yield replace(found, is_warning=share < 0.9)


def _figure(run: ReportedRun) -> Figure:
    """Draw the claimed and realised gains at each date, with the stress test's range where there is one."""
    gains = run["backtest"].fill_null(np.nan)
    names = [name for name in gains["policy"].unique(maintain_order=True) if name not in ("none", "pro_rata")]
    names = list(dict.fromkeys([run.examined, *names]))[:_MOST_DRAWN]
    figure, (axes,) = style.panels(height=4)
    band = say("stress test, 5 to 95%")
    starts = gains["start"].unique(maintain_order=True).to_list()
    for turn, (name, colour) in enumerate(zip(names, style.COLOURS, strict=False)):
        rows, at = gains.filter(policy=name), np.arange(len(starts)) + 0.14 * (turn - (len(names) - 1) / 2)
        label = f" {style.short(name)}, "
        if rows["gain_p05"].is_not_nan().any():
            axes.vlines(at, rows["gain_p05"], rows["gain_p95"], color="#CCCCCC", lw=5, label=band)
        if rows["claimed_gain_pct"].is_not_nan().any():
            axes.plot(at, rows["claimed_gain_pct"], "o", color=colour, mfc="white", label=label + say("claimed"))
        axes.plot(at, rows["realised_gain_pct"], "o", color=colour, label=label + say("realised"))
    axes.axhline(0, color="black", lw=0.6)
    axes.set_xticks(range(len(starts)), starts, rotation=0 if len(starts) < 8 else 60)
    axes.set(xlabel=say("planned on"), ylabel=run.saving())
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure
