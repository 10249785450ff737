"""Tables 3, 4 and 6 of Rao and Brandeau (2021), its thresholds, and its calibration to New York."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from doseplan.control.policies.knapsack import harm_of_infection, scores, validity_bound
from doseplan.experiments.analysis.tables import frame
from doseplan.experiments.papers import new_york
from doseplan.experiments.papers.claims import claim
from doseplan.experiments.papers.published import beside
from doseplan.experiments.papers.rao_brandeau_report import report
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.studies.priority import study as priority
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import from_preset, override
from doseplan.presets.two_ages import PEOPLE, starting_fields
from doseplan.scenario.description import Objective

__all__ = ["compute", "report"]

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
_LARGE_SUPPLIES = (0.05, 0.2, 0.4, 0.6, 0.7, 0.8)


def case(multiplier: float = 1, distancing: bool = False, horizon: float = 90, supply: float = 0.05) -> Scenario:
    """Return one of the paper's scenarios. `horizon` is in days, and `supply` is a share of the population."""
    keys = {"multiplier": multiplier, "distancing": distancing, "horizon": horizon, "supply": supply}
    return from_preset("two_ages", keys)


def compute(context: StudyContext) -> None:
    """Run the paper's analyses and write their tables. The calibration runs only if `study.file` names its data."""
    observed = new_york.observed(files[0]) if (files := context.experiment.study.input_files()) else None
    cases = list(itertools.product(MULTIPLIERS, (False, True), (*HORIZONS, LONG_HORIZON)))
    searched = frame(
        row
        for rows in context.map("Searching", {key: partial(_searched, *key) for key in cases}).values()
        for row in rows
    )
    tasks = {
        (supply, objective): partial(priority.rule_and_optimum, case(horizon=LONG_HORIZON, supply=supply), objective)
        for supply in _LARGE_SUPPLIES
        for objective in list(_TABLE_4)[:2]
    }
    large = pl.concat(rows.with_columns(supply=key[0]) for key, rows in context.map("Large supplies", tasks).items())
    agreement = priority.agreement(context, draw, TRIALS)
    published = [*bounds_and_thresholds(), *_table_4(searched), *_table_6(agreement)]
    if observed is not None:
        published += new_york.calibrate(context, observed)
    for name, table in (("rule_and_search", searched), ("large_supplies", large), ("agreement", agreement)):
        context.folder.write_table(name, table)
    context.folder.write_table("published", frame(published))
    context.folder.write_table("claims", frame(_claims(searched, large, agreement)))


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


def draw(random: np.random.Generator) -> dict[str, Scenario]:
    """Return the scenarios of one random trial of Table 6, one for each horizon.

    The paper gives no supply, so each has the most that both the validity bound and the room in either group allow. A
    horizon at which that is not positive is left out.
    """
    base = case()
    start = starting_fields(random.uniform(0.01, 0.1), random.uniform(0.02, 0.2), random.uniform(0.001, 0.002))
    drawn = override(base, start | {"vaccine.efficacy": random.uniform(0.4, 0.95)} | priority.jittered(base, random))
    scenarios = {}
    for horizon in HORIZONS:
        equations = equations_of(override(drawn, {"horizon": horizon}))
        if (supply := min(validity_bound(equations), equations.stockpile_room().min())) > 0:
            scenarios[f"{horizon} days"] = override(equations.scenario, {"vaccine.stockpile": supply})
    return scenarios


def bounds_and_thresholds() -> Iterator[dict[str, Any]]:
    """Yield published and computed values of Table 3, of the thresholds of priority, and of reproduction numbers.

    In the paper's notation, group 1 is the young and group 2 the old. beta_ij is the rate at which group j infects
    group i, and mu_i is the death rate of group i's infectious.
    """
    for (distancing, horizon), row in _TABLE_3.items():
        for multiplier, percent in zip(MULTIPLIERS, row, strict=True):
            bound = 100 * validity_bound(equations_of(case(multiplier, distancing, horizon))) / PEOPLE
            setting = f"multiplier {multiplier}, {horizon} days{', distancing' if distancing else ''}"
            yield beside(f"Table 3: validity bound (%), {setting}", percent, bound, 0.1)

    base = case()
    flips = {(row["objective"], row["key"]): row["factor"] for row in priority.thresholds(base)}
    for text, key, published, power in (
        ("beta_11 is divided by", "young.young", 1.55, -1),
        ("beta_22 is multiplied by", "old.old", 2.18, 1),
        ("beta_21 is multiplied by", "old.young", 1.93, 1),
    ):
        yield beside(
            f"Infections: the old come first once {text}",
            published,
            flips["infections", f"contacts.{key}"] ** power,
            0.01,
        )
    harm = {objective: harm_of_infection(equations_of(base), objective) for objective in _TABLE_4}
    ratio = harm["deaths"][1] / harm["deaths"][0]
    yield beside("mu_2 / mu_1", 38.3, ratio, 0.3, "the paper divides rounded rates")
    yield beside(
        "Deaths: the old come first while mu_2 / mu_1 exceeds",
        1.52,
        ratio * flips["deaths", "disease.fatality.old"],
        0.01,
    )
    for objective in list(_TABLE_4)[2:]:
        young, old = harm[objective] / harm["deaths"]
        flipped = young / old * flips[objective, f"disease.{objective}_per_death.young"]
        yield beside(
            f"The young come first once their {objective.replace('_', ' ')} per death exceed the old's times",
            25.1,
            flipped,
            0.05,
        )

    yield beside("R0", 4.31, reproduction_number(base), 0.08, "the paper gives no formula; this is the spectral radius")
    numbers = [reproduction_number(case(*key), on_day_0=True) for key in itertools.product(MULTIPLIERS, (False, True))]
    yield beside("Lowest reproduction number of the scenarios", 1.5, min(numbers), 0.05)
    yield beside("Highest reproduction number of the scenarios", 4.2, max(numbers), 0.05)


def _table_4(searched: pl.DataFrame) -> Iterator[dict[str, Any]]:
    for objective, group in _TABLE_4.items():
        mean = searched.filter(objective=objective)["first_group"].to_numpy().mean()
        yield beside(f"Table 4: first group for {objective}, over all cases", group, mean, 0)


def _table_6(agreement: pl.DataFrame) -> Iterator[dict[str, Any]]:
    for horizon, objective in itertools.product(HORIZONS, _TABLE_4):
        percent = agreement.filter(case=f"{horizon} days", objective=objective)["agreement_pct"][0]
        quantity = f"Table 6: agreement (%) on {objective}, {horizon} days"
        if objective == "infections":
            yield beside(quantity, _TABLE_6_INFECTIONS[horizon], percent, 5, "the supply per trial is not published")
        else:
            yield beside(quantity, 100, percent, 1)


def _claims(searched: pl.DataFrame, large: pl.DataFrame, agreement: pl.DataFrame) -> Iterator[dict[str, Any]]:
    first = [row["first_group"] == _TABLE_4[row["objective"]] for row in searched.to_dicts()]
    evidence = "over multipliers, distancing, horizons and supplies"
    yield claim("The young come first for infections, and the old for every other objective", first, evidence)
    for text, rows in (
        (
            "Within the bound, the rule gives the split that a search finds",
            searched.filter(pl.col("horizon") < LONG_HORIZON),
        ),
        ("The same holds over two years", searched.filter(horizon=LONG_HORIZON)),
    ):
        excess = rows["excess_pct"].to_numpy()
        yield claim(text, excess <= 1e-7, f"the rule's largest excess is {excess.max():.2g}%")
    old = large.filter(group="old").with_columns(excess=100 * (pl.col("knapsack") / pl.col("optimal") - 1))
    deaths, infections = (old.filter(objective=name)["excess"].to_numpy() for name in ("deaths", "infections"))
    evidence = (
        f"the rule's excess is at most {abs(deaths.max()):.3f}%; for infections it reaches {infections.max():.0f}%"
    )
    yield claim("For deaths the old come first even at large supplies", deaths <= 1e-4, evidence)
    shares = agreement["agreement_pct"].to_numpy()
    yield claim(
        "Under uncertain inputs the rule mostly agrees with a search",
        shares > 75,
        f"in {shares.min():.1f}% to {shares.max():.1f}% of trials",
    )
