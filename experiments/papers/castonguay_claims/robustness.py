"""The claims on how a plan fares when it was made for the wrong world."""

import numpy as np
import polars as pl

from doseplan.experiments.papers.castonguay_claims.problems import PROBLEM, WORLD, along
from doseplan.experiments.papers.claims import Claims, claim, spread

_WRONG = {key: pl.col(key) != pl.col(f"assumed_{key}") for key in WORLD}


def claims(table: pl.DataFrame) -> Claims:
    """Yield the claims on robustness. The papers' "cumulative cases" are infected months."""
    wrong = table.join(table.filter(policy="ad_hoc"), on=PROBLEM, suffix="_rule").filter(
        pl.any_horizontal(*_WRONG.values())
    )
    wrong = wrong.with_columns(
        (pl.col(f"{each}_pct") < pl.col(f"{each}_pct_rule")).alias(f"wins_{each}")
        for each in ("cost", "infected_months", "damages")
    ).sort(PROBLEM)
    yield from _about_the_drug(wrong.filter(treatment="drug"))
    yield from _about_the_vaccine(wrong.filter(treatment="vaccine", variant="base"))
    fatal, social = wrong.filter(variant="case_fatality"), wrong.filter(variant="contact")
    yield claim(
        "With unequal fatality, the rule has fewer cases than wrong-world optima",
        "2023, Figure S17",
        ~fatal["wins_infected_months"],
        f"it has fewer infected months than {_count(~fatal['wins_infected_months'])}",
    )
    yield claim(
        "With unequal fatality, wrong-world optima have lower damages than the rule",
        "2023, Figure 4",
        fatal["wins_damages"],
        f"{_count(fatal['wins_damages'])} do",
    )
    apart, mixing = (social.filter(travel=each)["wins_infected_months"] for each in ("compliant", "noncompliant"))
    yield claim(
        "With unequal contact, wrong-world optima beat the rule under compliance, and mostly lose without it",
        "2023, Figure 5",
        [apart.all(), mixing.sum() < len(mixing) / 2],
        f"in infected months, {_count(apart)} win under compliance, and {_count(mixing)} without it",
    )


def _count(wins: pl.Series) -> str:
    return f"{wins.sum()} of {len(wins)}"


def _about_the_drug(wrong: pl.DataFrame) -> Claims:
    low, central, high = (~rows["wins_cost"] for rows in wrong.partition_by("supply"))
    yield claim(
        "Drug optima are not robust",
        "2020, section 3.3, Figures A10 to A12",
        [each.sum() > len(each) / 2 for each in (low, central, high)],
        f"{_count(central)} wrong-world plans cost more than the rule at supply 0.10, {low.sum()} at 0.05 and "
        f"{high.sum()} at 0.15, by up to {max(wrong['cost_pct']):.1f}% of the optimum's cost",
    )
    excess = along(wrong.filter(~_WRONG["immunity"], travel="noncompliant"), "supply", "infected_months_pct")
    yield claim(
        "A drug plan that wrongly assumes compliance gets less robust as supply grows",
        "2020, section 3.3, Figures A10 to A12",
        (np.diff(excess) > 0).all(axis=1),
        f"its excess of infected months goes from {spread(excess[:, 0], '.2f')}% to {spread(excess[:, -1], '.2f')}%",
    )


def _about_the_vaccine(wrong: pl.DataFrame) -> Claims:
    source = "2020, section 3.3, Figures 8, A23 and A24; 2023, Figure 3"
    apart, mixing = wrong.filter(travel="compliant"), wrong.filter(travel="noncompliant")
    yield claim(
        "Wrong-world vaccine optima usually beat the rule",
        "2023, abstract and Results",
        [each["wins_cost"].sum() > len(each) / 2 for each in (apart, mixing)],
        f"in cost, {_count(apart['wins_cost'])} do under true compliance, and {_count(mixing['wins_cost'])} without it",
    )
    scarce, ample = (apart.filter((pl.col("supply") < 0.15) == each)["wins_infected_months"] for each in (True, False))
    yield claim(
        "Under true compliance the rule has more cases than any of them, except perhaps at supply 0.15",
        source,
        scarce,
        f"{_count(scarce)} have fewer infected months, and {_count(ample)} at 0.15",
    )
    by_supply = [~rows["wins_infected_months"] for rows in mixing.partition_by("supply")]
    yield claim(
        "Without compliance the rule does relatively well",
        source,
        [each.sum() > len(each) / 2 for each in by_supply],
        f"it has fewer infected months than {_count(pl.concat(by_supply))} (test: than most, at each supply)",
    )
    travel, immunity = (wrong.filter(~_WRONG[key])["cost_pct"] for key in WORLD)
    yield claim(
        "For the vaccine, mistaking travel matters more than mistaking immunity",
        source,
        travel > immunity,
        f"it adds {spread(travel, '.3f')}% to cost, against {spread(immunity.clip(0), '.3f')}%",
    )
