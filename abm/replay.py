"""The entry point to the agents: `Replay` checks a request, and then runs any policy for any replicate."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, get_args

from doseplan.abm.batch import Batch, Deciding
from doseplan.abm.engines.compiled import MOST_AGENTS, MOST_COHORTS
from doseplan.abm.engines.run import Engine
from doseplan.abm.memory import free_bytes
from doseplan.abm.prepared import PreparedScenario, default_steps_per_day
from doseplan.abm.records import courses_of
from doseplan.abm.replicates import Replicates
from doseplan.abm.truth import check_uncertain, drifted, true_scenarios
from doseplan.errors import InputError, suggest
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.schema import contents_of
from doseplan.simulate.behaviour_effects import BehaviourEffects
from doseplan.simulate.course import Course
from doseplan.simulate.policy import Policy, sees_truth, takes_batches
from doseplan.simulate.reporting import Tally

# Mesa takes most of a second to load, so it is imported only for a run that needs it.
if TYPE_CHECKING:
    from doseplan.abm.model import EpidemicModel
    from doseplan.abm.person import Person

_DEFAULT_AGENTS = {"mesa": 20_000, "compiled": 1_000_000, "counts": 1 << 52}
# Without treatments an agent takes 480 bytes on `mesa` and 5 on `compiled`. These figures leave room for counts of
# doses, the queues for doses, and a full event queue.
_BYTES_PER_AGENT = {"mesa": 1200, "compiled": 20, "counts": 0}
_MOST_IN_A_BATCH, _BATCH_BYTES, _BATCH_AGENTS = 128, 100_000_000, 4_000_000
"""A batch is as large as these allow. With more individual agents, the processor's cache would no longer hold them."""
# These cached properties are dropped when the settings are edited, and are not pickled.
_DERIVED = ("_central", "estimator")


class Replay:
    """Replays policies on agents. Runs with the same seed and replicate meet the same people and the same luck.

    Args:
        scenario: The true scenario.
        behaviour: How people and institutions depart from what the planner assumes. By default they do not.
        engine: How the agents are held: "compiled" for arrays, "mesa" for `Person` objects, or "counts" for counts per
            cohort. All three have the same distribution; see docs/engines.md.
        agents: The total over all regions. By default it is 20,000 for "mesa", a million for "compiled" and everyone
            for "counts", but no more than the population.
        seed: A whole number of 0 or more, from which every random draw follows.
        steps_per_day: The number of time steps in a day. By default it suits the scenario's fastest rate.
        person: A subclass of `Person` with your own behaviour. It needs engine="mesa".
        assumed: The scenario that policies believe in, if that is not the true one.

    Raises:
        InputError: If an argument is invalid, a stratum would have no agents, or the agents would not fit in memory.

    Example:
        >>> import doseplan
        >>> replay = doseplan.Replay(doseplan.two_jurisdictions(horizon_days=14), engine="counts")
        >>> replay.agents
        20000000
        >>> course = replay.run(doseplan.ProRata(), replicate=3)
        >>> course.totals == replay.run(doseplan.ProRata(), replicate=3).totals
        True
    """

    def __init__(
        self,
        scenario: Scenario,
        behaviour: Behaviour | None = None,
        *,
        engine: Engine = "compiled",
        agents: int | None = None,
        seed: int = 0,
        steps_per_day: int | None = None,
        person: "type[Person] | None" = None,
        assumed: Scenario | None = None,
    ) -> None:
        if engine not in get_args(Engine):
            raise InputError(f"engine: unknown engine '{engine}'; {suggest(engine, get_args(Engine))}")
        self.scenario = scenario
        self.assumed = assumed or scenario
        self.behaviour = behaviour or Behaviour()
        self.population = float(equations_of(scenario).population.sum())
        self.engine = engine
        self.seed = _whole("seed", seed, least=0)
        self._person = person
        default_agents = min(_DEFAULT_AGENTS[engine], max(round(self.population), 1))
        self.agents = default_agents if agents is None else _whole("agents", agents, least=1)
        steps = default_steps_per_day(scenario) if steps_per_day is None else steps_per_day
        self.steps_per_day = _whole("steps_per_day", steps, least=1)
        self._contents = b""
        # With uncertain inputs each replicate has its own true scenario. Those of the latest batch are kept, so that
        # several policies in a row can share them.
        self._latest: tuple[Replicates, list[PreparedScenario]] | None = None
        self._follow_edits()

    @property
    def person(self) -> "type[Person]":
        """The class of the people on `engine="mesa"`."""
        from doseplan.abm.person import Person

        return self._person or Person

    @person.setter
    def person(self, person: "type[Person]") -> None:
        self._person = person

    def model(self, policy: Policy, replicate: int = 0, *, mirrored: bool = False) -> "EpidemicModel":
        """Return the Mesa model of one run on day 0, to step through day by day. The arguments are those of `run`."""
        self._follow_edits()
        replicates = self._numbered([replicate], mirrored)
        return self._model(policy, replicates, self._worlds(replicates))

    @property
    def has_unknown_inputs(self) -> bool:
        """Whether the true scenario differs from one replicate to the next."""
        return bool(self.behaviour.uncertain or (self.scenario.drift and "forecast_error" in self.behaviour.active()))

    def truth(self, replicate: int = 0, *, mirrored: bool = False, balanced: bool = False) -> Scenario:
        """Return the scenario with a replicate's draws of the uncertain inputs and of the drift.

        Args:
            replicate: The number of the replicate.
            mirrored: Whether to take the opposite of each draw, except that of the national drift.
            balanced: Whether every region drifts by the same steps or by their opposite, so that a draw and its mirror
                image together treat all regions alike. That is for planning on a few draws, and no run uses it.
        """
        return self._truth(self._numbered([replicate], mirrored), balanced)

    def run(self, policy: Policy, replicate: int = 0, *, mirrored: bool = False) -> Course:
        """Run a policy to the horizon.

        Args:
            policy: A rule, a plan, or your own policy.
            replicate: The number of the draw of luck. Compare policies on the same replicate.
            mirrored: Whether to use the mirrored `truth`, and the opposite swings in contact and deliveries. A run and
                its mirror image are equally likely, and most of the luck cancels in their mean.

        Returns:
            The record of the run, scaled to the real population.
        """
        (course,) = self.run_many(policy, [replicate], mirrored=mirrored)
        return course

    def run_many(self, policy: Policy, replicates: Iterable[int], *, mirrored: bool = False) -> Iterator[Course]:
        """Yield what `run` returns for each of some replicates, with the very same numbers.

        For a timetable or a built-in rule it steps them together, which on `counts` is many times faster.

        Args:
            policy: A rule, a plan, or your own policy.
            replicates: The numbers of the replicates, such as `range(1000)`.
            mirrored: As for `run`.

        Example:
            >>> import doseplan
            >>> replay = doseplan.Replay(doseplan.two_jurisdictions(horizon_days=14), engine="counts")
            >>> courses = list(replay.run_many(doseplan.ProRata(), range(100)))
            >>> courses[3].totals == replay.run(doseplan.ProRata(), 3).totals
            True
        """
        return (course for _, course in self._courses([policy], self._numbered(replicates, mirrored)))

    def _courses(
        self, policies: Sequence[Policy], replicates: Replicates, is_expected: bool = False
    ) -> Iterator[tuple[int, Course]]:
        """Yield each run's record, after the position of its policy. Each policy's replicates come in their order.

        `is_expected` asks for expected-value runs, which have the same shared luck and no individual chance.
        """
        self._follow_edits()
        engine: Engine = "counts" if is_expected else self.engine
        most = self._batch_size(engine)
        for first in range(0, len(replicates), most):
            some = replicates[first : first + most]
            worlds = self._worlds(some)
            for position, policy in enumerate(policies):
                for rows in _batches(worlds, takes_batches(policy)):
                    for course in self._run(policy, some[rows], worlds[rows], engine, is_expected):
                        yield position, course

    def _batch_size(self, engine: Engine) -> int:
        """Return the most replicates that are stepped together, which keeps the memory of a batch bounded."""
        if engine == "mesa":
            return 1
        world = self._central
        equations, chain = world.equations, world.chain
        per_day = 3 * len(equations.compartments) + len(equations.routes) + 6 * len(equations.treatments) + 5
        values = len(world.days) * per_day * len(equations.strata) + (len(chain.first_move) + 4) * len(
            chain.compartment
        )
        size = min(_MOST_IN_A_BATCH, _BATCH_BYTES // (8 * values))
        if engine == "compiled":
            return max(min(size, _BATCH_AGENTS // self.agents), 1)
        # Vector instructions work best on a power of 2.
        return 1 << max(size.bit_length() - 1, 0)

    def _run(
        self, policy: Policy, replicates: Replicates, worlds: list[PreparedScenario], engine: Engine, is_expected: bool
    ) -> list[Course]:
        """Return the records of one batch."""
        if engine == "mesa":
            model = self._model(policy, replicates, worlds)
            try:
                return [model.course()]
            finally:
                model.release()
        batch = self._batch(policy, replicates, worlds, is_expected)
        batch.populate(engine)
        while not batch.is_finished:
            batch.step()
        batch.people.clear()
        return courses_of(batch)

    def _model(self, policy: Policy, replicates: Replicates, worlds: list[PreparedScenario]) -> "EpidemicModel":
        from doseplan.abm.model import EpidemicModel

        return EpidemicModel(self._batch(policy, replicates, worlds, is_expected=False), self.engine, self.person)

    def _batch(
        self, policy: Policy, replicates: Replicates, worlds: list[PreparedScenario], is_expected: bool
    ) -> Batch:
        controller = policy.start(self._truth(replicates) if sees_truth(policy) else self.assumed)
        tally = None if self._central.effects.reports_exactly else self.estimator
        deciding = Deciding(controller, takes_batches(policy), tally, self.assumed_start)
        return Batch(replicates, worlds, deciding, is_expected)

    def _numbered(self, replicates: Iterable[int], mirrored: bool) -> Replicates:
        numbers = tuple(map(int, replicates))
        return Replicates(self.seed, numbers, (True,) * len(numbers) if mirrored else ())

    def _worlds(self, replicates: Replicates) -> list[PreparedScenario]:
        """Return each replicate's true scenario, prepared for runs."""
        if not self.behaviour.uncertain:
            return [self._central] * len(replicates)
        if self._latest is None or self._latest[0] != replicates:
            scenarios = true_scenarios(self.scenario, self.behaviour.uncertain, replicates)
            self._latest = replicates, [self._prepared(each, self._central) for each in scenarios]
        return self._latest[1]

    def _truth(self, replicate: Replicates, balanced: bool = False) -> Scenario:
        uncertain = self.behaviour.uncertain
        (scenario,) = true_scenarios(self.scenario, uncertain, replicate) if uncertain else [self.scenario]
        effects = BehaviourEffects(self.behaviour, equations_of(scenario))
        luck = partial(replicate.shared_luck, self._central.region_names, balanced=balanced)
        return drifted(scenario, effects.forecast_errors(luck)[0], effects.starting_errors(luck)[0])

    def check_memory(self, workers: int) -> None:
        """Raise an `InputError` if `workers` simultaneous runs would not fit in the free memory."""
        needed = workers * self.agents * _BYTES_PER_AGENT[self.engine]
        if needed and needed > (free := free_bytes()):
            raise InputError(
                f"agents: {self.agents:,} agents on engine={self.engine} with workers={workers} need about "
                f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; engine=counts takes any population"
            )

    @cached_property
    def estimator(self) -> Tally:
        """What turns late or incomplete case reports into the compartments that a policy sees."""
        return Tally(equations_of(self.assumed), self._central.effects.mean_reported_share)

    @cached_property
    def _central(self) -> PreparedScenario:
        """The scenario as it was given, without draws of the uncertain inputs, prepared for runs."""
        return self._prepared(self.scenario)

    def _follow_edits(self) -> None:
        """Check the settings and reset what is derived from them, at first and after an edit to a mapping in them."""
        if (contents := contents_of(self.scenario, self.assumed, self.behaviour)) == self._contents:
            return
        for name in _DERIVED:
            vars(self).pop(name, None)
        self.population = float(equations_of(self.scenario).population.sum())
        self.assumed_start = equations_of(self.assumed).start
        self._latest = None
        self._check()
        self._contents = contents

    def _prepared(self, scenario: Scenario, central: PreparedScenario | None = None) -> PreparedScenario:
        traits = self._person.traits if self._person else ()
        return PreparedScenario(scenario, self.behaviour, self.agents, self.steps_per_day, traits, central)

    def _check(self) -> None:
        if (person := self._person) is not None:
            from doseplan.abm.person import Person

            if not (isinstance(person, type) and issubclass(person, Person)):
                raise InputError(f"person: {person!r} is not a subclass of doseplan.Person")
            if person is not Person and self.engine != "mesa":
                raise InputError(f"person: engine={self.engine} cannot run {person.__name__}; use engine=mesa")
        if (days := self.scenario.decision_days) and not days.is_integer():
            raise InputError(f"scenario.decision_days: a replay needs whole days, not {days:g}")
        true, assumed = equations_of(self.scenario), equations_of(self.assumed)
        if any(getattr(true, part) != getattr(assumed, part) for part in ("strata", "treatments", "compartments")):
            raise InputError("the assumed scenario must have the true one's regions, groups, treatments and stages")
        self.check_memory(workers=1)
        if self.agents > _DEFAULT_AGENTS["counts"]:
            raise InputError(f"agents: at most {_DEFAULT_AGENTS['counts']:,}")
        cohorts = len(self._central.chain.compartment)
        if self.engine == "compiled" and (cohorts > MOST_COHORTS or self.agents >= MOST_AGENTS):
            raise InputError(
                f"engine=compiled cannot hold {self.agents:,} agents in {cohorts:,} cohorts; use engine=counts"
            )
        check_uncertain(self.scenario, self.behaviour.uncertain)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED} | {"_latest": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An unpickled copy's `contents_of` can differ from the original's. Recording it afresh spares a worker from
        # taking that for an edit and checking everything again.
        vars(self).update(state, _contents=contents_of(state["scenario"], state["assumed"], state["behaviour"]))


def _batches(worlds: list[PreparedScenario], together: bool) -> list[slice]:
    """Return the stretches of replicates that can be stepped together: those whose worlds allow it, or each alone."""
    if not together or len(worlds) == 1:
        return [slice(row, row + 1) for row in range(len(worlds))]
    lengths = (len(list(alike)) for _, alike in itertools.groupby(worlds, lambda world: world.batch_key))
    return list(itertools.starmap(slice, itertools.pairwise(itertools.accumulate(lengths, initial=0))))


def _whole(key: str, value: Any, least: int) -> int:
    """Return the value of the setting `key` as an int, or raise an `InputError` unless it is whole and >= `least`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer() and value >= least):
        raise InputError(f"{key}: must be a whole number of {least} or more, not {value!r}")
    return int(value)
