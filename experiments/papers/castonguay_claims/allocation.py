"""The claims on which jurisdiction the optimum favours, and when. j1 has the smaller outbreak."""

import numpy as np
import polars as pl

from doseplan.experiments.papers.castonguay_claims.problems import PROBLEM, along, scarce_days
from doseplan.experiments.papers.claims import Claims, claim, spread

_BRIEF_DAYS = 14
_CLEAR_LEAD = 0.01
"""A share must be this far from a half to count as a priority when switches are counted."""


def claims(outcomes: pl.DataFrame, schedules: pl.DataFrame, other_optima: pl.DataFrame) -> Claims:
    """Yield the claims on the optimal allocation."""
    share = pl.col("share")
    by_problem = (
        scarce_days(schedules)
        .group_by(PROBLEM)
        .agg(
            days_j2_leads=(share >= 0.5).arg_max(),
            days_all_or_nothing=((share - 0.5).abs() > 0.49).sum(),
            switches=((share.filter((share - 0.5).abs() > _CLEAR_LEAD) - 0.5).sign().diff() != 0).sum(),
        )
    )
    optimal = outcomes.filter(policy="optimal").join(by_problem, on=PROBLEM).sort(PROBLEM)
    vaccine, drug = (optimal.filter(variant="base", treatment=name) for name in ("vaccine", "drug"))
    yield claim(
        "The less burdened jurisdiction is favoured",
        "2020, sections 3.1, 3.2 and 4; 2023, Figure 2",
        optimal.filter(variant="base")["share_j1"] > 0.5,
        f"it gets {spread(vaccine['share_j1'])} of the vaccine and {spread(drug['share_j1'])} of the drug",
    )
    yield from _about_the_drug(drug, other_optima)
    yield from _about_the_vaccine(vaccine)
    fatal, social = (optimal.filter(variant=name) for name in ("case_fatality", "contact"))
    yield claim(
        "Higher fatality draws the vaccine",
        "2023, Figures S11 and S12",
        fatal["share_j1"] > vaccine.filter(supply=0.10)["share_j1"],
        f"that jurisdiction gets {spread(fatal['share_j1'])}, against "
        f"{spread(vaccine.filter(supply=0.10)['share_j1'])} with equal fatality",
    )
    first, in_all = ((social[each] < 0.5).sum() for each in ("first_week_share_j1", "share_j1"))
    yield claim(
        "Higher contact draws the vaccine in almost all cases",
        "2023, Figures S13 and S14",
        [first >= len(social) - 1, in_all >= len(social) - 1],
        f"that jurisdiction leads in the first week in {first} of {len(social)} worlds, and in total in {in_all}",
    )


def _about_the_drug(drug: pl.DataFrame, other_optima: pl.DataFrame) -> Claims:
    waning = drug.filter(immunity="six_months", travel="compliant")
    dearer = 100 * (other_optima["cost"] / waning["cost"] - 1)
    yield claim(
        "With waning immunity and compliance, drugs go first to the more burdened one",
        "2020, section 3.1, Figure 2B",
        waning["first_month_share_j1"] < 0.5,
        f"it gets {spread(1 - waning['first_month_share_j1'])} in the first month. A second local optimum gives it "
        f"{spread(1 - other_optima['first_month_share_j1'])}, but costs {spread(dearer, '.2f')}% more",
    )
    is_exempt = (drug["travel"] == "compliant") & (drug["supply"] == 0.15)
    days = drug["days_all_or_nothing"]
    yield claim(
        "Drug plans are all or nothing for a period, except under compliance at high supply",
        "2020, section 3.1, Figures A2 and A4",
        (days > 0) != is_exempt,
        f"one jurisdiction takes everything on {spread(days.filter(~is_exempt), 'd')} days, and on "
        f"{spread(days.filter(is_exempt), 'd')} in the exception",
    )


def _about_the_vaccine(vaccine: pl.DataFrame) -> Claims:
    mixing = vaccine.filter(travel="noncompliant")
    low, higher = (mixing.filter((pl.col("supply") > 0.05) == is_higher) for is_higher in (False, True))
    yield claim(
        "Without compliance, the more infected jurisdiction briefly gets the vaccine first, except at low supply",
        "2020, section 3.2, Figure 6",
        [*(low["days_j2_leads"] == 0), *higher["days_j2_leads"].is_between(1, _BRIEF_DAYS)],
        f"it leads for {spread(higher['days_j2_leads'], 'd')} days at supply 0.10 and 0.15, and for "
        f"{spread(low['days_j2_leads'], 'd')} at 0.05",
    )
    early = 1 - along(vaccine, "supply", "first_week_share_j1")
    yield claim(
        "With more vaccine, the more infected jurisdiction gets a larger share at the start",
        "2020, section 3.2, Figures 6 and A16 to A18",
        (np.diff(early) > 0).all(axis=1),
        f"in the first week it gets {spread(early[:, 0])} at supply 0.05, {spread(early[:, 1])} at 0.10 and "
        f"{spread(early[:, 2])} at 0.15",
    )
    by_supply = along(vaccine, "supply", "share_j1")
    yield claim(
        "More vaccine brings the optimum nearer the rule",
        "2020, section 3.2; 2023, Figures S2 to S5",
        (np.diff(np.abs(by_supply - 0.5)) < 0).all(axis=1),
        f"the favoured share is {spread(by_supply[:, 0])} at supply 0.05 and {spread(by_supply[:, -1])} at 0.15",
    )
    lasting, waning = along(vaccine.filter(travel="compliant"), "immunity", "switches").T
    yield claim(
        "Under compliance, short immunity makes the vaccine's priority switch more often",
        "2020, Figure A19; 2023, Figure S6",
        waning > lasting,
        f"by supply, it switches {', '.join(map(str, waning))} times, against {', '.join(map(str, lasting))}",
    )
