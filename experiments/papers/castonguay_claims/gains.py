"""The claims on what the optimum gains over the rule, and for whom."""

from typing import Any

import numpy as np
import polars as pl

from doseplan.experiments.papers.castonguay_claims.problems import PROBLEM, WORLD, along, scarce_days
from doseplan.experiments.papers.claims import Claims, claim, spread
from doseplan.experiments.papers.published import beside, matching

_US_PEOPLE = 328.2e6
_US_CASES = {
    ("vaccine", 0.05): (21_000, 1_050_000),
    ("vaccine", 0.10): (28_000, 1_030_000),
    ("vaccine", 0.15): (34_000, 950_000),
    ("drug", 0.05): (10_000, 2_400_000),
    ("drug", 0.15): (37_000, 2_900_000),
}
"""The fewest and the most cases that the rule is said to add, over the four worlds, by treatment and supply."""
_ROUGHLY = 0.05
"""The extrapolations are rough figures, and match within this share."""
_LATE_MONTH = 2


def claims(outcomes: pl.DataFrame, schedules: pl.DataFrame, untreated: pl.DataFrame) -> Claims:
    """Yield the claims on the optimum's gain."""
    deviations = scarce_days(schedules).group_by(PROBLEM).agg(deviation=100 * (pl.col("share") - 0.5).abs().mean())
    both = _beside_the_rule(outcomes).join(deviations, on=PROBLEM).sort(PROBLEM)
    base = both.filter(variant="base")
    yield claim(
        "It always pays to depart from the rule, in spite of the cost of workability",
        "2020, section 4",
        base["gain_pct"] > 0,
        f"the optimum saves {spread(base.filter(travel='compliant')['gain_pct'], '.2f')}% of cost under compliance, "
        f"and {spread(base.filter(travel='noncompliant')['gain_pct'], '.4f')}% without it",
    )
    yield from _about_when_the_rule_does_well(both.filter(treatment="vaccine"))
    yield from _about_who_gains(base, schedules)
    yield from _about_compliance(base, untreated)
    for (treatment, supply), rows in extrapolations(outcomes).items():
        low, high = _US_CASES[treatment, supply]
        text = f"With the {treatment} at supply {supply:.2f}, the rule adds {low:,} to {high:,} cases in the US"
        yield matching(f"{text} (test: within {_ROUGHLY:.0%}, by the preprint's method)", "2020, section 4", rows)
    central = base.filter(treatment="vaccine", supply=0.10)
    cases = (central["cases_rule"] - central["cases"]) / 2 * _US_PEOPLE
    yield claim(
        "Those figures are counts of cases",
        "2020, section 4",
        np.isclose([min(cases), max(cases)], _US_CASES["vaccine", 0.10], rtol=_ROUGHLY),
        "they are a relative fall in infected months times the whole population. For the vaccine at 0.10 the new "
        f"cases are {spread(cases.round_sig_figs(3), ',.0f')}",
    )


def extrapolations(outcomes: pl.DataFrame) -> dict[tuple[str, float], list[dict[str, Any]]]:
    """Return both ends of each published range of further US cases beside the computed ones."""
    base, found = _beside_the_rule(outcomes).filter(variant="base"), {}
    for (treatment, supply), published in _US_CASES.items():
        rows = base.filter(treatment=treatment, supply=supply)
        cases = ((1 - rows["infected_months"] / rows["infected_months_rule"]) * _US_PEOPLE).round_sig_figs(3).sort()
        found[treatment, supply] = [
            beside(f"{end} further US cases, {treatment} at supply {supply:.2f}", each, cases[at], _ROUGHLY * each)
            for end, each, at in zip(("Fewest", "Most"), published, (0, -1), strict=True)
        ]
    return found


def _beside_the_rule(outcomes: pl.DataFrame) -> pl.DataFrame:
    """Return the optima's outcomes, with those of the rule in columns that end in `_rule`."""
    outcomes = outcomes.with_columns(infected_months_j2=pl.col("infected_months") - pl.col("infected_months_j1"))
    both = outcomes.filter(policy="optimal").join(outcomes.filter(policy="ad_hoc"), on=PROBLEM, suffix="_rule")
    return both.with_columns(gain_pct=100 * (1 - pl.col("cost") / pl.col("cost_rule")))


def _about_when_the_rule_does_well(vaccine: pl.DataFrame) -> Claims:
    """The article judges the rule by the optimum's deviation from it, and so both that and the gain are tested."""

    def better(text: str, source: str, with_it: pl.DataFrame, without: pl.DataFrame) -> dict[str, Any]:
        nearer, less = (with_it[each] < without[each] for each in ("deviation", "gain_pct"))
        evidence = (
            f"the optimum deviates less in {nearer.sum()} of {len(nearer)} problems, and gains less in {less.sum()}: "
            f"{spread(with_it['gain_pct'], '.2g')}% against {spread(without['gain_pct'], '.2g')}%"
        )
        return claim(text, source, [*nearer, *less], evidence)

    base = vaccine.filter(variant="base")
    mixing, apart = base.filter(travel="noncompliant"), base.filter(travel="compliant")
    yield better("Pro rata does better when the populations mix", "2020, section 3.2; 2023, Figure 2", mixing, apart)
    for text, source, rows in (
        ("Where they mix, pro rata does better with short immunity", "2020, section 3.2; 2023, Figure S7", mixing),
        ("Under compliance too, it does better with short immunity", "2020 and 2023, abstracts", apart),
    ):
        yield better(text, source, rows.filter(immunity="six_months"), rows.filter(immunity="permanent"))
    high, low = base.filter(supply=0.15), base.filter(supply=0.05)
    yield better("Pro rata does better when supply is high, with or without mixing", "2023, Results", high, low)
    alike, unlike = pl.concat([base.filter(supply=0.10)] * 2), vaccine.filter(pl.col("variant") != "base")
    yield better("Pro rata does better where fatality and contact are alike", "2023, Results", alike, unlike)


def _about_who_gains(base: pl.DataFrame, schedules: pl.DataFrame) -> Claims:
    change = {each: pl.col(f"infected_months_{each}") - pl.col(f"infected_months_{each}_rule") for each in ("j1", "j2")}
    base = base.with_columns(j2_loses=(change["j1"] < 0) & (change["j2"] > 0), j1_loses=change["j1"] > 0)
    vaccine, drug = base.filter(treatment="vaccine"), base.filter(treatment="drug")
    more = 100 * (vaccine["infected_months_j2"] / vaccine["infected_months_j2_rule"] - 1)
    yield claim(
        "The vaccine's optimum helps the less infected jurisdiction and harms the other",
        "2020, section 3.2, Figure 7",
        vaccine["j2_loses"],
        f"the other has {spread(more, '.2g')}% more infected months than under the rule",
    )
    is_exempt = (drug["immunity"] == "six_months") & (drug["travel"] == "compliant")
    yield claim(
        "So does the drug's, except with waning immunity and compliance, where it is the reverse",
        "2020, section 3.1, Figure 4",
        drug["j1_loses"].zip_with(is_exempt, drug["j2_loses"]),
        f"the more infected one loses in {drug['j2_loses'].sum()} of {len(drug)} problems",
    )

    late = schedules.filter(pl.col("month") > _LATE_MONTH, treatment="vaccine", variant="base")
    apart = late.group_by(*PROBLEM, "policy", "month").agg(gap=pl.max("infectious") - pl.min("infectious"))
    optimal, rule = (
        apart.filter(policy=policy).group_by(PROBLEM).agg(pl.mean("gap")).sort(PROBLEM)["gap"]
        for policy in ("optimal", "ad_hoc")
    )
    source = "2020, section 3.2, Figures 5 and 7; 2023, Results"
    evidence = f"in the last two months they differ by {spread(optimal / rule, '.2f')} times as much as under the rule"
    yield claim("The vaccine's optimum makes current infections more equal", source, optimal < rule, evidence)
    optimal, rule = (
        (vaccine[f"infected_months_j1{end}"] - vaccine[f"infected_months_j2{end}"]).abs() for end in ("", "_rule")
    )
    is_wider, mix = optimal > rule, vaccine["travel"] == "noncompliant"
    evidence = (
        f"the gap in infected months is wider than the rule's in {is_wider.filter(mix).sum()} of {mix.sum()} problems "
        f"without compliance, and in {is_wider.filter(~mix).sum()} of {(~mix).sum()} with it"
    )
    yield claim("It makes cumulative infections less equal", source, is_wider, evidence)


def _about_compliance(base: pl.DataFrame, untreated: pl.DataFrame) -> Claims:
    first, second = (np.diff(along(base, "travel", f"infected_months_{each}")).ravel() for each in ("j1", "j2"))
    saved = 1 - np.divide(*along(base, "travel", "damages").T)
    evidence = f"damages are {spread(saved)} lower"
    yield claim(
        "Compliance lowers the harm in both jurisdictions", "2020, section 4", [*(first > 0), *(second > 0)], evidence
    )
    evidence = f"it is spared {spread(first / second, '.2f')} times as many infected months as the other"
    yield claim(
        "The less infected jurisdiction gains most from compliance", "2020, section 4", first > second, evidence
    )

    ends = untreated.filter(pl.col("month") == pl.max("month")).group_by(WORLD).agg(none=pl.sum("infected_months"))
    drug = base.filter(treatment="drug").join(ends, on=WORLD)
    apart, mixing = along(
        drug.with_columns(effect=1 - pl.col("infected_months") / pl.col("none")), "travel", "effect"
    ).T
    evidence = f"it averts {spread(mixing)} of infected months, against {spread(apart)} under compliance"
    yield claim(
        "The drug does much less without compliance", "2020, section 3.1, Figure 4", mixing < apart / 2, evidence
    )
