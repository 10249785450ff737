"""The arrays that the kernels work on.

The kernels are written for one replicate, and so are the shapes here. `counts` steps several together, in the lanes of
`lanes.py`. People are counted in floats, which are exact for whole numbers up to 2**53.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm import lanes
from doseplan.abm.by_reference import by_reference
from doseplan.abm.chain import Chain
from doseplan.abm.jit import helper
from doseplan.abm.rates import Rates
from doseplan.abm.splitting import Splitting
from doseplan.scenario.schema import Floats, Ints

Engine = Literal["mesa", "compiled", "counts"]


class EngineState(NamedTuple):
    """The current counts of agents, and the working arrays of a substep."""

    counts: Floats
    """The agents in each cohort, with shape (cohort,)."""
    spreaders: Floats
    """The same with each weighted by their personal factor on infectiousness. Without those it is `counts` itself."""
    people: Floats
    """The agents summed over the classes, with shape (stratum, compartment)."""
    person_days: Floats
    """Today's days in each compartment so far, with the same shape."""
    moved: Floats
    """How many agents took each path in this substep, with shape (stratum, path). The engine fills it in."""
    moved_today: Floats
    """The sum of `moved` over today's substeps so far."""
    hazard: Floats
    """The hazard per person, integrated over this substep, with shape (phase before those of doses, cohort)."""
    doses: Floats
    """The doses to give in this substep, with shape (stratum,)."""
    quota: Floats
    """How many agents are to move in this substep, with shape (cohort,). In a phase of doses, `prepare` sets it."""
    keys: Ints
    """The random keys, with shape (phase, stratum)."""
    sharing_keys: Ints
    """The random keys for sharing doses among cohorts, with shape (treatment, stratum)."""
    absent: Floats
    """The agents who are in no compartment, with shape (stratum,)."""
    prevalence: Floats
    """One strain's prevalence, the travellers' part of it, and its denominator, with shape (3, stratum)."""
    among_contacts: Floats
    """The first two of those, summed over a person's daily contacts at home, with shape (2, stratum)."""
    everywhere: Floats
    """Those two summed over all regions, by their people, with shape (2, group)."""
    reservoir: Floats
    """The two prevalences as any reservoir or vector has lagged them, with shape (strain, lag, 2, stratum)."""


class Clinics(NamedTuple):
    """The clinics' doses, counted in doses for agents. Arrays have shape (treatment, stratum) unless stated."""

    offered_per_day: Floats
    """The doses on offer, as a daily rate. For clinics with a stockpile it is the total for today instead."""
    drawn: Floats
    """The doses taken from stock so far today."""
    opened: Floats
    """The fraction of a dose that has been drawn but not yet given, since an agent takes only whole doses."""
    pool_share_per_day: Floats
    """The largest share of the pool that can be dosed in a day, with shape (treatment,)."""
    pace_per_day: Floats
    """The daily capacity of clinics with a stockpile, with shape (treatment, stratum).

    They work at that pace until it is gone. It is -1 for the other clinics, which spread their doses over the day.
    """


class DailyTotals(NamedTuple):
    """What has happened on each day, counted in agents. Arrays have the shape (day, row, stratum).

    `person_days`, `flows` and `pool_days` may have room for fewer days than the run has, and then go round in a ring.
    """

    people: Floats
    """The agents in each compartment at the start of each day and at the horizon, or only on day 0 and now."""
    person_days: Floats
    """The days that agents spent in each compartment."""
    flows: Floats
    """The agents who passed through each flow."""
    doses: Floats
    """The doses of each treatment that were given."""
    pool_days: Floats
    """The days that agents spent in each treatment's pool."""


@helper
def row_after(daily: DailyTotals, day: int) -> int:
    """Return the row of `people` that holds the end of a day."""
    return min(day + 1, len(daily.people) - 1)


@by_reference
class Run(NamedTuple):
    """Everything that a kernel needs, apart from the engine's own people."""

    splitting: Splitting
    chain: Chain
    rates: Rates
    state: EngineState
    clinics: Clinics
    daily: DailyTotals
    is_reached: NDArray[np.bool_]
    """Whether anyone may have been in each cohort so far. Many never hold anybody, and are skipped."""
    contact: Floats
    """Today's multiplier of contact, with shape (stratum,)."""
    outside_force: Floats
    """Today's force of infection that comes whoever is infectious, with shape (strain, stratum)."""
    is_expected: bool
    """Whether every move is made by its expected number of people, who may be a fraction, and none is drawn."""


class Layout(NamedTuple):
    """How an engine holds the arrays of some replicates, which are given to it with a first axis by replicate."""

    replicates: int
    """How many it steps together at most."""
    copy: Callable[[Any], Any]
    view: Callable[[Any], Any]
    zeros: Callable[..., Floats]
    """Return zeros, given the lengths of one replicate's axes."""


IN_LANES = Layout(lanes.LANES, lanes.side_by_side, lanes.in_place, lanes.zeros)
ALONE = Layout(1, lambda arrays: arrays[0].copy(), lambda arrays: arrays[0], lambda *shape: np.zeros(shape))


def starting_state(
    layout: Layout,
    chain: Chain,
    rates: Sequence[Rates],
    counts: Floats,
    keys: Ints,
    first_dose_phase: int,
    has_factors: bool,
) -> EngineState:
    """Return the state of some replicates on day 0, when any reservoir equals the prevalence.

    `counts` has the shape (replicate, stratum, class, compartment). `keys` has the shape (replicate, row, stratum),
    with a row for each phase and then one for each treatment.
    """
    replicates, strata, *_ = counts.shape
    phases, paths, copy, zeros = len(chain.first_move), len(chain.path_ends), layout.copy, layout.zeros
    people, strains = counts.sum(axis=2), len(chain.spreading)
    reservoir = np.zeros((replicates, strains, len(rates[0].lags_per_day), 2, strata))
    for strain in range(strains if chain.has_reservoir else 0):
        spreading = counts * chain.spreading[strain].reshape(counts.shape[1:])
        spreading *= np.array([each.infectiousness for each in rates])[:, :, None]
        both = np.stack([spreading, spreading * chain.travels.reshape(counts.shape[1:])], axis=1)
        present = np.maximum(chain.agents - chain.mixes_among_living * people[:, :, -1], 1)
        reservoir[:, strain] = (both.reshape(replicates, 2, strata, -1).sum(axis=-1) / present[:, None])[:, None]
    by_cohort = copy(counts.reshape(replicates, -1))
    return EngineState(
        counts=by_cohort,
        spreaders=by_cohort.copy() if has_factors else by_cohort,
        people=copy(people),
        person_days=zeros(*people.shape[1:]),
        moved=zeros(strata, paths),
        moved_today=zeros(strata, paths),
        hazard=zeros(first_dose_phase, len(chain.compartment)),
        doses=zeros(strata),
        quota=zeros(len(chain.compartment)),
        keys=copy(keys[:, :phases]),
        sharing_keys=copy(keys[:, phases:]),
        absent=copy(chain.agents - people.sum(axis=2)),
        prevalence=zeros(3, strata),
        among_contacts=zeros(2, strata),
        everywhere=zeros(2, rates[0].contacts.shape[1]),
        reservoir=copy(reservoir),
    )
