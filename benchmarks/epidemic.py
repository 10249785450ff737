"""One epidemic, written for doseplan and for each peer. A run returns the cases per head.

SEIR with R0 1.6, exponential stays of 2 days latent and 5 infectious, 1.5% infectious on day 0, for 120 days. The
peers take their own default step of a day.
"""

import contextlib
import io
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

import doseplan
from doseplan.abm.population import matching, residents

R0, LATENT_DAYS, INFECTIOUS_DAYS, SEEDED, DAYS = 1.6, 2.0, 5.0, 0.015, 120
BETA = R0 / INFECTIOUS_DAYS
SIZES, ATTACK_RATE = {1: 0.3, 2: 0.3, 4: 0.25, 6: 0.15}, 0.3
HOUSEHOLDS = doseplan.Behaviour(households={"sizes": SIZES, "attack_rate": ATTACK_RATE})


def scenario(people: int, groups: tuple[str, ...] = ("all",)) -> doseplan.Scenario:
    return doseplan.Scenario(
        horizon_days=DAYS,
        groups=groups,
        regions={"town": {"population": dict.fromkeys(groups, people / len(groups)), "infectious": SEEDED * people}},
        disease={"r0": R0, "latent_days": LATENT_DAYS, "infectious_days": INFECTIOUS_DAYS},
    )


def equations() -> float:
    return doseplan.integrate(scenario(1_000_000), doseplan.NoTreatment()).totals["cases"] / 1e6


def _agents(engine: str, people: int, seed: int) -> float:
    replay = doseplan.Replay(scenario(people), engine=engine, agents=people)
    return replay.run(doseplan.NoTreatment(), seed).totals["cases"] / people


def compiled(people: int, seed: int) -> float:
    return _agents("compiled", people, seed)


def compiled_in_households(people: int, seed: int) -> float:
    # Nothing is kept from an earlier run, as the peer keeps nothing either.
    residents._built.cache_clear()
    matching._remembered_size.cache_clear()
    replay = doseplan.Replay(scenario(people), HOUSEHOLDS, agents=people)
    return replay.run(doseplan.NoTreatment(), seed).totals["cases"] / people


def mesa(people: int, seed: int) -> float:
    return _agents("mesa", people, seed)


def counts(people: int) -> Callable[[range], float]:
    replay = doseplan.Replay(scenario(people, ("a", "b")), engine="counts")
    return lambda seeds: (
        np.mean([each.totals["cases"] for each in replay.run_many(doseplan.NoTreatment(), seeds)]) / people
    )


def starsim_in_households(people: int, seed: int) -> float:
    import starsim as ss

    rates = doseplan.Replay(scenario(10_000), HOUSEHOLDS)._runner.central.route_rates
    community, at_home = BETA * rates.community[0], -np.expm1(-rates.household_per_day[0])
    homes = ss.ClusterNet(cluster_size=ss.choice(a=list(SIZES), p=list(SIZES.values())), beta=at_home / community)
    return starsim(people, seed, community, (homes,))


def starsim(people: int, seed: int, beta: float = BETA, networks: tuple[object, ...] = ()) -> float:
    import starsim as ss

    disease = ss.SEIR(
        # Starsim turns this rate into a daily chance, which must come to `beta`.
        beta=ss.perday(-np.log(1 - beta)),
        init_prev=SEEDED,
        dur_exp=ss.expon(scale=ss.days(LATENT_DAYS)),
        dur_inf=ss.expon(scale=ss.days(INFECTIOUS_DAYS)),
        p_death=0,
    )
    pool = ss.MixingPool(beta=1.0, n_contacts=ss.constant(1))
    days = {"dur": ss.days(DAYS), "dt": ss.days(1)}
    results = (
        ss.Sim(n_agents=people, diseases=disease, networks=[pool, *networks], rand_seed=seed, verbose=0, **days)
        .run()
        .results.seir
    )
    return (results.n_infectious[-1] + results.n_recovered[-1]) / people - SEEDED


def epiworldpy(people: int, seed: int) -> float:
    from epiworldpy import epimodels

    model = epimodels.ModelSEIRCONN("bench", people, SEEDED, 1.0, BETA, LATENT_DAYS, 1 / INFECTIOUS_DAYS)
    model.verbose_off()
    model.run(DAYS, seed)
    _susceptible, _exposed, infectious, recovered = model.get_db().get_today_total()["counts"]
    return (infectious + recovered) / people - SEEDED


@cache
def _laser_stays() -> tuple[Callable[[int, int], float], ...]:
    """Return LASER's draws of the latent and the infectious days. They are compiled, so they are made only once."""
    from laser.core import distributions

    # LASER rounds a stay to whole days, and to at least one. These scales then give the right means.
    def scale(days: float) -> float:
        return brentq(lambda each: 1 + np.exp(-1.5 / each) / -np.expm1(-1 / each) - days, 0.1, 2 * days)

    return tuple(distributions.exponential(scale=scale(days)) for days in (LATENT_DAYS, INFECTIOUS_DAYS))


def laser(people: int, seed: int) -> float:
    from laser.core import PropertySet
    from laser.core.utils import grid
    from laser.generic import SEIR, Model

    town, seeded = grid(M=1, N=1, population_fn=lambda row, column: people), round(SEEDED * people)
    town["S"], town["E"], town["I"], town["R"] = people - seeded, 0, seeded, 0
    latent, infectious = _laser_stays()
    model = Model(town, PropertySet({"nticks": DAYS, "beta": BETA, "prng_seed": seed}))
    model.components = [
        SEIR.Susceptible(model),
        SEIR.Recovered(model),
        SEIR.Infectious(model, infectious),
        SEIR.Exposed(model, latent, infectious),
        SEIR.Transmission(model, latent),
    ]
    with contextlib.redirect_stderr(io.StringIO()):  # It always draws a progress bar.
        model.run()
    return float(model.nodes.I[-1, 0] + model.nodes.R[-1, 0]) / people - SEEDED


def epydemix(people: int) -> Callable[[range], float]:
    from epydemix import EpiModel, simulate
    from epydemix.population import Population

    population = Population()
    population.add_population([people // 2] * 2, ["a", "b"])
    population.add_contact_matrix(np.full((2, 2), 0.5))
    model = EpiModel(compartments=["S", "E", "I", "R"], use_default_population=True)
    model.set_population(population)
    model.add_transition("S", "E", kind="mediated", params=(BETA, "I"))
    model.add_transition("E", "I", kind="spontaneous", params=1 / LATENT_DAYS)
    model.add_transition("I", "R", kind="spontaneous", params=1 / INFECTIOUS_DAYS)
    seeded = round(SEEDED * people / 2)
    start = {"S": np.full(2, people // 2 - seeded), "E": np.zeros(2), "I": np.full(2, seeded), "R": np.zeros(2)}

    def run(seed: int) -> float:
        found = simulate(model, "2020-01-01", "2020-04-29", initial_conditions_dict=start, rng=seed).compartments
        return (found["I_total"][-1] + found["R_total"][-1]) / people - SEEDED

    return lambda seeds: np.mean([run(seed) for seed in seeds])
