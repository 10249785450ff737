"""The frontier and the value of information, against worked examples and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from doseplan.experiments.analysis.information import Information, information_rows
from doseplan.experiments.analysis.money import Point, best_shares, frontier_rows


def test_a_worked_example_with_extended_dominance():
    # Spending and QALYs gained. C costs 2,000 / 1 over B, while the dearer D costs only 1,000 / 2 over C.
    gained = {"D": (4000, 5), "A": (0, 0), "E": (4500, 4), "B": (1000, 2), "C": (3000, 3), "F": (9000, 6), "G": (0, 0)}
    rows = frontier_rows({name: Point(spending, 10 - qalys) for name, (spending, qalys) in gained.items()})
    assert [(row["policy"], row["status"], row["compared_with"], row["icer"]) for row in rows] == [
        ("A", "frontier", None, None),
        ("G", "the same", "A", None),
        ("B", "frontier", "A", 500),
        ("C", "extendedly dominated", "B", 2000),
        ("D", "frontier", "B", 1000),
        ("E", "dominated", "D", None),
        ("F", "frontier", "D", 5000),
    ]


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(0, 20)), min_size=1, max_size=8), st.integers(0, 400))
def test_the_ratios_choose_the_highest_net_benefit(pairs, tenths):
    points, willingness = {str(at): Point(*pair) for at, pair in enumerate(pairs)}, tenths / 10 + 0.001
    hull = [row for row in frontier_rows(points) if row["status"] == "frontier"]
    chosen = [row for row in hull if (row["icer"] or 0) < willingness][-1]
    assert willingness * chosen["effect"] + chosen["spending"] == min(willingness * e + s for s, e in pairs)


def test_ties_share_a_replicate():
    assert best_shares(np.array([[1, 1, 0], [0, 0, 2.0]])).tolist() == [0.25, 0.25, 0.5]


def values_of(draws, *benefits):
    benefits = np.column_stack([np.zeros(len(draws)), *benefits])
    rows = information_rows(benefits, Information("abc"[: draws.shape[1]], draws).expected_gains(benefits))
    return {row["input"]: row["value"] for row in rows}


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


@pytest.mark.parametrize("noise", [0, 4])
def test_a_linear_normal_case_has_its_closed_form(noise):
    random = np.random.default_rng(0)
    draws = random.normal(size=(20_000, 3))
    # Luck that both policies share is far larger than their difference.
    shared = 1000 * random.normal(size=20_000)
    benefits = np.column_stack([shared, shared + 0.5 + draws @ [3, 2, 0] + noise * random.normal(size=20_000)])
    values = {
        row["input"]: row["value"]
        for row in information_rows(benefits, Information("abc", draws).expected_gains(benefits))
    }
    exact = {"all": normal_loss(0.5, 13**0.5), "a": normal_loss(0.5, 3), "b": normal_loss(0.5, 2), "c": 0}
    assert values == pytest.approx(exact, rel=0.05, abs=1e-3)


def test_chance_alone_is_worth_nothing_to_learn_even_where_the_choice_is_close():
    """The usual mean of each replicate's best would give 0.4 here, times the spread of the noise."""
    found = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        draws = random.lognormal(size=(1000, 2))
        found.append(values_of(draws, random.standard_t(4, 1000) * draws[:, 0] / 4)["all"])
    assert np.mean(found) < 0.003


def test_a_curved_effect_and_inputs_that_only_matter_together():
    random = np.random.default_rng(0)
    draws, noise = random.uniform(-1, 1, (20_000, 3)), random.normal(0, 0.3, 20_000)
    # E max(0, ab) = 1/8, and E max(0, c^2 - 1/3) = 2 / (9 sqrt 3).
    assert values_of(draws, draws[:, 0] * draws[:, 1] + noise) == pytest.approx(
        {"all": 1 / 8, "a": 0, "b": 0, "c": 0}, rel=0.05, abs=1e-3
    )
    assert values_of(draws, draws[:, 2] ** 2 - 1 / 3 + noise)["c"] == pytest.approx(2 / 9 / 3**0.5, rel=0.05)


def test_three_policies_and_correlated_inputs():
    random = np.random.default_rng(0)
    draws = random.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    values = values_of(draws, draws[:, 0] + random.normal(size=20_000), -draws[:, 0])
    # The best of 0, a and -a is |a|. Knowing b tells 0.6 b of a.
    assert values == pytest.approx({"all": 0.798, "a": 0.798, "b": 0.6 * 0.798}, rel=0.05)
