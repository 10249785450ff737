"""The `compiled` engine's short cut for people whose future is foregone, because only time can still move them.

No dose, infection or change of trait can reach them, now or later, so nobody needs to know where they are. All their
remaining stays are drawn at once, and each move is only counted, under the step in which it falls. The draws are keyed
by the stay, so the result is the very same as by the event queue, in about half the time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.chain import Chain, begins_new_episode
from doseplan.abm.draws import uniform
from doseplan.abm.engines.person_draws import BATCH, PersonDraws, choose, steps_of_stay
from doseplan.abm.engines.run import Run
from doseplan.abm.jit import helper
from doseplan.abm.splitting import TIMED
from doseplan.scenario.schema import Floats, Ints

MOST_COUNTS = 1 << 20
"""With more steps x timed moves than this, the counts would not stay in the processor's cache, and none are kept."""


class Foregone(NamedTuple):
    """The moves that are already known, and working arrays for up to `BATCH` people."""

    is_foregone: NDArray[np.bool_]
    """Whether the people of each cohort take the short cut."""
    moves_due: NDArray[np.uint32]
    """How many of them will make each timed move, with shape (step + 1, move).

    The last row is for moves that do not come before the horizon. There are no columns if nobody takes the short cut.
    """
    stretch: Floats
    """For each step, the factor that `route_luck` puts on a draw: a whole step's length over its own."""
    first_move: Ints
    """The first timed move of each cohort."""
    target: Ints
    stay_change: Ints
    """What each move adds to a person's `stay_of`."""
    stay: Ints
    cohort: Ints
    step: Ints
    move: Ints
    mean_steps: Floats
    luck: Floats


def foregone_of(run: Run, stay_in: Ints, follows_cases: bool) -> Foregone:
    """Return the arrays with no move counted yet. Nobody takes the short cut in a run that follows cases."""
    chain, splitting = run.chain, run.splitting
    timed_moves = chain.first_move_of_phase[TIMED + 1]
    is_foregone = _is_foregone(chain) & (not follows_cases and splitting.steps * timed_moves <= MOST_COUNTS)
    return Foregone(
        is_foregone,
        np.zeros((splitting.steps + 1, timed_moves * is_foregone.any()), dtype=np.uint32),
        np.append(1 / (splitting.days[splitting.phase == TIMED] / splitting.step_days), 1.0),
        chain.first_move[TIMED],
        chain.target,
        stay_in[chain.target] - stay_in[chain.source],
        *(np.zeros(BATCH, dtype=kind) for kind in (int, int, int, int, float, float)),
    )


def _is_foregone(chain: Chain) -> NDArray[np.bool_]:
    """Return whether each cohort, and all that it leads to, has only timed moves, of which none begins an episode."""
    is_foregone = np.ones(len(chain.compartment), dtype=bool)
    rules_out = begins_new_episode(chain) | (np.arange(len(chain.source)) >= chain.first_move_of_phase[TIMED + 1])
    while is_foregone[chain.source[rules_out]].any():
        is_foregone[chain.source[rules_out]] = False
        rules_out = ~is_foregone[chain.target]
    return is_foregone


@helper
def foresee(foregone: Foregone, draws: PersonDraws, count: int, first_step: int) -> None:
    """Count all the future moves of `count` people, given the `stay` and `cohort` that they begin at `first_step`."""
    stay, cohort, step, move, luck = foregone.stay, foregone.cohort, foregone.step, foregone.move, foregone.luck
    never = len(foregone.moves_due) - 1
    for position in range(count):
        step[position], foregone.mean_steps[position] = first_step, draws.mean_steps[np.uint64(cohort[position])]
    # Each round ends one stay of everyone who has any left. Several short loops are much quicker than one long one.
    while count:
        for position in range(count):
            luck[position] = uniform(draws.duration_key, stay[position])
        for position in range(count):
            step[position] = min(step[position] + steps_of_stay(luck[position], foregone.mean_steps[position]), never)
        for position in range(count):
            luck[position] = uniform(draws.route_key, stay[position])
        for position in range(count):
            route = luck[position] * foregone.stretch[np.uint64(step[position])]
            if route < 1:
                move[position] = choose(draws.chance, foregone.first_move[np.uint64(cohort[position])], route)
            else:
                move[position], step[position] = 0, never
        for position in range(count):
            foregone.moves_due[np.uint64(step[position]), np.uint64(move[position])] += 1
        left = 0
        for position in range(count):
            made, place = np.uint64(move[position]), np.uint64(left)
            mean_steps = draws.mean_steps[np.uint64(foregone.target[made])]
            if mean_steps > 0 and step[position] < never:
                stay[place], cohort[place] = stay[position] + foregone.stay_change[made], foregone.target[made]
                step[place], foregone.mean_steps[place] = step[position] + 1, mean_steps
                left += 1
        count = left
