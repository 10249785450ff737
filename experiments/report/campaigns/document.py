"""The request's document: a draft in Word's format, for its user to edit and to add to an agency's own forms."""

import io
import json
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import docx
import numpy as np
import polars as pl
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.oxml import OxmlElement
from docx.shared import Mm, Pt
from matplotlib.figure import Figure

from doseplan import style
from doseplan.country.assumption import ILLUSTRATIVE, YOURS
from doseplan.experiments.report.campaigns import figures
from doseplan.experiments.report.campaigns.plan import RequestedList
from doseplan.experiments.report.campaigns.sections import limits, what_if_table
from doseplan.experiments.report.campaigns.workbook import cost_headings, not_a_form, weekly_reports
from doseplan.experiments.report.content import Table
from doseplan.experiments.report.forecast import counted, forecast_sentences
from doseplan.experiments.report.wording import Cell, saved
from doseplan.experiments.store.files import write_bytes
from doseplan.messages import local, say
from doseplan.scenario.schema import Floats
from doseplan.scenario.strata import DEFAULT

_A4_MM, _MARGIN_MM, _NEXT_IN_LINE = (210, 297), 20, 5
_WIDTH_MM = _A4_MM[0] - 2 * _MARGIN_MM
_LETTER_MM, _CELL_MARGINS_MM = 1.6, 4.2
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_CITATION = re.compile(r"\[\d+\] ")
_NUMBER = re.compile(r"[\d,.%\xa0\u202f]*")


class _Draft:
    """A document on A4 paper, to which parts are added in turn."""

    def __init__(self, title: str) -> None:
        self.document = document = docx.Document()
        page, properties = document.sections[0], document.core_properties
        page.page_width, page.page_height = map(Mm, _A4_MM)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN_MM)
        properties.title, properties.author, properties.comments = _clean(title)[:255], "", ""
        document.styles["Normal"].font.name, document.styles["Normal"].font.size = "Arial", Pt(10)
        page.footer.paragraphs[0].add_run(not_a_form()).font.size = Pt(8)
        self.heading(title, 0)

    def heading(self, text: str, level: int = 1) -> None:
        self.document.add_heading(_clean(text), level)

    def paragraph(self, sentences: Iterable[str]) -> None:
        if text := " ".join(sentences):
            self.document.add_paragraph(_clean(text))

    def to_fill_in(self, prompt: str) -> None:
        self.document.add_paragraph().add_run(f"[{prompt}]").font.highlight_color = WD_COLOR_INDEX.YELLOW

    def figure(self, draw: Callable[[], Figure], caption: str) -> None:
        with style.styled():
            draw().savefig(picture := io.BytesIO(), format="png", dpi=150)
        self.document.add_picture(picture, width=Mm(_WIDTH_MM))
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        self.document.add_paragraph(caption, "Caption")

    def table(self, table: Table) -> None:
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        lines = [list(map(str, table.headings)), *table.rows]
        drawn = self.document.add_table(0, len(table.headings), "Light List Accent 1")
        columns = list(zip(*lines, strict=True))
        are_numbers = [all(map(_NUMBER.fullmatch, own[1:])) for own in columns]
        drawn.autofit = False
        for column, width in zip(drawn.columns, _widths_mm(columns), strict=True):
            column.width = Mm(width)
        for place, line in enumerate(lines):
            for cell, text, is_number in zip(drawn.add_row().cells, line, are_numbers, strict=True):
                paragraph = cell.paragraphs[0]
                run = paragraph.add_run(_clean(text))
                run.font.size, run.bold = Pt(8), not place
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
                paragraph.paragraph_format.keep_with_next = place + 1 < len(lines) <= 25
        # The headings are repeated on each page.
        drawn.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        self.document.add_paragraph()


def _widths_mm(columns: Sequence[Sequence[str]]) -> Floats:
    """Return widths at which no word or number is broken. What room is left goes to the columns that would wrap."""
    words = [max(len(word) for text in own for word in [*text.split(), ""]) for own in columns]
    least = _CELL_MARGINS_MM + _LETTER_MM * np.minimum(words, 26)
    more = np.maximum([max(map(len, own[1:]), default=0) for own in columns] - np.array(words), 1)
    widths: Floats = least + max(_WIDTH_MM - least.sum(), 0) * more / more.sum()
    return widths * (_WIDTH_MM / float(widths.sum()))


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def write_request_document(plan: RequestedList, path: Path) -> None:
    """Write the document. Its figures are those of campaigns.csv and the tables beside it."""
    draft = _Draft(say("Request for vaccine: {name}", name=plan.scenario.name))
    draft.paragraph([not_a_form()])
    draft.to_fill_in(say("To fill in: who asks, of whom, on what date, and whom to contact"))
    for part in (_summary, _outbreak, _campaigns, _budget, _impact, _method):
        part(draft, plan)
    draft.document.save(file := io.BytesIO())
    write_bytes(path, [file.getvalue()])


def _summary(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("Summary"))
    doses, stock = plan.totals["doses"], int(plan.vaccine.opening_stock)
    needed = say("The plan needs {doses:,} doses, wastage included.", doses=doses)
    if stock:
        needed += " " + say(
            "{stock:,} are in stock, so {more:,} more are needed.", stock=stock, more=max(doses - stock, 0)
        )
    draft.paragraph([needed, say("It counts on having {lots}.", lots=plan.lots_in_words())])
    draft.paragraph([plan.action(), *plan.what_it_is()])
    draft.paragraph(plan.impact())


def _outbreak(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("The outbreak"))
    if "forecast" in plan.run:
        reports = weekly_reports(plan)
        weeks = reports.group_by("date").agg(pl.sum("reported")).sort("date")
        so_far = say(
            "In the {weeks} weeks to {date}, {count:,} {outcome} were reported, from {regions} of the {all} regions.",
            weeks=len(weeks),
            date=str(weeks["date"][-1]),
            count=weeks["reported"].sum(),
            outcome=counted(plan.run),
            regions=reports.filter(pl.col("reported") > 0)["region"].n_unique(),
            all=len(plan.scenario.regions),
        )
        ahead = forecast_sentences(plan.run) if "forecast_quantiles" in plan.run else ()
        draft.paragraph([so_far, *list(ahead)[:3]])
        caption = say("The epidemic curve, and its forecast. The top of the range may be cut off.")
        draft.figure(partial(figures.epidemic_curve, plan, weeks), caption)
    if "boundaries" in plan.run:
        draft.figure(partial(figures.maps_of_the_cases, plan), say("Where the cases are."))
    draft.to_fill_in(say("To fill in: laboratory confirmation, deaths, the setting, and the response so far"))


def _campaigns(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("The campaigns"))
    if "boundaries" in plan.run:
        draft.figure(partial(figures.map_of_the_list, plan), say("The regions to vaccinate. Numbers are ranks."))
    draft.paragraph([say("The regions are in the order of priority. If fewer doses are granted, cut from the bottom.")])
    columns: dict[str, Cell] = {
        say("rank"): "{rank}",
        say("region"): "{name}",
        say("ages"): plan.ages,
        **({say("round"): "{round}"} if len(plan.chosen.filter(round=2)) else {}),
        say("target"): "{target:,}",
        say("people reached"): "{people:,}",
        say("doses"): "{doses:,}",
        say("doses so far"): "{doses_so_far:,}",
        say("first day"): "{first_day}",
        say("last day"): "{last_day}",
        **({say("teams"): "{teams:,}"} if plan.chosen["teams"].sum() else {}),
    }
    draft.table(Table.of(plan.chosen, columns))
    notes = []
    if parts := plan.chosen.filter(why="in_part")["name"].to_list():
        notes.append(say("Served only in part, with the doses that are left: {regions}.", regions=parts))
    if later := plan.rows.filter(pl.col("why").is_in(["lower", "no_room"]))["name"].to_list()[:_NEXT_IN_LINE]:
        notes.append(say("Next in line: {regions}.", regions=later))
    if barred := plan.rows.filter(why="excluded")["name"].to_list():
        notes.append(say("Out of reach: {regions}.", regions=barred))
    draft.paragraph(notes)
    if len(plan.chosen):
        draft.figure(partial(figures.calendar, plan), say("The calendar. The workbook has it day by day."))
    draft.to_fill_in(say("To fill in: the strategy, the cold chain, mobilisation, safety and monitoring"))


def _budget(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("The budget"))
    if not plan.totals["cost"]:
        draft.to_fill_in(say("To fill in: the budget. The plan was given no prices"))
        return
    parts = {heading: plan.chosen[column].sum() for column, heading in cost_headings().items()}
    rows = [
        [name, local(money, ",.0f")] for name, money in (parts | {say("Total"): plan.totals["cost"]}).items() if money
    ]
    draft.table(Table([say("item"), plan.scenario.costs.currency or say("cost")], rows))


def _impact(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("The expected impact"))
    text = say("The figures are against no vaccine, over {days:g} days.", days=plan.scenario.horizon_days)
    ranges = say("Each is a mean, with the range of nine in ten of the forecast's futures.")
    draft.paragraph([text, *[ranges] * plan.has_ranges, *plan.delay(), *plan.other_doses()])
    draft.table(what_if_table(plan))
    columns = {say("rank"): "{rank}", say("region"): "{name}", saved(plan.run.objective): plan.with_range}
    columns[say("per 1,000 doses")] = lambda row: plan.figure(row["averted_per_1000_doses"])
    draft.table(Table.of(plan.chosen, columns))  # type: ignore[arg-type]


def _method(draft: _Draft, plan: RequestedList) -> None:
    draft.heading(say("What this rests on"))
    model = say(
        "A model of transmission gives what each campaign averts. Its figures are estimates, and are only as good as "
        "the reports and the values below."
    )
    draft.paragraph([model, *limits()])
    labels = {
        "vaccine.efficacy": say("The vaccine's efficacy"),
        "vaccine.protection_delay_days": say("Mean days until a dose protects"),
        "vaccine.price": say("The price of a dose"),
        "vaccine.delivery_cost": say("The cost of giving a dose"),
        "campaigns.coverage": say("The share of the target who are reached"),
        "campaigns.wastage": say("The share of doses that are lost"),
        "campaigns.days": say("The days of a campaign"),
        "campaigns.people_per_team_day": say("The people whom a team reaches in a day"),
        "estimation.infections_per_case": say("Infections for each report"),
    }
    rows = plan.run["assumptions"].filter(pl.col("key").is_in(labels), pl.col("value") != "null")
    sources = {ILLUSTRATIVE: say("illustrative: give your own"), YOURS: say("given for this plan")}
    lines = [
        [labels[key], style.short(_value(json.loads(value)), 60), sources.get(source, _CITATION.sub("", source))]
        for key, value, source in rows["key", "value", "source"].rows()
    ]
    draft.table(Table([say("assumption"), say("value"), say("source")], lines))


def _value(value: object) -> str:
    """Return a setting's number, or its numbers by group or region."""
    if isinstance(value, dict):
        others = say("others")
        return "; ".join(f"{others if name == DEFAULT else name}: {_value(each)}" for name, each in value.items())
    return (
        local(value, ",.3g")
        if isinstance(value, float) and value < 100
        else local(value, ".12g" if isinstance(value, float) else "")
    )
