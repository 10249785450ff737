"""engine=counts: binomial draws per cohort, from the same chain as the agents and so with the same distribution."""

import math

from doseplan.abm.draws import binomial, subkey, uniform
from doseplan.abm.jit import Daily, helper, kernel
from doseplan.abm.programme import TIMED
from doseplan.abm.pulses import Run, prepare, settle


class CountedPeople:
    """People as nothing but the tally's counts."""

    def __init__(self, run: Run) -> None:
        self.advance = Daily(_advance, run)


@kernel
def _advance(run: Run, day: int) -> None:
    for pulse in range(run.programme.first_of_day[day], run.programme.first_of_day[day + 1]):
        phase = prepare(run, day, pulse)
        for stratum in range(len(run.spread.agents)):
            _move(run, pulse, phase, stratum)
        settle(run, day, pulse)


@helper
def _move(run: Run, pulse: int, phase: int, stratum: int) -> None:
    programme, chain, tally, size = run.programme, run.chain, run.tally, run.spread.cohorts_per_stratum
    key = subkey(tally.keys[phase, stratum], programme.serial[pulse])
    for place in range(size):
        cohort = stratum * size + place
        move, people, draw = chain.first_move[phase, cohort], tally.counts[cohort], place << 8
        if move < 0 or people == 0:
            continue
        if phase >= programme.first_dose_phase:
            people = tally.quota[cohort]
        elif phase == TIMED:
            portion = programme.days[pulse] / programme.step_days
            people = binomial(people, portion * chain.leaving_chance[cohort], uniform(key, draw))
        else:
            people = binomial(people, -math.expm1(-tally.hazard[cohort]), uniform(key, draw))
        before = 0.0
        while people:
            draw += 1
            movers = binomial(people, (chain.chance[move] - before) / (1 - before), uniform(key, draw))
            tally.moved[move] += movers
            people, before, move = people - movers, chain.chance[move], move + 1
