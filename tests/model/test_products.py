"""Vaccines and drugs, against equations that are written out here by hand."""

import numpy as np
import pytest
from cases import TWO_DOSES, outbreak, town
from scipy.integrate import solve_ivp

import doseplan
from doseplan import InputError, ProRata
from doseplan.control.rules import SCHEDULES
from doseplan.model.equations import equations_of

PEOPLE, SEEDS, DAYS, RECOVERY, FATALITY = 1e6, 2000, 90, 1 / 5, 0.02
BETA = 1.6 * RECOVERY
FIRST, SECOND, SECOND_FROM = 4000, 2500, 30


def sir(**fields):
    return doseplan.Scenario(
        horizon_days=DAYS,
        regions={"town": {"population": PEOPLE, "infectious": SEEDS}},
        disease={"r0": 1.6, "infectious_days": 5, "fatality": FATALITY},
        **fields,
    )


def steady(scenario, before, after):
    """Return a timetable with these doses a day of each treatment, before and after day `SECOND_FROM`."""
    rates = np.array([[before, after]], dtype=float)[..., None]
    return doseplan.Timetable(scenario.strata, tuple(scenario.treatments), np.array([0.0, SECOND_FROM, DAYS]), rates)


def solved(flows, **start):
    """Integrate `flows(people, day)`, which yields (source, target, people a day), and return the closing people.

    `people` maps names to numbers. Infections are the flows from a name that starts with S to one that starts with I.
    """
    state = {"S": PEOPLE - SEEDS, "I": SEEDS, "infections": 0.0, **start}

    class Some(dict):
        def __missing__(self, name):
            return 1.0

    names = list(dict.fromkeys([*state, *(name for flow in flows(Some(), DAYS) for name in flow[:2])]))

    def derivative(day, values, phase):
        change = dict.fromkeys(names, 0.0)
        for source, target, rate in flows(dict(zip(names, values, strict=True)), phase):
            change[source] -= rate
            change[target] += rate
            change["infections"] += rate * (source[0] == "S" and target[0] == "I")
        return list(change.values())

    values = [state.get(name, 0.0) for name in names]
    for span in ((0, SECOND_FROM), (SECOND_FROM, DAYS)):
        values = solve_ivp(derivative, span, values, "DOP853", args=(span[1],), rtol=1e-10, atol=1e-8).y[:, -1]
    return dict(zip(names, values, strict=True))


def assert_matches(course, by_hand):
    assert course.totals["infections"] == pytest.approx(by_hand["infections"], rel=1e-6)
    assert course.totals["deaths"] == pytest.approx(by_hand["D"], rel=1e-6)


def ending(people, ill, well, fatality=FATALITY):
    yield ill, "D", RECOVERY * fatality * people[ill]
    yield ill, well, RECOVERY * (1 - fatality) * people[ill]


def test_a_leaky_vaccine_of_two_doses_with_delays_and_waning():
    # A status is the doses had, "a" while the last is awaited, and then the dose whose protection holds.
    statuses = ("", "1a0", "1-1", "1-0", "2a1", "2a0", "2-2", "2-0")
    with_time = [
        *[("1a0", "1-1", 1 / 5), ("2a1", "2-2", 1 / 5), ("2a0", "2-2", 1 / 5)],
        *[("1-1", "1-0", 1 / 90), ("2a1", "2a0", 1 / 90), ("2-2", "2-0", 1 / 400)],
    ]
    # The infectious are told apart by the dose that was working when they were infected.
    stages, spread = ("S", "I", "I1:", "I2:", "R"), {"I": 1, "I1:": 0.8, "I2:": 1}

    def flows(people, until):
        force = (
            BETA * sum(spread[ill] * people[ill + each] for ill in spread for each in statuses) / (PEOPLE - people["D"])
        )
        undosed = sum(people[stage] for stage in stages)
        due = sum(people[stage + each] for stage in stages for each in ("1-1", "1-0"))
        for status in statuses:
            exposure, ill = {"1": (0.5, "I1:"), "2": (0.2, "I2:")}.get(status[2:], (1, "I"))
            yield "S" + status, ill + status, exposure * force * people["S" + status]
            for ill in spread:
                yield from ending(people, ill + status, "R" + status, FATALITY * (0.4 if ill == "I2:" else 1))
        for stage in stages:
            yield from (
                (stage + before, stage + after, rate * people[stage + before]) for before, after, rate in with_time
            )
            yield stage, stage + "1a0", FIRST * people[stage] / undosed
            for before, after in (("1-1", "2a1"), ("1-0", "2a0")) if until > SECOND_FROM else ():
                yield stage + before, stage + after, SECOND * people[stage + before] / due

    scenario = sir(vaccine={"action": "leaky", "doses": TWO_DOSES, "doses_per_day": 7000})
    assert_matches(doseplan.integrate(scenario, steady(scenario, [FIRST, 0], [FIRST, SECOND])), solved(flows))


def test_an_all_or_nothing_vaccine_of_two_doses_with_waning():
    """The second dose takes in (0.8 - 0.5) / (1 - 0.5) of those in whom the first failed, and renews a waned one."""

    def flows(people, until):
        force = BETA * sum(people[ill] for ill in ("I", "I1", "I2")) / (PEOPLE - people["D"])
        for source, ill in (("S", "I"), ("S1", "I1"), ("S1 waned", "I1"), ("S2", "I2")):
            yield source, ill, force * people[source]
        for doses in ("", "1", "2"):
            yield from ending(people, "I" + doses, "R" + doses)
        yield "V1", "S1 waned", people["V1"] / 90
        yield "V2", "S2", people["V2"] / 400
        first = FIRST / (people["S"] + people["I"] + people["R"])
        for source, target, share in (("S", "V1", 0.5), ("S", "S1", 0.5), ("I", "I1", 1), ("R", "R1", 1)):
            yield source, target, first * share * people[source]
        if until > SECOND_FROM:
            second = SECOND / sum(people[each] for each in ("S1", "S1 waned", "V1", "I1", "R1"))
            for source, target, share in (
                *[("S1", "V2", 0.6), ("S1", "S2", 0.4), ("S1 waned", "V2", 1)],
                *[("V1", "V2", 1), ("I1", "I2", 1), ("R1", "R2", 1)],
            ):
                yield source, target, second * share * people[source]

    doses = [{"efficacy": 0.5, "waning_days": 90}, {"efficacy": 0.8, "waning_days": 400, "interval_days": 21}]
    scenario = sir(vaccine={"doses": doses, "doses_per_day": 7000})
    assert_matches(doseplan.integrate(scenario, steady(scenario, [FIRST, 0], [FIRST, SECOND])), solved(flows))


def test_two_vaccines_share_the_undosed():
    def flows(people, until):
        force = BETA * (people["I"] + people["I dosed"]) / (PEOPLE - people["D"])
        for source, ill, exposure in (("S", "I", 1), ("S leaky", "I dosed", 0.4), ("S failed", "I dosed", 1)):
            yield source, ill, exposure * force * people[source]
        yield from ending(people, "I", "R")
        yield from ending(people, "I dosed", "R dosed")
        leaky, whole = (doses / (people["S"] + people["I"] + people["R"]) for doses in (3000, 1000))
        yield "S", "S leaky", leaky * people["S"]
        yield "S", "V", 0.9 * whole * people["S"]
        yield "S", "S failed", 0.1 * whole * people["S"]
        yield from ((stage, f"{stage} dosed", (leaky + whole) * people[stage]) for stage in "IR")

    products = {
        "b": {"kind": "vaccine", "efficacy": 0.9, "doses_per_day": 1000, "price": 10},
        "a": {"kind": "vaccine", "action": "leaky", "efficacy": 0.6, "doses_per_day": 3000, "price": 2},
    }
    course = doseplan.integrate(sir(products=products), ProRata())
    assert_matches(course, solved(flows))
    assert course.totals["treatment_cost"] == pytest.approx(DAYS * (1000 * 10 + 3000 * 2))


@pytest.mark.parametrize(
    "effects", [{"cures_to": "recovered"}, {"against_transmission": 0.5, "against_severity": 0.75}]
)
@pytest.mark.parametrize("supply", [100, 1e6])
def test_a_drug_beside_a_vaccine_treats_those_found_once(effects, supply):
    def flows(people, until):
        force = BETA * (people["I"] + people["I found"] + 0.5 * people["I eased"]) / (PEOPLE - people["D"])
        yield "S", "I", 0.7 * force * people["S"]
        yield "S", "I found", 0.3 * force * people["S"]
        yield "S", "R", 0.9 * 1000
        doses = min(supply, people["I found"])
        yield "I found", "R" if "cures_to" in effects else "I eased", 0.8 * doses
        yield "I found", "I", 0.2 * doses
        for ill, fatality in (("I", FATALITY), ("I found", FATALITY), ("I eased", FATALITY / 4)):
            yield from ending(people, ill, "R", fatality)

    drug = {"efficacy": 0.8, "treats": "infectious", "found_share": 0.3, "doses_per_day": supply, "stored": False}
    scenario = sir(vaccine={"efficacy": 0.9, "doses_per_day": 1000}, drug=drug | effects)
    assert_matches(doseplan.integrate(scenario, ProRata()), solved(flows, **{"I": 0.7 * SEEDS, "I found": 0.3 * SEEDS}))


@pytest.mark.parametrize("action", ["all_or_nothing", "leaky"])
@pytest.mark.parametrize("share", [0.48, 0.5, 0.52])
def test_one_dose_wins_exactly_when_it_has_over_half_the_efficacy(action, share):
    """A carrier who never recovers, and whose infections never spread, gives a small and constant force.

    All doses are given before that force sets in, so that the wait for a second dose plays no part.
    """
    model = {
        "infection": {"carrier": 1e-12, "had it": "rest"},
        "compartments": {"carrier": {"days": 1e9, "infectiousness": 1, "next": "had it"}, "had it": {}},
    }
    doses = [{"efficacy": 0.8 * share}, {"efficacy": 0.8, "interval_days": 14}]
    scenario = doseplan.Scenario(
        horizon_days=70,
        decision_days=7,
        regions={"town": {"population": 1e6, "compartments": {"carrier": 1}}},
        disease={"transmission_per_day": 1, "transmission_changes": {0: 0, 42: 1}},
        model=model,
        vaccine={"action": action, "doses": doses, "deliveries": {0: 200_000}},
    )
    none, one, two = (
        doseplan.integrate(scenario, policy).totals["infections"]
        for policy in (doseplan.NoTreatment(), SCHEDULES["one_dose"], SCHEDULES["two_doses"])
    )
    assert (none - one) / (none - two) == pytest.approx(2 * share, rel=1e-4)


@pytest.mark.parametrize(("name", "interval"), [("two_doses", 14), ("longer_interval", 28)])
def test_a_schedule_completes_each_series_on_time(name, interval):
    scenario = outbreak({"horizon_days": 84, "products.oral.longer_interval_days": 28})
    course = doseplan.integrate(scenario, SCHEDULES[name])
    first, second = course.doses_sent[:, :2].sum(axis=2).T
    assert second == pytest.approx(np.append(np.zeros(interval), first[:-interval]), abs=1)
    assert 0.75 * 84 * 1200 < first.sum() + second.sum() <= 84 * 1200 + 1e-6


def test_no_second_dose_is_given_before_the_least_interval():
    scenario = sir(
        vaccine={"doses": [{"efficacy": 0.5}, {"efficacy": 0.8, "interval_days": 21}], "doses_per_day": 7000}
    )
    hasty = steady(scenario, [1000, 5000], [1000, 5000])
    for course in (doseplan.integrate(scenario, hasty), doseplan.Replay(scenario, engine="counts").run(hasty)):
        first, second = course.doses_given.sum(axis=2).cumsum(axis=0).T
        assert (second <= np.append(np.zeros(21), first[:-21]) + 2).all()
        assert second[-1] > 0.95 * first[-22]


@pytest.mark.slow
@pytest.mark.parametrize(("first_efficacy", "least_share", "most_share"), [(0.78, 0, 0.01), (0.05, 0.3, 0.5)])
def test_the_planner_chooses_the_mix(first_efficacy, least_share, most_share):
    doses = [{"efficacy": first_efficacy}, {"efficacy": 0.8, "interval_days": 7}]
    scenario = town(horizon_days=70, decision_days=7, vaccine={"doses": doses, "doses_per_day": 3000})
    found = doseplan.plan(scenario, planner=doseplan.Planner(starts=1))
    first, second = doseplan.integrate(scenario, found).doses_sent.sum(axis=(0, 2))
    assert least_share <= second / (first + second) <= most_share
    for schedule in SCHEDULES.values():
        assert found.objective <= doseplan.integrate(scenario, schedule).totals["infections"] * (1 + 1e-5)


@pytest.mark.parametrize("name", [*SCHEDULES, "optimal"])
def test_limits_and_capacity_hold_for_all_doses_together(name):
    limits = {"floor": 0.8, "ceiling": 1.2}
    scenario = outbreak({"limits": limits, "products.oral.capacity_per_week": {"port": 5000, "hills": 9000}})
    policy = SCHEDULES.get(name) or doseplan.plan(scenario, planner=doseplan.Planner(starts=1))
    equations = equations_of(scenario)
    (quotas,) = equations.quotas
    sent = quotas.regional(doseplan.integrate(scenario, policy).sent_between(equations.decision_edges))
    assert (sent <= np.minimum(1.2 * quotas.pro_rata, [5000, 9000]) + 1).all()
    assert (sent >= 0.8 * quotas.pro_rata - 1).all()
    assert (sent.sum(axis=1).cumsum() <= 8400 * np.arange(1, 7) + 1).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"products.oral.kind": None}, "oral.kind: is missing"),
        ({"products.oral.efficacy": 0.5}, "oral.efficacy: cannot stand beside doses"),
        ({"products.oral.doses.1.efficacy": 0.3}, "doses.1.efficacy: counts the doses before it"),
        ({"products.oral.second_dose_days": 21}, "oral.second_dose_days: cannot be set with two or more"),
        ({"products.oral.treats": "ill"}, "oral.treats: is for a drug"),
        ({"products.pill.treats": "il"}, "pill.treats: unknown compartment 'il'"),
        ({"products.pill.treats": "well"}, "pill.treats: nobody is ill in 'well'"),
        ({"products.pill.cures_to": "dead"}, "pill.cures_to: a move to 'dead' is no cure"),
        ({"products.pill.waning_days": 30}, "pill.waning_days: is for a vaccine"),
        ({"products.oral.priority": [["young", "odl"]]}, "unknown group 'odl'"),
    ],
)
def test_a_wrong_product_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        outbreak(changes)
