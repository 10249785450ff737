"""A lead time from depot to clinic, a target population, and contacts with all other regions."""

import numpy as np
import pytest
from cases import campaign, country

import doseplan
from doseplan.model.equations import equations_of


def weekly(**changes):
    return country(changes={"decision_days": 7, "horizon_days": 42, **changes})


@pytest.mark.parametrize("lead", [7, 10])
def test_a_lead_time_is_the_same_schedule_later(lead):
    prompt, late = weekly(), weekly(**{"vaccine.lead_days": lead})
    rates = np.random.default_rng(0).uniform(0, 100, (1, 4, 1, len(prompt.strata)))
    days = np.arange(0, 29.0, 7)
    sent, shifted = (doseplan.Timetable(prompt.strata, ("vaccine",), days + each, rates) for each in (0, lead))
    course, wanted = doseplan.integrate(late, sent), doseplan.integrate(prompt, shifted)
    assert course.doses_given == pytest.approx(wanted.doses_given, abs=1e-4)
    assert course.totals["infections"] == pytest.approx(wanted.totals["infections"], rel=1e-7)


@pytest.mark.parametrize("engine", [None, "counts"])
def test_doses_on_their_way_are_neither_given_nor_lost(engine):
    scenario = weekly(**{"vaccine.lead_days": 10})
    run = doseplan.Replay(scenario, engine=engine).run if engine else lambda rule: doseplan.integrate(scenario, rule)
    course = run(doseplan.ProRata())
    given, ledger = course.doses_given.sum(axis=(1, 2)), course.ledger
    assert not given[:10].any()
    assert given[10:] == pytest.approx(course.doses_sent.sum(axis=(1, 2))[:-10], rel=0.01)
    assert ledger["doses_left"] == pytest.approx(course.doses_sent[-10:].sum(), rel=0.01)
    assert sum(ledger[f"doses_{each}"] for each in ("given", "wasted", "left")) == pytest.approx(
        ledger["doses_supplied"]
    )


def test_a_plan_allows_for_the_lead_time():
    scenario = campaign({"vaccine.lead_days": 10})
    plan = doseplan.plan(scenario)
    assert plan.solver_objective == pytest.approx(
        doseplan.integrate(scenario, plan).totals[scenario.objective], rel=1e-3
    )
    assert plan.objective > doseplan.plan(campaign()).objective
    with pytest.raises(doseplan.InputError, match="lead_days"):
        doseplan.plan(scenario, planner=doseplan.Planner(name="collocation"))


def outbreak(people, travellers, **fields):
    return doseplan.Scenario(
        horizon_days=28,
        regions={"a": {"population": people[0], "infectious": 20}, "b": {"population": people[1]}},
        disease={"r0": 2, "infectious_days": 5},
        travel={"links": [{"origin": "a", "destination": "b", "travellers": travellers}]},
        **fields,
    )


def test_a_target_share_is_a_smaller_population_that_travels_as_much_per_head():
    part, small = outbreak([1e6, 2e6], 1e4, target_share=0.01), outbreak([1e4, 2e4], 100)
    found, wanted = (doseplan.integrate(each, doseplan.NoTreatment()).regional["cases"] for each in (part, small))
    assert found == pytest.approx(wanted)
    with pytest.raises(doseplan.InputError, match="target_share: leaves nobody in 'b'"):
        outbreak([1e6, 2e6], 0, target_share={"b": 0, "default": 1})


def test_background_contacts_go_to_the_other_regions_by_their_size():
    regions = {
        name: {"population": people, "infectious": 1} for name, people in zip("abc", (100, 300, 600), strict=True)
    }
    scenario = doseplan.Scenario(
        horizon_days=7, regions=regions, disease={"r0": 2, "infectious_days": 5}, travel={"background": 0.09}
    )
    assert equations_of(scenario).transmission.coupling[0] == pytest.approx([0, 0.03, 0.06])
