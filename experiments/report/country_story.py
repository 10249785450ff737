"""What a plan or a stress test adds for a real campaign: its record, ages against places, shipments and assumptions."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from doseplan.country.defaults import FROM_TABLES, YOURS
from doseplan.experiments.report.story import Section, Story, Subject, Table, amount, less_or_more, pct, words
from doseplan.experiments.results import Results
from doseplan.experiments.statistics import percent

BACKTEST_LIMITS = (
    "The windows of a backtest overlap, so its dates are far from independent tests.",
    "In a backtest people's behaviour does not respond to the allocation, and transmission is reconstructed with the "
    "scenario's own under-reporting and vaccine efficacy.",
)
_MOST_LETTERS = 70


def with_country(story: Story, results: Results, wins: bool) -> Story:
    """`wins` is whether the policy in focus beats the baseline in the study itself."""
    subject = Subject(results)
    story = replace(
        story,
        notes=[*_ages_and_places(results, subject), *story.notes],
        sections=[*story.sections[:1], *_shipments(results, subject), *story.sections[1:]],
    )
    if "country" not in results.manifest:
        return story
    return replace(
        story,
        verdict=_verdict(results, subject, story.verdict, wins),
        notes=[*_doses_moved(results), *story.notes, *input_notes(results)],
        sections=[*_record(results, subject), *story.sections, assumptions_section(results)],
        limits=[*story.limits, *(BACKTEST_LIMITS if "record" in results else ())],
    )


def survives(realised_gains_pct: pl.Series, negligible_pct: float) -> bool:
    """Whether a policy gained at most dates, and on average by more than is negligible."""
    gains = realised_gains_pct.fill_null(0).to_numpy()
    return bool(gains.mean() > negligible_pct and (gains > 0).mean() > 0.5)


def record_sentence(rows: pl.DataFrame, subject: Subject, policy: str) -> str:
    """Claimed beside realised, over the dates of a backtest."""
    claimed, real = (rows[f"{kind}_gain_pct"].fill_null(0).to_numpy() for kind in ("claimed", "realised"))
    dates = f"{len(rows)} dates from {rows['start'][0]} to {rows['start'][-1]}" if len(rows) > 1 else rows["start"][0]
    return (
        f"planned at {dates}, {policy} claimed {less_or_more(claimed.mean(), subject.objective)} than "
        f"{subject.baseline} and realised {less_or_more(real.mean(), subject.objective)}"
        + (f" on average, winning at {(real > 0).sum()} of them." if len(rows) > 1 else ".")
    )


def _verdict(results: Results, subject: Subject, own: str, wins: bool) -> str:
    focus, baseline = subject.focus, subject.baseline
    if focus == baseline:
        return own
    if "record" not in results:
        record = f"This plan has no record on the folder's own past, as {results.manifest['country']['no_record']}."
        advice = f"{baseline}, until a backtest shows that such gains survive" if wins else baseline
        return f"{record} {own} Recommendation: {advice}."
    record = f"On this folder's own past, {record_sentence(results['record'], subject, focus)}"
    if not survives(results["record"]["realised_gain_pct"], subject.setup["negligible_pct"]):
        return f"{record} {own} Recommendation: {baseline}, the simple rule, as the gain did not survive in the past."
    if not wins:
        return f"{record} {own} Recommendation: {baseline}, the simple rule, as no gain is shown this time."
    return f"{record} {own} Recommendation: {focus}, if a gain of that size is worth the departure from {baseline}."


def _record(results: Results, subject: Subject) -> Iterator[Section]:
    if "record" in results:
        rows = [
            [
                row["start"],
                pct(row["claimed_gain_pct"], sign=True),
                pct(row["realised_gain_pct"], sign=True),
                f"{row['forecast_error']:.2f}",
                f"{row['no_change_error']:.2f}",
            ]
            for row in results["record"].to_dicts()
        ]
        text = (
            f"The gain of {subject.focus} over {subject.baseline} in {results['record']['horizon_days'][0]:g} days, "
            "had this campaign begun at each date: planned from the reports up to then, and scored on the "
            "transmission "
            "that followed. No report from after the start is used. An error is the mean of |log(forecast / "
            "reported)| over "
            "weeks and regions."
        )
        headings = ["planned on", "claimed gain", "realised gain", "forecast error", "error of 'no change'"]
        yield Section("How such plans did before", text, Table(headings, rows))


def _doses_moved(results: Results) -> Iterator[str]:
    if "doses_moved" in results:
        shares = ", ".join(f"{share:.1f}% with {setting}" for setting, share in results["doses_moved"].rows())
        yield f"Doses that would go to another region or week under other reasonable settings: {shares}."


def _ages_and_places(results: Results, subject: Subject) -> Iterator[str]:
    kinds = results.manifest["experiment"]["policies"]
    found = dict(results["deterministic"].select("policy", subject.objective).rows())
    value = {kind: found[name] for name, kind in kinds.items() if isinstance(kind, str)}
    ages = next((kind for kind in ("optimal_ages", "oldest_first") if kind in value), None)
    if ages and {"pro_rata", "optimal"} <= value.keys() and len(subject.scenario.groups) > 1:
        even, by_age, best = value["pro_rata"], value[ages], value["optimal"]
        yield (
            f"Ages against places, by the equations: choosing who goes first within each region ({ages}) gives "
            f"{less_or_more(percent(even - by_age, even), subject.objective)} than pro_rata, a gain of "
            f"{amount(even - by_age)}. Choosing the places as well gives "
            f"{less_or_more(percent(by_age - best, by_age), subject.objective)} than that, a gain of "
            f"{amount(by_age - best)}."
        )


def shipments_shown(rows: pl.DataFrame, subject: Subject) -> Table:
    """Rows of the shipment table, for reading."""
    columns: dict[str, Any] = {"region": [subject.label(region) for region in rows["region"]]}
    columns |= {"treatment": rows["treatment"]} if len(subject.scenario.treatments) > 1 else {}
    for name in ("doses", "boxes", "first_doses", "second_doses", "pro_rata", "difference"):
        if name in ("doses", "pro_rata", "difference") or _says_more(rows, name):
            columns[name.replace("_", " ")] = [
                f"{count:{'+' if name == 'difference' else ''},}" for count in rows[name]
            ]
    columns[f"{words(subject.objective)} saved by 1,000 more"] = [amount(1000 * each) for each in rows["dose_value"]]
    columns["limit that binds"] = rows["binding_limit"]
    if "for_groups" in rows.columns:
        columns["for"] = rows["for_groups"].fill_null("")
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _says_more(rows: pl.DataFrame, name: str) -> bool:
    return bool((rows[name] != (0 if name == "second_doses" else rows["doses"])).any())


def _shipments(results: Results, subject: Subject) -> Iterator[Section]:
    if "shipments" in results and len(rows := results["shipments"].filter(policy=subject.focus, day=0)):
        text = (
            f"What {subject.focus} sends first; pro rata and the difference are in first doses. shipments.csv and "
            f"shipments.xlsx hold every period, for {subject.baseline} too."
        )
        yield Section("The first shipments", text, shipments_shown(rows, subject))


def input_notes(results: Results) -> Iterator[str]:
    """What the readers had to say, and every default."""
    yield from results.manifest["country"]["notes"]
    assumed = results["assumptions"].filter(~pl.col("origin").is_in([YOURS, FROM_TABLES]))
    settings = ", ".join(f"{key}={_shown(value, 24)}" for key, value in assumed.select("key", "value").rows())
    yield f"Assumed, as nothing said otherwise (change them under scenario., and see assumptions.csv): {settings}."


def assumptions_section(results: Results) -> Section:
    """Each setting with its origin."""
    rows = [[key, _shown(value, _MOST_LETTERS), *rest] for key, value, *rest in results["assumptions"].rows()]
    text = "Illustrative values are plausible for COVID-19 in early 2021, and have no better claim than your own."
    return Section("What the tables left open", text, Table(["setting", "value", "origin", "meaning"], rows))


def _shown(text: str, most: int) -> str:
    value = json.loads(text)
    if isinstance(value, dict) and value and all(isinstance(each, float | int) for each in value.values()):
        low, high = np.min(list(value.values())), np.max(list(value.values()))
        return f"{low:,.4g} to {high:,.4g}" if high < 1e4 else f"{low:,.0f} to {high:,.0f}"
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:.4g}" if value < 1e4 else f"{value:.0f}"
    text = value if isinstance(value, str) else text.replace('"', "").replace(", ", ",")
    return text if len(text) <= most else text[: most - 1] + "…"
