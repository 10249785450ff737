"""The entry point to the agents for users."""

from doseplan.abm.engines.run import Engine
from doseplan.abm.person import Person
from doseplan.abm.replaying import Replaying
from doseplan.model.equations import Scenario
from doseplan.scenario.behaviour import Behaviour


class Replay(Replaying):
    """Replays policies on agents. Runs with the same seed and replicate meet the same people and the same luck.

    Args:
        scenario: The true scenario.
        behaviour: How people and institutions depart from what the planner assumes. By default they do not.
        engine: How the agents are held: "compiled" for arrays, "mesa" for `Person` objects, or "counts" for counts per
            cohort. All three have the same distribution, but "counts" has no households, networks or superspreaders.
        agents: The total over all regions. By default it is 20,000 for "mesa", a million for "compiled" and everyone
            for "counts", but no more than the population. With your own table of people or network, it becomes the
            nearest number of whole copies of those.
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
        person: type[Person] = Person,
        assumed: Scenario | None = None,
    ) -> None:
        super().__init__(
            scenario,
            behaviour,
            engine=engine,
            agents=agents,
            seed=seed,
            steps_per_day=steps_per_day,
            person=person,
            assumed=assumed,
        )
