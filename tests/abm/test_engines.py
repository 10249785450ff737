"""The three engines against each other."""

import os
import subprocess
import sys

import numpy as np
import pytest
from cases import DECLARED, ROOT, assert_alike_in_a_batch, country, outbreak, published, sample, seeded, standard_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import doseplan
from doseplan import InputError, ProRata, Replay
from doseplan.abm.engines import compiled, foregone
from doseplan.control.rules import RULES
from doseplan.scenario.behaviour import OF_INDIVIDUALS, SWITCHES

sys.path.insert(0, str(ROOT / "examples"))
from isolating import Isolating


@st.composite
def scenarios(draw):
    groups = ("a", "b")[: draw(st.integers(1, 2))]
    names = ("x", "y", "z")[: draw(st.integers(1, 3))]
    people = {name: {group: draw(st.integers(20, 250)) for group in groups} for name in names}
    treatment = st.fixed_dictionaries(
        {
            "efficacy": st.sampled_from([0, 0.3, 0.9, 1]),
            "doses_per_day": st.sampled_from([0, 0.7, 9, 5000]),
            "deliveries": st.sampled_from([{}, {2: 100, 9: 30}]),
            "stored": st.booleans(),
            "pool_share_per_day": st.sampled_from([0.1, 1, 50]),
            "capacity_per_day": st.sampled_from([None, 3]),
        }
    )
    vaccine, drug = (draw(treatment | st.none()) for _ in range(2))
    for each in filter(None, (vaccine, drug)):
        each["stockpile"] = draw(st.sampled_from([0, 60.5, 5000])) * each["stored"]
    if vaccine:
        vaccine["given_to"] = draw(st.sampled_from(["susceptible", "all", "unvaccinated"]))
    is_campaign = bool(vaccine) and vaccine["given_to"] == "unvaccinated"
    if is_campaign:
        vaccine["protection_delay_days"] = draw(st.sampled_from([None, 4]))
        vaccine["efficacy_against_death"] = draw(st.sampled_from([None, 1, 0.5 + vaccine["efficacy"] / 2]))
        vaccine["eligible"] = draw(st.sampled_from([1, {"a": 0.6, "default": 0}]))
    return doseplan.Scenario(
        turnover_per_year=draw(st.sampled_from([0, 1])),
        lockdown=draw(st.sampled_from([None, {"output_per_day": 1, "activity": 0.7}])),
        horizon_days=draw(st.sampled_from([12, 20.4, 30])),
        decision_days=draw(st.sampled_from([None, 7])),
        groups=groups,
        regions={
            name: {"population": people[name], "infectious": draw(st.floats(0, 15)), "vaccinated": 4 * is_campaign}
            for name in names
        },
        count_running_infections=draw(st.booleans()),
        ensemble=draw(st.sampled_from([None, {"members": 8}])),
        travel={
            "links": [{"origin": name, "destination": "x", "coupling": 0.4} for name in names[1:]],
            "share": draw(st.sampled_from([0, 0.4, 1])),
        },
        disease={
            "r0": draw(st.floats(0.5, 4)),
            "infectious_days": draw(st.floats(2, 7)),
            "latent_days": draw(st.none() | st.floats(1, 4)),
            "immunity_days": draw(st.none() | st.floats(2, 30)),
            "fatality": draw(st.sampled_from([0, 0.2, 1])),
            "denominator": draw(st.sampled_from(["living", "fixed"])),
        },
        vaccine=vaccine,
        drug=drug,
    )


behaviours = st.sets(st.sampled_from(SWITCHES)).flatmap(
    lambda some: st.sampled_from([some, set(SWITCHES) - some]).map(
        lambda on: doseplan.behaviour(
            "severe",
            fatigue_per_day=0.05,
            shelf_days=3,
            uncertain={"disease.r0": {"distribution": "uniform", "low": 1, "high": 3}},
        ).only(*on)
    )
)


@settings(max_examples=150)
@given(scenarios(), behaviours, st.sampled_from(list(RULES)), st.integers(0, 2**40))
def test_mesa_and_compiled_give_the_same_counts_every_day(scenario, behaviour, rule, seed):
    objects, arrays, counts = (
        Replay(scenario, behaviour, engine=engine, seed=seed).run(RULES[rule])
        for engine in ("mesa", "compiled", "counts")
    )
    np.testing.assert_array_equal(objects.people, arrays.people)
    np.testing.assert_array_equal(objects.doses_given, arrays.doses_given)
    assert objects.totals == arrays.totals
    for course in (arrays, counts):
        supplied, *used = course.ledger.values()
        assert sum(used) == pytest.approx(supplied, abs=1e-6)
        assert min(used) >= 0
        assert course.people.min() >= 0
        assert (course.people.sum(axis=1) == course.people[0].sum(axis=0)).all()
        assert (course.doses_given == course.doses_given.round()).all()
        assert (course.doses_given.cumsum(axis=0) <= course.doses_sent.cumsum(axis=0) + 1e-6).all()


individuals = st.fixed_dictionaries(
    {
        "households": st.just({"sizes": {1: 0.4, 3: 0.5, 7: 0.1}, "attack_rate": 0.15}),
        "network": st.sampled_from([None, {"kind": "core", "attack_rate": 0.1, "community": 0.5}]),
        "dispersion": st.sampled_from([None, 0.2]),
        "clustering": st.sampled_from([0.0, 0.7]),
    }
)


def assert_same_individuals(scenario, behaviour, policy, **settings):
    models = [Replay(scenario, behaviour, engine=each, **settings).model(policy) for each in ("mesa", "compiled")]
    objects, arrays = (model.course() for model in models)
    np.testing.assert_equal(vars(objects), vars(arrays))
    assert models[0].infections().equals(models[1].infections())
    supplied, *used = arrays.ledger.values()
    assert sum(used) == pytest.approx(supplied, abs=1e-6)
    assert arrays.people.min() >= 0
    return arrays


@pytest.mark.slow
@settings(max_examples=60)
@given(scenarios(), behaviours, individuals, st.booleans(), st.integers(0, 2**40))
def test_they_give_the_same_infectors_among_people_who_differ(scenario, behaviour, keys, in_rings, seed):
    assert set(keys) == set(OF_INDIVIDUALS)
    policy = doseplan.Ring(delay_days=0.5) if in_rings and scenario.vaccine else ProRata()
    assert_same_individuals(scenario, doseplan.Behaviour.parse(behaviour.model_dump() | keys), policy, seed=seed)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.full if name == "influenza" else pytest.mark.slow)
        for name in (*DECLARED, "two products")
    ],
)
def test_they_do_for_any_declared_model_when_pages_overflow(name):
    scenario = seeded(name, {"horizon_days": 21}) if name in DECLARED else outbreak()
    homes, network = {"sizes": {2: 0.5, 5: 0.5}, "attack_rate": 0.2}, {"kind": "scale_free", "share": 0.2}
    behaviour = doseplan.behaviour("severe", households=homes, network=network, dispersion=0.4, clustering=0.5)
    course = assert_same_individuals(scenario, behaviour, doseplan.Ring(), agents=60_000, steps_per_day=2)
    assert (
        min(course.spread.doses_to_traced, *(course.spread.by_route[each].sum() for each in ("household", "network")))
        > 0
    )


@settings(max_examples=40)
@given(scenarios(), behaviours, st.sampled_from(list(RULES)), st.sampled_from(["counts", "compiled"]))
def test_a_replicate_is_the_same_alone_and_in_a_batch(scenario, behaviour, rule, engine):
    assert_alike_in_a_batch(Replay(scenario, behaviour, engine=engine), RULES[rule])


@pytest.mark.parametrize("treatment", ["vaccine", "drug"])
def test_they_stay_the_same_when_batches_and_queue_blocks_overflow(treatment):
    scenario = country(treatment, {f"{treatment}.doses_per_day": 200_000, "horizon_days": 12, "disease.r0": 6})
    objects, arrays = (
        Replay(scenario, doseplan.behaviour("severe"), engine=engine, agents=60_000, steps_per_day=1).run(ProRata())
        for engine in ("mesa", "compiled")
    )
    np.testing.assert_array_equal(objects.people, arrays.people)


@pytest.mark.parametrize(
    ("changes", "most_counts", "is_foreseen"),
    [
        ({}, foregone.MOST_COUNTS, True),
        ({"horizon_days": 9.3, "disease.fatality": 0.4}, foregone.MOST_COUNTS, True),
        ({"disease.immunity_days": 5}, foregone.MOST_COUNTS, False),
        ({}, 100, False),
    ],
)
def test_they_are_the_same_whether_or_not_illnesses_are_foreseen(monkeypatch, changes, most_counts, is_foreseen):
    made = []
    monkeypatch.setattr(foregone, "MOST_COUNTS", most_counts)
    monkeypatch.setattr(compiled, "foregone_of", lambda *given: made.append(foregone.foregone_of(*given)) or made[-1])
    scenario = doseplan.Scenario(
        horizon_days=10,
        regions={"x": {"population": 6000, "infectious": 900}, "y": {"population": 2000, "infectious": 5}},
        disease={"r0": 4, "latent_days": 1, "infectious_days": 3},
        vaccine={"efficacy": 0.7, "doses_per_day": 100, "given_to": "susceptible"},
    )
    objects, arrays = (
        Replay(doseplan.override(scenario, changes), engine=engine, steps_per_day=2).run(ProRata())
        for engine in ("mesa", "compiled")
    )
    np.testing.assert_array_equal(objects.people, arrays.people)
    assert objects.totals == arrays.totals
    assert (made[0].moves_due[:-1].sum() > 5000) == is_foreseen


@pytest.mark.parametrize("treatment", [pytest.param("vaccine", marks=pytest.mark.full), "drug"])
@pytest.mark.slow
def test_counts_have_the_distribution_of_the_agents_under_every_behaviour(treatment):
    scenario = country(treatment, {"disease.immunity_days": 20})
    behaviour = doseplan.behaviour("severe", contact_swing=0, fatigue_per_day=0.03)
    scenario = doseplan.override(scenario, {"travel.share": 0})
    small = [sample(Replay(scenario, behaviour, engine=e, agents=1000), ProRata(), 200) for e in ("compiled", "counts")]
    assert stats.ks_2samp(*small).pvalue > 0.003
    large = [
        sample(Replay(scenario, behaviour, engine=e, agents=2_000_000), ProRata(), 60) for e in ("compiled", "counts")
    ]
    assert abs(large[0].mean() - large[1].mean()) < 3 * standard_error(large[0] - large[1]) < 0.015 * large[0].mean()


@pytest.mark.slow
def test_a_subclass_of_person_matches_the_adjusted_equations():
    scenario = published(horizon_days=40)
    cases = sample(Replay(scenario, engine="mesa", agents=30_000, person=Isolating), ProRata(), 12)
    adjusted = doseplan.override(scenario, {"disease.r0": 1.43 * (1 - 0.3 * 0.75)})
    expected = doseplan.integrate(adjusted, ProRata()).totals["cases"]
    assert abs(cases.mean() - expected) < 3 * standard_error(cases) < 0.1 * expected


def test_a_subclass_steps_daily():
    class Hides(doseplan.Person):
        traits = (doseplan.Trait("hiding", ("no", "yes"), shares=(1, 0), exposure=(1, 0)),)

        def step(self):
            if self.model.day == 5:
                self.become("hiding", "yes")

    course = Replay(published(horizon_days=20), engine="mesa", person=Hides, agents=5000).run(doseplan.NoTreatment())
    susceptible = course.people[:, 0].sum(axis=1)
    assert susceptible[4] > susceptible[5] == susceptible[-1]


@pytest.mark.parametrize("engine", ["compiled", "counts"])
def test_the_fast_engines_refuse_a_subclass(engine):
    with pytest.raises(InputError, match="cannot run Isolating; use engine=mesa"):
        Replay(published(), engine=engine, person=Isolating)


@pytest.mark.slow
@pytest.mark.parametrize(("home_is_writable", "is_chosen"), [(True, False), (False, True), (False, False)])
def test_compiled_code_is_cached_outside_the_install_or_the_user_is_told(tmp_path, home_is_writable, is_chosen):
    home = tmp_path / "home"
    # Not even root can make a folder inside a file.
    home.mkdir() if home_is_writable else home.touch()
    script = "from doseplan.abm.draws import uniform as u; u(1, 2); s = u.func.stats; "
    script += "print(len(s.cache_hits), s.cache_path)"
    env = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(home)} | ({"NUMBA_CACHE_DIR": str(tmp_path / "kernels")} if is_chosen else {})
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=env, text=True, capture_output=True, check=True)
        for _ in "12"
    )
    is_cached = home_is_writable or is_chosen
    assert first.stdout.startswith("0 ")
    assert second.stdout.startswith(f"1 {tmp_path}" if is_cached else "0 None")
    assert ("set NUMBA_CACHE_DIR" in second.stderr) != is_cached
