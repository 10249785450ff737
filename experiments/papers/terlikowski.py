"""Table 2 of Terlikowski (2022), its greedy algorithm beside the global search, and its conclusions."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.policies.transfer import MarginalTransfer
from doseplan.control.stockpile import Splits
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.papers.claims import Claims, claim, claims_table, claims_verdict, spread
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.stockpile import report as stockpile_report
from doseplan.experiments.studies.stockpile.study import best_splits
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import from_preset, override
from doseplan.presets.three_populations import PEOPLE
from doseplan.scenario.schema import Floats
from doseplan.simulate.integrate import integrate

STOCKPILES = (2000, 5000, 8000, 10_000, 15_000, 20_000, 25_000, 30_000)
# The published split between the three populations, in hundreds of doses, by case, for each of STOCKPILES.
_TABLE_2 = {
    "base": [(20, 0, 0), (0, 50, 0), (12, 68, 0), (0, 0, 100), (0, 0, 150), (0, 62, 138), (30, 70, 150), (40, 85, 175)],
    "admin": [
        (2, 6, 12),
        (7, 14, 29),
        (11, 23, 46),
        (14, 28, 58),
        (21, 43, 86),
        (28, 57, 115),
        (37, 70, 143),
        (50, 90, 160),
    ],
    "network": [
        (0, 0, 20),
        (0, 0, 50),
        (0, 0, 80),
        (0, 0, 100),
        (0, 30, 120),
        (7, 55, 138),
        (29, 69, 152),
        (43, 86, 171),
    ],
    "chain": [
        (20, 0, 0),
        (35, 15, 0),
        (36, 44, 0),
        (39, 61, 0),
        (42, 74, 34),
        (41, 75, 84),
        (42, 81, 127),
        (46, 91, 163),
    ],
}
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
    keys = [(reading, case, size) for reading in _READINGS for case in _TABLE_2 for size in STOCKPILES]
    # Under a daily limit the two readings are the same problem.
    found = best_splits(context, {key: cell(*key) for key in keys if key[:2] != ("half_per_day", "admin")})
    found |= {("half_per_day", "admin", size): found["stated", "admin", size] for size in STOCKPILES}
    deaths = context.map("Integrating", {key: partial(_published_deaths, *key) for key in keys})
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
    for name, table in tables.items():
        context.folder.write_table(name, table)


def _greedy(case: str, size: int, seed: int) -> dict[str, Any]:
    """Return a row with the split at which the paper's algorithm stops, from one random start."""
    scenario = cell("stated", case, size)
    found = MarginalTransfer(seed).start(override(scenario, {"horizon_days": _GREEDY_DAYS})).stockpile
    assert found is not None
    timetable = Splits(equations_of(scenario)).timetable(found[0])
    split = dict(zip(PEOPLE, found[0].tolist(), strict=True))
    return {
        "case": case,
        "stockpile": size,
        "seed": seed,
        **split,
        "deaths": integrate(scenario, timetable).totals["deaths"],
    }


def _published_split(case: str, size: int) -> Floats:
    return np.array([100.0 * hundreds for hundreds in _TABLE_2[case][STOCKPILES.index(size)]])


def _published_deaths(reading: str, case: str, size: int) -> float:
    scenario = cell(reading, case, size)
    return integrate(scenario, Splits(equations_of(scenario)).timetable(_published_split(case, size))).totals["deaths"]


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
    coverage = [(doses[case, size] / people).max() for case in _TABLE_2 for size in short]
    evidence = f"the highest coverage is {max(coverage):.1%}, and herd immunity takes {herd:.1%}"
    yield claim(
        "While doses are short, nobody is vaccinated far past herd immunity",
        "section 4, hypothesis 4",
        [each < herd + 0.05 for each in coverage],
        evidence,
    )

    few, many = (
        np.ptp([shares[case, size] for case in _TABLE_2], axis=0).max() for size in (STOCKPILES[0], STOCKPILES[-1])
    )
    evidence = f"shares differ by {100 * few:.0f} points with the fewest doses, and by {100 * many:.1f} with the most"
    yield claim("The cases converge when doses are plentiful", "section 4", [many < 0.1 and many < few], evidence)


def report(results: StoredRun) -> Report:
    """Return the report of study=reproduce for the three-population preset."""
    by_case = {rows["case"][0]: rows for rows in results["stockpile"].partition_by("case", maintain_order=True)}
    figure = "stockpile", partial(stockpile_report.splits, by_case, "deaths")
    published = results["published"]
    return Report(
        title="Reproduction: Terlikowski (2022)",
        verdict=claims_verdict(results["claims"]),
        table=claims_table(results["claims"]),
        sections=[
            Section("The best split and its deaths", "The global optimum, by the equations as printed.", figure=figure),
            *(
                Section(f"Table 2, {name}", text, _table(published.filter(reading=name)))
                for name, text in _READINGS.items()
            ),
            *([_greedy_section(results["greedy"])] if "greedy" in results else []),
        ],
        limits=[
            "Source: UCL Journal of Economics 1(1), 4-8, doi:10.14324/111.444.2755-0877.1400. It has no result plots.",
            "The claims are paraphrased, and the test of each is this project's reading.",
        ],
    )


def _greedy_section(greedy: pl.DataFrame) -> Section:
    rows = []
    for (case, size), runs in greedy.group_by("case", "stockpile", maintain_order=True):
        worst, found = runs.sort("deaths").row(-1, named=True), (runs["excess_deaths"] <= _SAME_DEATHS).sum()
        split = " / ".join(f"{worst[name]:,.0f}" for name in PEOPLE)
        rows.append([str(case), f"{size:,}", f"{found} of {len(runs)}", split, f"{max(worst['excess_deaths'], 0):.2f}"])
    text = (
        f"It moves 10 doses at a time from a random split. To reach the optimum is to end within {_SAME_DEATHS} deaths."
    )
    headings = ["case", "stockpile", "runs that reach the optimum", "the worst run's split", "its further deaths"]
    return Section("The paper's greedy algorithm", text, Table(headings, rows))


def _table(cells: pl.DataFrame) -> Table:
    rows = [
        [
            row["case"],
            f"{row['stockpile']:,}",
            *(" / ".join(f"{row[f'{source}_{name}']:,.0f}" for name in PEOPLE) for source in ("published", "computed")),
            f"{row['deaths']:.2f}",
            f"{abs(row['published_split_deaths'] - row['deaths']):.2f}",
            "yes" if row["matches"] else "no",
            row["why"] or "",
        ]
        for row in cells.to_dicts()
    ]
    headings = [
        "case",
        "stockpile",
        "published split",
        "computed split",
        "deaths",
        "published excess",
        "matches",
        "note",
    ]
    return Table(headings, rows)
