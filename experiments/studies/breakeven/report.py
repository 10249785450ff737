"""The words and the figures for a break-even study."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.answer import reasons_at_stake, study_report
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.replay_notes import unused_dose_notes
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, about, gain_columns, short_name, verdict_word
from doseplan.messages import say


def report(run: ReportedRun) -> Report:
    """Return the report of study=breakeven: the gain at each level, and where it reaches zero."""
    curve, found = run["curve"], run["breakeven"].row(0, named=True)
    name, gain = short_name(found["parameter"]), run.saving()
    fields = run.fields | {"input": name, "first": curve["level"][0], "last": curve["level"][-1]}
    fields |= {"best": found.get("best_level", 0), "level": about(found["breakeven"] or 0)}
    text = say("The gain of {policy} over {baseline}, with its 95% interval. Every level has the same luck.", **fields)
    figure = "curve", partial(_curve, curve, found, gain)
    sections = [Section(say("Gain against {input}", **fields), text, figure=figure)]
    would_change = say("The answer holds if the other inputs are right. study=sensitivity varies several at once.")
    if "map" in run:
        second = short_name(run.study["second_parameter"])
        text = say(
            "The line is where the estimated gain is zero, from {runs} replicates a point. The points share their "
            "luck, so errors move together and look smooth: go by the marked verdicts.",
            runs=run["map"]["replicates"][0],
        )
        verdicts = run["map"]["verdict"]
        would_change = say(
            "With {other} varied too, {policy} clearly wins at {better} of {all} points, and loses at {worse}.",
            other=second,
            better=int((verdicts == "better").sum()),
            worse=int((verdicts == "worse").sum()),
            all=len(verdicts),
            **fields,
        )
        figure = "map", partial(_map, run["map"], name, second, gain)
        sections.append(Section(say("Gain over {input} and {other}", other=second, **fields), text, figure=figure))
    reasons = reasons_at_stake(
        run,
        why=" ".join(_verdict(curve, found, fields)),
        where=say("This is for {input} = {best:.3g}, where {policy} does best.", **fields),
        would_change=would_change,
    )
    columns: dict[str, Cell] = {name: "{level:.4g}", **gain_columns(run.objective)}
    return study_report(
        run,
        say("Break-even: {scenario}, {policy} against {baseline}", **fields),
        _action(run.answer.get("use", ""), fields),
        reasons,
        Table.of(curve, columns, say("The {metric} under {policy} against {baseline}.", **fields)),
        sections,
        notes=unused_dose_notes(run, min(curve["doses_given_pct"].drop_nulls(), default=None)),
        limits=[
            say("Each level's verdict stands alone: it does not allow for the number of levels."),
            say("The plan is not made again at each level, and a crossing between two levels can be missed."),
        ],
        policies=[run.examined, run.baseline],
    )


def _action(use: str, fields: dict[str, Any]) -> str:
    return {
        "always": say("Use {policy} at every level of {input} that was tried.", **fields),
        "mostly": say("Use {policy} at every level of {input} tried, though it clearly gains only at some.", **fields),
        "below": say("Use {policy} if {input} is below about {level}, and otherwise keep to {baseline}.", **fields),
        "above": say("Use {policy} if {input} is above about {level}, and otherwise keep to {baseline}.", **fields),
        "marked": say("Use {policy} at the levels of {input} that the table marks as better.", **fields),
        "never": say("Keep to {baseline}: {policy} is not shown to beat it at any level of {input} tried.", **fields),
    }.get(use, "")


def _verdict(curve: pl.DataFrame, found: dict[str, Any], fields: dict[str, Any]) -> Iterator[str]:
    """Yield sentences on where the gain reaches zero, and on which policy is shown to do better on each side."""
    level, shown = found["breakeven"], curve.filter(pl.col("verdict").is_in(["better", "worse"]))
    if curve["gain"].n_unique() == 1:
        yield say("From {first:g} to {last:g}, {input} has no effect on the gain in this scenario.", **fields)
        return
    if shown.is_empty():
        yield say("{policy} cannot be told from {baseline} anywhere in {input} from {first:g} to {last:g}.", **fields)
    elif level is None:
        yield say("There is no break-even in {input} from {first:g} to {last:g}.", **fields)
    else:
        ends = (say("beyond the range") if found[end] is None else f"{found[end]:.3g}" for end in ("ci_low", "ci_high"))
        fields = fields | dict(zip(("low", "high"), ends, strict=True)) | {"level": level}
        yield say("{policy} breaks even at {input} = {level:.3g} (95% interval {low} to {high}).", **fields)
        if found["crossings"] > 1:
            yield say("The gain changes sign {crossings} times, and this is the first.", **found)
    for (verdict,), rows in shown.group_by("verdict", maintain_order=True):
        wins = {"winner": fields["policy" if verdict == "better" else "baseline"], "all": len(curve)}
        if level is None:
            yield say("{winner} is shown to do better at {count} of the {all} levels.", count=len(rows), **wins)
            continue
        if count := (rows["level"] < level).sum():
            yield say("{winner} is shown to do better at {count} of the levels below that.", count=count, **wins)
        if count := (rows["level"] > level).sum():
            yield say("{winner} is shown to do better at {count} of the levels above that.", count=count, **wins)


def _curve(curve: pl.DataFrame, found: dict[str, Any], gain: str) -> Figure:
    """Draw the gain against the level, with the break-even and the 95% intervals of both."""
    figure, (axes,) = style.panels()
    level, mean, low, high = (curve[column].to_numpy() for column in ("level", "gain_pct", "ci_low", "ci_high"))
    axes.fill_between(level, low, high, color=style.BLUE, alpha=0.25, lw=0)
    axes.plot(level, mean, "o-", color=style.BLUE, ms=3.5)
    axes.axhline(0, color="black", lw=0.6)
    if found["breakeven"] is not None:
        ends = (level[end] if found[key] is None else found[key] for end, key in ((0, "ci_low"), (-1, "ci_high")))
        axes.axvspan(*ends, color=style.RED, alpha=0.15, lw=0, label=say("its 95% interval"))
        axes.axvline(found["breakeven"], color=style.RED, label=say("break-even, {breakeven:.3g}", **found))
        axes.legend(reverse=True)
    axes.set(xlabel=short_name(found["parameter"]), ylabel=gain)
    return figure


def _map(cells: pl.DataFrame, first: str, second: str, gain: str) -> Figure:
    """Draw the gain over two parameters as a heat map, with its zero contour and each point's verdict."""
    x, y = (cells[column].unique(maintain_order=True).to_numpy() for column in ("level", "second_level"))
    gains = cells["gain_pct"].to_numpy().reshape(len(y), len(x))
    figure, (axes,) = style.panels(height=5)
    figure.colorbar(axes.pcolormesh(x, y, gains, cmap=style.DIVERGING, norm=CenteredNorm()), label=gain)
    if np.any(gains < 0) and np.any(gains > 0):
        axes.contour(x, y, gains, levels=[0], colors="black")
    for verdict, (_, marker) in style.VERDICT_MARKS.items():
        if len(own := cells.filter(verdict=verdict)):
            axes.plot(own["level"], own["second_level"], marker, color="white", mec="k", label=verdict_word(verdict))
    axes.set(xlabel=first, ylabel=second)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure
