"""Replicates that are stepped together, their shared luck, and expected-value runs."""

import numpy as np
import pytest
from cases import assert_alike_in_a_batch, campaign, country, outbreak, published, seeded, town, with_forces
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import doseplan
from doseplan import ProRata, Replay
from doseplan.abm import batch, prepared
from doseplan.abm.replicates import Replicates
from doseplan.control.rules import RULES, SCHEDULES
from doseplan.supply.sharing import fill_in_turn

SEVERE = doseplan.behaviour("severe")
SHORT = {"horizon_days": 28}
CASES = {
    "hotspots within limits": (lambda: campaign(SHORT | {"vaccine.lead_days": 3}), doseplan.Hotspots()),
    "ages": (lambda: campaign(SHORT | {"ensemble": {"members": 16, "onward_shares": [0, 1]}}), doseplan.OldestFirst()),
    "tiers": (lambda: country(changes=SHORT), doseplan.GroupsInTurn((("old", "young"),))),
    "two doses": (lambda: outbreak({"limits": {"floor": 0.5, "weekly_change": 0.3}}), SCHEDULES["two_doses"]),
    "a budget": (lambda: outbreak({"budget_per_day": 1500, "products.pill.price": 5}), RULES["highest_incidence"]),
    "one stratum": (lambda: town(vaccine={"efficacy": 0.7, "doses_per_day": 5000}), RULES["by_incidence"]),
    "a declared model": (lambda: seeded("influenza", SHORT), ProRata()),
}


class Alone:
    """A user's policy that hands each decision to a built-in one, which therefore sees single runs."""

    def __init__(self, policy):
        self.policy, self.days = policy, []

    def start(self, scenario):
        self.controller = self.policy.start(scenario)
        return self

    def decide(self, observation):
        assert observation.reported_cases.ndim == 2
        self.days.append(observation.day)
        return self.controller.decide(observation)


@pytest.mark.parametrize("case", CASES)
def test_a_rule_decides_for_a_batch_as_it_does_for_each_run(case):
    scenario, policy = CASES[case]
    replay = Replay(scenario(), SEVERE, engine="counts")
    assert_alike_in_a_batch(replay, policy)
    assert replay.run(Alone(policy), 1).totals == replay.run(policy, 1).totals


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [lambda: outbreak(SHORT), lambda: with_forces("births", SHORT)])
def test_a_large_models_single_run_needs_no_lanes_and_equals_one_in_them(scenario, monkeypatch):
    monkeypatch.setattr(batch, "_MANY_COHORTS", 0)
    replay = Replay(scenario(), SEVERE, engine="counts")
    assert_alike_in_a_batch(replay, ProRata())
    monkeypatch.setattr(batch, "IN_LANES", None)
    assert replay.run(ProRata()).totals["cases"] > 0


@pytest.mark.parametrize("scenario", [lambda: outbreak(SHORT), lambda: with_forces("births", SHORT)])
def test_a_run_that_keeps_only_the_first_and_last_people_has_the_same_outcomes(scenario):
    runner, replicates = Replay(scenario(), SEVERE, engine="counts")._runner, Replicates(0, (2,))
    ((_, whole),), ((_, short),) = (runner.courses([ProRata()], replicates, keeps) for keeps in (True, False))
    assert short.totals == whole.totals
    np.testing.assert_array_equal(short.people, whole.people[[0, -1]])


def test_users_policies_and_subclasses_run_one_replicate_after_another():
    class Watched(ProRata):
        def split(self, equations, observation, state, available):
            assert state.ndim == 2
            return super().split(equations, observation, state, available)

    replay, own = Replay(published(horizon_days=3), SEVERE, engine="counts"), Alone(ProRata())
    found = [[each.totals for each in replay.run_many(policy, range(3))] for policy in (own, Watched(), ProRata())]
    assert own.days == [0, 1, 2] * 3
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("key", "low", "high", "batches"),
    [
        ("disease.r0", 1.2, 2.5, 1),
        ("disease.latent_days", 2, 5, 1),
        ("vaccine.efficacy", 0.3, 0.9, 1),
        ("vaccine.doses_per_day", 0, 9000, 1),
        ("travel.day_share_away", 0.1, 0.9, 1),
        ("regions.north.infectious", 100, 20_000, 1),
        ("vaccine.capacity_per_day", 100, 900, 6),
    ],
)
def test_draws_of_an_input_share_one_chain_and_match_their_own_scenarios(key, low, high, batches, monkeypatch):
    uncertain = {key: {"distribution": "uniform", "low": low, "high": high}}
    scenario, behaviour = country(changes=SHORT), doseplan.behaviour("moderate")
    replay = Replay(scenario, doseplan.behaviour("moderate", uncertain=uncertain), engine="counts", agents=10**12)
    settings = {"agents": replay.agents, "steps_per_day": replay.steps_per_day, "assumed": scenario}
    alone = Replay(replay.truth(4), behaviour, engine="counts", **settings).run(ProRata(), 4)
    monkeypatch.setattr(prepared, "chain_of", None)
    courses = list(replay.run_many(ProRata(), range(6)))
    assert len({world.batch_key for world in replay._runner._latest[1]}) == batches
    assert courses[4].totals == pytest.approx(alone.totals, rel=1e-5)
    assert courses[4].totals == replay.run(ProRata(), 4).totals
    assert abs(courses[3].totals["cases"] / courses[4].totals["cases"] - 1) > 1e-4


@pytest.mark.parametrize("scenario", [campaign, outbreak])
def test_an_expected_value_run_is_a_replicate_of_countless_people(scenario):
    few, countless = (Replay(scenario(SHORT), SEVERE, engine="counts", agents=agents) for agents in (3000, 10**15))
    ((_, expected),) = few._runner.expected.courses([ProRata()], Replicates(0, (5,)))
    assert expected.totals == pytest.approx(countless.run(ProRata(), 5).totals, rel=1e-4)
    assert expected.totals["cases"] != pytest.approx(countless.run(ProRata(), 6).totals["cases"], rel=1e-3)


def test_pairs_are_opposite_and_blocks_are_latin_hypercubes_of_uniform_draws():
    names, numbers = np.array([7, 8]), tuple(range(4000))
    plain, paired, blocked = (
        Replicates(0, numbers, **design).shared_luck(names, "swing", 3)
        for design in ({}, {"in_pairs": True}, {"block": 40})
    )
    np.testing.assert_array_equal(paired[[0, 1, *range(2, 4000, 2)]], plain[[0, 1, *range(2, 4000, 2)]])
    np.testing.assert_array_equal(paired[3::2], 1 - plain[2::2])
    slices = np.sort(np.floor(blocked * 40).reshape(100, 40, 6), axis=1)
    assert (slices == np.arange(40)[:, None]).all()
    assert stats.kstest((blocked * 40 % 1).ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(blocked.reshape(4000, 6).T) - np.eye(6)).max() < 4 / np.sqrt(4000)
    np.testing.assert_array_equal(Replicates(0, (41, 85), block=40).shared_luck(names, "swing", 3), blocked[[41, 85]])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 9), st.floats(1e-6, 1)), min_size=1), st.floats(0, 40))
def test_filling_in_turn_agrees_with_a_search_tier_by_tier(strata, available):
    rank, room, weights = np.array(strata, dtype=float).T
    expected, left = np.zeros(len(rank)), available
    for tier in (rank == each for each in np.unique(rank)):

        def excess(level, tier=tier, left=left):
            return np.minimum(room[tier], level * weights[tier]).sum() - left

        level = optimize.brentq(excess, 0, 1e7) if excess(1e7) > 0 else 1e7
        expected[tier] = np.minimum(room[tier], level * weights[tier])
        left = max(left - expected[tier].sum(), 0)
    np.testing.assert_allclose(fill_in_turn(rank, room, available, weights), expected, atol=1e-7)
