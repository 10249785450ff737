"""Setting up one replicate in which cases are followed, and reading off what happened in it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from doseplan.abm.chain import begins_stay
from doseplan.abm.draws import key_of
from doseplan.abm.engines.cases import close_cases
from doseplan.abm.engines.event_queue import PAGE, event_queue_of
from doseplan.abm.engines.infectors import MOST_ENTRIES_PER_LIVE
from doseplan.abm.engines.links import (
    CASE,
    MEETING,
    NOBODY,
    SPREADER,
    Cases,
    Links,
    Meetings,
    Page,
    Spreaders,
    Traced,
    move_log,
    whereabouts_of,
)
from doseplan.abm.engines.person_draws import PersonDraws
from doseplan.abm.engines.run import Run
from doseplan.abm.memory import mostly_unused, scattered
from doseplan.abm.population.placing import placed
from doseplan.abm.prepared import PreparedScenario
from doseplan.abm.splitting import INFECTION
from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.course import GENERATION_BIN_DAYS, ROUTES, Spread

if TYPE_CHECKING:
    import polars as pl

_NO_CONTACTS = np.zeros(0, dtype=np.int32)


def links_of(
    run: Run,
    world: PreparedScenario,
    draws: PersonDraws,
    key: int,
    most_contact: float,
    traced_phase: int,
) -> Links:
    """Return the arrays of day 0. `most_contact` is as in `Meetings`, and `traced_phase` is `Traced.phase`."""
    chain, agents, strata = run.chain, int(world.agents.sum()), len(world.agents)
    cases = _cases(run, world, key, is_tracing=traced_phase >= 0)
    is_infectious = cases.infectiousness > 0
    is_kept = cases.begins_spreading | cases.is_onset
    is_kept[chain.first_move_of_phase[INFECTION] : chain.first_move_of_phase[INFECTION + 1]] = True
    if len(cases.factors):
        is_kept |= (is_infectious[chain.source] | is_infectious[chain.target]) & (chain.source != chain.target)
    # Who infected whom is known only with one strain.
    is_kept &= len(chain.spreading) == 1
    lists = (mostly_unused(agents * (traced_phase >= 0), np.uint32) for _ in range(2))
    return Links(
        whereabouts=whereabouts_of(chain, draws.first_person[-1]),
        log=move_log(is_kept, agents),
        cases=cases,
        spreaders=_spreaders(run, cases, key),
        meetings=_meetings(run, world, key, most_contact),
        page=Page(np.ones(PAGE, dtype=MEETING), *np.zeros((7, PAGE), int), *np.zeros((3, PAGE))),
        traced=Traced(traced_phase, next(lists), np.zeros(1, int), next(lists), *np.zeros((3, strata), int)),
        clock=np.array([0.0, 0.0, world.days[-1]]),
        passed=np.zeros(2, dtype=np.int64),
        mean_steps=draws.mean_steps,
        duration_key=draws.duration_key,
    )


def _most_by_stratum(run: Run, by_cohort: Floats) -> Floats:
    most: Floats = np.maximum(by_cohort.reshape(len(run.chain.agents), -1).max(axis=1), 1e-300)
    return most


def _cases(run: Run, world: PreparedScenario, key: int, is_tracing: bool) -> Cases:
    chain, equations = run.chain, world.equations
    infectiousness = run.rates.infectiousness[chain.stratum, chain.compartment]
    onsets_so_far = np.append(0, np.isin(chain.flows, equations.outcomes.counted_flows["cases"]).cumsum())
    return Cases(
        latest=scattered(int(world.agents.sum()), CASE),
        factors=world.personal_factors,
        factor_key=key_of(key, "personal factor"),
        begins_spreading=begins_stay(chain) & (infectiousness[chain.target] > 0),
        is_onset=(np.diff(onsets_so_far[chain.first_flow]) > 0)[chain.path] & is_tracing,
        infectiousness=infectiousness,
        class_share=chain.spreading[0] / _most_by_stratum(run, chain.spreading[0])[chain.stratum],
        newcomers=np.zeros(len(chain.compartment) * chain.has_rounds),
        followed_days=world.followed_days,
        by_route=np.zeros((len(ROUTES), len(world.agents)), dtype=np.int64),
        by_secondary_cases=np.zeros(np.iinfo(CASE["secondary_cases"]).max + 1, dtype=np.int64),
        by_generation_time=np.zeros(math.ceil(world.days[-1] / GENERATION_BIN_DAYS) + 1, dtype=np.int64),
    )


def _spreaders(run: Run, cases: Cases, key: int) -> Spreaders:
    # A person has one entry, or two on average if factors differ. A list also holds ended stays.
    live = run.chain.agents if not len(cases.factors) else 2 * run.chain.agents + 16 * cases.factors.max()
    first = np.append(0, np.ceil((1 + MOST_ENTRIES_PER_LIVE) * live).astype(np.int64).cumsum())
    return Spreaders(
        entries=mostly_unused(int(first[-1]), SPREADER),
        first=first,
        end=first[:-1].copy(),
        newest=first[:-1].copy(),
        most_infectious=_most_by_stratum(run, cases.infectiousness),
        travel_share=run.chain.travels / max(run.chain.travels.max(), 1e-300),
        origins=np.zeros((2, len(first))),
        key=key_of(key, "infector"),
    )


def _meetings(run: Run, world: PreparedScenario, key: int, most_contact: float) -> Meetings:
    chain, residents, rates = run.chain, world.residents, world.route_rates
    in_class = run.state.counts.reshape(len(world.agents), world.classes.count, -1).sum(axis=2)
    clustering = world.equations.strata.from_regions(world.effects.level["clustering"])
    resident_of, slot_of = placed(residents, world.classes, in_class, clustering, key)
    exposure = chain.exposure[INFECTION] * run.rates.rate[INFECTION, chain.stratum, chain.compartment]
    exposure *= rates.susceptibility[chain.stratum] * (chain.first_move[INFECTION] >= 0)
    highest = exposure.max() * _most_by_stratum(run, chain.spreading[0])
    at_home, in_network = rates.household_per_day.any(), rates.network_per_day.any()
    substeps = int(np.count_nonzero(run.splitting.phase == INFECTION))
    return Meetings(
        resident_of=resident_of,
        slot_of=slot_of,
        home=residents.home if at_home else residents.home[:0],
        first_contact=residents.adjacency.indptr.astype(np.int32, copy=False) if in_network else _NO_CONTACTS,
        contacts=residents.adjacency.indices.astype(np.int32, copy=False) if in_network else _NO_CONTACTS,
        household_per_day=rates.household_per_day * highest,
        network_per_day=rates.network_per_day * highest * most_contact,
        most_contact=most_contact,
        exposure_share=exposure / max(exposure.max(), 1e-300),
        # A stay that ends early leaves its meeting in the queue, so there is room for three a person.
        queue=event_queue_of(substeps, 3 * len(slot_of) * bool(at_home or in_network), MEETING),
        key=key_of(key, "meeting"),
    )


def spread_of(links: Links, world: PreparedScenario) -> Spread:
    """Return how the infection spread in a run that has reached its horizon."""
    cases = links.cases._replace(by_secondary_cases=links.cases.by_secondary_cases.copy())
    close_cases(cases)
    strata, weight = world.equations.strata, world.people_per_agent
    return Spread(
        by_route=dict(zip(ROUTES, strata.by_region(cases.by_route * weight), strict=True)),
        secondary_cases=np.trim_zeros(cases.by_secondary_cases, "b").astype(float),
        generation_times=np.trim_zeros(cases.by_generation_time, "b").astype(float),
        followed_days=cases.followed_days,
        doses_to_traced=float(links.traced.doses @ weight),
    )


def numbers_in_slots(links: Links, present: int) -> Ints:
    """Return the `Person.number` in each slot of those present. It counts the residents, without the absent."""
    numbers: Ints = (np.cumsum(links.meetings.slot_of < present) - 1)[links.meetings.resident_of[:present]]
    return numbers


def infections_of(links: Links, present: int) -> "pl.DataFrame":
    """Return the table that `EpidemicModel.infections` describes."""
    import polars as pl

    slots = np.flatnonzero(links.cases.latest["infections"])
    latest, number_of = links.cases.latest[slots], numbers_in_slots(links, present)
    is_known = latest["infector"] != NOBODY
    columns = {
        "person": number_of[slots],
        "day": latest["day"].astype(float),
        "infector": np.where(is_known, number_of[latest["infector"] * is_known], -1),
        "route": pl.Series(ROUTES).gather(latest["route"].astype(np.int64)),
    }
    return pl.DataFrame(columns).with_columns(pl.col("infector").replace(-1, None)).sort("day", "person")
