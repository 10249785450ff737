import gc

import numpy as np
import pytest
from cases import Sends, country, published, town
from scipy.integrate import DOP853
from scipy.optimize import brentq

import doseplan
from doseplan import InputError
from doseplan.control.rules import RULES


@pytest.mark.parametrize("latent_days", [None, 3])
def test_final_size_matches_the_closed_form(latent_days):
    scenario = town(horizon_days=500, changes={"disease.latent_days": latent_days, "disease.denominator": "fixed"})
    attack = brentq(lambda z: z - 0.99 * (1 - np.exp(-1.8 * (z + 0.01))), 0.1, 1)
    totals = doseplan.integrate(scenario, doseplan.NoTreatment()).totals
    assert totals["infections"] == pytest.approx(1e6 * attack, rel=1e-8)
    assert totals["deaths"] == pytest.approx(1e6 * 0.01 * (attack + 0.01), rel=1e-8)


@pytest.mark.parametrize(("r0", "grows"), [(0.98, False), (1.02, True)])
def test_r0_with_groups_is_the_threshold(r0, grows):
    regions = {"only": {"population": {"young": 8e8, "old": 2e8}, "infectious": 100}}
    changes = {"regions": regions, "travel.links": [], "disease.r0": r0, "disease.transmission_changes": {}}
    scenario = country(changes=changes | {"horizon_days": 200})
    infectious = doseplan.integrate(scenario, doseplan.NoTreatment()).people[:, 2].sum(axis=1)
    assert (infectious[-1] > infectious[-20]) == grows


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("treatment", ["vaccine", "drug"])
def test_people_and_doses_are_conserved_under_a_flood_of_doses(rule, treatment):
    scenario = country(treatment, {f"{treatment}.doses_per_day": 40_000, "horizon_days": 30})
    course = doseplan.integrate(scenario, RULES[rule], daily=True)
    assert course.people.min() > -1e-6
    np.testing.assert_allclose(course.people.sum(axis=(1, 2)), 1e6)
    supplied, *used = course.ledger.values()
    assert sum(used) == pytest.approx(supplied)


def test_a_request_beyond_the_supply_is_scaled_down():
    course = doseplan.integrate(published(), Sends({"vaccine": [3e6, 1e6]}))
    np.testing.assert_allclose(course.doses_sent[0, 0], np.array([0.75, 0.25]) * 2e6 / 30.4167)


def test_decisions_are_held_for_their_period():
    policy = Sends({"vaccine": [10, 20]})
    doseplan.integrate(published(decision_days=7), policy)
    assert [seen.day for seen in policy.seen] == list(range(0, 122, 7))


@pytest.mark.parametrize(
    ("doses", "message"),
    [({"vaccine": [1, np.nan]}, "not numbers"), ({"vaccine": [1]}, "1 numbers for 2"), ({"drug": [1, 1]}, "unknown")],
)
def test_a_faulty_policy_is_named(doses, message):
    with pytest.raises(InputError, match=f"policy Sends returned .*{message}"):
        doseplan.integrate(published(), Sends(doses))


@pytest.mark.parametrize(
    ("rule", "shares"),
    [
        ("by_population", np.array([5, 3, 2]) / 10),
        ("by_susceptibles", np.array([491_000, 268_500, 196_800]) / 956_300),
        ("by_prevalence", np.array([6000, 1500, 3200]) / 10_700),
        ("by_incidence", [1, 0, 0]),
        ("highest_incidence", [1, 0, 0]),
        ("lowest_prevalence", [0, 1, 0]),
        ("largest_region", [1, 0, 0]),
        ("smallest_region", [0, 0, 1]),
    ],
)
def test_each_rule_splits_the_first_day_as_named(rule, shares):
    course = doseplan.integrate(country(changes={"horizon_days": 1}), RULES[rule], daily=True)
    np.testing.assert_allclose(course.strata.by_region(course.doses_sent[0, 0]) / (30_000 / 7), shares, atol=1e-12)


def test_a_priority_group_is_served_first_and_the_rest_spills_over():
    course = doseplan.integrate(country(), doseplan.GroupsInTurn(("old",)))
    young, old = course.doses_given[:, 0].reshape(-1, 3, 2).sum(axis=1).T
    assert young[:21].sum() == 0
    assert young[-1] > old[-1]
    assert course.ledger["doses_given"] > 0.99 * course.ledger["doses_supplied"]
    with pytest.raises(InputError, match="unknown group 'olde'"):
        doseplan.integrate(country(), doseplan.GroupsInTurn(("olde",)))


def load(tmp_path, text, **options):
    (tmp_path / "plan.csv").write_text(text)
    return doseplan.load_schedule(tmp_path / "plan.csv", published(), **options)


@pytest.mark.parametrize(
    "text",
    [
        "day,days,region,doses\n0,7,j2,70000.7\n7,14,j1,28000\n",
        "My plan\n\nRegion;Day;Days;Doses;Note\r\nj1;7;14;28000;x\r\n;;;;\r\nj2;0;7;70000,7;\r\n",
    ],
)
def test_a_schedule_file_is_followed_by_name(tmp_path, text):
    sent = doseplan.integrate(published(), load(tmp_path, text)).doses_sent[:, 0]
    np.testing.assert_allclose(sent[[0, 6, 7, 20, 21]], [[0, 10000.1], [0, 10000.1], [2000, 0], [2000, 0], [0, 0]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,7,j3,1", "row 2: unknown region 'j3'"),
        ("0,7,j1,-1", "row 2: doses must be a number of 0 or more"),
        ("0,7,j1,nan", "row 2: doses must be"),
        ("0,7,j1,1,000", "row 2: more cells than columns"),
        ("0,7,j1,1\n6,7,j1,1", "row 3: overlaps row 2"),
        ("200,7,j1,1", "past the scenario's"),
        ("0,1,j1,70000", "sends 70,000 doses of vaccine from day 0 to day 1, but the supply is 65,753"),
        ("", "needs a header"),
    ],
)
def test_a_faulty_schedule_file_names_its_row(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"day,days,region,doses\n{rows}\n")


def test_no_solver_is_left_for_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        doseplan.integrate(doseplan.two_jurisdictions(horizon_days=14, decision_days=7), doseplan.ProRata())
        assert not any(type(each) is DOP853 for each in gc.get_objects())
    finally:
        gc.enable()
