"""Births and ageing, a variant, imports, seasons and a vector in a folder: its forecast, lists and backtest."""

import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import doseplan
from doseplan import InputError
from doseplan.country.realised import Afterwards, realised
from doseplan.country.source import separated
from doseplan.inference.ensemble import ensemble_of
from doseplan.model.equations import equations_of

PEOPLE, AGES = {"A": 400_000, "B": 200_000}, {"0-4": 0.2, "5-14": 0.3, "15+": 0.5}
START = datetime.date(2031, 6, 16)
SIR = {"ill": {"days": 10, "infectiousness": 1, "next": "recovered"}, "recovered": {}}
BIRTHS = {"births": {"per_year": 0.05, "deaths_per_year": 0.01}}
VARIANT = {
    "model.strains": {"old": {}, "new": {"transmissibility": 1.2, "escape": 0.1}},
    "imports.border": {"strain": "new", "people": 700, "region": "B", "day": 14},
}
SEASONS = {"disease.seasons": {"amplitude": 0.2, "peak": 90}}
VECTOR = {"model.vector": {"lifetime_days": 8, "incubation_days": 6, "stages": 1}}


@pytest.fixture
def load(tmp_path):
    """Two regions that do not meet, with 24 weeks of reports and 85% immune. The ages are in the alphabet's order."""
    tables = {
        "regions": ["region,population", *(f"{name},{people}" for name, people in PEOPLE.items())],
        "ages": ["group,population", *(f"{group},{1000 * AGES[group]:.0f}" for group in sorted(AGES))],
        "cases": [
            "week ending,region,new cases",
            *(
                f"{START - datetime.timedelta(7 * ago + 1)},{name},{round(now / growth**ago) + ago % 2}"
                for ago in range(23, -1, -1)
                for name, now, growth in (("A", 50, 1.04), ("B", 20, 0.98))
            ),
        ],
    }
    for name, lines in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    usual = {
        "model": {"infection": "ill", "compartments": SIR},
        "horizon_days": 182,
        "estimation": {"immune": 0.85, "infections_per_case": 2},
        "ensemble.members": 32,
        "travel.background": 0,
        "disease.onward_share": 1,
        "count_running_infections": False,
        "vaccine": {"efficacy": 0.8, "deliveries": {7: 190_000}},
        "campaigns": {"coverage": 0.8, "wastage": 0, "days": 5},
    }
    return lambda **changes: doseplan.load_scenario(tmp_path, START, usual | changes)


def by_own_equations(scenario, doses=0):
    """Return region B's infections by strain, from its estimated start and transmission, with doses on days 7 to 11."""
    region, disease, shares = scenario.regions["B"], scenario.disease, np.array(list(AGES.values()))
    ill, had = (np.array([each[group] for group in AGES]) for each in (region.compartments["ill"], region.recovered))
    changes = {0: 1} | {int(day): each["B"] for day, each in disease.transmission_changes.items()}
    is_born, has_vector = bool(scenario.births), bool(scenario.model.vector)
    # The statuses are undosed, immune to both strains, immune to the old one, and dosed in vain.
    takes, is_open = np.array([-1, 0.72, 0.08, 0.2]), np.array([[1, 0, 0, 1], [1, 0, 1, 1]])[:, :, None]

    def derivative(_, state, day):
        people, (incubating, biting, _) = state[6:].reshape(5, 4, 3), state[:6].reshape(3, 2)
        (s, old, new, had_old, _), living = people, people.sum(axis=(0, 1))
        prevalence = people[1:3].sum(axis=1) / living @ shares * [1, 1.2]
        rate = disease.transmission_per_day["B"] * changes[max(each for each in changes if each <= day)]
        if disease.seasons:
            rate *= 1 + 0.2 * np.cos(2 * np.pi * (day // 7 * 7 + np.arange(0.5, 7) - 90) / 365).mean()
        force = rate * (biting if has_vector else prevalence)
        force[1] += bool(scenario.imports) * (14 <= day < 21) * 100 / PEOPLE["B"]
        by_old, by_new = force[:, None, None] * is_open
        again, first = 0.1 * by_new * had_old, [by_old * s, by_new * s]
        change = np.array([-sum(first), first[0] - old / 10, first[1] + again - new / 10, old / 10 - again, new / 10])
        dosed = (7 <= day < 12) * doses / 5 * shares * people[:, 0] / people[:, 0].sum(axis=0)
        change += dosed[:, None] * np.array([takes, [-1, 0, 0, 1], [-1, 0, 0, 1], takes, takes])[:, :, None]
        if is_born:
            older = people * [1 / 5, 1 / 10, 0]
            change += (np.roll(older, 1, axis=2) - older - 0.01 * people) / 365
            change[0, 0, 0] += 0.05 / 365 * living.sum()
        insects = [(prevalence - incubating) * (1 / 6 + 1 / 8), (incubating - biting) / 8]
        return np.concatenate([*insects, [first[0].sum(), (first[1] + again).sum()], change.ravel()])

    people, prevalence = np.zeros((5, 4, 3)), ill.sum() / PEOPLE["B"]
    people[[0, 1, 3], 0] = PEOPLE["B"] * shares - ill - had, ill, had
    state = np.append([prevalence, 0, prevalence, 0, 0, 0], people)
    for day in range(int(scenario.horizon_days)):
        state = solve_ivp(derivative, (0, 1), state, args=[day], rtol=1e-7, atol=1e-10, first_step=1).y[:, -1]
    return state[4:6]


@pytest.mark.slow
def test_with_births_the_epidemic_still_gives_back_the_forecast(load):
    scenario = load(**BIRTHS, horizon_days=364)
    assert (scenario.groups, bool(scenario.ageing)) == (tuple(AGES), True)
    forecast = separated(scenario)[1].built.epidemic.cases[:364]
    assert by_own_equations(scenario)[0] == pytest.approx(forecast[:, 1].sum(), rel=0.003)
    assert equations_of(scenario).undosed.cases[-7:].sum(axis=0) == pytest.approx(forecast[-7:].sum(axis=0), rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [BIRTHS, VARIANT | SEASONS, BIRTHS | VARIANT | SEASONS | VECTOR])
def test_a_campaign_averts_what_separate_equations_say(load, changes):
    scenario = load(**changes)
    score, averted = doseplan.score_campaigns(scenario, ["B"]), by_own_equations(scenario)
    averted -= by_own_equations(scenario, doses=160_000)
    assert score.averted == pytest.approx(averted.sum(), rel=0.01)
    if scenario.imports:
        assert [score.means["cases_old"], score.means["cases_new"]] == pytest.approx(averted, rel=0.01)
    best = doseplan.score_campaigns(scenario, doseplan.plan_campaigns(scenario))
    assert best.averted >= 0.999 * max(score.averted, doseplan.score_campaigns(scenario, ["A"]).averted)


@pytest.mark.parametrize("changes", [VARIANT | {"model.strains.new.escape": 0.3}, SEASONS | BIRTHS])
def test_no_member_has_more_cases_than_people_and_each_has_those_that_the_chart_shows(load, changes):
    equations = equations_of(load(**changes))
    ensemble, own = ensemble_of(equations), equations.undosed.cases
    cases = (ensemble.over_mean(np.arange(0.5, 182)) * own).sum(axis=1)
    assert cases.mean(axis=0) == pytest.approx(own.sum(axis=0))
    # Only a variant can infect those who are immune, and only the few who have had the old strain can have both.
    assert (cases / list(PEOPLE.values())).max() < (1.1 if "imports.border" in changes else 0.17)
    assert 2 * ensemble.reports.sum(axis=1).mean(axis=0) == pytest.approx(own.sum(axis=0), rel=0.1)
    assert ensemble.member(24).of(equations).undosed.cases.sum(axis=0) == pytest.approx(cases[24], rel=0.1)


@pytest.mark.slow
def test_a_backtest_keeps_imports_and_seasons_on_their_dates_and_gives_back_the_reports_with_births(load):
    source = separated(load(**BIRTHS, **VARIANT, **SEASONS))[1].on(START - datetime.timedelta(84), 56)
    assert (source.built.scenario.imports["border"].day, source.built.scenario.disease.seasons.peak) == (98, 174)
    followed = realised(Afterwards.of(source))
    totals = doseplan.integrate(followed.scenario, doseplan.NoTreatment()).totals
    assert (totals["cases_old"], totals["cases_new"]) == pytest.approx((2 * followed.reported.sum(), 0), rel=0.02)


def test_the_children_born_since_past_campaigns_are_not_protected_by_them(load, tmp_path):
    dates = [START - datetime.timedelta(days) for days in (1095, 730)]
    (tmp_path / "past_campaigns.csv").write_text(f"date,region,coverage\n{dates[0]},A,0.9\n{dates[1]},A,0.5")
    fixed, renewed = (load(**each, **{"estimation.immune": None}).regions["A"] for each in ({}, BIRTHS))
    # The births are a quarter of the first group a year, and only they dilute it.
    protected = (1 - (1 - 0.72 * np.exp(-0.25)) * (1 - 0.4)) * np.exp(-0.25 * 2)
    assert 1 - fixed.recovered["0-4"] / 80_000 == pytest.approx(0.28 * 0.6, rel=0.01)
    assert 1 - renewed.recovered["0-4"] / 80_000 == pytest.approx(1 - protected, rel=0.01)
    assert renewed.recovered["15+"] == pytest.approx(fixed.recovered["15+"], rel=0.01)


def test_a_variant_that_came_before_the_start_is_not_silently_lost(load):
    with pytest.raises(InputError, match=r"imports\.border\.day: is before the start"):
        load(**VARIANT, **{"imports.border.day": "2031-06-01"})


def test_strains_alone_leave_a_folder_its_disease(load):
    plain, twins = (load(model=None, **each) for each in ({}, {"model.strains": {"old": {}, "new": {}}}))
    assert (twins.vaccine, twins.disease.fatality) == (plain.vaccine, plain.disease.fatality)
