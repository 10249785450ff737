"""Strains, a vector, imports, seasons, births and ageing, against equations that are written out here."""

import numpy as np
import pytest
from cases import FORCES, with_forces
from scipy.integrate import solve_ivp

import doseplan
from doseplan import InputError
from doseplan.model.equations import equations_of
from doseplan.model.protection import UNDOSED

NOTHING = doseplan.NoTreatment()


def solved(derivative, start, days):
    """Integrate a day at a time, passing the day, so that what is held for a day has no jump within a step."""
    state = np.array(start, dtype=float)
    for day in range(days):
        run = solve_ivp(
            lambda _, y, day=day, shape=state.shape: np.ravel(derivative(day, *y.reshape(shape))),
            (0, 1),
            state.ravel(),
            rtol=1e-11,
            atol=1e-9,
        )
        state = run.y[:, -1].reshape(state.shape)
    return state


def town(model, **fields):
    given = {"horizon_days": 60, "regions": {"town": {"population": 1e6, "infectious": 100}}, "disease": {"r0": 2}}
    return doseplan.Scenario(**given | fields, model=model)


SIR = {"ill": {"days": 5, "infectiousness": 1, "next": "recovered"}, "recovered": {}}
TWO = {
    "strains": {"old": {"infection": "ill_old"}, "new": {"infection": "ill_new", "transmissibility": 1.4}},
    "compartments": {
        "ill_old": {"days": 5, "infectiousness": 1, "next": "had_old"},
        "ill_new": {"days": 4, "infectiousness": 1, "next": {"dead": 0.02, "recovered": "rest"}},
        "had_old": {"susceptibility": {"new": 0.5}},
        "recovered": {},
    },
}


def test_two_strains_with_a_leaky_vaccine_imports_and_seasons_match_their_equations():
    vaccine = {"given_to": "unvaccinated", "action": "leaky", "efficacy": {"old": 0.8, "new": 0.3}}
    scenario = town(
        TWO,
        regions={"town": {"population": 1e6, "infectious": 5000, "vaccinated": 300_000}},
        disease={"r0": 2, "seasons": {"amplitude": 0.3, "peak": 20, "period_days": 140}},
        imports={"port": {"strain": "new", "people": 300, "day": 10.5, "days": 3}},
        vaccine=vaccine,
    )

    def derivative(day, s, old, had, new, recovered, counted):
        """Each compartment holds the undosed and then the dosed."""
        phases = 2 * np.pi * (day // 7 * 7 + np.array([0, 7]) - 20) / 140
        season, living = (
            1 + 0.3 * np.diff(np.sin(phases))[0] / np.diff(phases)[0],
            (s + old + had + new + recovered).sum(),
        )
        by_old = season * 2 / 5 * old.sum() / living * np.array([1, 0.2])
        imported = {10: 50, 11: 100, 12: 100, 13: 50}.get(day, 0) / 1e6
        by_new = (season * 2.8 / 4 * new.sum() / living + imported) * np.array([1, 0.7])
        to_new = by_new * (s + had / 2)
        counted = [(by_old * s).sum(), to_new.sum()]
        return (
            -(by_old + by_new) * s,
            by_old * s - old / 5,
            old / 5 - by_new * had / 2,
            to_new - new / 4,
            0.98 * new / 4,
            counted,
        )

    *people, (old, new) = solved(derivative, [[695_000, 300_000], [5000, 0], *[[0, 0]] * 4], 60)
    totals = doseplan.integrate(scenario, NOTHING).totals
    assert (totals["infections_old"], totals["infections_new"]) == pytest.approx((old, new), rel=1e-6)
    assert totals["deaths_new"] == totals["deaths"] == pytest.approx(1e6 - np.sum(people), rel=1e-6)
    assert totals["infections"] == pytest.approx(old + new, rel=1e-6)
    assert min(old, new) > 50_000


def test_an_all_or_nothing_vaccine_takes_against_each_strain_in_its_own_share():
    doses = [{"efficacy": {"old": 0.6, "new": 0.2}}, {"efficacy": {"old": 0.9, "new": 0.7}, "interval_days": 1}]
    vaccine = equations_of(town(TWO, vaccine={"doses": doses})).layout.vaccines["vaccine"]
    after = {}
    for first, share in vaccine.after_dose(UNDOSED, True):
        for second, part in vaccine.after_dose(first, True):
            after[second.responds] = after.get(second.responds, 0) + (share * part).item()
    assert after == pytest.approx({(0, 1): 0.7, (0,): 0.2, (1,): 0, (): 0.1})


def test_escape_is_short_for_efficacy_and_susceptibility_by_strain():
    fields = {"imports": {"port": {"strain": "new", "people": 300}}, "decision_days": 7}
    vaccine = {"given_to": "unvaccinated", "efficacy": 0.8, "doses_per_day": 10_000}
    strains = {"old": {}, "new": {"transmissibility": 1.4, "escape": 0.5}}
    short = town({"infection": "ill", "strains": strains, "compartments": SIR}, vaccine=vaccine, **fields)
    spelt = town(TWO, vaccine=vaccine | {"efficacy": {"old": 0.8, "new": 0.4}}, **fields)
    spelt = doseplan.override(spelt, {"model.compartments.ill_new": SIR["ill"]})
    own, other = (doseplan.integrate(each, doseplan.ProRata()).totals for each in (short, spelt))
    for metric in ("infections_old", "infections_new", "cases"):
        assert own[metric] == pytest.approx(other[metric], rel=1e-6)


def test_partial_immunity_works_with_one_strain():
    scenario = town(
        {"infection": "ill", "compartments": SIR | {"recovered": {"susceptibility": 0.6}}}, horizon_days=400
    )
    # Above the reinfection threshold, R0 = 1 / 0.6, the endemic prevalence is 1 - 1 / (0.6 R0).
    course = doseplan.integrate(scenario, NOTHING)
    assert course.by_stage()["ill"][-1] == pytest.approx(1e6 / 6, rel=1e-6)
    assert course.totals["infections"] > 1e7


def test_two_identical_strains_with_full_cross_immunity_give_the_totals_of_one():
    fields = {"vaccine": {"given_to": "unvaccinated", "efficacy": 0.7, "doses_per_day": 9000}}
    twins = {"a": {"infection": "ill"}, "b": {"infection": "also_ill"}}
    regions = {"town": {"population": 1e6, "compartments": {"ill": 70, "also_ill": 30}}}
    two = town({"strains": twins, "compartments": SIR | {"also_ill": SIR["ill"]}}, regions=regions, **fields)
    one, both = (
        doseplan.integrate(each, doseplan.ProRata()).totals
        for each in (town({"infection": "ill", "compartments": SIR}, **fields), two)
    )
    assert {metric: both[metric] for metric in one} == pytest.approx(one, rel=1e-7, abs=1e-5)
    assert both["cases_b"] == pytest.approx(0.3 * one["cases"], rel=1e-7)


def test_a_scenario_without_a_model_takes_strains_and_a_twin_changes_nothing():
    plain = doseplan.two_jurisdictions(horizon_days=30, immunity="six_months")
    twins = doseplan.override(plain, {"model.strains": {"old": {}, "new": {"escape": 0}}})
    one, both = (doseplan.integrate(each, doseplan.ProRata()).totals for each in (plain, twins))
    assert {metric: both[metric] for metric in one} == pytest.approx(one, rel=1e-7, abs=1e-3)
    assert doseplan.override(twins, {"model.strains.new.escape": 0.5}).strains["new"].escape == 0.5


def test_a_variant_replaces_at_the_difference_of_the_growth_rates():
    regions = {"town": {"population": 1e12, "compartments": {"ill_old": 1e4, "ill_new": 100}}}
    people = doseplan.integrate(scenario := town(TWO, regions=regions, horizon_days=20), NOTHING).by_stage()
    odds = (people["ill_new"] / people["ill_old"]).ravel()
    assert np.log(odds[-1] / odds[0]) / 20 == pytest.approx((2.8 - 1) / 4 - (2 - 1) / 5, rel=1e-4)
    assert doseplan.reproduction_number(scenario) == pytest.approx(2.8)


INSECTS = {"lifetime_days": 10, "incubation_days": 8, "per_person": 3, "bites_per_day": 0.4}
INSECTS |= {"infects_person": 0.5, "infects_insect": 0.6}


def test_a_vector_matches_equations_that_count_its_insects():
    scenario = town(
        {"infection": "ill", "compartments": SIR, "vector": INSECTS | {"stages": 2}}, disease={}, horizon_days=200
    )

    def derivative(_, s, ill, first, second, biting):
        infections, bitten = 0.4 * 0.5 * biting * s / 1e6, 0.4 * 0.6 * 3e6 * ill / 1e6
        return (
            -infections,
            infections - ill / 5,
            bitten - 0.35 * first,
            first / 4 - 0.35 * second,
            second / 4 - biting / 10,
        )

    first = 0.4 * 0.6 * 3 * 100 / 0.35
    susceptible = solved(derivative, [1e6 - 100, 100, first, first / 1.4, first / 1.4 * 2.5], 200)[0]
    assert doseplan.integrate(scenario, NOTHING).totals["infections"] == pytest.approx(
        1e6 - 100 - susceptible, rel=1e-6
    )
    assert susceptible < 5e5


def test_a_vector_s_r0_is_ross_and_macdonald_s():
    scenario = town({"infection": "ill", "compartments": SIR, "vector": INSECTS | {"stages": 100}}, disease={})
    r0 = 3 * 0.4**2 * 0.5 * 0.6 * np.exp(-8 / 10) * 10 * 5
    assert doseplan.reproduction_number(scenario) == pytest.approx(r0, rel=0.004)


def test_births_and_ageing_match_their_equations():
    scenario = town(
        {"infection": "ill", "compartments": SIR},
        horizon_days=300,
        groups=["0-4", "5-14", "15+"],
        regions={"town": {"population": {"0-4": 2e5, "5-14": 3e5, "15+": 5e5}, "infectious": 100, "recovered": 3e5}},
        births={"per_year": 0.05, "deaths_per_year": {"0-4": 0.02, "default": 0.01}},
        ageing={},
    )

    def derivative(_, s, ill, recovered, counted):
        def with_time(people):
            older = people * [1 / 5, 1 / 10, 0]
            return (np.append(0, older[:2]) - older - people * [0.02, 0.01, 0.01]) / 365

        living = s + ill + recovered
        infections, births = 2 / 5 * (ill / living) @ [0.2, 0.3, 0.5] * s, [0.05 / 365 * living.sum(), 0, 0]
        return (
            births - infections + with_time(s),
            infections - ill / 5 + with_time(ill),
            ill / 5 + with_time(recovered),
            infections,
        )

    *people, infections = solved(derivative, np.outer([699_900, 100, 3e5, 0], [0.2, 0.3, 0.5]), 300)
    course = doseplan.integrate(scenario, NOTHING)
    assert course.by_group["infections"] == pytest.approx(infections, rel=1e-6)
    assert course.people[-1, :3] == pytest.approx(np.array(people), rel=1e-6, abs=1e-3)


def test_the_endemic_mean_age_at_infection_is_the_life_expectancy_over_r0():
    """From the endemic state of an SIR model, with people who live 50 years and age through stays of two years."""
    mu, gamma, r0, groups = 1 / 50, 365 / 5, 10, [f"g{number}" for number in range(60)]
    force = mu * (r0 * gamma / (gamma + mu) - 1)
    people, susceptible, ill = np.zeros((3, len(groups)))
    for group in range(len(groups)):
        leaving = mu + 0.5 * (group + 1 < len(groups))
        born, before = 1e6 * mu * (group == 0), group - 1
        people[group] = (born + 0.5 * people[before]) / leaving
        susceptible[group] = (born + 0.5 * susceptible[before]) / (leaving + force)
        ill[group] = (force * susceptible[group] + 0.5 * ill[before]) / (leaving + gamma)
    counts = {"population": people, "infectious": ill, "recovered": people - susceptible - ill}
    scenario = town(
        {"infection": "ill", "compartments": SIR},
        horizon_days=200,
        groups=groups,
        disease={"r0": r0},
        regions={"town": {key: dict(zip(groups, each.tolist(), strict=True)) for key, each in counts.items()}},
        births={"per_year": mu, "deaths_per_year": mu},
        ageing={"years": dict.fromkeys(groups[:-1], 2)},
    )
    infections = doseplan.integrate(scenario, NOTHING).by_group["infections"]
    # Someone who is infected in a group has spent a mean of 1 / (rate of leaving) in it, and in each one before.
    ages = np.arange(1, len(groups) + 1) / (0.5 + mu + force)
    assert infections @ ages / infections.sum() == pytest.approx(50 / r0, rel=1e-3)
    assert infections.sum() == pytest.approx(1e6 * mu * (1 - 1 / r0) * 200 / 365, rel=1e-3)


def test_an_import_s_place_picks_a_region_by_its_people():
    regions = {"small": {"population": 1e5}, "large": {"population": 3e5}}
    for place, region in ((0.2, 0), (0.3, 1), (1, 1)):
        scenario = town(
            {"infection": "ill", "compartments": SIR},
            regions=regions,
            disease={"r0": 0},
            start="2030-01-10",
            imports={"port": {"people": 14, "place": place, "day": "2030-01-08"}},
        )
        infections = doseplan.integrate(scenario, NOTHING).regional["infections"]
        assert infections == pytest.approx(np.eye(2)[region] * 10, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("strains", {"imports.port.strain": "newer"}, "imports.port.strain: unknown strain 'newer'"),
        ("strains", {"imports.port.strain": None}, "imports.port.strain: is missing"),
        ("strains", {"imports.port.region": "nowhere"}, "unknown region 'nowhere'"),
        ("strains", {"imports.port.day": "2030-01-01"}, "needs the scenario's start date"),
        ("strains", {"vaccine.efficacy": {"old": 0.5}}, "no value for strain 'new'"),
        ("strains", {"model.strains.old.transmissibility": 2}, "is the first"),
        ("strains", {"model.strains.north": {}}, "also the name of a region"),
        ("strains", {"model.compartments.ill.susceptibility": 0.1}, "still infected"),
        ("strains", {"model.infection": None}, "strains.old.infection: is missing"),
        ("vector", {"model.reservoir": {"days": 3, "share": 0.5}}, "cannot stand beside a reservoir"),
        ("vector", {"model.vector.per_person": 2, "model.vector.bites_per_day": 0.3}, "or model.vector.per_person"),
        ("births", {"ageing": None}, "give ageing too"),
        ("births", {"groups": ["5+", "0-4"]}, "from the youngest to the oldest"),
        ("births", {"ageing.years": {"5+": 3}}, "is the last group"),
        ("births", {"turnover_per_year": 0.01}, "cannot stand beside births"),
    ],
)
def test_a_mistake_is_named(name, changes, message):
    with pytest.raises(InputError, match=message):
        with_forces(name, changes)


@pytest.mark.parametrize("name", FORCES)
def test_a_scenario_is_stored_whole_and_drawn(name):
    scenario = with_forces(name)
    assert doseplan.Scenario.model_validate_json(scenario.model_dump_json()) == scenario
    texts = " ".join(each.get_text() for each in scenario.plot("model").axes[0].texts)
    assert {"strains": "40% at risk of new", "vector": "vector", "births": "40% born a year"}[name] in texts


@pytest.mark.slow
def test_three_strains_with_a_vector_and_an_all_or_nothing_vaccine_match_their_equations():
    strains = {"a": {}, "b": {"transmissibility": 1.2, "escape": 0.3}, "c": {"transmissibility": 1.5, "escape": 0.6}}
    scenario = town(
        {"infection": "ill", "compartments": SIR, "strains": strains, "vector": INSECTS | {"stages": 1}},
        disease={},
        horizon_days=150,
        imports={"b": {"strain": "b", "people": 700, "day": 7}, "c": {"strain": "c", "people": 1400, "day": 21}},
        vaccine={"given_to": "unvaccinated", "efficacy": 0.8, "doses_per_day": 2000},
    )
    # The columns are the undosed, and then the dosed who are immune to a, b and c, to a and b, to a, and to none.
    takes, is_open = np.array([0, 0.32, 0.24, 0.24, 0.2]), np.array([[1, 0, 0, 0, 1], [1, 0, 0, 1, 1], [1, 0, 1, 1, 1]])
    after = np.array([[0, 0.3, 0.6], [0, 0, 0.6], [0, 0, 0]])

    def derivative(day, s, *rows):
        ill, had, (incubating, biting, _) = np.array(rows[:3]), np.array(rows[3:6]), np.array(rows[6:])[:, :3]
        force = 0.4 * 0.5 * biting / 1e6 + np.array([0, 100 * (7 <= day < 14), 200 * (21 <= day < 28)]) / 1e6
        met = force[:, None] * is_open
        infections = met * (s + after.T @ had)
        change = np.array([-met.sum(axis=0) * s, *(infections - ill / 5), *(ill / 5 - after @ met * had)])
        undosed = np.array([s, *ill, *had])[:, 0]
        dosed, is_ill = 2000 * undosed / undosed.sum(), np.isin(range(7), [1, 2, 3])[:, None]
        change += dosed[:, None] * (np.where(is_ill, np.eye(5)[4], takes) - np.eye(5)[0])
        bitten = 0.4 * 0.6 * 3 * np.array([1, 1.2, 1.5]) * ill.sum(axis=1)
        others = [bitten - 0.225 * incubating, incubating / 8 - biting / 10, infections.sum(axis=1)]
        return *change, *np.pad(others, ((0, 0), (0, 2)))

    start = np.zeros((10, 5))
    start[[0, 1, 7, 8], 0] = 1e6 - 100, 100, 72 / 0.225, 72 / 0.225 * 10 / 8
    expected, totals = solved(derivative, start, 150)[-1, :3], doseplan.integrate(scenario, doseplan.ProRata()).totals
    assert [totals[f"infections_{name}"] for name in strains] == pytest.approx(expected, rel=1e-6)
    assert expected.min() > 50_000


@pytest.mark.slow
def test_births_with_two_vaccines_that_wane_match_their_equations():
    compartments = {
        "ill": {"days": 5, "infectiousness": 1, "next": {"dead": 0.02, "recovered": "rest"}},
        "recovered": {"days": 300, "next": "susceptible"},
    }
    scenario = town(
        {"infection": "ill", "compartments": compartments},
        horizon_days=200,
        groups=["0-1", "2+"],
        regions={"town": {"population": {"0-1": 1e5, "2+": 9e5}, "infectious": 20_000}},
        disease={"r0": 1.3},
        births={"per_year": 0.06, "deaths_per_year": 0.02},
        ageing={},
        products={
            "leaky": {"kind": "vaccine", "action": "leaky", "efficacy": 0.6, "waning_days": 100, "doses_per_day": 900},
            "whole": {"kind": "vaccine", "efficacy": 0.7, "waning_days": 400, "doses_per_day": 500},
        },
    )

    def derivative(_, *rows):
        """Each compartment holds the undosed, those with each vaccine at work, and the other dosed, by group."""
        people = np.reshape(rows[:12], (3, 4, 2))
        (s, ill, recovered), living = people, people.sum(axis=(0, 1))
        infections = 1.3 / 5 * (ill.sum(axis=0) / living) @ [0.1, 0.9] * s * np.array([[1], [0.4], [0], [1]])
        change = np.array([recovered / 300 - infections, infections - ill / 5, 0.98 * ill / 5 - recovered / 300])
        waning = people[:, 1:3] / np.array([[100], [400]])
        change[:, 1:3] -= waning
        change[:, 3] += waning.sum(axis=1)
        per_dose = living / living.sum() * people[:, 0] / people[:, 0].sum(axis=0)
        takes = 500 * np.array([[0.7], [0], [0]])
        change += np.stack([-1400 * per_dose, 900 * per_dose, takes * per_dose, (500 - takes) * per_dose], axis=1)
        change += (people[..., :1] / 2 * [-1, 1] - 0.02 * people) / 365
        change[0, 0, 0] += 0.06 / 365 * living.sum()
        return *change.reshape(12, 2), infections.sum(axis=0), 0.02 * ill.sum(axis=0) / 5

    start = np.zeros((14, 2))
    start[[0, 4]] = np.outer([980_000, 20_000], [0.1, 0.9])
    *_, infections, deaths = solved(derivative, start, 200)
    by_group = doseplan.integrate(scenario, doseplan.ProRata()).by_group
    assert by_group["infections"] == pytest.approx(infections, rel=1e-6)
    assert by_group["deaths"] == pytest.approx(deaths, rel=1e-6)
