"""The words and the figures for plans of a lockdown."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.figures import lockdown_courses
from doseplan.experiments.report.replay_notes import who_suffers_more
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, amount, amount_cell, span
from doseplan.messages import Note, listed, note, say

PACE = note("doses a year per person")


def report(run: ReportedRun) -> Report:
    """Return the report of study=lockdown: where vaccine and lockdown are complements, and any Skiba point."""
    table = run["lockdown"]
    lines = table.partition_by("r0", "value_of_life", maintain_order=True)
    peaks = pl.DataFrame([line.filter("peak", "best").row(0, named=True) | _paces(line) for line in lines])
    count = sum("complements" in line["relation"] for line in lines)
    action = say("The faster the vaccine comes, the less you should lock down.")
    if (table["relation"] == "neither").all():
        action = say("The vaccine's pace does not change how much you should lock down.")
    elif count:
        low, high = (f"{end(peaks['doses_per_year']):.2g}" for end in (min, max))
        pace = low if low == high else say("{low} to {high}", low=low, high=high)
        action = say("Lock down most if the vaccine comes at about {pace} doses a year per person.", pace=pace)
    found = say("In {count} of the {all} settings they are complements at some pace.", count=count, all=len(lines))
    if len(lines) == 1:
        found = say(
            "They are complements at {complements}, and substitutes at {substitutes} (in doses a year per person).",
            **peaks.row(0, named=True),
        )
    meaning = say("Vaccine and lockdown are complements if more vaccine means more lockdown, and substitutes if less.")
    reasons = reasons_at_stake(
        run,
        why=f"{meaning} {found}",
        where=say("This is for the scenario's own pace. Everyone bears the output that a lockdown loses."),
        names=[say("the optimum"), say("pro_rata with no lockdown")],
        sure=say("Each plan is a local optimum, from a light or a hard start."),
        would_change=say(
            "The value of a life and R0 move both the amount of lockdown and its peak; give several as "
            "study.values_of_life and study.r0s. People may tire of a lockdown, and study=stress tests that."
        ),
    )
    columns: dict[str, Cell] = {
        "R0": "{r0:.3g}",
        say("value of a life"): amount_cell("value_of_life"),
        say("pace of most lockdown"): "{doses_per_year:.3g}",
        say("days"): "{lockdown:.1f}",
        say("complements"): "{complements}",
        say("substitutes"): "{substitutes}",
        say("two optima at"): "{twofold}",
    }
    no_tie = note("No Skiba point was found: the light and the hard start give no two plans whose costs can be tied.")
    return study_report(
        run,
        say("Lockdown and vaccine: {scenario}", **run.fields),
        action,
        reasons,
        Table.of(peaks, columns),
        _sections(run, lines),
        more={say("Two equal plans"): str(skiba_note(run))} if "skiba" in run else {},
        notes=skiba_replay_notes(run) if "skiba" in run else [no_tie],
        limits=[say("A second optimum is followed from the slowest pace, until it meets the first.")],
    )


def _sections(run: ReportedRun, lines: list[pl.DataFrame]) -> Iterator[Section]:
    table = run["lockdown"]
    curves = {say("R0 {r0:.3g}, a life at {value_of_life:,.0f}", **each.row(0, named=True)): each for each in lines}
    text = say("Where lockdown rises with the pace, the two are complements, and where it falls, substitutes.")
    yield Section(say("Lockdown against the vaccine's pace"), text, figure=("lockdown", partial(humps, curves)))
    if table["value_of_life"].n_unique() > 1:
        text = say("Each cell is one optimum. Left of the line of peaks, vaccine and lockdown are complements.")
        yield Section(say("Over the value of a life and R0"), text, figure=("lockdown_map", partial(_plane, table)))
    figure = "lockdown_paths", partial(lockdown_courses, run["lockdown_paths"], run.equations.layout.history.infectious)
    if "skiba" in run:
        yield Section(say("Two equally good plans"), str(skiba_note(run)), figure=figure)
    else:
        yield Section(say("The scenario's own plan"), say("By the equations."), figure=figure)


def _paces(line: pl.DataFrame) -> dict[str, str]:
    """Return, in words, the paces at which the best plans have each relation, and those with two optima."""
    best, twofold = line.filter("best"), line.filter(branch="hard")["doses_per_year"]
    found = {"twofold": ", ".join(f"{pace:.3g}" for pace in twofold) or say("nowhere")}
    for relation in ("complements", "substitutes"):
        # Each unbroken run of True starts and ends where the padded list changes value.
        edges = np.flatnonzero(np.diff([0, *(best["relation"][:-1] == relation), 0])).reshape(-1, 2)
        ranges = [span(low, high, "{:.3g}".format) for low, high in best["doses_per_year"].to_numpy()[edges]]
        found[relation] = listed(ranges) or say("no pace tried")
    return found


def skiba_note(run: ReportedRun) -> Note:
    """Return a note on the Skiba point, the setting at which the light and the hard plan cost the same."""
    (light, hard), money = run["skiba"].to_dicts(), run.money
    return note(
        "Skiba point: with R0 {r0:.3g}, {doses_per_year:.3g} doses a year per person and a life valued at {life}, "
        "{lockdown:.1f} days of lockdown and {hard:.1f} days cost the same, {total}.",
        life=money(light["value_of_life"]),
        hard=hard["lockdown"],
        total=money(hard["cost"]),
        **light,
    )


def skiba_replay_notes(run: ReportedRun) -> Iterator[Note]:
    """Yield notes on how the light and the hard plan of the Skiba point fare in the replay."""
    runs = {name: run["skiba_replay"].filter(plan=name) for name in ("light", "hard")}
    expected = dict(run["skiba"].select("plan", "cost").rows())
    yield from who_suffers_more(*(rows["cost"].to_numpy() / expected[name] for name, rows in runs.items()))
    counts = {name: rows["died_out"].sum() for name, rows in runs.items()}
    if any(counts.values()):
        yield note(
            "Of {all} replicates, the epidemic died out by chance in {light} under the light plan, and in {hard} under "
            "the hard one.",
            all=len(runs["light"]),
            **counts,
        )


def humps(lines: Mapping[str, pl.DataFrame]) -> Figure:
    """Draw total lockdown, cost and deaths against the pace, with one line for each labelled table.

    The line follows the cheapest plan at each pace, and a cross marks a local optimum that costs more.
    """
    figure, axes = style.panels(1, 3, height=3.7 + 0.15 * (len(lines) // 3))
    for number, (label, line) in enumerate(lines.items()):
        colour, dashes = style.COLOURS[number % len(style.COLOURS)], ("-", "--", ":")[number // len(style.COLOURS) % 3]
        best, others = line.filter("best"), line.filter(~pl.col("best"))
        # Where the best plan jumps between light and hard, no plan lies in between, so a NaN breaks the line.
        pairs = itertools.pairwise(best["branch"])
        jumps = [at for at, pair in enumerate(pairs, 1) if set(pair) == {"light", "hard"}]
        for each, metric in zip(axes, ("lockdown", "cost", "deaths"), strict=True):
            x, y = (np.insert(best[name].to_numpy(), jumps, np.nan) for name in ("doses_per_year", metric))
            each.plot(x, y, color=colour, ls=dashes, marker=".", label=label)
            each.plot(others["doses_per_year"], others[metric], "x", color=colour, ms=4)
        axes[0].plot(*best.filter("peak").select("doses_per_year", "lockdown"), "*", color=colour, ms=11)
    if len(lines) == 1:
        _shade(axes[0], best)
    for each, title in zip(axes, (say("Days of lockdown (star: the most)"), say("Cost"), say("Deaths")), strict=True):
        each.set(title=title, xlabel=str(PACE), ylim=(0, None))
        style.in_thousands(each)
    style.legend_below(figure, 3)
    return figure


def _shade(axes: Axes, best: pl.DataFrame) -> None:
    """Shade the ranges of pace in which vaccine and lockdown are complements, and those where they are substitutes."""
    looks = {"complements": (style.ORANGE, say("complements")), "substitutes": (style.SKY, say("substitutes"))}
    for ends, relation in zip(itertools.pairwise(best["doses_per_year"]), best["relation"], strict=False):
        if relation in looks:
            axes.axvspan(*ends, color=looks[relation][0], alpha=0.2, lw=0, label=looks[relation][1])


def _plane(table: pl.DataFrame) -> Figure:
    """Draw lockdown and deaths over the pace and the value of a life, with one row of heat maps for each R0.

    A line joins the paces at which there is most lockdown.
    """
    parts = table.filter("best").partition_by("r0", maintain_order=True)
    figure, axes = style.panels(len(parts), 2, height=3.3 * len(parts))
    for number, part in enumerate(parts):
        lines = part.partition_by("value_of_life", maintain_order=True)
        values = [line["value_of_life"][0] for line in lines]
        paces = sorted(set.intersection(*(set(line["doses_per_year"]) for line in lines)))
        peaks = np.interp(part.filter("peak")["doses_per_year"], paces, range(len(paces)))
        titles = say("Days of lockdown, R0 {r0:.3g}", r0=part["r0"][0]), say("Deaths, R0 {r0:.3g}", r0=part["r0"][0])
        for each, metric, title in zip(axes[2 * number :], ("lockdown", "deaths"), titles, strict=False):
            cells = [line.filter(pl.col("doses_per_year").is_in(paces))[metric].to_numpy() for line in lines]
            figure.colorbar(each.imshow(cells, origin="lower", aspect="auto", cmap="YlGnBu"), ax=each)
            each.plot(peaks, range(len(values)), "*-", color=style.RED, ms=9, label=say("most lockdown"))
            each.set_xticks(range(len(paces)), [f"{pace:.3g}" for pace in paces])
            each.set_yticks(range(len(values)), list(map(amount, values)))
            each.set(title=title, xlabel=str(PACE), ylabel=say("value of a life"))
    style.legend_below(figure)
    return figure
