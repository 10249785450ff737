"""Births, ageing and deaths from other causes, which only `counts` can hold. They happen at the end of each day."""

from typing import NamedTuple

from doseplan.abm.by_reference import by_reference
from doseplan.abm.draws import subkey
from doseplan.abm.engines.binomials import how_many
from doseplan.abm.engines.run import Run, row_after
from doseplan.abm.jit import helper, kernel
from doseplan.scenario.schema import Floats, Ints


@by_reference
class Lives(NamedTuple):
    """The numbers that births, ageing and other deaths need."""

    per_day: Floats
    """The rates of `Demography`, with shape (3, stratum)."""
    class_shares: Floats
    """The share of the newborn in each class, with shape (stratum, class)."""
    keys: Ints
    """The random keys, with shape (stratum,)."""


@kernel
def live_a_day(run: Run, lives: Lives, days: float, day: int) -> None:
    """Move people on by so many days, and correct the record of the day's end."""
    state, size, groups = run.state, run.chain.cohorts_per_stratum, run.rates.contacts.shape[1]
    compartments, living = state.people.shape[1], 0.0
    # The oldest go first, so that nobody ages twice.
    for stratum in range(len(run.chain.agents) - 1, -1, -1):
        key = subkey(lives.keys[stratum], day)
        if stratum % groups == groups - 1:
            living = 0.0
        for place in range(size):
            cohort = stratum * size + place
            if place % compartments == compartments - 1 or not run.is_reached[cohort]:
                continue
            living += state.counts[cohort]
            for kind in (2, 1):
                chance = min(lives.per_day[kind, stratum] * days, 1.0)
                moving = how_many(state.counts[cohort], chance, key, 3 * place + kind, run.is_expected)
                _add(run, cohort, -moving)
            if stratum % groups < groups - 1:
                _add(run, cohort + size, moving)
        for kind in range(size // compartments if stratum % groups == 0 else 0):
            chance = min(lives.per_day[0, stratum] * lives.class_shares[stratum, kind] * days, 1.0)
            _add(run, stratum * size + kind * compartments, how_many(living, chance, key, 3 * kind, run.is_expected))
    for row in range(compartments):
        for stratum in range(len(run.chain.agents)):
            run.daily.people[row_after(run.daily, day), row, stratum] = state.people[stratum, row]


@helper
def _add(run: Run, cohort: int, people: float) -> None:
    run.is_reached[cohort] = True
    run.state.counts[cohort] += people
    run.state.people[run.chain.stratum[cohort], run.chain.compartment[cohort]] += people
