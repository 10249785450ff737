"""Births, ageing and deaths from other causes, which only `counts` can hold. They happen at the end of each day."""

from typing import NamedTuple

from doseplan.abm.by_reference import by_reference
from doseplan.abm.draws import subkey, uniform
from doseplan.abm.engines.binomials import WORK_ROWS, binomials
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper, kernel
from doseplan.scenario.schema import Floats, Ints


@by_reference
class Lives(NamedTuple):
    """The numbers of some lanes. Every array has a last axis, by lane, that is not repeated here."""

    per_day: Floats
    """The rates of `Demography`, with shape (3, stratum)."""
    class_shares: Floats
    """The share of the newborn in each class, with shape (stratum, class)."""
    keys: Ints
    """The random keys, with shape (stratum,)."""
    living: Floats
    """Room for the living of one region, and for the numbers that are drawn, with shape (3,)."""


@kernel
def live_a_day(run: Run, lives: Lives, days: float, day: int) -> None:
    """Move people on by so many days, and correct the record of the day's end."""
    state, size, groups = run.state, run.chain.cohorts_per_stratum, run.rates.contacts.shape[1]
    compartments, living, moving = state.people.shape[1], lives.living[0], lives.living[1]
    # The oldest go first, so that nobody ages twice.
    for stratum in range(len(run.chain.agents) - 1, -1, -1):
        for lane in range(len(living) if stratum % groups == groups - 1 else 0):
            living[lane] = 0.0
        for place in range(size):
            cohort, row = stratum * size + place, place % compartments
            if row == compartments - 1 or not run.is_reached[cohort]:
                continue
            for lane in range(len(living)):
                living[lane] += state.counts[cohort, lane]
            for kind in (2, 1):
                _draw(
                    run, lives, state.counts[cohort], lives.per_day[kind, stratum], days, stratum, day, 3 * place + kind
                )
                _add(run, cohort, moving, -1.0)
            if stratum % groups < groups - 1:
                _add(run, cohort + size, moving, 1.0)
        for kind in range(size // compartments if stratum % groups == 0 else 0):
            per_day = lives.living[2]
            for lane in range(len(living)):
                per_day[lane] = lives.per_day[0, stratum, lane] * lives.class_shares[stratum, kind, lane]
            _draw(run, lives, living, per_day, days, stratum, day, 3 * kind)
            _add(run, stratum * size + kind * compartments, moving, 1.0)
    for lane in range(len(living)):
        for row in range(compartments):
            for stratum in range(len(run.chain.agents)):
                run.daily.people[lane, day + 1, row, stratum] = state.people[stratum, row, lane]


@helper
def _draw(
    run: Run, lives: Lives, people: Floats, per_day: Floats, days: float, stratum: int, day: int, number: int
) -> None:
    """Fill the second row of `lives.living` with how many of the people something happens to."""
    chance, work, moving = run.state.work[0], run.state.work[2:], lives.living[1]
    for lane in range(len(people)):
        chance[lane] = min(per_day[lane] * days, 1.0)
        work[WORK_ROWS, lane] = uniform(subkey(lives.keys[stratum, lane], day), number)
        moving[lane] = people[lane] * chance[lane]
    if not run.is_expected:
        binomials(people, chance, work[WORK_ROWS], work, moving)


@helper
def _add(run: Run, cohort: int, people: Floats, sign: float) -> None:
    run.is_reached[cohort] = True
    for lane in range(len(people)):
        run.state.counts[cohort, lane] += sign * people[lane]
        run.state.people[run.chain.stratum[cohort], run.chain.compartment[cohort], lane] += sign * people[lane]
