"""The claims of Castonguay et al., each put as a test of the computed tables, under the conditions that it states.

A source that begins with 2020 is in the preprint, and one that begins with 2023 in the article.
"""

import polars as pl

from doseplan.experiments.papers.castonguay_claims import allocation, gains, sensitivity
from doseplan.experiments.papers.castonguay_claims import robustness as wrong_worlds
from doseplan.experiments.papers.castonguay_claims.gains import extrapolations
from doseplan.experiments.papers.claims import Claims

__all__ = ["claims_of", "extrapolations"]


def claims_of(
    outcomes: pl.DataFrame,
    schedules: pl.DataFrame,
    robustness: pl.DataFrame,
    sweeps: pl.DataFrame,
    untreated: pl.DataFrame,
    other_optima: pl.DataFrame,
) -> Claims:
    """Yield a row for each claim, judged on the tables that `castonguay.compute` makes."""
    yield from allocation.claims(outcomes, schedules, other_optima)
    yield from gains.claims(outcomes, schedules, untreated)
    yield from wrong_worlds.claims(robustness)
    yield from sensitivity.claims(sweeps)
