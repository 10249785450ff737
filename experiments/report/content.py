"""The parts of a report, and the functions that put numbers into words, for the terminal and report.html alike."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from doseplan.experiments.store.stored_run import StoredRun
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.natural_history import NaturalHistory
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.burden import TOTAL_COSTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 4
"""The most regions whose doses are drawn as lines. Beyond this, they are also drawn as a heat map by region and day."""


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted as text."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """A part of report.html.

    `figure` is a name and a function that draws the figure. The function is called only when the report is written,
    and the figure is then saved as figures/NAME.png and figures/NAME.pdf.
    """

    title: str
    text: str
    table: Table | None = None
    figure: "tuple[str, Callable[[], Figure]] | None" = None


@dataclass(frozen=True)
class Report:
    """What a study has to say. report.html shows all of it, and the terminal leaves out `sections` and `limits`.

    Attributes:
        title: The heading.
        verdict: The answer in plain words.
        table: The main table.
        notes: Further findings and warnings.
        sections: The figures and the other tables, each with its text.
        limits: What the verdict rests on, and what it leaves out.
        is_table_whole: Whether the terminal shows every row of the main table, however many there are.
        wins: Whether the policy in focus is shown to beat the baseline, or None if the study does not ask that.
    """

    title: str
    verdict: str
    table: Table | None = None
    notes: Sequence[str] = ()
    sections: Sequence[Section] = ()
    limits: Sequence[str] = field(default_factory=tuple)
    is_table_whole: bool = False
    wins: bool | None = None


class Subject:
    """What a run's report is about, as read from its manifest: which policies are compared, and on what.

    Attributes:
        scenario: The run's scenario.
        behaviour: The run's behaviour.
        setup: The settings that every study shares, as plain data.
        policies: The names of the policies, in order.
        baseline: The name of the policy that gains are measured against.
        focus: The name of the policy that the verdict is about.
        objective: The metric that is judged.
        headline: A polars filter that selects the rows for the policy in focus and the objective.
    """

    def __init__(self, results: StoredRun) -> None:
        experiment = results.manifest["experiment"]
        self.scenario = results.scenario
        self.behaviour = Behaviour.parse(experiment["behaviour"])
        self.setup: dict[str, Any] = experiment["setup"]
        self.policies: list[str] = list(experiment["policies"])
        self.baseline: str = self.setup["baseline"]
        self.focus = next((name for name in self.policies if name != self.baseline), self.baseline)
        self.objective: str = self.scenario.objective
        self.headline = (pl.col("policy") == self.focus) & (pl.col("metric") == self.objective)

    @property
    def doses(self) -> str:
        """The word for a timetable's doses, which is "doses" or "first doses"."""
        return doses_word(self.scenario)

    @property
    def by_group(self) -> str:
        """The metric that is shown for each group: the objective, or deaths if that is money."""
        return "deaths" if self.objective in TOTAL_COSTS else self.objective

    @property
    def history(self) -> NaturalHistory:
        """The scenario's stages of infection."""
        return equations_of(self.scenario).layout.history

    def label(self, region: str) -> str:
        """Return a region's name, or its code if it has no name."""
        return self.scenario.regions[region].label or region


def doses_word(scenario: Scenario) -> str:
    """Return "first doses" if reserved second doses follow them, as timetables and daily counts hold only the first."""
    return "first doses" if equations_of(scenario).supply.second_doses else "doses"


def words(metric: str) -> str:
    """Return a metric's name as it is written in a sentence."""
    special = {"life_years": "life years lost", "qalys": "QALYs lost", "dalys": "DALYs"}
    return special.get(metric, metric.replace("_", " "))


def pct(value: float | None, sign: bool = False) -> str:
    """Return a percentage to about three significant figures and at most five decimals, or "n/a" if it is missing.

    With `sign`, a positive value starts with a plus.
    """
    if value is None or math.isnan(value):
        return "n/a"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 5) if value else 0
    return f"{value:{'+' if sign and value else ''}.{decimals}f}%"


def span(low: float | None, high: float | None, show: Callable[[float | None], str] = pct) -> str:
    """Return an interval as "LOW to HIGH", with each end formatted by `show`, or "n/a" if an end is None."""
    return "n/a" if low is None or high is None else f"{show(low)} to {show(high)}"


def amount(value: float | None) -> str:
    """Return a number of people, doses or money for a reader, such as "12,345" or "1.2 million"."""
    if value is None or math.isnan(value):
        return "n/a"
    for size, name in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,.4g} {name}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def less_or_more(gain_pct: float, metric: str) -> str:
    """Return a gain in words, such as "0.3% fewer cases" or "2% higher cost"."""
    better, worse = ("lower", "higher") if metric in TOTAL_COSTS else ("fewer", "more")
    return f"{pct(abs(gain_pct))} {better if gain_pct >= 0 else worse} {words(metric)}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Return names as "a, b and c". A list of more than `most` is cut short, and ends as in "and 3 others"."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
