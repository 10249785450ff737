"""The `mesa` engine, in which every person is a Mesa agent that a user can subclass."""

import heapq
import itertools
from collections import defaultdict
from typing import ClassVar

import mesa
import numpy as np

from doseplan.abm.draws import key_of, uniform
from doseplan.abm.engines.cases import (
    after_community,
    after_meetings,
    after_moves,
    open_infections,
    open_next_round,
    personal_factor,
    start_cases,
)
from doseplan.abm.engines.event_queue import PAGE
from doseplan.abm.engines.linked import next_traced
from doseplan.abm.engines.links import NOBODY, Links
from doseplan.abm.engines.meetings import infections_due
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
from doseplan.abm.engines.substep import prepare, settle, share_doses_again
from doseplan.abm.following import numbers_in_slots
from doseplan.abm.jit import BoundKernel
from doseplan.abm.jurisdiction import Jurisdiction
from doseplan.abm.prepared import PreparedScenario
from doseplan.abm.splitting import INFECTION, TIMED
from doseplan.errors import InputError, suggest
from doseplan.scenario.schema import Ints
from doseplan.scenario.traits import Trait

_NOTHING_TO_LOAD = np.zeros(0, dtype=np.uint8)
_KERNELS = (start_cases, open_infections, after_community, after_meetings, open_next_round, after_moves, next_traced)


class Person(mesa.Agent):  # type: ignore[misc]
    """One simulated person. Subclass it to add a behaviour, and pass the subclass to `Replay` with engine="mesa".

    A subclass declares `traits`, and calls `become` from `step` or `entered` to switch between their levels. It should
    draw random numbers with `luck`, which is the same under every policy. `self.random` would break that pairing. The
    replay creates the people, so you never pass these arguments yourself.

    Args:
        model: The Mesa model of the run.
        people: The engine that holds all the people of the run.
        number: The person's number, from 0. It is the same under every policy, and says nothing of their state on day
            0 or of their place in the queue for doses.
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
        self._people, self._cohort, self._slot = people, cohort, people.slot_of[number]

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

    @property
    def name(self) -> str | None:
        """What the user's table of people or network calls the person, or None if there is no such table."""
        residents = self._people.residents
        return residents.roster.names[int(residents.row[self._resident[0]])] if residents.roster else None

    @property
    def housemates(self) -> "list[Person]":
        """The others in the person's household, the dead included. It is empty without `behaviour.households`."""
        return self._people.people_of(self._people.residents.housemates_of(self._resident)[1])

    @property
    def contacts(self) -> "list[Person]":
        """The person's neighbours in `behaviour.network`, the dead included."""
        return self._people.people_of(self._people.residents.contacts_of(self._resident)[1])

    @property
    def infector(self) -> "Person | None":
        """Who gave the person their latest infection. It is None if that was no person, or came before day 0.

        With several strains it is always None.
        """
        case = self._people.links.cases.latest[self._slot]
        return self._people.in_slot[case["infector"]] if case["infections"] and case["infector"] != NOBODY else None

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
        left, self._cohort = self._cohort, self._cohort + class_shift * len(people.equations.compartments)
        people.change_class(self._slot, left, self._cohort)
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
    def _resident(self) -> Ints:
        """The person's number among the residents, as an array of one."""
        return self._people.links.meetings.resident_of[self._slot : self._slot + 1].astype(np.int64)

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
        return stay_of(self._slot, self.episode, self._people.compartment[self._cohort])

    def _make_move(self, move: int) -> None:
        people = self._people
        left = people.compartment[self._cohort]
        self._cohort = people.target[move]
        entered = people.compartment[self._cohort]
        # A timed move can go round a loop within one step, and so begin a new stay in the same compartment.
        begins_stay = entered != left or move < people.timed_moves
        self.episode = (self.episode + (begins_stay and entered <= left)) % EPISODES
        people.note_move(self, move)
        people.join_queue(self)
        if begins_stay:
            self._book_exit()
            people.arrivals.append(self)


class People:
    """All the `Person` agents of a model, with their event queue and their queues for doses.

    `engines/compiled.py` does the same in arrays, and the two must give the same counts for the same seed.
    """

    def __init__(
        self, model: mesa.Model, person_type: type[Person], run: Run, person_draws: PersonDraws, links: Links
    ) -> None:
        prepared: PreparedScenario = model.prepared
        self._run = run
        self.model, self.person_draws = model, person_draws
        self.equations, self.classes = prepared.equations, prepared.classes
        self.links, self.residents = links, prepared.residents
        numbers = numbers_in_slots(links, person_draws.first_person[-1])
        self.slot_of: list[int] = numbers.argsort().tolist()
        """Each person's slot, by their number."""
        self._is_logged: list[bool] = links.log.is_kept.tolist()
        self._kernels: dict[object, BoundKernel] = {each: BoundKernel(each, run, links) for each in _KERNELS}
        self._kernels[infections_due] = BoundKernel(infections_due, run, links, person_draws.chance)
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

        cohorts = np.repeat(np.arange(len(self.compartment)), run.state.counts.astype(int))
        links.whereabouts.cohort[: len(cohorts)] = cohorts
        self.everyone = [person_type(model, self, *each) for each in enumerate(cohorts[self.slot_of].tolist())]
        """The people, by their numbers."""
        self.in_slot = [self.everyone[number] for number in numbers.tolist()]
        for person in self.in_slot:
            person._book_exit()
            self.join_queue(person)
        self._kernels[start_cases]()
        # These are the people whose `entered` is still to be called.
        self.arrivals = list(self.everyone)

    def people_of(self, residents: Ints) -> list[Person]:
        """Return the people who are these residents, without any that are absent."""
        slots = self.links.meetings.slot_of[residents].tolist()
        return [self.in_slot[slot] for slot in slots if slot < len(self.in_slot)]

    def note_move(self, person: Person, move: int) -> None:
        """Count a move that a person has made, and tell the kernels that follow cases."""
        where, log = self.links.whereabouts, self.links.log
        self.person_draws.moved[move] += 1
        where.cohort[person._slot] = person._cohort
        if len(where.episode):
            where.episode[person._slot] = person.episode
        if self._is_logged[move]:
            log.stay[log.size[0]], log.move[log.size[0]] = person._stay(), move
            log.size[0] += 1

    def change_class(self, slot: int, left: int, entered: int) -> None:
        """Count a change of cohort that a subclass of `Person` has made."""
        state, cases = self._run.state, self.links.cases
        self.links.whereabouts.cohort[slot] = entered
        state.counts[left] -= 1
        state.counts[entered] += 1
        if len(cases.factors) and cases.infectiousness[left]:
            factor = personal_factor(cases, left // self.cohorts_per_stratum // len(self.equations.strata.groups), slot)
            state.spreaders[left] -= factor
            state.spreaders[entered] += factor

    def join_queue(self, person: Person) -> None:
        """Queue a person for doses, if their cohort takes any. The lowest slot is served first."""
        if (queue := self._queues.get(person._cohort)) is not None:
            heapq.heappush(queue, person._slot)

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
            elif phase == INFECTION and len(run.chain.spreading) == 1:
                self._infect(substep)
            elif phase < splitting.first_dose_phase:
                self._expose(phase)
            else:
                if phase == self.links.traced.phase:
                    self._dose_traced(phase, substep)
                self._dose(phase)
            self._kernels[after_moves](phase)
            self._count_moves(phase)
            settle(run, day, substep)
            self._announce_arrivals()

    def _count_moves(self, phase: int) -> None:
        count_moves(self._run.chain, self._run.state.counts, self._run.state.moved, self.person_draws.moved, phase)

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
        # The compiled engine takes its last page of entries first. The same order gives cases the same infectors.
        pages = [due[first : first + PAGE] for first in range(0, len(due), PAGE)]
        for person, stay in itertools.chain(*reversed(pages)):
            # An entry is void if the person has already left that stay, as after a cure.
            if stay == person._stay() and (luck := route_luck(self.person_draws.route_key, stay, portion)) < 1:
                person._make_move(choose(self.person_draws.chance, self._first_move[TIMED][person._cohort], luck))

    def _infect(self, substep: int) -> None:
        """Let the community and then close contacts infect, round after round (see `engines/cases.py`)."""
        kernels, page = self._kernels, self.links.page
        kernels[open_infections](substep)
        for round_number in itertools.count(1):
            self._expose(INFECTION)
            kernels[after_community](round_number)
            while (count := kernels[infections_due]()) >= 0:
                for slot, move in zip(page.person[:count].tolist(), page.move[:count].tolist(), strict=True):
                    # Someone may be met twice, and is then no longer susceptible the second time.
                    if self.in_slot[slot]._cohort == self._run.chain.source[move]:
                        self.in_slot[slot]._make_move(move)
                kernels[after_meetings]()
            if not kernels[open_next_round]():
                return

    def _expose(self, phase: int) -> None:
        """Move those whose threshold the hazard has passed: to infection, or to a trait's second level."""
        person_draws, state = self.person_draws, self._run.state
        hazard = state.hazard[phase].tolist()
        for stratum, key in enumerate(state.keys[phase].tolist()):
            peak = accumulate(state.hazard, self.cohorts_per_stratum, person_draws, phase, stratum)
            while person_draws.to_next[phase, stratum] < 0:
                count = thresholds_passed(person_draws, key, phase, stratum, peak, _NOTHING_TO_LOAD)
                for slot, level in zip(
                    person_draws.who[:count].tolist(), person_draws.level[:count].tolist(), strict=True
                ):
                    person = self.in_slot[slot]
                    if level < hazard[person._cohort]:
                        luck = level / hazard[person._cohort]
                        person._make_move(
                            choose(self.person_draws.chance, self._first_move[phase][person._cohort], luck)
                        )

    def _dose_traced(self, phase: int, substep: int) -> None:
        """Give this substep's doses to the traced as far as they go, and set the quotas for the rest."""
        for stratum in range(len(self._run.chain.agents)):
            while (slot := self._kernels[next_traced](stratum)) >= 0:
                self._give_dose(self.in_slot[slot], phase)
        self._count_moves(phase)
        share_doses_again(self._run, substep)

    def _dose(self, phase: int) -> None:
        """Give each cohort's quota of doses to the people at the front of its queue."""
        quota = self._run.state.quota.astype(int).tolist()
        for cohort, queue in self._queues.items():
            doses = quota[cohort] * (self._first_move[phase][cohort] >= 0)
            while doses:
                person = self.in_slot[heapq.heappop(queue)]
                # A queue may still hold people who have left the cohort. They are dropped here.
                if person._cohort == cohort:
                    self._give_dose(person, phase)
                    doses -= 1

    def _give_dose(self, person: Person, phase: int) -> None:
        key = int(self.person_draws.dose_keys[phase - self._run.splitting.first_dose_phase])
        luck = dose_luck(key, person._slot, person.doses_had)
        person._make_move(choose(self.person_draws.chance, self._first_move[phase][person._cohort], luck))
        person.doses_had += 1
