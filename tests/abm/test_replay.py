"""With behaviour=none, the agents against the equations and against an exact simulation."""

import gc
import itertools
import pickle

import mesa
import numpy as np
import pytest
from cases import ROOT, WORLDS, country, published, published_plan, sample, standard_error, town
from scipy import stats

import doseplan
from doseplan import InputError, NoTreatment, ProRata, Replay
from doseplan.model.dynamics import force_of_infection
from doseplan.model.equations import equations_of

ENGINES = ("mesa", "compiled", "counts")


def assert_agrees(scenario, replay, allowed):
    """Run replicates until the mean's standard error is a third of what is allowed, and hold the mean to that."""
    expected, cases = doseplan.integrate(scenario, ProRata(), daily=True).totals["cases"], []
    while len(cases) < (3 if replay.agents > 1e9 else 20) or standard_error(cases) > allowed * expected / 3:
        cases.append(replay.run(ProRata(), len(cases)).totals["cases"])
    assert np.mean(cases) == pytest.approx(expected, rel=allowed)


# Mesa needs no place here: test_engines.py shows that it gives the very counts of `compiled`.
@pytest.mark.parametrize("treatment", ["vaccine", "drug"])
@pytest.mark.parametrize(("immunity", "travel"), WORLDS)
@pytest.mark.parametrize(
    ("engine", "agents"), [pytest.param("compiled", 4_000_000, marks=pytest.mark.full), ("counts", 10**12)]
)
def test_cases_agree_with_the_equations(treatment, immunity, travel, engine, agents):
    scenario = published(treatment=treatment, immunity=immunity, travel=travel)
    assert_agrees(scenario, Replay(scenario, engine=engine, agents=agents), allowed=0.002)


@pytest.mark.parametrize("treatment", ["vaccine", "drug"])
@pytest.mark.parametrize(
    ("engine", "agents"), [pytest.param("compiled", 4_000_000, marks=pytest.mark.slow), ("counts", 10**12)]
)
def test_three_regions_by_two_groups_agree(treatment, engine, agents):
    scenario = country(treatment, {"decision_days": 7})
    assert_agrees(scenario, Replay(scenario, engine=engine, agents=agents), allowed=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [published(), published(treatment="drug"), town(changes={"disease.latent_days": None})]
)
def test_every_metric_converges_at_second_order(scenario):
    policy = (
        doseplan.plan(scenario, planner=doseplan.Planner(starts=1, interval_days=4))
        if scenario.treatments
        else NoTreatment()
    )
    exact = doseplan.integrate(scenario, policy, daily=True).totals
    coarse, fine = (
        Replay(scenario, engine="counts", agents=10**15, steps_per_day=steps).run(policy).totals for steps in (8, 16)
    )
    assert (coarse["cases"] - exact["cases"]) / (fine["cases"] - exact["cases"]) == pytest.approx(4, rel=0.1)
    for metric, value in exact.items():
        assert fine[metric] == pytest.approx(value, rel=5e-3 if metric == "workability_cost" else 3e-4, abs=1), metric


@pytest.mark.slow
@pytest.mark.parametrize("treatment", ["vaccine", "drug"])
def test_halving_the_step_changes_neither_cases_nor_the_gain(treatment):
    scenario, policies = published(treatment=treatment), (ProRata(), published_plan(treatment=treatment))
    usual = Replay(scenario, engine="counts", agents=10**15)
    halved = Replay(scenario, engine="counts", agents=10**15, steps_per_day=2 * usual.steps_per_day)
    (rule, best), (fine_rule, fine_best) = (
        [each.run(policy).totals["cases"] for policy in policies] for each in (usual, halved)
    )
    assert rule == pytest.approx(fine_rule, rel=1e-3)
    assert 1 - best / rule == pytest.approx(1 - fine_best / fine_rule, rel=5e-3)


def gillespie(random, days=40):
    """SEIRS with deaths among 60 people, event by event."""
    s, e, i, r, dead, cases, day = 58, 0, 2, 0, 0, 0, 0.0
    while True:
        rates = np.array([1.8 / 5 * s * i / (60 - dead), e / 3, 0.9 * i / 5, 0.1 * i / 5, r / 20]).cumsum()
        if not rates[-1] or (day := day + random.exponential(1 / rates[-1])) > days:
            return cases, dead, s
        event = rates.searchsorted(random.random() * rates[-1], side="right")
        s += int(event == 4) - int(event == 0)
        e += int(event == 0) - int(event == 1)
        i += int(event == 1) - int(event in (2, 3))
        r += int(event == 2) - int(event == 4)
        dead, cases = dead + (event == 3), cases + (event == 1)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "counts"])
def test_a_small_population_matches_gillespie(engine):
    changes = {"regions.town.infectious": 2, "disease.fatality": 0.1, "disease.immunity_days": 20, "horizon_days": 40}
    replay, random = Replay(town(60, changes), engine=engine), np.random.default_rng(0)
    courses = (replay.run(NoTreatment(), replicate) for replicate in range(2500))
    ours = np.round([(each.totals["cases"], each.totals["deaths"], each.people[-1, 0, 0]) for each in courses])
    exact = np.array([gillespie(random) for _ in range(6000)])
    for column in range(3):
        assert stats.ks_2samp(ours[:, column], exact[:, column]).pvalue > 0.003
    no_spread = [[(cases == 0).sum(), (cases > 0).sum()] for cases in (ours[:, 0], exact[:, 0])]
    assert stats.fisher_exact(no_spread).pvalue > 0.003


@pytest.mark.slow
@pytest.mark.parametrize(
    ("treatment", "engine", "agents", "least"),
    [
        ("vaccine", "compiled", 100_000, 50),
        pytest.param("drug", "compiled", 100_000, 10, marks=pytest.mark.full),
        pytest.param("vaccine", "counts", None, 200, marks=pytest.mark.full),
    ],
)
def test_pairing_cuts_the_variance(treatment, engine, agents, least):
    replay = Replay(published(treatment=treatment), engine=engine, agents=agents)
    rule, best = (sample(replay, policy, 300) for policy in (ProRata(), published_plan(treatment=treatment)))
    assert (rule.var() + best.var()) / (rule - best).var() > least


@pytest.mark.parametrize("engine", ENGINES)
def test_a_seed_and_replicate_fix_the_run(engine):
    def run(seed, replicate):
        replay = Replay(published(), doseplan.behaviour("severe"), engine=engine, agents=2000, seed=seed)
        return pickle.loads(pickle.dumps(replay)).run(ProRata(), replicate).totals

    assert run(1, 2) == run(1, 2)
    assert len({run(*luck)["cost"] for luck in [(1, 2), (2, 1), (1, 3), (2, 2)]}) == 4


def test_the_mesa_model_has_its_parts():
    model = Replay(country(), engine="mesa", agents=1000).model(ProRata())
    model.step()
    people = model.agents_by_type[doseplan.Person]
    assert isinstance(model, mesa.Model)
    assert isinstance(model.grid, mesa.discrete_space.Network)
    assert [cell.coordinate for cell in model.jurisdictions[0].cell.neighborhood] == ["01"]
    assert len(people) == 1000
    assert sum(person.jurisdiction.name == "south" and person.group == "old" for person in people) == 50
    recorded = model.datacollector.get_model_vars_dataframe()["people"]
    assert recorded[1][2].sum() == 1000 * sum(person.compartment == "infectious" for person in people)


def test_finished_runs_are_freed():
    replay = Replay(published(), engine="mesa", agents=500)
    alive = []
    for replicate in range(3):
        replay.run(ProRata(), replicate)
        gc.collect()
        alive.append(sum(issubclass(type(each), mesa.Agent) for each in gc.get_objects()))
    assert alive[-1] <= alive[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agents": 10**13}, r"need about [\d,.]+ GB.*engine=counts"),
        ({"agents": 10**10, "engine": "mesa"}, "engine=counts"),
        ({"agents": 1}, "leave nobody in"),
        ({"agents": 2.5}, "agents: must be a whole number"),
        ({"engine": "count"}, "did you mean 'counts'"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_requests_are_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        Replay(published(), **settings)


@pytest.mark.parametrize("groups", [["all"], ["young", "old"]])
def test_many_regions_mix_as_the_dense_matrix_says(groups):
    random, names = np.random.default_rng(0), [f"r{each}" for each in range(130)]
    regions = {
        name: {"population": float(random.integers(1e4, 1e6)), "infectious": 300 * (name == "r0")} for name in names
    }
    links = [{"origin": first, "destination": second, "coupling": 0.05} for first, second in itertools.pairwise(names)]
    changes = {"travel": {"links": links, "background": 0.1}, "horizon_days": 14}
    if len(groups) > 1:
        for region in regions.values():
            region |= {key: dict.fromkeys(groups, value / 2) for key, value in region.items()}
    scenario = town(regions=regions, groups=groups, changes=changes)
    equations = equations_of(scenario)
    pressure = random.random(len(equations.strata))
    assert force_of_infection(pressure, np.ones(1), equations.mixing_factors) == pytest.approx(
        equations.mixing @ pressure
    )
    expected = doseplan.integrate(scenario, doseplan.NoTreatment()).regional["infections"]
    replay = doseplan.Replay(scenario, engine="counts", agents=10**15)
    assert replay.run(doseplan.NoTreatment()).regional["infections"] == pytest.approx(expected, rel=0.005)


def test_a_forecast_takes_only_the_steps_that_its_gain_needs():
    changes = {"horizon_days": 91, "ensemble.members": 16}
    scenario = doseplan.load_scenario(ROOT / "examples" / "outbreak", changes=changes)
    chosen, fine = (
        doseplan.Replay(scenario, engine="counts", agents=10**15, steps_per_day=each) for each in (None, 40)
    )
    assert chosen.steps_per_day < 7 * equations_of(scenario).fastest_rate_per_day()
    found, truth = (
        [each.run(policy).totals["cases"] for policy in (doseplan.ProRata(), doseplan.Hotspots())]
        for each in (chosen, fine)
    )
    assert found == pytest.approx(truth, rel=0.004)
    assert found[0] - found[1] == pytest.approx(truth[0] - truth[1], rel=0.015)


@pytest.mark.parametrize("name", ["scenario", "behaviour", "assumed", "engine", "agents", "seed", "person"])
def test_a_replay_and_its_pickled_copy_refuse_a_new_setting(name):
    replay = Replay(doseplan.two_jurisdictions(horizon_days=7), engine="counts")
    copy = pickle.loads(pickle.dumps(replay))
    for each in (replay, copy):
        with pytest.raises(InputError, match=f"{name}: a replay cannot be changed"):
            setattr(each, name, None)
    assert copy.run(ProRata()).totals == replay.run(ProRata()).totals
