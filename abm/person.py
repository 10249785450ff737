"""The `mesa` engine, in which every person is a Mesa agent that a user can subclass."""

import heapq
from collections import defaultdict
from typing import ClassVar

import mesa
import numpy as np

from doseplan.abm.draws import key_of, uniform
from doseplan.abm.engines.person_draws import (
    EPISODES,
    PersonDraws,
    accumulate,
    choose,
    count_moves,
    dose_luck,
    route_luck,
    stay_of,
    steps_of_stay,
    thresholds_passed,
)
from doseplan.abm.engines.run import Run
from doseplan.abm.engines.substep import prepare, settle
from doseplan.abm.jurisdiction import Jurisdiction
from doseplan.abm.prepared import PreparedScenario
from doseplan.abm.splitting import TIMED
from doseplan.errors import InputError, suggest
from doseplan.scenario.traits import Trait

_NOTHING_TO_LOAD = np.zeros(0, dtype=np.uint8)


class Person(mesa.Agent):  # type: ignore[misc]
    """One simulated person. Subclass it to add a behaviour, and pass the subclass to `Replay` with engine="mesa".

    A subclass declares `traits`, and calls `become` from `step` or `entered` to switch between their levels. It should
    draw random numbers with `luck`, which is the same under every policy. `self.random` would break that pairing. The
    replay creates the people, so you never pass these arguments yourself.

    Args:
        model: The Mesa model of the run.
        people: The engine that holds all the people of the run.
        number: The person's number, from 0. It is the same under every policy.
        cohort: The number of the person's cohort on day 0, which encodes their stratum, trait levels and compartment.

    Attributes:
        traits: The traits that a subclass adds to those of the behaviour.
        episode: How often the person has gone back to an earlier compartment, as when immunity wanes.
        doses_had: How many doses of any treatment the person has had in this run.

    Example:
        >>> import doseplan
        >>> class Isolating(doseplan.Person):
        ...     traits = (doseplan.Trait("isolating", ("no", "yes"), shares=(1, 0), infectiousness=(1, 0.25)),)
        ...
        ...     def entered(self, compartment):
        ...         self.become("isolating", "yes" if self.stage == "infectious" else "no")
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> model = doseplan.Replay(scenario, engine="mesa", agents=1000, person=Isolating).model(doseplan.ProRata())
        >>> model.step()
        >>> {person.stage for person in model.agents_by_type[Isolating] if person.level("isolating") == "yes"}
        {'infectious'}
    """

    traits: ClassVar[tuple[Trait, ...]] = ()

    def __init__(self, model: mesa.Model, people: "People", number: int, cohort: int) -> None:
        super().__init__(model)
        self.number = number
        self.episode = 0
        self.doses_had = 0
        self._people, self._cohort = people, cohort

    def step(self) -> None:
        """Do nothing, unless a subclass overrides it. It is called at the start of every day, also for the dead."""

    def entered(self, compartment: str) -> None:
        """Do nothing, unless a subclass overrides it. It is called on day 0 and after each change of compartment.

        Args:
            compartment: The name of the compartment that the person is now in. It includes the dose status, so test
                `self.stage` to see who is ill.
        """

    @property
    def compartment(self) -> str:
        """The stage of infection and, in a campaign, the dose status too, such as `infectious_breakthrough`."""
        return self._people.equations.compartments[self._people.compartment[self._cohort]]

    @property
    def stage(self) -> str:
        """The stage of infection, whether or not the person has had a dose.

        It is susceptible, exposed, infectious, recovered, vaccinated or dead. `vaccinated` means immune after a dose.
        Someone whose dose has not protected them, or only in part, is `susceptible`. With a `model`, the stages are
        its own compartments and `vaccinated`.
        """
        return self._people.equations.structure.stages[self._people.compartment[self._cohort]]

    @property
    def jurisdiction(self) -> Jurisdiction:
        """The agent for the region where the person lives, which has its `name`, `stock` and `reported_cases`."""
        region = self._stratum // len(self._people.equations.strata.groups)
        jurisdiction: Jurisdiction = self._people.model.jurisdictions[region]
        return jurisdiction

    @property
    def group(self) -> str:
        """The name of the person's group, such as an age group."""
        groups = self._people.equations.strata.groups
        return groups[self._stratum % len(groups)]

    def level(self, trait: str) -> str:
        """Return the name of the person's current level of the trait named `trait`."""
        classes = self._people.classes
        if trait not in classes.traits:
            raise InputError(f"unknown trait '{trait}'; {suggest(trait, classes.traits)}")
        return classes.traits[trait].levels[int(classes.levels[trait][self._class])]

    def become(self, trait: str, level: str) -> None:
        """Switch the person to the level named `level` of the trait named `trait`, from now on."""
        people = self._people
        class_shift = int(people.classes.at_level(trait, level)[self._class]) - self._class
        people.counts[self._cohort] -= 1
        self._cohort += class_shift * len(people.equations.compartments)
        people.counts[self._cohort] += 1
        people.join_queue(self)

    def luck(self, purpose: str, occasion: int = 0) -> float:
        """Return a uniform draw between 0 and 1, which is this person's own and is the same under every policy.

        Args:
            purpose: Any name for what the draw decides. Different purposes give independent draws.
            occasion: The same purpose and occasion always give the same draw. Pass the day or the episode for a fresh
                one.
        """
        return uniform(key_of(self._people.model.key, "person", purpose, int(occasion)), self.number)

    @property
    def _stratum(self) -> int:
        return self._cohort // self._people.cohorts_per_stratum

    @property
    def _class(self) -> int:
        return self._cohort % self._people.cohorts_per_stratum // len(self._people.equations.compartments)

    def _book_exit(self) -> None:
        """Put the end of the person's stay in the event queue, if a timed flow leaves their compartment."""
        people = self._people
        if mean_steps := people.mean_steps[self._cohort]:
            stay = self._stay()
            due = people.step + steps_of_stay(uniform(people.person_draws.duration_key, stay), mean_steps)
            people.event_queue[due].append((self, stay))

    def _stay(self) -> int:
        return stay_of(self.number, self.episode, self._people.compartment[self._cohort])

    def _make_move(self, move: int) -> None:
        people = self._people
        left = people.compartment[self._cohort]
        self._cohort = people.target[move]
        entered = people.compartment[self._cohort]
        # A timed move can go round a loop within one step, and so begin a new stay in the same compartment.
        begins_stay = entered != left or move < people.timed_moves
        self.episode = (self.episode + (begins_stay and entered <= left)) % EPISODES
        people.moved[move] += 1
        people.join_queue(self)
        if begins_stay:
            self._book_exit()
            people.arrivals.append(self)


class People:
    """All the `Person` agents of a model, with their event queue and their queues for doses.

    `engines/compiled.py` does the same in arrays, and the two must give the same counts for the same seed.
    """

    def __init__(self, model: mesa.Model, person_type: type[Person], run: Run, person_draws: PersonDraws) -> None:
        prepared: PreparedScenario = model.prepared
        self._run = run
        self.model, self.person_draws = model, person_draws
        self.equations, self.classes = prepared.equations, prepared.classes
        self.counts = run.state.counts[:, 0]
        self.moved = person_draws.moved
        self.cohorts_per_stratum = run.chain.cohorts_per_stratum
        # Lists are several times faster than arrays to index from Python.
        self.compartment: list[int] = run.chain.compartment.tolist()
        self.mean_steps: list[float] = person_draws.mean_steps.tolist()
        self.target: list[int] = run.chain.target.tolist()
        self.timed_moves = int(run.chain.first_move_of_phase[TIMED + 1])
        self._first_move: list[list[int]] = run.chain.first_move.tolist()
        # The event queue maps the number of a timed step to the people who are due to move in it, each with the
        # identifier of the stay that then ends.
        self.step = 0
        self.event_queue: defaultdict[int, list[tuple[Person, int]]] = defaultdict(list)
        takes_doses = (run.chain.first_move[run.splitting.first_dose_phase :] >= 0).any(axis=0)
        self._queues: dict[int, list[int]] = {cohort: [] for cohort in np.flatnonzero(takes_doses).tolist()}
        self._steps_daily = person_type.step is not Person.step
        self._watches_arrivals = person_type.entered is not Person.entered

        cohorts = [cohort for cohort, count in enumerate(self.counts.tolist()) for _ in range(int(count))]
        self.everyone = [person_type(model, self, number, cohort) for number, cohort in enumerate(cohorts)]
        for person in self.everyone:
            person._book_exit()
            self.join_queue(person)
        # These are the people whose `entered` is still to be called.
        self.arrivals = list(self.everyone)

    def join_queue(self, person: Person) -> None:
        """Queue a person for doses, if their cohort takes any. The lowest number is served first."""
        if (queue := self._queues.get(person._cohort)) is not None:
            heapq.heappush(queue, person.number)

    def advance(self, day: int) -> None:
        """Take everyone through the substeps of one day."""
        run, splitting = self._run, self._run.splitting
        self._announce_arrivals()
        if self._steps_daily:
            for person in self.everyone:
                person.step()
        for substep in range(splitting.first_of_day[day], splitting.first_of_day[day + 1]):
            phase = prepare(run, day, substep)
            if phase == TIMED:
                self._progress(splitting.days[substep] / splitting.step_days)
            elif phase < splitting.first_dose_phase:
                self._expose(phase)
            else:
                self._dose(phase)
            count_moves(run.chain, run.state.counts, run.state.moved, self.moved, phase)
            settle(run, day, substep)
            self._announce_arrivals()

    def _announce_arrivals(self) -> None:
        # This runs only between substeps. `entered` may move a person to another cohort, which in the middle of a
        # substep would upset the quotas of doses that were set at its start.
        if self._watches_arrivals:
            for person in self.arrivals:
                person.entered(person.compartment)
        self.arrivals.clear()

    def _progress(self, portion: float) -> None:
        """Make the timed moves that are due in this step. `portion` is its length, as a share of a whole step."""
        due = self.event_queue.pop(self.step, [])
        self.step += 1
        for person, stay in due:
            # An entry is void if the person has already left that stay, as after a cure.
            if stay == person._stay() and (luck := route_luck(self.person_draws.route_key, stay, portion)) < 1:
                person._make_move(choose(self.person_draws.chance, self._first_move[TIMED][person._cohort], luck))

    def _expose(self, phase: int) -> None:
        """Move those whose threshold the hazard has passed: to infection, or to a trait's second level."""
        person_draws, state = self.person_draws, self._run.state
        hazard = state.hazard[phase, :, 0].tolist()
        for stratum, key in enumerate(state.keys[phase, :, 0].tolist()):
            peak = accumulate(state.hazard, self.cohorts_per_stratum, person_draws, phase, stratum)
            while person_draws.to_next[phase, stratum] < 0:
                count = thresholds_passed(person_draws, key, phase, stratum, peak, _NOTHING_TO_LOAD)
                for number, level in zip(
                    person_draws.who[:count].tolist(), person_draws.level[:count].tolist(), strict=True
                ):
                    person = self.everyone[number]
                    if level < hazard[person._cohort]:
                        luck = level / hazard[person._cohort]
                        person._make_move(
                            choose(self.person_draws.chance, self._first_move[phase][person._cohort], luck)
                        )

    def _dose(self, phase: int) -> None:
        """Give each cohort's quota of doses to the people at the front of its queue."""
        run = self._run
        key = int(self.person_draws.dose_keys[phase - run.splitting.first_dose_phase])
        quota = run.state.quota[:, 0].astype(int).tolist()
        for cohort, queue in self._queues.items():
            doses, first_move = quota[cohort], self._first_move[phase][cohort]
            while doses and first_move >= 0:
                person = self.everyone[heapq.heappop(queue)]
                # A queue may still hold people who have left the cohort. They are dropped here.
                if person._cohort == cohort:
                    person._make_move(
                        choose(self.person_draws.chance, first_move, dose_luck(key, person.number, person.doses_had))
                    )
                    person.doses_had += 1
                    doses -= 1
