"""Running many replicates of some policies: which are stepped together, and in which worlds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from doseplan.abm.batch import Batch, Deciding, stretches_of
from doseplan.abm.engines.run import Engine
from doseplan.abm.lanes import LANES
from doseplan.abm.prepared import PreparedScenario
from doseplan.abm.records import run_to_the_horizon
from doseplan.abm.replicates import Replicates
from doseplan.abm.truth import with_future
from doseplan.abm.uncertain_inputs import UncertainInputs
from doseplan.errors import InputError
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.behaviour import Behaviour, as_counts_hold
from doseplan.simulate.course import Course
from doseplan.simulate.policy import Policy, sees_truth, takes_batches, tracing_of
from doseplan.simulate.reporting import Tally

# Mesa takes most of a second to load, so it is imported only for a run that needs it.
if TYPE_CHECKING:
    from doseplan.abm.model import EpidemicModel
    from doseplan.abm.person import Person

_MOST_IN_A_BATCH, _BATCH_BYTES = 320, 100_000_000
_MOST_BYTES = 400_000_000
"""`counts` takes as long for a few replicates as for all its lanes, so filling those is worth a batch of this size."""
_BATCH_AGENTS = 4_000_000
"""With more individual agents than this in a batch, the processor's cache would no longer hold them."""
_FEW_AGENTS = 100_000
"""Above this, a run that follows cases takes so much memory that it is best stepped alone."""
_ROUGH_STEPS = 4
_STRATUM_DAYS_KEPT = 4000
"""`counts` adds up its flows whenever it has so many days of all strata, which saves most of a large run's memory."""


@dataclass
class Runner:
    """The machinery behind a `Replay`, whose checked settings are its fields.

    If `is_expected`, it makes expected-value runs. Those have the behaviours and the shared luck of the replicate with
    the same number, but every move is made by its expected number of people.
    """

    scenario: Scenario
    assumed: Scenario
    behaviour: Behaviour
    engine: Engine
    agents: int
    steps_per_day: int
    person: "type[Person] | None"
    is_expected: bool = False
    _latest: tuple[Replicates, list[PreparedScenario]] | None = field(default=None, init=False)
    """The worlds of the latest batch, if inputs are uncertain, which several policies in a row can share."""

    @cached_property
    def central(self) -> PreparedScenario:
        """The scenario as it was given, without draws of the uncertain inputs, prepared for runs."""
        return self._prepared(self.scenario)

    @cached_property
    def inputs(self) -> UncertainInputs:
        """The numbers of the scenario that each replicate draws."""
        return UncertainInputs(self.scenario, self.behaviour)

    @cached_property
    def tally(self) -> Tally:
        """What turns late or incomplete case reports into the compartments that a policy sees."""
        return Tally(equations_of(self.assumed), self.central.effects.mean_reported_share)

    @cached_property
    def expected(self) -> Self:
        """The runner of the expected-value runs."""
        return replace(self, engine="counts", person=None, is_expected=True)

    @cached_property
    def rough(self) -> Self:
        """The same with longer steps, which is quicker, and good enough for a control variate."""
        rough = replace(self.expected, steps_per_day=math.ceil(self.steps_per_day / _ROUGH_STEPS))
        try:
            rough.central  # noqa: B018
        except InputError:
            # A long step can have too many routes through it.
            return self.expected
        return rough

    @property
    def _kept_days(self) -> int:
        days, strata = len(self.central.days) - 1, len(self.central.equations.strata)
        return min(math.ceil(_STRATUM_DAYS_KEPT / strata), days) if self.engine == "counts" else days

    @cached_property
    def batch_size(self) -> int:
        """The most replicates that are stepped together, which keeps the memory of a batch bounded."""
        if self.engine == "mesa" or (
            self.engine == "compiled" and self.central.follows_cases and self.agents > _FEW_AGENTS
        ):
            return 1
        equations, chain = self.central.equations, self.central.chain
        values = len(self.central.days) * (len(equations.compartments) + 4 * len(equations.treatments) + 10)
        values += self._kept_days * (2 * len(equations.compartments) + len(equations.routes))
        values *= len(equations.strata)
        values += (len(chain.first_move) + 4) * len(chain.compartment)
        values += 2 * len(equations.strata) ** 2 * bool(self.inputs.keys)
        size = min(_MOST_IN_A_BATCH, _BATCH_BYTES // (8 * values))
        if self.engine == "compiled":
            return max(min(size, _BATCH_AGENTS // self.agents), 1)
        return size - size % LANES or max(min(LANES, _MOST_BYTES // (8 * values)), 1)

    def courses(
        self, policies: Sequence[Policy], replicates: Replicates, keeps_people: bool = True
    ) -> Iterator[tuple[int, Course]]:
        """Yield each run's record, after the position of its policy. Each policy's replicates come in their order.

        Without `keeps_people`, a record's `people` may hold only the first day and the last, which saves much memory.
        """
        for first in range(0, len(replicates), self.batch_size):
            some = replicates[first : first + self.batch_size]
            for position, policy in enumerate(policies):
                worlds = self._worlds(some)
                for rows in _together(worlds, takes_batches(policy)):
                    for course in self._run(policy, some[rows], worlds[rows], keeps_people):
                        yield position, course

    def model(self, policy: Policy, replicate: Replicates) -> "EpidemicModel":
        """Return the Mesa model of a single replicate on day 0."""
        from doseplan.abm.model import EpidemicModel

        return EpidemicModel(self._batch(policy, replicate, self._worlds(replicate)), self.engine, self.person)

    def truth(self, replicate: Replicates) -> Scenario:
        """Return the scenario with a single replicate's draws of the uncertain inputs, and its member."""
        (scenario,) = self.inputs.scenarios(replicate) if self.inputs.keys else [self.scenario]
        if (ensemble := self.central.ensemble) is None:
            return scenario
        return with_future(scenario, ensemble.member(replicate.members(len(ensemble))[0]))

    def _run(
        self, policy: Policy, replicates: Replicates, worlds: list[PreparedScenario], keeps_people: bool
    ) -> Iterable[Course]:
        if self.engine == "mesa":
            model = self.model(policy, replicates)
            try:
                return [model.course()]
            finally:
                model.release()
        batch = self._batch(policy, replicates, worlds, self._kept_days, keeps_people)
        batch.populate(self.engine)
        return run_to_the_horizon(batch)

    def _batch(
        self,
        policy: Policy,
        replicates: Replicates,
        worlds: list[PreparedScenario],
        kept_days: int | None = None,
        keeps_people: bool = True,
    ) -> Batch:
        controller = policy.start(self.truth(replicates) if sees_truth(policy) else self.assumed)
        tally = None if self.central.effects.reports_exactly else self.tally
        if (tracing := tracing_of(policy)) and self.engine == "counts":
            raise InputError(cannot_count("policies: 'ring'"))
        # Where nobody has close contacts, there is nobody to trace.
        tracing = tracing if self.behaviour.households or self.behaviour.network else None
        deciding = Deciding(controller, takes_batches(policy), tally, equations_of(self.assumed).start, tracing)
        return Batch(replicates, worlds, deciding, self.is_expected, kept_days, keeps_people)

    def _worlds(self, replicates: Replicates) -> list[PreparedScenario]:
        """Return each replicate's true scenario, prepared for runs."""
        if not self.inputs.keys:
            return [self.central] * len(replicates)
        if self._latest is None or self._latest[0] != replicates:
            self._latest = (
                replicates,
                [self._prepared(each, self.central) for each in self.inputs.scenarios(replicates)],
            )
        return self._latest[1]

    def _prepared(self, scenario: Scenario, central: PreparedScenario | None = None) -> PreparedScenario:
        traits = self.person.traits if self.person else ()
        behaviour = as_counts_hold(self.behaviour) if self.engine == "counts" else self.behaviour
        return PreparedScenario(scenario, behaviour, self.agents, self.steps_per_day, traits, central)


def cannot_count(what: str) -> str:
    """Return the message that something needs individual people."""
    return f"{what} needs individual people, which engine=counts does not have; use engine=compiled"


def _together(worlds: list[PreparedScenario], is_allowed: bool) -> list[slice]:
    """Return the stretches of replicates that are stepped together: those whose worlds allow it, or each alone."""
    if not is_allowed or len(worlds) == 1:
        return [slice(row, row + 1) for row in range(len(worlds))]
    return stretches_of(worlds, lambda world: world.batch_key)
