"""Table 2 of Terlikowski (2022), its greedy algorithm beside the global search, and its conclusions."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.policies.transfer import MarginalTransfer
from doseplan.control.stockpile import Splits
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.papers.claims import MATCH_COLUMNS, Claims, claim, paper_report, spread, write_tables
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import Cell
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.studies.stockpile import report as stockpile_report
from doseplan.experiments.studies.stockpile.study import best_splits
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import from_preset, override
from doseplan.presets.three_populations import PEOPLE
from doseplan.scenario.schema import Floats
from doseplan.simulate.integrate import integrate

_CASES = ("base", "admin", "network", "chain")
_TABLE_2 = {
    2000: ((20, 0, 0), (2, 6, 12), (0, 0, 20), (20, 0, 0)),
    5000: ((0, 50, 0), (7, 14, 29), (0, 0, 50), (35, 15, 0)),
    8000: ((12, 68, 0), (11, 23, 46), (0, 0, 80), (36, 44, 0)),
    10_000: ((0, 0, 100), (14, 28, 58), (0, 0, 100), (39, 61, 0)),
    15_000: ((0, 0, 150), (21, 43, 86), (0, 30, 120), (42, 74, 34)),
    20_000: ((0, 62, 138), (28, 57, 115), (7, 55, 138), (41, 75, 84)),
    25_000: ((30, 70, 150), (37, 70, 143), (29, 69, 152), (42, 81, 127)),
    30_000: ((40, 85, 175), (50, 90, 160), (43, 86, 171), (46, 91, 163)),
}
"""The published split between the three populations, in hundreds of doses, by stockpile, for each of `_CASES`."""
STOCKPILES = tuple(_TABLE_2)
_READINGS = {
    "stated": "The equations as printed.",
    "half_per_day": "With no limit read as half of each population a day, which is a fit and not in the paper.",
}
_DOSES_TOLERANCE = 100
"""Table 2 is in hundreds of doses."""
GREEDY_STARTS = {"base": 6, "admin": 1, "network": 1, "chain": 1}
"""The random starts of the greedy algorithm in each cell. Only the base case has several local optima."""
_GREEDY_DAYS = 50
"""The greedy algorithm counts deaths over so many days, by which the epidemics are over, to save time."""
_SAME_DEATHS = 0.1
"""A greedy run has found the optimum if it is within so many deaths of it."""
_SHORT = 20_000
"""The largest stockpile at which doses count as scarce."""
_USABLE_UNDER_LIMIT = 10_000
"""The largest stockpile whose split matters in the case `admin`. With more, the epidemic ends before the doses do."""


def cell(reading: str, case: str, stockpile: float) -> Scenario:
    """Return the scenario for one cell of Table 2, under one of two readings of the paper.

    `stated` takes the equations as printed. `half_per_day` takes "no limit" on vaccination to mean half of each
    population a day, which is how Table 2 behaves.
    """
    keys: dict[str, Any] = {"case": case, "stockpile": stockpile}
    if reading == "half_per_day" and case != "admin":
        keys["vaccine.capacity_per_day"] = {name: people / 2 for name, people in PEOPLE.items()}
    return from_preset("three_populations", keys)


def compute(context: StudyContext) -> None:
    """Solve every cell of Table 2 under both readings, and write the tables published, stockpile and claims."""
    keys = [(reading, case, size) for reading in _READINGS for case in _CASES for size in STOCKPILES]
    # Under a daily limit the two readings are the same problem.
    found = best_splits(context, {key: cell(*key) for key in keys if key[:2] != ("half_per_day", "admin")})
    found |= {("half_per_day", "admin", size): found["stated", "admin", size] for size in STOCKPILES}
    deaths = context.map("Integrating", {key: partial(_deaths, cell(*key), _published_split(*key[1:])) for key in keys})
    published = frame(_row(*key, found[key], deaths[key]) for key in keys)
    stated = {key[1:]: found[key] for key in keys if key[0] == "stated"}
    seed = context.experiment.setup.seed
    runs = [(case, size, seed + start) for case, size in stated for start in range(GREEDY_STARTS[case])]
    ends = context.map("Moving doses", {run: partial(_greedy, *run) for run in runs})
    greedy = frame(row | {"excess_deaths": row["deaths"] - stated[run[:2]]["optimal"][0]} for run, row in ends.items())
    doses = {key: rows["doses"].to_numpy() for key, rows in stated.items()}
    tables = {
        "published": published,
        "stockpile": pl.concat(rows.with_columns(case=pl.lit(key[0])) for key, rows in stated.items()),
        "greedy": greedy,
        "claims": frame([*_claims_on_method(published, greedy), *_conclusions(doses)]),
    }
    write_tables(context, tables)


def _greedy(case: str, size: int, seed: int) -> dict[str, Any]:
    """Return a row with the split at which the paper's algorithm stops, from one random start."""
    scenario = cell("stated", case, size)
    found = MarginalTransfer(seed).start(override(scenario, {"horizon_days": _GREEDY_DAYS})).stockpile
    assert found is not None
    split = dict(zip(PEOPLE, found[0].tolist(), strict=True))
    return {"case": case, "stockpile": size, "seed": seed, **split, "deaths": _deaths(scenario, found[0])}


def _deaths(scenario: Scenario, split: Floats) -> float:
    return integrate(scenario, Splits(equations_of(scenario)).timetable(split)).totals["deaths"]


def _published_split(case: str, size: int) -> Floats:
    return np.array([100.0 * hundreds for hundreds in _TABLE_2[size][_CASES.index(case)]])


def _row(reading: str, case: str, size: int, found: pl.DataFrame, published_deaths: float) -> dict[str, Any]:
    """Return a row that compares the published split of one cell with the computed one."""
    published, computed, deaths = _published_split(case, size), found["doses"].to_numpy(), found["optimal"][0]
    moved = float(np.abs(published - computed).max())
    is_flat = case == "admin" and size > _USABLE_UNDER_LIMIT
    why = ""
    if is_flat and moved > _DOSES_TOLERANCE:
        why = "the epidemic ends before the doses do, so any sensible split ties"
    elif moved > _DOSES_TOLERANCE and reading == "stated" and case != "admin":
        why = "the table behaves as though doses acted half a day late: see half_per_day"
    return (
        {"reading": reading, "case": case, "stockpile": size}
        | {f"published_{name}": doses for name, doses in zip(PEOPLE, published.tolist(), strict=True)}
        | {f"computed_{name}": doses for name, doses in zip(PEOPLE, computed.tolist(), strict=True)}
        | {"deaths": deaths, "published_split_deaths": published_deaths, "largest_move": moved}
        | {"matches": moved <= _DOSES_TOLERANCE, "why": why}
    )


def _claims_on_method(published: pl.DataFrame, greedy: pl.DataFrame) -> Claims:
    """Yield the claims that Table 2 holds the optima, and that the algorithm finds them."""
    excess = pl.col("published_split_deaths") - pl.col("deaths")
    stated, delayed = (
        published.filter(reading=each).select("matches", "largest_move", excess=excess) for each in _READINGS
    )
    yield claim(
        "The published splits are the optima, to the 100 doses that are printed",
        "Table 2",
        stated["matches"],
        f"they are up to {max(stated['largest_move']):,.0f} doses away, but cost at most "
        f"{max(stated['excess']):.2f} more deaths. If doses act half a day late, {delayed['matches'].sum()} match, and "
        f"none costs over {max(delayed['excess']):.2f}",
    )
    base, others = (greedy.filter((pl.col("case") == "base") == each)["excess_deaths"] for each in (True, False))
    yield claim(
        "The greedy algorithm finds the optimum",
        "section 3.1",
        greedy["excess_deaths"] <= _SAME_DEATHS,
        f"it does from {(base <= _SAME_DEATHS).sum()} of {len(base)} random starts in the base case, and else stops at "
        f"a local optimum up to {max(base):.1f} deaths worse. In the other cases it does from "
        f"{(others <= _SAME_DEATHS).sum()} of {len(others)}",
    )


def _conclusions(doses: dict[tuple[str, int], Floats]) -> Claims:
    """Yield a row for each of the five conclusions, from the best split for each (case, stockpile)."""
    people = np.array(list(PEOPLE.values()))
    by_size, short = people / people.sum(), [size for size in STOCKPILES if size <= _SHORT]
    shares = {key: split / key[1] for key, split in doses.items()}

    usable = [size for size in STOCKPILES if size <= _USABLE_UNDER_LIMIT]
    limited, free = (
        np.array([100 * np.abs(shares[case, size] - by_size).max() for size in usable]) for case in ("admin", "base")
    )
    evidence = (
        f"shares are {spread(limited, '.1f')} points from the population's, against {spread(free, '.0f')} with no limit"
    )
    yield claim("A daily limit makes the split more equal", "section 4, hypothesis 1", limited < free, evidence)
    for text, hypothesis, case, which in (
        ("A network favours the largest population", 2, "network", 2),
        ("A chain favours its head", 3, "chain", 0),
    ):
        got = [shares[case, size][which] for size in short]
        evidence = f"it gets {min(got):.0%} to {max(got):.0%} of scarce doses, with {by_size[which]:.0%} of the people"
        yield claim(text, f"section 4, hypothesis {hypothesis}", [share > by_size[which] for share in got], evidence)

    herd = 1 - 1 / reproduction_number(cell("stated", "base", 0))
    coverage = [(doses[case, size] / people).max() for case in _CASES for size in short]
    evidence = f"the highest coverage is {max(coverage):.1%}, and herd immunity takes {herd:.1%}"
    yield claim(
        "While doses are short, nobody is vaccinated far past herd immunity",
        "section 4, hypothesis 4",
        [each < herd + 0.05 for each in coverage],
        evidence,
    )

    few, many = (
        np.ptp([shares[case, size] for case in _CASES], axis=0).max() for size in (STOCKPILES[0], STOCKPILES[-1])
    )
    evidence = f"shares differ by {100 * few:.0f} points with the fewest doses, and by {100 * many:.1f} with the most"
    yield claim("The cases converge when doses are plentiful", "section 4", [many < 0.1 and many < few], evidence)


def report(run: ReportedRun) -> Report:
    """Return the report of study=reproduce for the three-population preset."""
    by_case = {rows["case"][0]: rows for rows in run.with_names(run["stockpile"]).partition_by("case")}
    figure = "stockpile", partial(stockpile_report.splits, by_case, "deaths")
    text = "The global optimum, by the equations as printed."
    sections = [Section("The best split and its deaths", text, figure=figure)]
    columns: dict[str, Cell] = {
        "case": "{case}",
        "stockpile": "{stockpile:,}",
        "published split": partial(_split, prefix="published_"),
        "computed split": partial(_split, prefix="computed_"),
        "deaths": "{deaths:.2f}",
        "published excess": lambda row: f"{abs(row['published_split_deaths'] - row['deaths']):.2f}",
    }
    for name, text in _READINGS.items():
        table = Table.of(run["published"].filter(reading=name), columns | MATCH_COLUMNS)
        sections.append(Section(f"Table 2, {name}", text, table))
    if "greedy" in run:
        sections.append(_greedy_section(run["greedy"]))
    source = "Source: UCL Journal of Economics 1(1), 4-8, doi:10.14324/111.444.2755-0877.1400. It has no result plots."
    return paper_report(run, "Terlikowski (2022)", sections, [source])


def _split(row: dict[str, Any], prefix: str = "") -> str:
    return " / ".join(f"{row[prefix + name]:,.0f}" for name in PEOPLE)


def _greedy_section(greedy: pl.DataFrame) -> Section:
    rows = []
    for (case, size), runs in greedy.group_by("case", "stockpile", maintain_order=True):
        worst, found = runs.sort("deaths").row(-1, named=True), (runs["excess_deaths"] <= _SAME_DEATHS).sum()
        excess = f"{max(worst['excess_deaths'], 0):.2f}"
        rows.append([str(case), f"{size:,}", f"{found} of {len(runs)}", _split(worst), excess])
    text = f"It moves 10 doses at a time from a random split. Within {_SAME_DEATHS} deaths counts as the optimum."
    headings = ["case", "stockpile", "runs that reach the optimum", "the worst run's split", "its further deaths"]
    return Section("The paper's greedy algorithm", text, Table(headings, rows))
