"""QALYs, DALYs and spending, against closed forms."""

import math

import numpy as np
import pytest
from cases import outbreak, town

import doseplan
from doseplan import InputError, NoTreatment, ProRata

PEOPLE, DAYS, HORIZON = 1e5, 200, 730


def cohort(**changes):
    """People who are all ill on day 0 and infect nobody. A tenth die, and a fifth are left with a lasting harm."""
    scenario = doseplan.Scenario(
        horizon_days=HORIZON,
        regions={"ward": {"population": PEOPLE + 1, "compartments": {"ill": PEOPLE}}},
        disease={"r0": 1e-9, "life_years_per_death": 30, "qalys_per_death": 24},
        model={
            "infection": "ill",
            "compartments": {
                "ill": {"days": DAYS, "infectiousness": 1, "next": {"dead": 0.1, "harmed": 0.2, "well": "rest"}},
                "harmed": {},
                "well": {},
            },
            "outcomes": {
                "sick_days": {"time_in": "ill", "utility_loss": 0.3, "disability_weight": 0.2, "price": 40},
                "sequelae": {"entering": "harmed", "utility_loss": 0.1, "disability_weight": 0.05, "years": 20},
            },
        },
    )
    return doseplan.override(scenario, changes)


def sick_days(rate_per_year):
    rate = 1 / DAYS + rate_per_year / 365
    return PEOPLE * -math.expm1(-rate * HORIZON) / rate


def annuity(years, rate):
    return -math.expm1(-rate * years) / rate if rate else years


@pytest.mark.parametrize(("health", "money"), [(0, 0), (0.03, 0.06), (0.2, 0)])
def test_discounted_qalys_dalys_and_care_have_their_closed_forms(health, money):
    scenario = cohort(**{"costs.health_discount_per_year": health, "costs.discount_per_year": money})
    days = sick_days(health)
    ends = days / DAYS
    exact = {
        "qalys": 0.3 * days / 365 + ends * (0.1 * 0.8 * annuity(30, health) + 0.2 * 0.1 * annuity(20, health)),
        "dalys": 0.2 * days / 365 + ends * (0.1 * annuity(30, health) + 0.2 * 0.05 * annuity(20, health)),
        "life_years": ends * 0.1 * annuity(30, health),
        "spending": 40 * sick_days(money),
        "deaths": 0.1 * sick_days(0) / DAYS,
    }
    totals = doseplan.integrate(scenario, NoTreatment()).totals
    assert {metric: totals[metric] for metric in exact} == pytest.approx(exact, rel=1e-5)
    replayed = doseplan.Replay(scenario, engine="counts").run(NoTreatment()).totals
    assert {metric: replayed[metric] for metric in exact} == pytest.approx(exact, rel=0.03)


def test_what_is_still_to_come_at_the_horizon_is_counted():
    whole = doseplan.integrate(cohort(count_running_infections=True), NoTreatment()).totals
    assert whole["qalys"] == pytest.approx(PEOPLE * (0.3 * DAYS / 365 + 0.1 * 24 + 0.2 * 0.1 * 20))
    assert whole["spending"] == pytest.approx(40 * PEOPLE * DAYS)


def test_groups_add_up_with_discounted_health():
    changes = {
        "burden.sick_days.disability_weight": {"young": 0.1, "old": 0.4},
        "disease.life_years_per_death": {"young": 50, "old": 8},
        "costs.health_discount_per_year": 0.5,
    }
    scenario = outbreak(changes)
    for course in (doseplan.integrate(scenario, ProRata()), doseplan.Replay(scenario, engine="counts").run(ProRata())):
        assert course.by_group["dalys"].sum() == pytest.approx(course.totals["dalys"])


def test_spending_is_money_that_is_paid():
    costs = {"value_of_life": 1e6, "per_infectious_day": 100, "effect": "deaths", "willingness_to_pay": 7}
    vaccine = {"efficacy": 0.8, "doses_per_day": 1000, "price": 3, "delivery_cost": 2}
    totals = doseplan.integrate(town(vaccine=vaccine, costs=costs, burden={"cases": {"price": 10}}), ProRata()).totals
    assert totals["spending"] == pytest.approx(5 * 60_000 + 10 * totals["cases"])
    assert totals["net_cost"] == pytest.approx(totals["spending"] + 7 * totals["deaths"])
    assert totals["cost"] > 1e6 * totals["deaths"] + 0.99 * totals["spending"]


@pytest.mark.slow
@pytest.mark.parametrize("planner", ["gradient", "collocation"])
def test_a_plan_for_net_benefit_gives_only_the_doses_that_are_worth_their_price(planner):
    def given(price):
        scenario = town(
            vaccine={"efficacy": 0.8, "doses_per_day": 5000, "price": price},
            costs={"effect": "deaths", "willingness_to_pay": 10_000},
            objective="net_benefit",
            decision_days=10,
        )
        course = doseplan.integrate(scenario, doseplan.plan(scenario, planner=doseplan.Planner(name=planner)))
        # No schedule that gives everything up to some day, and nothing after it, may do better.
        for periods in range(7):
            rates = 5000.0 * (np.arange(6) < periods)
            until = doseplan.Timetable(scenario.strata, ("vaccine",), np.arange(0, 61.0, 10), rates.reshape(1, 6, 1, 1))
            assert course.totals["net_cost"] <= doseplan.integrate(scenario, until).totals["net_cost"] * (1 + 2e-4)
        return course.totals["doses_given"]

    assert given(0.01) == pytest.approx(300_000, rel=0.01)
    assert 50_000 < given(50) < 250_000
    assert given(1000) < 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"burden.caes.qalys": 1}, "did you mean 'cases'"),
        ({"burden.cases.utility_loss": 0.2}, "needs days or years"),
        ({"burden.cases": {"qalys": 1, "utility_loss": 0.2, "days": 3}}, "either qalys or utility_loss"),
        ({"burden.infectious_days": {"utility_loss": 0.2, "days": 3}}, "counts days already"),
        ({"burden.cases.dalys": 0.1}, "would leave out deaths"),
        ({"disease.qalys_per_death": 9, "costs.health_discount_per_year": 0.03}, "needs disease.life_years_per_death"),
        ({"objective": "net_benefit"}, "needs costs.willingness_to_pay"),
        ({"costs.willingness_to_pay": 5}, "needs costs.effect"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        town(changes=changes)
