"""What the report of a plan or a stress test adds for a campaign: ages and places, one dose or two, and shipments."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from doseplan.experiments.analysis.recommendation import PLAN, kind_of
from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.analysis.tables import by_policy
from doseplan.experiments.report.content import Report, Section, Subject, Table
from doseplan.experiments.report.policy_words import explained
from doseplan.experiments.report.second_doses import mix_section, one_dose_or_two
from doseplan.experiments.report.wording import amount, change, less_or_more, listed, saved, words
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.model.equations import equations_of

_MOST_UNSORTED = 25
"""A longer table of shipments is sorted by doses, so that a reader sees the largest first."""


def with_campaign(report: Report, results: StoredRun) -> Report:
    """Return the report with what it has to say of ages and places, second doses, shipments and groups.

    Each part is added only if the results hold what it needs.
    """
    subject = Subject(results)
    schedules = list(one_dose_or_two(results, subject))
    return replace(
        report,
        verdict=" ".join([report.verdict, *schedules]),
        reasons=[("One dose or two", sentence) for sentence in schedules[:1]],
        notes=[*_ages_and_places(results, subject), *report.notes],
        sections=[
            *_shipments(results, subject),
            *report.sections[:1],
            *mix_section(results, subject),
            *report.sections[1:],
            *_groups(results, Subject.recommended(results)),
        ],
    )


def _ages_and_places(results: StoredRun, subject: Subject) -> Iterator[str]:
    """Yield a note that splits the plan's gain over pro rata into choosing among groups and choosing among regions."""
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


def _groups(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield a section with each group's outcome under each policy, if there are several groups."""
    from doseplan.experiments.report import figures

    if "deterministic_groups" not in results:
        return
    values = by_policy(results["deterministic_groups"], subject.by_group)
    rows = [
        [group, *(amount(each[row]) for each in values.values())] for row, group in enumerate(subject.scenario.groups)
    ]
    text = f"Each group's {words(subject.by_group)}, by the equations. deterministic_groups.csv has the other metrics."
    has_gains = "groups" in results and subject.focus != subject.baseline
    figure = ("groups", partial(figures.groups, results, subject)) if has_gains else None
    text += f" The figure has each group's gain under {subject.focus}, in the replay." * has_gains
    yield Section("By group", text, Table(["group", *values], rows), figure)


def first_shipments(results: StoredRun) -> pl.DataFrame:
    """Return the first period's rows of the policy that leads the shipments, which is the recommended one."""
    return results["shipments"].filter(policy=results["shipments"]["policy"][0], day=0)


def first_period(subject: Subject) -> str:
    """Return the first decision period in words, as in "6 January to 12 January 2031" or "the first 7 days"."""
    first, days = subject.scenario.start, round(equations_of(subject.scenario).decision_edges[1])
    if first is None:
        return f"the first {days} days" if days > 1 else "the first day"
    last = first + datetime.timedelta(days - 1)
    return f"{first.day} {first:%B} to {last.day} {last:%B %Y}" if days > 1 else f"{last.day} {last:%B %Y}"


def shipments_shown(rows: pl.DataFrame, subject: Subject) -> Table:
    """Return one period of shipments.csv as a table for a reader, without the columns that would add nothing."""
    rows = rows.sort("doses", descending=True, maintain_order=True) if len(rows) > _MOST_UNSORTED else rows
    columns: dict[str, list[Any]] = {"region": ["All regions", *map(subject.label, rows["region"])]}
    columns |= {"treatment": ["", *rows["treatment"]]} if len(subject.scenario.treatments) > 1 else {}
    for name in ("doses", "boxes", "first_doses", "second_doses"):
        if name == "doses" or _says_more(rows, name):
            columns[name.replace("_", " ")] = [f"{count:,}" for count in (rows[name].sum(), *rows[name])]
    columns["against pro rata"] = ["", *(change(-each, "doses", "{:,}".format) for each in rows["difference"])]
    if "for_groups" in rows.columns:
        columns["for"] = ["", *rows["for_groups"].fill_null("")]
    values = (subject.quantity(1000 * each, subject.objective) for each in rows["dose_value"])
    columns[f"{saved(subject.objective)} by 1,000 more"] = ["", *values]
    columns["limit that binds"] = ["", *rows["binding_limit"]]
    caption = (
        f"What {rows['policy'][0]} sends for {first_period(subject)}. The value of 1,000 more doses is for doses sent "
        f"in this period, and counts what they avert within the {subject.scenario.horizon_days:.0f} days planned."
    )
    if kind_of(subject.kinds[rows["policy"][0]]) < PLAN:
        caption += " That value trusts the forecast, which a rule does not use, so the rule may not follow it."
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], caption)


def _says_more(rows: pl.DataFrame, name: str) -> bool:
    """Return whether a column adds anything: second doses if there are any, and another if it differs from `doses`."""
    return bool((rows[name] != (0 if name == "second_doses" else rows["doses"])).any())


def _shipments(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield the first period's shipments, which go on top if they have real dates."""
    if "shipments" in results:
        rows, names = first_shipments(results), results["shipments"]["policy"].unique(maintain_order=True).to_list()
        others = [explained(name, subject) if name == subject.focus else name for name in names[1:]]
        text = f"shipments.csv and shipments.xlsx hold every period{', also for ' * bool(others)}{listed(others)}."
        if subject.doses == "first doses":
            text += " The comparison with pro rata is in first doses."
        place: Any = "top" if subject.scenario.start or "next_week" in results else "middle"
        yield Section(f"Shipments for {first_period(subject)}", text, shipments_shown(rows, subject), place=place)
