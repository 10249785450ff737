"""The `counts` engine, which draws how many people of each cohort move, without tracking individuals.

It runs the same Markov chain as the other engines, so its results have the same distribution. With every draw replaced
by its mean, it also gives the expected-value run.
"""

import numpy as np

from doseplan.abm.draws import subkey
from doseplan.abm.engines.binomials import chance_of, how_many
from doseplan.abm.engines.demography import Lives, live_a_day
from doseplan.abm.engines.run import Run
from doseplan.abm.engines.substep import prepare, settle
from doseplan.abm.jit import BoundKernel, helper, kernel
from doseplan.abm.lanes import is_any
from doseplan.abm.splitting import TIMED
from doseplan.scenario.schema import Floats


class CountedPeople:
    """The people of up to `LANES` replicates, as counts per cohort. `days` are the edges of the run's days."""

    def __init__(self, run: Run, lives: Lives | None, days: Floats) -> None:
        self._advance = BoundKernel(_advance, run)
        self._live, self._days = lives and BoundKernel(live_a_day, run, lives), np.diff(days).tolist()

    def advance(self, day: int) -> None:
        """Take everyone through one day."""
        self._advance(day)
        if self._live:
            self._live(self._days[day], day)


@kernel
def _advance(run: Run, day: int) -> None:
    for substep in range(run.splitting.first_of_day[day], run.splitting.first_of_day[day + 1]):
        phase = prepare(run, day, substep)
        for stratum in range(len(run.chain.agents)):
            key = subkey(run.state.keys[phase, stratum], run.splitting.serial[substep])
            # Everyone who leaves a cohort is chosen before anyone arrives in it. For doses, `prepare` has done that.
            if phase < run.splitting.first_dose_phase:
                _choose_leavers(run, key, phase, stratum, run.splitting.days[substep] / run.splitting.step_days)
            elif not is_any(run.state.doses[stratum] > 0):
                continue
            _move_leavers(run, key, phase, stratum)
        settle(run, day, substep)


# Every stratum has the same moves. So only the first one's are read, which then stay in the processor's cache.


@helper
def _choose_leavers(run: Run, key: int, phase: int, stratum: int, portion: float) -> None:
    """Set the quotas of a stratum's cohorts, in a substep whose length is the share `portion` of a step."""
    chain, state, size = run.chain, run.state, run.chain.cohorts_per_stratum
    for place in range(size):
        cohort = stratum * size + place
        if chain.first_move[phase, place] < 0 or not run.is_reached[cohort] or not is_any(state.counts[cohort] > 0):
            continue
        if phase == TIMED:
            chance = portion * run.rates.rate[TIMED, stratum, chain.compartment[place]]
        else:
            chance = chance_of(state.hazard[phase, cohort])
        # Each cohort has 256 draws of its own, so one cohort's use of them does not shift another's.
        state.quota[cohort] = how_many(state.counts[cohort], chance, key, place << 8, run.is_expected)


@helper
def _move_leavers(run: Run, key: int, phase: int, stratum: int) -> None:
    """Share each quota among its cohort's moves: a multinomial draw, made as a series of conditional binomials.

    That uses up the quota, which is therefore 0 at the start of every substep.
    """
    chain, state, first = run.chain, run.state, stratum * run.chain.cohorts_per_stratum
    for place in range(chain.cohorts_per_stratum):
        move, draw = chain.first_move[phase, place], place << 8
        if move < 0 or not run.is_reached[first + place]:
            continue
        leaving = state.quota[first + place]
        if is_any(leaving > 0):
            state.counts[first + place] -= leaving
            state.quota[first + place] = 0.0
        while is_any(leaving > 0):
            target, path, movers = first + chain.target[move], chain.path[move], leaving
            move, draw = move + 1, draw + 1
            if move < chain.first_move_of_phase[phase + 1] and chain.source[move] == place:
                movers = how_many(leaving, run.rates.share[stratum, path], key, draw, run.is_expected)
            run.is_reached[target] = True
            state.counts[target] += movers
            state.moved[stratum, path] += movers
            leaving -= movers
