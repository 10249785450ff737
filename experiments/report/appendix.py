"""The last part of a report: the model and its strains, every value in force, and what was read from each file."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from doseplan.country.assumption import ILLUSTRATIVE, YOURS
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell, amount, words
from doseplan.experiments.store.manifest import accounts_in, other_files_in
from doseplan.inputs.tables.terms import counted, first_few, term
from doseplan.messages import Note, local, note, say, warning
from doseplan.model.diagram import MOST_DRAWN, diagram, reservoir_lag
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.dotted import flatten

_MOST_LETTERS = 600


def assumptions_section(run: ReportedRun) -> Iterator[Section]:
    """Yield the section that lists each value in force with its source and its meaning, if the run has that table."""
    if "assumptions" in run:
        columns: dict[str, Cell] = {
            say("setting"): "{key}",
            say("value"): lambda row: _shown_briefly(json.loads(row["value"])),
            say("source"): lambda row: _source(str(row.get("source", row["origin"]))),
            say("note"): lambda row: row["meaning"] or "",
        }
        text = say("Illustrative values are plausible, and have no better claim than your own.")
        yield Section(say("Every value in force"), text, Table.of(run["assumptions"], columns), place="end")


def _source(stored: str) -> str:
    """Return a value's source for a reader. A work's citation or a file's name stays as it is."""
    known = {ILLUSTRATIVE: say("illustrative"), YOURS: say("yours"), "a choice": say("a choice")}
    return known.get(stored, stored)


def settings_sections(run: ReportedRun) -> Iterator[Section]:
    """Yield what the table of assumptions leaves out: each region's people, and the settings of any replay."""
    experiment = run.manifest["experiment"]
    groups = {say("The regions on day 0"): experiment["scenario"]["regions"]}
    if "replay" in run.manifest:
        groups[say("The replay")] = run.manifest["replay"] | {"seed": experiment["setup"]["seed"]}
    for title, settings in groups.items():
        rows = [(key, _shown(value)) for key, value in settings.items() if value not in (None, {}, [])]
        yield Section(title, "", Table([say("setting"), say("value")], rows), place="end")


def _shown(value: Any) -> str:
    """Return a setting's value as text, cut short if it is very long."""
    if isinstance(value, dict):
        text = ", ".join(f"{key}: {_shown(item)}" for key, item in flatten(value).items() if item not in (None, {}))
    elif isinstance(value, list):
        text = "; ".join(map(_shown, value))
    elif value is None or isinstance(value, bool | str):
        text = str(value)
    else:
        text = local(value, ",.0f") if abs(value) >= 1000 else local(value, ".5g")
    return text if len(text) <= _MOST_LETTERS else say("{start}… (see manifest.json)", start=text[:_MOST_LETTERS])


def _shown_briefly(value: Any) -> str:
    """Return a setting's value as text. Numbers by region or group become their range."""
    if isinstance(value, dict) and value and all(isinstance(each, float | int) for each in value.values()):
        low, high = _shown(min(value.values())), _shown(max(value.values()))
        return low if low == high else say("{low} to {high}", low=low, high=high)
    return "null" if value is None else _shown(value)


def strain_section(run: ReportedRun) -> Iterator[Section]:
    """Yield each policy's cases of each strain, if there are several and the study has integrated its policies."""
    strains = list(run.scenario.strains)
    if len(strains) > 1 and "deterministic" in run:
        totals = run["deterministic"].select("policy", *(f"cases_{name}" for name in strains))
        table = Table([say("policy"), *strains], [[policy, *map(amount, cases)] for policy, *cases in totals.rows()])
        text = say("The cases of each strain, by the equations. deterministic.csv also has infections and deaths.")
        yield Section(say("By strain"), text, table)


def model_section(scenario: Scenario) -> Iterator[Section]:
    """Yield a section that draws the scenario's model and says what it counts, if the scenario declares one."""
    if (model := scenario.model) is None:
        if scenario.disease.strains:
            yield Section(say("The model"), " ".join(_strains(scenario)), place="end")
        return
    figure, history = None, equations_of(scenario).layout.history
    text = [say("Its {count:,} compartments are too many to draw.", count=len(model.compartments))]
    if len(model.compartments) <= MOST_DRAWN:
        figure = "model", partial(diagram, scenario, history)
        text = [
            say("Orange compartments are infectious, at the relative rate shown. A range spans regions and groups.")
        ]
    if model.reservoir:
        values = {"share": model.reservoir.share, "lag": reservoir_lag(scenario)}
        text += [say("{share:.0%} of transmission goes through a reservoir, with a mean lag of {lag} days.", **values)]
    if model.vector:
        text += [say("A vector carries all transmission, with a mean lag of {lag} days.", lag=reservoir_lag(scenario))]
    text += _strains(scenario)
    if (count := len(equations_of(scenario).compartments)) > len(model.compartments):
        text += [say("With stages, and what the products do, the equations have {count:,} compartments.", count=count)]
    rows = []
    for name, each in model.outcomes.items():
        entering = say("people entering {stages}", stages=each.entering)
        rows.append([words(name), entering if each.entering else say("days in {stages}", stages=each.time_in)])
    table = Table([say("outcome"), say("counts")], rows) if rows else None
    yield Section(say("The model"), " ".join(text), table, figure, "end")


def _strains(scenario: Scenario) -> Iterator[str]:
    first, *others = scenario.strains
    for name in others:
        strain = scenario.strains[name]
        yield say(
            "The strain {name} has {times:g} times the R0 of {first}.",
            name=name,
            times=strain.transmissibility,
            first=first,
        )
        if strain.escape:
            yield say(
                "It escapes {share:.0%} of the protection from vaccines and earlier strains.", share=strain.escape
            )


def with_inputs(report: Report, run: ReportedRun) -> Report:
    """Return the report with a few notes and a section for each file that was read."""
    accounts = accounts_in(run.manifest)
    notes = [line for account in accounts for line in account.briefly()]
    # A schedule or the data of a calibration may lie in the folder, and have been read after all.
    read = {account.file for account in accounts}
    if unused := {name: doubt for name, doubt in other_files_in(run.manifest).items() if name not in read}:
        notes.append(note("Files that are not used: {files}.", files=first_few(unused, 20)))
        notes += filter(None, unused.values())
    unread: list[Note | str] = [
        note("{entries} of {file}", entries=counted(each.entries - each.used, each.entry), file=each.file)
        for each in accounts
        if each.left_out
    ]
    unread += [name for name, doubt in unused.items() if not doubt]
    if unread and report.action:
        notes.append(
            warning("not everything was used. The report says why it left out {what}.", what=first_few(unread))
        )
    sections = [
        Section(
            say("What was read from {file}", file=account.file),
            say("As the table of {kind}: {summary}.", kind=term(account.kind), summary=account.summary),
            Table([say("subject"), say("what was done")], account.in_full()),
            place="end",
        )
        for account in accounts
    ]
    # Where there is no advice, as in study=inspect, how the files were read is what the reader came for.
    file_notes = [each for each in notes if report.action and not each.is_warning]
    kept = [each for each in notes if each not in file_notes]
    return replace(report, notes=[*report.notes, *kept], file_notes=file_notes, sections=[*report.sections, *sections])
