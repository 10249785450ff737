"""The model's flows and the people's traits, combined into the one Markov chain that every engine runs.

A class is a combination of trait levels. A cohort is the people who share a stratum, a class and a compartment. Cohorts
are numbered in that order, so the compartment varies fastest.

A move takes a person from one cohort to another. It belongs to one phase, that is, one kind of event (see
`splitting.py`). The moves of a cohort in a phase have consecutive numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from doseplan.abm.splitting import INFECTION, TIMED
from doseplan.errors import InputError
from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.traits import Classes, Trait
from doseplan.simulate.behaviour_effects import BehaviourEffects

_NEGLIGIBLE_ROUTE = 1e-6
"""A route is not followed further if the chance of that, in a step in which a person leaves at all, is below this."""
_MOST_MOVES = 255
"""The most moves of one cohort in one phase, for each of which the `counts` engine sets a draw aside."""


class Chain(NamedTuple):
    """The moves that each cohort can make, and their probabilities."""

    compartment: Ints
    """The compartment of each cohort, with shape (cohort,)."""
    mean_steps: Floats
    """The mean number of steps until a timed move, with shape (cohort,). It is 0 if the cohort has no such move."""
    leaving_chance: Floats
    """The probability of a timed move within one step, with shape (cohort,)."""
    first_move: Ints
    """The number of a cohort's first move in a phase, or -1 if it has none, with shape (phase, cohort)."""
    first_move_of_phase: Ints
    """The number of each phase's first move, followed by the number of moves in all."""
    source: Ints
    """The cohort that each move leaves, with shape (move,)."""
    target: Ints
    """The cohort that each move enters, with shape (move,)."""
    chance: Floats
    """The cumulative probability of this move or an earlier one of its cohort and phase, given that one happens."""
    path: Ints
    """The number of the series of flows that each move passes through, with shape (move,)."""
    first_flow: Ints
    """Where each path starts in `flows`, followed by the length of that."""
    flows: Ints
    """The rows of every path's flows, end to end."""
    has_infection_forks: bool
    """Whether an infection can put someone into more than one compartment."""
    rate: Floats
    """A number with shape (phase, cohort), whose meaning depends on the phase.

    For infection it multiplies the force of infection. For a trait it is the rate a day of switching level. For a
    treatment it is the efficacy: the probability that a dose takes the person out of their compartment.
    """


class Spread(NamedTuple):
    """The fixed inputs to the force of infection."""

    agents: Ints
    """The number of agents, with shape (stratum,)."""
    local: Floats
    """The force of infection a day per unit of prevalence, without travel, with shape (exposed stratum, source)."""
    cross: Floats
    """The same for the transmission that travel adds."""
    infectiousness: Floats
    """The relative infectiousness, with shape (cohort,). It is 0 outside the infectious compartments."""
    travels: Floats
    """1 for those who travel and 0 for those who do not, with shape (cohort,)."""
    in_denominator: Floats
    """What each person adds to `agents` in the denominator of prevalence, with shape (cohort,).

    It is -1 for the dead if only the living count, and otherwise 0.
    """
    reservoir_share: float
    """The share of transmission that goes through the reservoir."""
    reservoir_per_day: Floats
    """The rate at which the reservoir follows the prevalence, with shape (stratum,)."""
    compartments: int
    cohorts_per_stratum: int


class _Outcome(NamedTuple):
    """One place where an event can leave a person, and the flows that lead there."""

    compartment: int
    classes: Ints
    """The class after the move, indexed by the class before it."""
    chance: float | Floats
    """One number, or one per stratum. It is later divided by the sum over the event's outcomes."""
    flows: tuple[int, ...]


def switching_traits(classes: Classes) -> list[Trait]:
    """Return the traits whose level people switch at some rate a day. Each has a phase of its own."""
    return [trait for trait in classes.traits.values() if np.any(trait.drift_per_day)]


def chain_of(equations: Equations, classes: Classes, effects: BehaviourEffects, step_days: float) -> Chain:
    """Return the Markov chain for steps of `step_days` days."""
    switches = switching_traits(classes)
    moves = _Moves(equations, classes, phases=INFECTION + 1 + len(switches) + len(equations.treatments))
    same = np.arange(classes.count)  # Maps each class to itself, for a move that changes no trait.
    everyone = np.ones(classes.count, dtype=bool)
    mean_steps = np.zeros(moves.cohort.shape)
    timed_from: list[list[int]] = [[] for _ in equations.compartments]
    for row in equations.timed_flows:
        timed_from[equations.sources[row]].append(row)
    for compartment, leaving in enumerate(equations.leaving_per_day):
        if leaving.any():
            mean_steps[:, :, compartment] = 1 / (leaving * step_days)[:, None]
            routes = _routes(equations, timed_from, compartment, step_days, same)
            moves.add(TIMED, compartment, everyone, np.zeros((1, 1)), routes)
    for source in equations.susceptible:
        rows = [row for row in equations.outcomes.counted_flows["infections"] if equations.sources[row] == source]
        # The tiny chance gives the moves their shares even where a vaccine is perfect, and nobody makes them.
        outcomes = [_Outcome(equations.targets[row], same, equations.rates[row] + 1e-300, (row,)) for row in rows]
        moves.add(INFECTION, source, everyone, equations.rates[rows].sum(axis=0)[:, None] * classes.exposure, outcomes)
    for phase, trait in enumerate(switches, INFECTION + 1):
        for compartment in sorted(set(range(len(equations.compartments))) - {equations.dead}):
            switched = _Outcome(compartment, classes.at_level(trait.name, trait.levels[1]), 1.0, ())
            moves.add(phase, compartment, classes.levels[trait.name] == 0, classes.drift_per_day(trait), [switched])
    for treatment, name in enumerate(equations.treatments):
        dosed, effect = classes.after_dose(name), effects.dose_effect(name)
        for source in equations.dosed[treatment]:
            rows = [row for row in equations.flows_of[treatment] if equations.sources[row] == source]
            failing = tuple(row for row in rows if equations.routes[row].fails)
            outcomes = [
                _Outcome(equations.targets[row], dosed, equations.rates[row] * effect, (row,))
                for row in rows
                if row not in failing
            ]
            leaving = np.minimum(np.array([outcome.chance for outcome in outcomes]).sum(axis=0), 1)
            if failing:
                outcomes.append(_Outcome(equations.targets[failing[0]], dosed, 1 - leaving, failing))
                leaving = np.ones_like(leaving)
            elif treatment not in equations.structure.given_once:
                outcomes.append(_Outcome(source, dosed, 1 - leaving, ()))
            phase = INFECTION + 1 + len(switches) + treatment
            moves.add(phase, source, classes.accepts(name), leaving[:, None], outcomes)
    return moves.chain(mean_steps)


def spread_of(equations: Equations, classes: Classes, agents: Ints) -> Spread:
    """Return the scenario's transmission by cohort, given the number of agents in each stratum."""
    infectiousness, travels, in_denominator = np.zeros((3, len(agents), classes.count, len(equations.compartments)))
    infectiousness[:, :, equations.infectious] = (
        classes.infectiousness[:, :, None] * equations.parameters.infectiousness.T[:, None]
    )
    travels[:] = classes.travels[:, :, None]
    in_denominator[:, :, equations.dead] = -float(equations.scenario.disease.denominator == "living")
    return Spread(
        agents=agents,
        local=equations.transmission.local,
        cross=equations.transmission.cross,
        infectiousness=infectiousness.ravel(),
        travels=travels.ravel(),
        in_denominator=in_denominator.ravel(),
        reservoir_share=float(equations.parameters.reservoir_share),
        reservoir_per_day=equations.parameters.reservoir_per_day,
        compartments=len(equations.compartments),
        cohorts_per_stratum=travels[0].size,
    )


class _Moves:
    """Collects moves phase by phase, and then joins them into a `Chain`."""

    def __init__(self, equations: Equations, classes: Classes, phases: int) -> None:
        shape = (len(equations.strata), classes.count, len(equations.compartments))
        self.cohort = np.arange(np.prod(shape)).reshape(shape)
        self.first = np.full((phases, self.cohort.size), -1)
        self.rate = np.zeros((phases, self.cohort.size))
        self.per_phase = np.zeros(phases + 1, dtype=np.int64)
        self.blocks: list[tuple[Ints, Ints, Floats, Ints]] = []
        self.paths: list[tuple[int, ...]] = []

    def add(
        self, phase: int, compartment: int, classes: NDArray[np.bool_], rate: Floats, outcomes: list[_Outcome]
    ) -> None:
        """Add a move for each outcome, to every cohort of the given compartment and classes.

        `classes` is a mask with shape (class,). `rate` has shape (stratum, class), or broadcasts to it. Phases must be
        added in order, because moves are numbered as they are added.
        """
        sources = self.cohort[:, classes, compartment]
        source, target, path = np.empty((3, *sources.shape, len(outcomes)), dtype=np.int64)
        chance, so_far = np.empty(source.shape), np.zeros(len(sources))
        for position, outcome in enumerate(outcomes):
            so_far += outcome.chance
            source[..., position], chance[..., position] = sources, so_far[:, None]
            target[..., position] = self.cohort[:, outcome.classes[classes], outcome.compartment]
            path[..., position] = len(self.paths)
            self.paths.append(outcome.flows)
        self.first[phase, sources.ravel()] = self.per_phase.sum() + len(outcomes) * np.arange(sources.size)
        self.rate[phase, sources] = rate[:, classes] if rate.shape[1] > 1 else rate
        self.per_phase[phase + 1] += source.size
        self.blocks.append((source.ravel(), target.ravel(), (chance / so_far[:, None, None]).ravel(), path.ravel()))

    def chain(self, mean_steps: Floats) -> Chain:
        source, target, chance, path = map(np.concatenate, zip(*self.blocks, strict=True))
        compartment = self.cohort.ravel() % self.cohort.shape[2]
        phase_starts = np.cumsum(self.per_phase)
        mean_steps = mean_steps.ravel()
        leaving = -np.expm1(-1 / np.where(mean_steps > 0, mean_steps, np.inf))
        return Chain(
            compartment=compartment,
            mean_steps=mean_steps,
            leaving_chance=leaving,
            first_move=self.first,
            first_move_of_phase=phase_starts,
            source=source,
            target=target,
            chance=chance,
            path=path,
            first_flow=np.cumsum([0, *map(len, self.paths)]),
            flows=np.array([row for flows in self.paths for row in flows], dtype=np.int64),
            has_infection_forks=bool(self.per_phase[INFECTION + 1] > (self.first[INFECTION] >= 0).sum()),
            rate=self.rate,
        )


def _routes(
    equations: Equations, timed_from: list[list[int]], compartment: int, step_days: float, same: Ints
) -> list[_Outcome]:
    """Return the routes out of a compartment within one step, each with its probability.

    `timed_from` lists the timed flows out of each compartment. A route may pass through several compartments. The
    routes form a tree, whose root is staying put. With Q as the matrix of rates between its nodes, the first row of
    exp(Q * step_days) is the probability of ending at each node. The tree is cut where hardly anybody would go on: k
    flows in one step have a probability of at most the product of their rates x step_days^k / k!.
    """
    # Each route is its last compartment, its flows, the position of the route that it extends, and that bound, given
    # that a person leaves. The loop also visits the routes that it appends.
    leaving = equations.leaving_per_day[compartment] * step_days
    routes: list[tuple[int, tuple[int, ...], int, Floats]] = [(compartment, (), 0, 1 / np.minimum(leaving, 1))]
    for position, (end, flows, _, bound) in enumerate(routes):
        for row in timed_from[end]:
            onward = bound * equations.rates[row] * (step_days / (len(flows) + 1))
            if not flows or onward.max() > _NEGLIGIBLE_ROUTE:
                routes.append((equations.targets[row], (*flows, row), position, onward))
        if len(routes) > _MOST_MOVES:
            raise InputError(
                f"steps_per_day: there are over {_MOST_MOVES} ways out of '{equations.compartments[compartment]}' "
                f"within one step; set it above {round(1 / step_days)}"
            )
    rates = np.zeros((len(equations.strata), len(routes), len(routes)))
    for position, (_, flows, parent, _) in enumerate(routes[1:], 1):
        rates[:, parent, position] = equations.rates[flows[-1]]
        rates[:, parent, parent] -= equations.rates[flows[-1]]
    # Strata mostly share their rates, and the exponential is the slow part.
    first_alike: dict[bytes, int] = {}
    alike = [first_alike.setdefault(each.tobytes(), stratum) for stratum, each in enumerate(rates)]
    distinct = list(first_alike.values())
    chances = np.maximum(expm(rates[distinct] * step_days)[:, 0], 0)[np.searchsorted(distinct, alike)]
    return [
        _Outcome(end, same, chances[:, position], flows) for position, (end, flows, *_) in enumerate(routes) if flows
    ]
