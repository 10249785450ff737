"""One epidemic, written for doseplan and for each peer. Each function builds and runs it, and returns cases per head.

SEIR with R0 1.6, exponential stays of 2 days latent and 5 infectious, 1.5% infectious on day 0, for 120 days. The
peers take their own default step of a day.
"""

import numpy as np

R0, LATENT_DAYS, INFECTIOUS_DAYS, SEEDED, DAYS = 1.6, 2.0, 5.0, 0.015, 120
BETA = R0 / INFECTIOUS_DAYS


def scenario(people, groups=("all",)):
    import doseplan

    return doseplan.Scenario(
        horizon_days=DAYS,
        groups=groups,
        regions={"town": {"population": dict.fromkeys(groups, people / len(groups)), "infectious": SEEDED * people}},
        disease={"r0": R0, "latent_days": LATENT_DAYS, "infectious_days": INFECTIOUS_DAYS},
    )


def equations():
    import doseplan

    return doseplan.integrate(scenario(1e6), doseplan.NoTreatment()).totals["cases"] / 1e6


def _replay(engine, people, seed, groups=("all",)):
    import doseplan

    replay = doseplan.Replay(scenario(people, groups), engine=engine, agents=people, seed=seed)
    return replay.run(doseplan.NoTreatment()).totals["cases"] / people


def compiled(people, seed):
    return _replay("compiled", people, seed)


def mesa(people, seed):
    return _replay("mesa", people, seed)


def counts(people, seed):
    return _replay("counts", people, seed, ("a", "b"))


def starsim(people, seed):
    import starsim as ss

    disease = ss.SEIR(
        # Starsim turns this rate into a daily chance, which must come to BETA.
        beta=ss.perday(-np.log(1 - BETA)),
        init_prev=SEEDED,
        dur_exp=ss.expon(scale=ss.days(LATENT_DAYS)),
        dur_inf=ss.expon(scale=ss.days(INFECTIOUS_DAYS)),
        p_death=0,
    )
    pool = ss.MixingPool(beta=1.0, n_contacts=ss.constant(1))
    days = {"dur": ss.days(DAYS), "dt": ss.days(1)}
    results = (
        ss.Sim(n_agents=people, diseases=disease, networks=pool, rand_seed=seed, verbose=0, **days).run().results.seir
    )
    return (results.n_infectious[-1] + results.n_recovered[-1]) / people - SEEDED


def epiworldpy(people, seed):
    from epiworldpy import epimodels

    model = epimodels.ModelSEIRCONN("bench", people, SEEDED, 1.0, BETA, LATENT_DAYS, 1 / INFECTIOUS_DAYS)
    model.verbose_off()
    model.run(DAYS, seed)
    _susceptible, _exposed, infectious, recovered = model.get_db().get_today_total()["counts"]
    return (infectious + recovered) / people - SEEDED


def epydemix(people, seed):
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
    run = simulate(model, "2020-01-01", "2020-04-29", initial_conditions_dict=start, rng=seed)
    return (run.compartments["I_total"][-1] + run.compartments["R_total"][-1]) / people - SEEDED
