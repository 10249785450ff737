"""Ways to line up the rows of the tables by problem."""

import polars as pl

from doseplan.scenario.schema import Floats

WORLD = ["immunity", "travel"]
PROBLEM = ["treatment", "variant", "supply", *WORLD]


def along(table: pl.DataFrame, key: str, column: str) -> Floats:
    """Return a column with shape (problem, value of `key`), where a problem is a choice of all the other keys.

    The values are in sorted order, so compliant comes before noncompliant, and permanent before six_months.
    """
    others = [each for each in PROBLEM if each != key]
    return table.sort(*others, key)[column].to_numpy().reshape(-1, table[key].n_unique())


def scarce_days(schedules: pl.DataFrame) -> pl.DataFrame:
    """Return j1's `share` on each day on which the optimum uses the whole supply, in the order of time."""
    days = schedules.filter(policy="optimal").group_by(*PROBLEM, "month", maintain_order=True)
    rates = days.agg(total=pl.sum("rate"), share=pl.col("rate").first() / pl.sum("rate"))
    return rates.filter(pl.col("total") > 0.99 * pl.max("total").over(PROBLEM))
