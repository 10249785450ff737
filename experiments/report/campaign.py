"""What the report of a plan or a stress test adds for a campaign: ages and places, one dose or two, and shipments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from doseplan.experiments.analysis.statistics import percent
from doseplan.experiments.analysis.tables import by_policy
from doseplan.experiments.report.content import Report, Section, Subject, Table, amount, less_or_more, listed, words
from doseplan.experiments.report.second_doses import mix_section, one_dose_or_two
from doseplan.experiments.store.stored_run import StoredRun


def with_campaign(report: Report, results: StoredRun) -> Report:
    """Return the report with what it has to say of ages and places, second doses, shipments and groups.

    Each part is added only if the results hold what it needs.
    """
    subject = Subject(results)
    return replace(
        report,
        verdict=" ".join([report.verdict, *one_dose_or_two(results, subject)]),
        notes=[*_ages_and_places(results, subject), *report.notes],
        sections=[
            *report.sections[:1],
            *_shipments(results, subject),
            *mix_section(results, subject),
            *report.sections[1:],
            *_groups(results, subject),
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
    yield Section("By group", text, Table(["group", *values], rows), figure)


def shipments_shown(rows: pl.DataFrame, subject: Subject) -> Table:
    """Return rows of shipments.csv as a table for a reader, without the columns that would add nothing."""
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
    """Return whether a column adds anything: second doses if there are any, and another if it differs from `doses`."""
    return bool((rows[name] != (0 if name == "second_doses" else rows["doses"])).any())


def _shipments(results: StoredRun, subject: Subject) -> Iterator[Section]:
    """Yield the first period of the policy that leads the shipments, which is the recommended one."""
    if "shipments" in results:
        names = results["shipments"]["policy"].unique(maintain_order=True).to_list()
        text = (
            f"What {names[0]} sends first; pro rata and the difference leave out any reserved second doses. "
            f"shipments.csv and shipments.xlsx hold every period, for {listed(names)}."
        )
        rows = results["shipments"].filter(policy=names[0], day=0)
        yield Section("The first shipments", text, shipments_shown(rows, subject))
