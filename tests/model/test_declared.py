"""Declared models, against independent answers and across the engines and planners."""

import json

import numpy as np
import pytest
from cases import DECLARED, country, declared, outbreak, reference, seeded, standard_error

import doseplan
from doseplan import InputError, NoTreatment, Planner, ProRata, Replay
from doseplan.control.planner import uses_gradient
from doseplan.experiments.report.appendix import model_section
from doseplan.model import natural_history
from doseplan.model.equations import equations_of

POLICIES = {"none": NoTreatment(), "pro_rata": ProRata()}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", DECLARED)
def test_the_reference_answers(name, policy):
    answers = reference("answers", "declared").filter(scenario=name, policy=policy)
    totals = doseplan.integrate(declared(name), POLICIES[policy]).totals
    assert len(answers) >= 3
    for metric, value in answers.select("metric", "value").rows():
        assert totals[metric] == pytest.approx(value, rel=1e-6), metric


@pytest.mark.parametrize("name", [*DECLARED, "outbreak"])
@pytest.mark.parametrize("engine", ["counts", pytest.param("compiled", marks=pytest.mark.slow)])
def test_the_engines_agree_with_the_equations(name, engine):
    scenario = outbreak() if name == "outbreak" else seeded(name)
    expected = doseplan.integrate(scenario, ProRata(), daily=True).totals
    replay = Replay(scenario, engine=engine, agents=10**13 if engine == "counts" else 4_000_000)
    runs = [replay.run(ProRata(), 0).totals]
    # Among millions of agents, only the cases are counted finely enough for this.
    metrics = equations_of(scenario).outcomes.of_health if engine == "counts" else ["cases"]
    while engine != "counts" and (
        len(runs) < 6 or standard_error([run["cases"] for run in runs]) > 8e-4 * expected["cases"]
    ):
        runs.append(replay.run(ProRata(), len(runs)).totals)
    for metric in (*metrics, "doses_given"):
        assert np.mean([run[metric] for run in runs]) == pytest.approx(expected[metric], rel=0.003), metric


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DECLARED, "outbreak"])
def test_mesa_gives_the_very_counts_of_compiled(name):
    scenario = outbreak({"horizon_days": 28}) if name == "outbreak" else seeded(name, {"horizon_days": 20})
    mesa, compiled = (
        Replay(scenario, doseplan.behaviour("severe"), engine=engine, agents=2500).run(ProRata(), 1)
        for engine in ("mesa", "compiled")
    )
    assert mesa.totals["infections"] > 0
    assert mesa.totals == compiled.totals
    assert (mesa.people == compiled.people).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("cholera", {}),
        ("measles", {}),
        pytest.param("outbreak", {}, marks=pytest.mark.full),
        pytest.param("influenza", {}, marks=pytest.mark.full),
    ],
)
def test_the_two_planners_agree(name, changes):
    scenario = outbreak(changes) if name == "outbreak" else seeded(name, {"decision_days": 7})
    rule = doseplan.integrate(scenario, ProRata()).totals[scenario.objective]
    by_gradient, by_collocation = (
        100 * (1 - doseplan.plan(scenario, planner=Planner(name=planner, starts=1)).objective / rule)
        for planner in ("gradient", "collocation")
    )
    assert by_gradient == pytest.approx(by_collocation, rel=0.02, abs=0.01)


def test_the_released_keys_are_shorthand_for_a_declaration():
    short = country("drug")
    model = {
        "infection": "exposed",
        "compartments": {
            "exposed": {"days": 3, "next": "infectious"},
            "infectious": {
                "days": {"young": 5, "old": 7},
                "infectiousness": 1,
                "next": {"dead": {"young": 0.002, "old": 0.05}, "recovered": "rest"},
            },
            "recovered": {"days": 120, "next": "susceptible"},
        },
    }
    spelt_out = doseplan.override(short, {"model": model})
    assert doseplan.integrate(spelt_out, ProRata()).totals == pytest.approx(doseplan.integrate(short, ProRata()).totals)


@pytest.mark.parametrize(
    "names",
    [
        {"latent": "infectious", "ill": "recovered", "well": "exposed"},
        {"latent": "day", "ill": "vaccinated", "well": "zzz über"},
    ],
)
def test_names_and_their_order_change_no_number(names):
    scenario = outbreak({"horizon_days": 28})
    text = scenario.model_dump_json(exclude_defaults=True)
    for old, new in names.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    data = json.loads(text)
    data["products"] = dict(reversed(data["products"].items()))
    totals = doseplan.integrate(scenario, ProRata()).totals
    assert doseplan.integrate(doseplan.Scenario(**data), ProRata()).totals == totals
    # Compartments in another order are summed in another order, which moves the integrator's steps.
    data["model"]["compartments"] = dict(reversed(data["model"]["compartments"].items()))
    assert doseplan.integrate(doseplan.Scenario(**data), ProRata()).totals == pytest.approx(totals, rel=1e-7)


@pytest.mark.slow
def test_r0_holds_with_forks_stages_and_a_reservoir():
    """The final size z of a closed epidemic solves 1 - z = exp(-R0 z), whatever the course of an infection."""
    changes = {
        "horizon_days": 1500,
        "regions": {"Delta": {"population": 1e9, "compartments": {"exposed": 100}}},
        "disease.r0": 1.9,
        "disease.denominator": "fixed",
        "model.compartments.ill.stages": 3,
        "model.compartments.recovered": {},
    }
    scenario = doseplan.override(declared("cholera"), changes)
    share = doseplan.integrate(scenario, NoTreatment()).totals["infections"] / 1e9
    assert -np.log(1 - share) / share == pytest.approx(1.9, rel=1e-5)
    assert doseplan.reproduction_number(scenario) == pytest.approx(1.9)


@pytest.mark.slow
def test_an_outcome_can_be_priced_and_be_the_objective():
    scenario = declared("influenza", {"horizon_days": 40, "objective": "cost", "model.outcomes.bed_days.price": 300})
    course = doseplan.integrate(scenario, ProRata())
    assert course.totals["cost"] == pytest.approx(300 * course.totals["bed_days"])
    assert course.by_group["bed_days"].sum() == pytest.approx(course.totals["bed_days"])
    in_days = doseplan.override(scenario, {"objective": "bed_days", "decision_days": 20})
    found = doseplan.plan(in_days, planner=Planner(starts=1))
    assert found.objective == pytest.approx(doseplan.integrate(in_days, found).totals["bed_days"])
    assert found.objective < 0.99 * course.totals["bed_days"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"model.compartments.ill.next": "recoverd"},
            "ill.next: unknown compartment 'recoverd'; did you mean 'recovered'",
        ),
        ({"model.compartments.ill.next": {"dead": 0.1, "recovered": 0.8}}, "ill.next: the shares add up to 0.9"),
        ({"model.compartments.ill.next": {"dead": "rest", "recovered": "rest"}}, "ill.next: only one"),
        ({"model.compartments.ill.next": "ill"}, "ill.next: leads back"),
        ({"model.compartments.ill.days": None}, "ill: needs days"),
        ({"model.compartments.ill.days": -1}, "ill.days"),
        ({"model.compartments.ill.days": {"Nowhere": 3}}, "ill.days.*Nowhere"),
        ({"model.compartments.silent.next": None}, "silent: needs next"),
        ({"model.compartments.spare": {}}, "spare: nothing leads to it"),
        ({"model.compartments.dead": {"days": 3, "next": "recovered"}}, "dead: is reserved"),
        ({"model.compartments.recovered": {"infectiousness": 1}}, "recovered: is infectious"),
        (
            {
                "model.compartments.ill.next": "silent",
                "model.compartments.silent.next": "ill",
                "model.compartments.recovered.next": "ill",
            },
            "ill: nobody ever leaves",
        ),
        ({"model.infection": "susceptible"}, "infection: a new infection cannot go"),
        ({"model.outcomes.deaths": {"entering": "ill"}}, "outcomes.deaths: the results already have"),
        ({"model.outcomes.beds": {"time_in": "ward"}}, "beds.time_in: unknown compartment 'ward'"),
        ({"regions.Delta.compartments.sick": 5}, "Delta.compartments: unknown compartment 'sick'"),
        ({"disease.latent_days": 3}, "latent_days: cannot stand beside a model"),
        ({"objective": "bed_days"}, "unknown objective 'bed_days'"),
        ({"vaccine.given_to": "susceptible"}, "action: needs a vaccine with given_to: unvaccinated"),
    ],
)
def test_a_wrong_declaration_names_its_compartment(changes, message):
    with pytest.raises(InputError, match=message):
        doseplan.override(declared("cholera"), changes)


def chain(length, last="well", **stay):
    """A model in which an infection passes through so many compartments, and spends 10 days in them in all."""
    stays = {f"s{n}": {"days": 10 / length, "next": f"s{n + 1}", **stay} for n in range(length)}
    stays[f"s{length - 1}"] |= {"infectiousness": 1, "next": last}
    return {"infection": "s0", "compartments": stays | {"well": {}}}


def with_model(model, **fields):
    regions = {"town": {"population": 1e6, "compartments": {"s0": 100}}}
    return doseplan.Scenario(horizon_days=28, regions=regions, disease={"r0": 2}, model=model, **fields)


PILL = {"kind": "drug", "efficacy": 0.7, "found_share": 0.4, "doses_per_day": 1}


@pytest.mark.parametrize(
    ("model", "products", "message"),
    [
        (chain(5000), {}, "there are 5,003, and a model may not have over 4,096 compartments"),
        (chain(41, stages=100), {}, "there are 4,103, and a model may not have over 4,096 compartments"),
        (chain(2) | {"outcomes": {f"o{n}": {"entering": "s1"} for n in range(1001)}}, {}, "over 1,000 outcomes"),
        (chain(2), {f"pill{n}": PILL for n in range(101)}, "there are 101, and the most is 100"),
        (chain(2), {"jab": {"kind": "vaccine", "doses": [{"efficacy": 0.5}] * 5000}}, "the most is 100"),
    ],
    ids=["compartments", "stages", "outcomes", "products", "doses"],
)
def test_a_model_that_is_too_large_is_refused_before_it_is_resolved(model, products, message, monkeypatch):
    monkeypatch.delattr("doseplan.model.compartments.NaturalHistory")
    with pytest.raises(InputError, match=message):
        with_model(model, products=products)


@pytest.mark.parametrize(
    ("model", "products"),
    [
        (chain(2), {f"pill{n}": PILL for n in range(60)}),
        (chain(1500), {"jab": {"kind": "vaccine", "doses": [{"efficacy": 0.5}] * 3}}),
    ],
    ids=["2^60 ways to be found", "doses"],
)
def test_products_that_make_too_many_compartments_are_refused(model, products):
    with pytest.raises(InputError, match="crossed with what the products do, make over 4,096 compartments"):
        with_model(model, products=products)


def test_the_longest_chain_is_searched_only_a_few_times_and_has_its_closed_form(monkeypatch):
    searches, search = [], natural_history._closure
    monkeypatch.setattr(natural_history, "_closure", lambda *given: searches.append(given) or search(*given))
    history = equations_of(with_model(chain(4093))).layout.history
    assert len(searches) < 20
    assert len(history.latent) == 4092
    assert sum(history.days_per_infection.values()) == pytest.approx(10)


def test_a_model_of_many_compartments_is_planned_by_gradient_and_not_drawn():
    scenario = with_model(chain(120), vaccine={"efficacy": 0.8, "doses_per_day": 1000})
    assert uses_gradient(equations_of(scenario), doseplan.Planner())
    with pytest.raises(InputError, match="a diagram can show 100 compartments, and the model has 123"):
        scenario.plot("model")
    (section,) = model_section(scenario)
    assert section.figure is None


def test_many_faults_make_a_short_message():
    with pytest.raises(InputError, match="unknown compartment 'nowhere'") as unknown:
        with_model(chain(2000, next="nowhere"))
    loop = chain(2000, last="s0", infectiousness=1)
    del loop["compartments"]["well"]
    with pytest.raises(InputError, match="nobody ever leaves the loop of s0, s1") as closed:
        with_model(loop)
    assert max(len(str(each.value)) for each in (unknown, closed)) < 1000


def test_deaths_for_want_of_a_bed_are_shared_among_the_groups():
    beds = {"share_of_infectious": {"young": 0.01, "old": 0.2}, "beds": 20, "overflow_deaths_per_day": 0.05}
    course = doseplan.integrate(country(changes={"intensive_care": beds, "horizon_days": 14}), ProRata())
    assert course.totals["overflow_deaths"] > 0.1 * course.totals["deaths"]
    assert course.by_group["deaths"].sum() == pytest.approx(course.totals["deaths"])
