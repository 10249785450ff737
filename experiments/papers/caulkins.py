"""Figures 2 to 8 of Caulkins et al. (2023), and the numbers that its text gives for them.

In the paper's notation, M is the cost of a death, in days of one person's output, and b is the doses a day per person.
So 365 b is the pace, in doses a year per person. A Skiba point is a setting at which two different plans are equally
good.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.papers.claims import claim, claims_table, claims_verdict
from doseplan.experiments.papers.published import beside, published_section
from doseplan.experiments.report.content import Report, Section
from doseplan.experiments.report.figures import lockdown_courses
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.experiments.studies.lockdown import report as lockdown_report
from doseplan.experiments.studies.lockdown import search
from doseplan.experiments.studies.lockdown.search import Branch, Solved, Trace
from doseplan.experiments.studies.lockdown.study import paths, trace_table, write_tie
from doseplan.model.equations import Scenario
from doseplan.model.flows import DAYS_PER_YEAR
from doseplan.presets import from_preset
from doseplan.presets.roll_out import PEOPLE

PACES = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 2.0)
DEATH_COSTS = {2: (1825, 3650, 7300, 14_600, 27_375, 54_750), 4: (7300, 14_600)}
"""The values of M that are solved for each R0."""
_BASE_COST = 7300
# The published Skiba point.
_SKIBA_COST, _SKIBA_PACE = 21_900, 0.0462
_BRANCH_PACES = (0.0, 0.02, _SKIBA_PACE, 0.1)
_SLOW_PACE = 0.12


def setting(death_cost: float, doses_per_year: float = 0.0, r0: float = 2, given_to: str = "all") -> Scenario:
    """Return the paper's scenario for these values of M (`death_cost`), 365 b (`doses_per_year`) and R0."""
    keys = {"death_cost": death_cost, "doses_per_year": doses_per_year, "r0": r0, "vaccine.given_to": given_to}
    return from_preset("lockdown", keys)


def compute(context: StudyContext) -> None:
    """Solve the plans behind the figures, which takes about 150 solves, and write their tables and the claims."""
    lines = {(r0, cost, "all"): setting(cost, r0=r0) for r0, costs in DEATH_COSTS.items() for cost in costs}
    lines[2, _BASE_COST, "susceptible"] = setting(_BASE_COST, given_to="susceptible")
    found = search.traces(context, lines, PACES)
    search.refine_peaks(context, found)
    table = pl.concat(trace_table(trace, r0=float(key[0]), given_to=key[2]) for key, trace in found.items())
    table = table.with_columns(priced_deaths=pl.col("damages") / pl.col("value_of_life") / PEOPLE)
    context.folder.write_table("lockdown", table)

    (branches,) = search.traces(context, {0: setting(_SKIBA_COST)}, _BRANCH_PACES).values()
    context.folder.write_table("branches", trace_table(branches))
    ties = {
        pace: search.skiba_point(context, branches[pace]) if len(branches[pace]) > 1 else None
        for pace in (_SKIBA_PACE, 0.0)
    }
    if tie := ties[_SKIBA_PACE]:
        write_tie(context, tie, context.experiment.behaviour)
        context.folder.write_table("skiba_paths", paths(tie))
    pair = _equal_lockdown(context, found[2, _BASE_COST, "all"])
    context.folder.write_table(
        "equal_paths", paths({f"{search.pace_of(each.scenario):.3g} a year": each for each in pair})
    )

    context.folder.write_table("published", frame(_published(table, branches, ties)))
    context.folder.write_table("claims", frame(_claims(table, branches[_SKIBA_PACE], pair)))


def _equal_lockdown(context: StudyContext, trace: Trace) -> tuple[Solved, Solved]:
    """Return the optimum for a slow roll-out, and that for a fast one which has about as much lockdown.

    Total lockdown rises with the pace and then falls. The fast pace is found on the falling side, by two rounds of
    interpolating and solving.
    """

    def solved_at(pace: float) -> Solved:
        near = search.best(trace[min(trace, key=lambda other: abs(other - pace))])
        wanted: tuple[Scenario, Branch, Solved] = search.at_pace(near.scenario, pace), "light", near
        return search.solve_all(context, "Equal lockdown", {0: wanted})[0]

    slow = solved_at(_SLOW_PACE)
    falling = {search.best(optima).lockdown: pace for pace, optima in trace.items() if pace >= search.peak_of(trace)}
    for _ in range(2):
        totals = sorted(falling)
        pace = float(np.interp(slow.lockdown, totals, [falling[total] for total in totals]))
        fast = solved_at(pace)
        falling[fast.lockdown] = pace
    return slow, fast


def _peak(table: pl.DataFrame, r0: float, cost: float) -> float:
    """Return the pace with the most lockdown for this R0 and M, when doses go to all."""
    return float(table.filter("peak", "best", r0=r0, value_of_life=cost, given_to="all")["doses_per_year"][0])


def _published(
    table: pl.DataFrame, branches: Trace, ties: Mapping[float, Mapping[Branch, Solved] | None]
) -> Iterator[dict[str, Any]]:
    """Yield each number in the paper's text beside the computed one, which is NaN if it was not found."""

    def death_cost(tie: Mapping[Branch, Solved] | None) -> float:
        return tie["light"].scenario.costs.value_of_life if tie else math.nan

    peak = _peak(table, 2, _BASE_COST)
    yield beside("Figure 3: b at the peak, per day, M = 7300", 8.9e-4, peak / DAYS_PER_YEAR, 0.03 * 8.9e-4)
    deaths = table.filter("best", r0=2, given_to="all")["priced_deaths"].to_numpy() * _BASE_COST
    why = "the outermost contour, against the extreme of the grid"
    yield beside("Figure 4: fewest priced deaths, times 7300", 25, deaths.min(), 2.5, why)
    yield beside("Figure 4: most priced deaths, times 7300", 110, deaths.max(), 2.5, why)
    why = "published as approximate; here, where the two plans tie with no vaccine, above which lockdown only falls"
    yield beside(
        "Figure 4: M / 365 up to which there are complements", 75, death_cost(ties[0.0]) / DAYS_PER_YEAR, 7.5, why
    )

    tie = ties[_SKIBA_PACE]
    yield beside("Figure 6: M of the Skiba point, at 365 b = 0.0462", _SKIBA_COST, death_cost(tie), 0.02 * _SKIBA_COST)
    for branch, published, middle, half in (("light", 100, 105, 7), ("hard", 210, 212.5, 5.5)):
        days = next((each.lockdown for name, each in (tie or {}).items() if name == branch), math.nan)
        row = beside(
            f"Figure 6: days of lockdown, {branch} plan",
            published,
            days,
            half,
            f"published as slightly above; {middle - half:g} to {middle + half:g} is taken to match",
        )
        yield row | {"matches": abs(days - middle) <= half}
    gaps = {
        pace: each["hard"].plan.objective - each["light"].plan.objective
        for pace, each in branches.items()
        if len(each) > 1
    }
    order = sorted(gaps, key=gaps.__getitem__)
    crossing = np.interp(0, [gaps[pace] for pace in order], order, left=math.nan, right=math.nan) if gaps else math.nan
    why = "the two costs run almost parallel in b, so a miss of 1% in M moves this tie by more than half"
    yield beside(
        "Figure 6: 365 b of the Skiba point, at M = 21900", _SKIBA_PACE, float(crossing), 0.1 * _SKIBA_PACE, why
    )
    yield beside(
        "Figure 8: b at the peak, R0 = 4 over R0 = 2",
        2,
        _peak(table, 4, _BASE_COST) / peak,
        0.4,
        "published as roughly double",
    )


def _claims(
    table: pl.DataFrame, optima: Mapping[Branch, Solved], pair: tuple[Solved, Solved]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each claim. `optima` are those at the published Skiba point, and `pair` has equal lockdown."""
    best = table.filter("best", r0=2)
    base, targeted = (best.filter(value_of_life=_BASE_COST, given_to=name) for name in ("all", "susceptible"))
    peak = _peak(table, 2, _BASE_COST)
    tests = [
        (relation == "complements") == (pace < peak)
        for pace, relation in base.select("doses_per_year", "relation").rows()
    ]
    yield claim(
        "Vaccine and lockdown are complements at slow paces, and substitutes at fast ones",
        [*tests, 0 < peak < PACES[-1]],
        f"the peak is at 365 b = {peak:.3f}",
    )

    slow, fast = (each.course.people[:, each.course.compartments.index("infectious"), 0] for each in pair)
    evidence = f"with {pair[0].lockdown:.1f} and {pair[1].lockdown:.1f} days, the infectious peak at "
    evidence += f"{slow.max() / slow[0]:.2f} and {fast.max() / fast[0]:.2f} times their start"
    yield claim(
        "For equal lockdown, a slow roll-out lets infections about double, and a fast one does not",
        [1.5 < slow.max() / slow[0] < 2.5, fast.max() / fast[0] < 1.2],
        evidence,
    )

    dear = best.filter(pl.col("doses_per_year") <= PACES[1], value_of_life=27_375, given_to="all")["priced_deaths"]
    evidence = f"at M = 27375 they go from {dear[0]:.6f} to {dear[-1]:.6f} as 365 b goes from 0 to {PACES[1]}"
    yield claim("When lives are dear and doses few, more vaccine can mean more deaths", [dear[-1] > dear[0]], evidence)

    both = base.join(targeted, on="doses_per_year").sort("doses_per_year")
    gains = (100 * (1 - both["cost_right"] / both["cost"])).to_numpy()
    evidence = f"cost falls by at most {gains.max():.1f}%, at 365 b = {both['doses_per_year'][int(gains.argmax())]}"
    yield claim(
        "Dosing only the susceptible gains little, and most at a middling pace",
        [0 < gains.max() < 10, 0 < int(gains.argmax()) < len(gains) - 1],
        evidence,
    )

    costs, days = zip(*((each.plan.objective, each.lockdown) for each in optima.values()), strict=True)
    gap = max(costs) / min(costs) - 1
    evidence = f"{' and '.join(f'{each:.1f}' for each in days)} days of lockdown, with costs {gap:.2%} apart"
    yield claim(
        "At the published Skiba point, a light and a hard plan are about equally good",
        [len(optima) == 2 and gap < 0.005],
        evidence,
    )

    factors = [_peak(table, 4, cost) / _peak(table, 2, cost) for cost in DEATH_COSTS[4]]
    evidence = ", ".join(f"by {factor:.2f} at M = {cost}" for factor, cost in zip(factors, DEATH_COSTS[4], strict=True))
    yield claim(
        "Doubling R0 roughly doubles the pace of most lockdown", [1.6 <= each <= 2.4 for each in factors], evidence
    )


def report(results: StoredRun) -> Report:
    """Return the report of study=reproduce for the lockdown preset."""
    table, published = results["lockdown"], published_section(results["published"])
    base = {
        f"doses to {name}": table.filter(r0=2, value_of_life=_BASE_COST, given_to=name)
        for name in ("all", "susceptible")
    }
    figures = {
        "equal_lockdown": (
            "Figure 2",
            "A slow and a fast roll-out with the same total lockdown, at M = 7300.",
            partial(lockdown_courses, results["equal_paths"], ["infectious"]),
        ),
        "hump": (
            "Figures 3 and 5",
            "At M = 7300, with doses to all and to the susceptible only.",
            partial(lockdown_report.humps, base),
        ),
        "plane": (
            "Figures 4 and 8",
            "The value of a life is M. Left of the peaks, vaccine and lockdown are complements.",
            partial(lockdown_report.plane, table.filter(given_to="all")),
        ),
        "branches": (
            "Figure 6",
            "At M = 21900. A cross is the dearer of two local optima.",
            partial(lockdown_report.humps, {"the cheaper plan": results["branches"]}),
        ),
    }
    notes = [published.text]
    if "skiba" in results:
        figures["skiba"] = (
            "Figure 7",
            lockdown_report.skiba_sentence(results),
            partial(lockdown_courses, results["skiba_paths"], ["infectious"]),
        )
        notes += [lockdown_report.skiba_sentence(results), *lockdown_report.skiba_replay_notes(results)]
    return Report(
        title="Reproduction: Caulkins et al. (2023)",
        verdict=claims_verdict(results["claims"]),
        table=claims_table(results["claims"]),
        notes=notes,
        sections=[
            *(Section(title, text, figure=(name, draw)) for name, (title, text, draw) in figures.items()),
            published,
        ],
        limits=[
            "Source: The hammer and the jab, European Journal of Operational Research, online 26 April 2023. The "
            "comparison is with the numbers in its text, not with its figures.",
            "Priced deaths include 0.002786 that the smoothing of overflow adds with nobody ill; deaths do not.",
            "The claims are paraphrased, and the test of each is this project's reading.",
        ],
    )
