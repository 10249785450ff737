"""Tables 3, 4 and 6 of Rao and Brandeau (2021), its thresholds, and its calibration to New York."""

import itertools
import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from doseplan import style
from doseplan.control.policies.knapsack import harm_of_infection, scores, validity_bound
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.papers import new_york
from doseplan.experiments.papers.claims import (
    Claims,
    Numbers,
    beside,
    claim,
    matching,
    paper_report,
    spread,
    write_tables,
)
from doseplan.experiments.report.content import Report, Section, Table
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.studies.calibrate.report import parameter_warnings
from doseplan.experiments.studies.priority import study as priority
from doseplan.experiments.studies.priority.report import EXCESS_PCT
from doseplan.messages import note
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import from_preset, override
from doseplan.presets.two_ages import PEOPLE, group_fields, starting_fields
from doseplan.scenario.description import Objective
from doseplan.scenario.dotted import flatten

TRIALS = 8000
HORIZONS = (30, 90, 180)
MULTIPLIERS = (1, 2, 5, 10)
LONG_HORIZON = 730
# The validity bound in percent of the population, by (distancing, horizon in days), for each multiplier.
_TABLE_3 = {
    (False, 30): (15.0, 14.4, 12.8, 10.0),
    (False, 90): (13.2, 12.6, 11.0, 8.2),
    (False, 180): (12.7, 12.2, 10.5, 7.8),
    (True, 30): (12.2, 11.6, 10.0, 7.2),
    (True, 90): (8.6, 8.1, 6.4, 3.7),
    (True, 180): (7.7, 7.2, 5.5, 2.8),
}
_TABLE_4: dict[Objective, int] = {"infections": 1, "deaths": 2, "life_years": 2, "qalys": 2}
"""The group that comes first for each objective: 1 is the young and 2 is the old."""
_TABLE_6_INFECTIONS = {30: 86.9, 90: 86.1, 180: 84.9}
"""The percentage of trials in which the rule agrees with a search on infections, by horizon in days."""
_PRINTED_SHARES = {"young": 0.84, "old": 0.16}
_LARGE_SUPPLIES = (0.05, 0.2, 0.4, 0.6, 0.7, 0.8)
_SHARES_OF_THE_YOUNG = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
"""The supplies at which "any supply" is tried, as shares of the young who are susceptible."""
_FINE_STEPS = 100
_NO_EXCESS_PCT = 1e-7
_NO_DATA = note(
    "The calibration to New York was left out, as its data may not be redistributed. Set study.file to a CSV of date, "
    "cases and deaths: the state's rows of us-states.csv in github.com/nytimes/covid-19-data."
)


def case(multiplier: float = 1, distancing: bool = False, horizon: float = 90, supply: float = 0.05) -> Scenario:
    """Return one of the paper's scenarios. `horizon` is in days, and `supply` is a share of the population."""
    keys = {"multiplier": multiplier, "distancing": distancing, "horizon": horizon, "supply": supply}
    return from_preset("two_ages", keys)


def compute(context: StudyContext) -> None:
    """Run the paper's analyses and write their tables. The calibration runs only if `study.file` names its data."""
    observed = new_york.observed(files[0]) if (files := context.experiment.study.input_files()) else None
    cases = list(itertools.product(MULTIPLIERS, (False, True), (*HORIZONS, LONG_HORIZON)))
    found = context.map("Searching", {key: partial(_searched, *key) for key in cases})
    searched = frame(itertools.chain(*found.values()))
    tasks = {
        (supply, objective): partial(priority.rule_and_optimum, case(horizon=LONG_HORIZON, supply=supply), objective)
        for supply in _LARGE_SUPPLIES
        for objective in _TABLE_4
    }
    large = pl.concat(rows.with_columns(supply=key[0]) for key, rows in context.map("Large supplies", tasks).items())
    scenarios = {key: partial(_at_any_supply, *key) for key in itertools.product(MULTIPLIERS, (False, True))}
    tables = {
        "rule_and_search": searched,
        "large_supplies": large,
        "any_supply": pl.concat(context.map("Any supply", scenarios).values()),
        "agreement": priority.agreement(context, draw, TRIALS),
        "agreement_of_two": priority.agreement(context, draw, TRIALS // 4, steps=1),
    }
    numbers = bounds_and_thresholds() | _table_6(tables["agreement"], tables["agreement_of_two"])
    claims = [*_claims(searched, tables["any_supply"])]
    claims += [matching(*key, rows, _in_brief(rows)) for key, rows in numbers.items()]
    published = [*itertools.chain(*numbers.values()), *_table_4(searched)]
    if observed is not None:
        rows, about_the_fit = new_york.calibrate(context, observed)
        published, claims = published + rows, claims + about_the_fit
    write_tables(context, tables | {"published": frame(published), "claims": frame(claims)})


def _in_brief(rows: list[dict[str, Any]]) -> str:
    """Return the evidence for a table that is too long to list, or else nothing."""
    worst = max(abs(row["computed"] - row["published"]) for row in rows)
    return f"the largest gap is {worst:.2g} points" if len(rows) > 6 else ""


def _at_any_supply(multiplier: float, distancing: bool) -> pl.DataFrame:
    """Return the rule's excess over a fine search, by objective, at supplies up to all the susceptible young."""
    most = equations_of(case(multiplier, distancing)).stockpile_room()[0, 0] / PEOPLE
    rows = []
    for supply in most * np.array(_SHARES_OF_THE_YOUNG):
        labels = {"multiplier": multiplier, "distancing": distancing, "supply": supply}
        found = priority.rule_excess_pct(case(multiplier, distancing, LONG_HORIZON, supply), _FINE_STEPS)
        rows += [labels | {"objective": objective, "excess_pct": excess} for objective, excess in found.items()]
    return frame(rows)


def _searched(multiplier: float, distancing: bool, horizon: float) -> list[dict[str, Any]]:
    """Return rows that compare the rule with a search, by objective, at three supplies up to the validity bound."""
    equations = equations_of(case(multiplier, distancing, horizon))
    bound = validity_bound(equations) / PEOPLE
    return [
        {"multiplier": multiplier, "distancing": distancing, "horizon": horizon, "bound": bound, "supply": supply}
        | {"objective": objective, "first_group": int(scores(equations, objective).argmax()) + 1, "excess_pct": excess}
        for supply in (bound / 10, bound / 2, bound)
        for objective, excess in priority.rule_excess_pct(case(multiplier, distancing, horizon, supply)).items()
    ]


@cache
def _with_printed_shares() -> Scenario:
    return override(case(), flatten(group_fields(_PRINTED_SHARES), to_leaves=True))


def draw(random: np.random.Generator) -> dict[str, Scenario]:
    """Return the scenarios of one random trial of Table 6, one for each horizon.

    The groups have the rounded shares that section 4.3 names. The paper gives no supply, so each has the most that
    both the validity bound and the room in either group allow. A horizon at which that is not positive is left out.
    """
    base = _with_printed_shares()
    start = starting_fields(random.uniform(0.01, 0.1), random.uniform(0.02, 0.2), random.uniform(0.001, 0.002))
    drawn = override(base, start | {"vaccine.efficacy": random.uniform(0.4, 0.95)} | priority.jittered(base, random))
    scenarios = {}
    for horizon in HORIZONS:
        equations = equations_of(override(drawn, {"horizon": horizon}))
        if (supply := min(validity_bound(equations), equations.stockpile_room().min())) > 0:
            scenarios[f"{horizon} days"] = override(equations.scenario, {"vaccine.stockpile": supply})
    return scenarios


def bounds_and_thresholds() -> Numbers:
    """Return published and computed values of Table 3, of the thresholds of priority, and of reproduction numbers.

    In the paper's notation, group 1 is the young and group 2 the old. beta_ij is the rate at which group j infects
    group i, and mu_i is the death rate of group i's infectious.
    """
    bounds = []
    for (distancing, horizon), row in _TABLE_3.items():
        for multiplier, percent in zip(MULTIPLIERS, row, strict=True):
            text = f"Table 3: validity bound (%), multiplier {multiplier}, {horizon} days{', distancing' * distancing}"
            bound = validity_bound(equations_of(case(multiplier, distancing, horizon)))
            bounds.append(beside(text, percent, 100 * bound / PEOPLE, 0.1))
    base = case()
    flips = {(row["objective"], row["key"]): row["factor"] for row in priority.thresholds(base)}
    text = "Infections: the old come first once"
    thresholds = [
        beside(f"{text} beta_11 is divided by", 1.55, flips["infections", "contacts.young.young"] ** -1, 0.01),
        beside(f"{text} beta_22 is multiplied by", 2.18, flips["infections", "contacts.old.old"], 0.01),
        beside(f"{text} beta_21 is multiplied by", 1.93, flips["infections", "contacts.old.young"], 0.01),
    ]
    harm = {objective: harm_of_infection(equations_of(base), objective) for objective in _TABLE_4}
    ratio = harm["deaths"][1] / harm["deaths"][0]
    text = "Deaths: the old come first while mu_2 / mu_1 exceeds"
    thresholds.append(beside(text, 1.52, ratio * flips["deaths", "disease.fatality.old"], 0.01))
    for objective in list(_TABLE_4)[2:]:
        young, old = harm[objective] / harm["deaths"]
        text = f"The young come first once their {objective.replace('_', ' ')} per death exceed the old's times"
        factor = flips[objective, f"disease.{objective}_per_death.young"]
        thresholds.append(beside(text, 25.1, young / old * factor, 0.1))
    why = "the paper gives no formula, and this is the spectral radius"
    numbers = [reproduction_number(case(*key), on_day_0=True) for key in itertools.product(MULTIPLIERS, (False, True))]
    return {
        ("The expansion is valid up to the supplies that are tabulated", "Table 3"): bounds,
        ("The priority changes at the six published thresholds", "section 4.2"): thresholds,
        ("The old die at 38.3 times the rate of the young", "section 4.2"): [
            beside("mu_2 / mu_1", 38.3, ratio, 0.1, "the paper divides rounded rates")
        ],
        ("R0 is 4.31", "section 4.1"): [beside("R0", 4.31, reproduction_number(base), 0.01, why)],
        ("The scenarios' reproduction numbers run from 1.5 to 4.2", "section 4.1"): [
            beside("Lowest reproduction number of the scenarios", 1.5, min(numbers), 0.1),
            beside("Highest reproduction number of the scenarios", 4.2, max(numbers), 0.1),
        ],
    }


def _table_4(searched: pl.DataFrame) -> Iterator[dict[str, Any]]:
    for objective, group in _TABLE_4.items():
        mean = searched.filter(objective=objective)["first_group"].to_numpy().mean()
        yield beside(f"Table 4: first group for {objective}, over all cases", group, mean, 0)


def _table_6(agreement: pl.DataFrame, of_two: pl.DataFrame) -> Numbers:
    """Return Table 6. `of_two` is the agreement with a search that only tries giving all to one group or the other."""
    coarse = spread(of_two.filter(objective="infections")["agreement_pct"], ".0f")
    why = f"the paper gives neither its supply nor its grid. The coarsest grid, of all to one group, gives {coarse}%"
    infections, others = [], []
    for horizon, objective in itertools.product(HORIZONS, _TABLE_4):
        row = agreement.filter(case=f"{horizon} days", objective=objective).row(0, named=True)
        quantity = f"Table 6: agreement (%) on {objective}, {horizon} days"
        if objective == "infections":
            published = _TABLE_6_INFECTIONS[horizon]
            # Both figures are sampled, so this is 1.96 standard errors of their difference.
            error = 1.96 * math.sqrt(published * (100 - published) * (1 / row["trials"] + 1 / 8000))
            infections.append(beside(quantity, published, row["agreement_pct"], error, why))
        else:
            others.append(beside(quantity, 100, row["agreement_pct"], 0, "the paper says in every trial"))
    return {
        ("Under uncertain inputs, rule and search agree on infections in 85 to 87% of trials", "Table 6"): infections,
        ("They agree on deaths, life years and QALYs in every trial", "Table 6"): others,
    }


def _claims(searched: pl.DataFrame, any_supply: pl.DataFrame) -> Claims:
    first = [row["first_group"] == _TABLE_4[row["objective"]] for row in searched.to_dicts()]
    evidence = "over multipliers, distancing, horizons and supplies"
    yield claim(
        "The young come first for infections, and the old for every other objective", "Table 4", first, evidence
    )
    short, long = searched.filter(pl.col("horizon") < LONG_HORIZON), searched.filter(horizon=LONG_HORIZON)
    cases = {"Within the bound, the rule gives the split that a search finds": short}
    cases["The same holds over two years"] = long
    for objective, name in (("deaths", "deaths"), ("life_years", "life years"), ("qalys", "QALYs")):
        cases[f"For {name} the old come first at any supply, over two years"] = any_supply.filter(objective=objective)
    for text, rows in cases.items():
        worst = rows.sort("excess_pct").row(-1, named=True)
        evidence = "no split beats the rule's"
        if worst["excess_pct"] > _NO_EXCESS_PCT:
            evidence = (
                f"the rule is up to {worst['excess_pct']:.2g}% worse than the best split, with doses for "
                f"{worst['supply']:.0%} of the people, at multiplier {worst['multiplier']:g}"
                f"{' with distancing' * worst['distancing']}"
            )
        yield claim(text, "section 4.3", rows["excess_pct"] <= _NO_EXCESS_PCT, evidence)


def report(run: ReportedRun) -> Report:
    """Return the report of study=reproduce for the two-ages preset."""
    figure = "rule", partial(_rule, run["rule_and_search"], run["large_supplies"])
    text = "Table 3, and the rule beside the exact optimum over two years, far beyond the bound."
    sections, notes = [Section("Where the rule holds", text, figure=figure)], [_NO_DATA]
    if "new_york" in run:
        fits, notes = run["new_york_fits"], list(parameter_warnings(run["calibration"]))
        table = Table(fits.columns, [[name, *(f"{value:.3g}" for value in values)] for name, *values in fits.rows()])
        text = "Data from The New York Times, based on reports from state and local health agencies."
        sections.append(Section("New York", text, table, ("new_york", partial(_new_york, run["new_york"]))))
    limits = [
        "Source: Mathematical Biosciences 337, 108621, doi:10.1016/j.mbs.2021.108621, without its supplement.",
        "Outside Table 6, the groups' shares are the unrounded 0.83518 and 0.16482, as Table 3 needs.",
    ]
    return paper_report(run, "Rao and Brandeau (2021)", sections, limits, notes)


def _rule(searched: pl.DataFrame, large: pl.DataFrame) -> Figure:
    """Draw the validity bound, and the rule beside the exact optimum at supplies that go far beyond it."""
    figure, (bounds, doses, excess) = style.panels(1, 3)
    cases = searched.filter(pl.col("horizon") <= max(HORIZONS))
    cases = cases.unique(["multiplier", "distancing", "horizon"], maintain_order=True)
    for colour, ((days,), rows) in zip(style.COLOURS, cases.group_by("horizon", maintain_order=True), strict=False):
        for distancing, line in ((False, "o-"), (True, "o--")):
            own, label = rows.filter(distancing=distancing), None if distancing else f"{days} days"
            bounds.plot(own["multiplier"], 100 * own["bound"], line, color=colour, ms=3, label=label)
    bounds.set(title="Validity bound (dashed: distancing)", xlabel="multiplier", ylabel="% of people", ylim=(0, None))
    by_objective = large.filter(group="old").group_by("objective", maintain_order=True)
    for colour, ((name,), rows) in zip(style.COLOURS, by_objective, strict=False):
        doses.plot(rows["supply"], rows["rule_doses"], "--", color=colour)
        doses.plot(rows["supply"], rows["optimal_doses"], "o", color=colour, ms=4, label=name)
        excess.plot(*rows.select("supply", EXCESS_PCT), "o-", color=colour, ms=3, label=name)
    doses.set(title="Doses to the old (dashed: the rule)", xlabel="supply, as a share of the population")
    style.in_thousands(doses)
    excess.set(title="The rule's excess (%)", xlabel="supply, as a share of the population")
    for each in (bounds, doses, excess):
        each.legend()
    return figure


def _new_york(days: pl.DataFrame) -> Figure:
    """Draw New York's reported deaths and cases, and the deaths and infections under each of the three fits."""
    figure, (deaths, cases, fitted, infected) = style.panels(2, 2, height=6.2)
    for each, series in ((deaths, "deaths"), (cases, "cases")):
        each.bar(days["day"], days[series], color=style.SKY, label="daily")
        each.plot(days["day"], days[f"{series}_mean"], color="black", label="7-day mean")
        each.set(title=f"Reported {series}")
    fitted.plot(days["day"], days["deaths_mean"], ".", color="black", label="7-day mean")
    low, high = (times * days["cases_mean"] for times in (5, 10))
    infected.fill_between(days["day"], low, high, color=style.GREY, alpha=0.3, lw=0, label="5 to 10 times the cases")
    for colour, name in zip(style.COLOURS, ("published", "best_draw", "refined"), strict=False):
        fitted.plot(days["day"], days[f"{name}_deaths"], color=colour, label=name.replace("_", " "))
        infected.plot(days["day"], days[f"{name}_infections"], color=colour, label=name.replace("_", " "))
    fitted.set(title="Figure 3(a): deaths a day")
    infected.set(title="Figure 3(b): new infections a day")
    for each in (deaths, cases, fitted, infected):
        each.set_xlabel("days from 1 March 2020")
        each.legend()
        style.in_thousands(each)
    return figure
