"""The shape of the one Markov chain that every engine runs. Its probabilities are in `rates.py`.

A class is a combination of trait levels. A cohort is the people who share a stratum, a class and a compartment. Cohorts
are numbered in that order, so the compartment varies fastest.

A path is one outcome of one event (see `events.py`). A move takes a person along a path, from one cohort to another.
The moves of a cohort in a phase have consecutive numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doseplan.abm.by_reference import by_reference
from doseplan.abm.events import Event
from doseplan.abm.splitting import TIMED
from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Classes


@by_reference
class Chain(NamedTuple):
    """The moves that each cohort can make. Draws of uncertain inputs share one chain."""

    agents: Ints
    """The number of agents, with shape (stratum,)."""
    cohorts_per_stratum: int
    compartment: Ints
    """The compartment of each cohort, with shape (cohort,)."""
    stratum: Ints
    """The stratum of each cohort, with shape (cohort,)."""
    first_move: Ints
    """The number of a cohort's first move in a phase, or -1 if it has none, with shape (phase, cohort)."""
    first_move_of_phase: Ints
    """The number of each phase's first move, followed by the number of moves in all."""
    source: Ints
    """The cohort that each move leaves, with shape (move,)."""
    target: Ints
    """The cohort that each move enters, with shape (move,)."""
    path: Ints
    """The path of each move, with shape (move,)."""
    first_path_of_phase: Ints
    """The number of each phase's first path, followed by the number of paths in all."""
    path_ends: Ints
    """The compartments that each path leaves and enters, with shape (path, 2)."""
    first_flow: Ints
    """Where each path starts in `flows`, followed by the length of that."""
    flows: Ints
    """The rows of every path's flows, end to end."""
    exposure: Floats
    """The factor that a cohort's class puts on the rate of an event, with shape (phase, cohort)."""
    spreading: Floats
    """The factor that its class puts on infectiousness, by (strain, cohort). It is 0 for those who do not spread it."""
    travels: Floats
    """1 for those who travel and 0 for those who do not, with shape (cohort,)."""
    first_link: Ints
    """Where each region's neighbours start in `neighbours`, followed by the length of that."""
    neighbours: Ints
    """The regions that each region has a link to, end to end."""
    has_infection_forks: bool
    """Whether an infection can put someone into more than one compartment."""
    has_rounds: bool
    """Whether those who are infectious as soon as they are infected are followed one by one (see `cases.py`)."""
    has_reservoir: bool
    """Whether there is a reservoir or a vector."""
    mixes_among_living: bool
    """Whether the dead are left out of the denominator of prevalence."""
    has_demography: bool


def chain_of(
    equations: Equations, classes: Classes, agents: Ints, events: list[Event], phases: int, cases_differ: bool
) -> Chain:
    """Return the chain with a move for each outcome of the `events`, for every cohort to which they can happen.

    `cases_differ` says whether cases have close contacts or an infectiousness of their own.
    """
    shape = (len(equations.strata), classes.count, len(equations.compartments))
    cohorts = np.arange(np.prod(shape)).reshape(shape)
    first_move, exposure = np.full((phases, cohorts.size), -1), np.zeros((phases, *shape))
    moves_in_phase, paths_in_phase = np.zeros((2, phases + 1), dtype=np.int64)
    blocks = []
    for event in events:
        sources, count = cohorts[:, event.classes, event.compartment], len(event.outcomes)
        source, target, path = block = np.empty((3, *sources.shape, count), dtype=np.int64)
        source[:], path[:] = sources[..., None], paths_in_phase.sum() + np.arange(count)
        for position, outcome in enumerate(event.outcomes):
            target[..., position] = cohorts[:, outcome.classes[event.classes], outcome.compartment]
        first_move[event.phase, sources.ravel()] = moves_in_phase.sum() + count * np.arange(sources.size)
        exposure[event.phase, :, :, event.compartment] = event.exposure
        moves_in_phase[event.phase + 1] += source.size
        paths_in_phase[event.phase + 1] += count
        blocks.append(block.reshape(3, -1))
    source, target, path = np.concatenate(blocks, axis=1)
    paths = [(event.compartment, outcome) for event in events for outcome in event.outcomes]
    structure = equations.structure
    spreading = np.zeros((len(structure.strains), *shape))
    spreading[list(structure.spreads), :, :, equations.infectious] = classes.infectiousness
    return Chain(
        agents=agents,
        cohorts_per_stratum=cohorts[0].size,
        compartment=cohorts.ravel() % shape[2],
        stratum=cohorts.ravel() // cohorts[0].size,
        first_move=first_move,
        first_move_of_phase=moves_in_phase.cumsum(),
        source=source,
        target=target,
        path=path,
        first_path_of_phase=paths_in_phase.cumsum(),
        path_ends=np.array([(left, outcome.compartment) for left, outcome in paths], dtype=np.int64),
        first_flow=np.cumsum([0, *(len(outcome.flows) for _, outcome in paths)]),
        flows=np.array([row for _, outcome in paths for row in outcome.flows], dtype=np.int64),
        exposure=exposure.reshape(phases, -1),
        spreading=spreading.reshape(len(spreading), -1),
        travels=np.repeat(classes.travels.ravel(), shape[2]),
        first_link=np.append(0, np.count_nonzero(equations.transmission.linked, axis=1).cumsum()),
        neighbours=np.nonzero(equations.transmission.linked)[1].copy(),
        has_infection_forks=any(len(event.outcomes) > 1 for event in events if TIMED < event.phase <= len(spreading)),
        has_rounds=cases_differ,
        has_reservoir=structure.lags > 0,
        mixes_among_living=structure.mixes_among_living,
        has_demography=structure.has_demography,
    )


def begins_stay(chain: Chain) -> NDArray[np.bool_]:
    """Return whether each move begins a new stay. A timed one does even if it goes round a loop within one step."""
    is_timed = np.arange(len(chain.source)) < chain.first_move_of_phase[TIMED + 1]
    begins: NDArray[np.bool_] = is_timed | (chain.compartment[chain.source] != chain.compartment[chain.target])
    return begins


def begins_new_episode(chain: Chain) -> NDArray[np.bool_]:
    """Return whether each move begins a stay in a compartment that is no later than the one it leaves."""
    begins: NDArray[np.bool_] = begins_stay(chain) & (
        chain.compartment[chain.target] <= chain.compartment[chain.source]
    )
    return begins
