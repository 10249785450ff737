"""An experiment: a study together with its scenario, behaviour, policies and settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from doseplan.errors import InputError
from doseplan.experiments.run.own_policies import describe, describe_code
from doseplan.experiments.run.settings import Setup
from doseplan.experiments.store.fingerprints import code_hash, hash_of
from doseplan.experiments.store.manifest import Manifest
from doseplan.model.equations import Scenario
from doseplan.scenario.behaviour import OF_INDIVIDUALS, Behaviour, follows_cases, is_of_individuals
from doseplan.scenario.dotted import flatten
from doseplan.scenario.schema import Settings
from doseplan.simulate.policy import Policy, tracing_of

if TYPE_CHECKING:
    from doseplan.abm.engines.run import Engine
    from doseplan.abm.replay import Replay
    from doseplan.abm.uncertain_inputs import UncertainInputs
    from doseplan.country.source import Source


class StudySettings(Settings):
    """What an experiment needs to know of its study. The fields of a subclass are the keys under `study.`."""

    main_table: ClassVar[str]
    """The table that `study=collect` joins over a sweep."""
    replays: ClassVar[bool] = False
    """Whether it replays policies on agents."""
    default_start: ClassVar[str | None] = None
    """The start date of a folder's scenario, unless the command gives one, or scenario.yaml one that still holds."""
    uses_scenario: ClassVar[bool] = True
    """Whether the study is about the experiment's scenario, so that its report lists that scenario's settings."""
    gives_doses: ClassVar[bool] = True
    """Whether any dose is given in it. If none is, a folder needs no supply, and is asked no question."""
    takes_campaigns: ClassVar[bool] = False
    """Whether its answer holds where the decision is a list of campaigns."""
    advises: ClassVar[bool] = False
    """Whether its answer is the decision: which of all the candidates to use."""
    decides_first: ClassVar[bool] = False
    """Whether, for a folder of tables, it makes that decision before it turns to its own question."""

    @classmethod
    def own_policies(cls, scenario: Scenario, usual: tuple[str, ...]) -> tuple[str, ...]:
        """Return the policies for a user who lists none, given the `usual` ones for the scenario."""
        return usual

    def input_files(self) -> list[Path]:
        """Return the study's `file`, if it has that key, so that its hash goes into the manifest."""
        return [Path(file).expanduser()] if (file := getattr(self, "file", None)) else []

    def own_worlds(self) -> list[Mapping[str, Any]]:
        """Return the overrides of each world that the study names, which a robust plan then allows for."""
        return []

    def varied_keys(self) -> list[str]:
        """Return the dotted keys that the study changes from one replay to another."""
        return [key for world in self.own_worlds() for key in flatten(world)]


@dataclass(frozen=True)
class Experiment:
    """Everything that the user has asked for.

    Attributes:
        study_name: The study's name, as in `study=`.
        study: The study, with its own settings.
        scenario: The scenario that policies are made for.
        behaviour: How people and institutions act in a replay.
        policies: The policies by name. Each is a policy object or the name of a built-in policy.
        setup: The settings that every study shares.
        person: The user's subclass of `Person`, if there is one.
        origin: The manifest's entries on where the run came from: the command, the config and the input files' hashes.
        source: The tables that the scenario was estimated from, if it was.
    """

    study_name: str
    study: StudySettings
    scenario: Scenario
    behaviour: Behaviour
    policies: Mapping[str, Policy | str]
    setup: Setup
    person: type | None = None
    origin: Manifest = field(default_factory=lambda: Manifest())
    source: "Source | None" = None

    @property
    def focus(self) -> str:
        """The first listed policy that is not the baseline. A run that decides examines its advised policy instead."""
        return next((name for name in self.policies if name != self.setup.baseline), self.setup.baseline)

    @property
    def decides(self) -> bool:
        """Whether the run makes a decision."""
        return self.study.advises or (self.study.decides_first and self.source is not None)

    @property
    def replays(self) -> bool:
        """Whether policies are replayed on agents. A folder's decision always needs that."""
        return self.study.replays or (self.source is not None and self.decides)

    @property
    def engine(self) -> "Engine":
        """The engine. By default it is `counts` wherever that can do the work, since it simulates everyone."""
        return self.setup.engine or ("compiled" if self.needs_individuals else "counts")

    @property
    def candidates(self) -> dict[str, Policy | str]:
        """The policies, and after them any others that the decision weighs."""
        others = self.setup.candidates if self.decides else None
        return {**self.policies, **{name: name for name in others or () if name not in self.policies}}

    @property
    def traces_contacts(self) -> bool:
        """Whether any of the policies is a ring."""
        return any(each == "ring" if isinstance(each, str) else tracing_of(each) for each in self.candidates.values())

    @property
    def needs_individuals(self) -> bool:
        """Whether anything is asked that `engine=counts` cannot hold."""
        is_on = any(name in OF_INDIVIDUALS for name in self.behaviour.active())
        is_varied = any(map(is_of_individuals, self.study.varied_keys()))
        return follows_cases(self.behaviour) or self.traces_contacts or is_on or is_varied

    def uncertain_inputs(self) -> "UncertainInputs":
        """Return the numbers of the scenario that each replicate draws."""
        from doseplan.abm.uncertain_inputs import UncertainInputs

        return UncertainInputs(self.scenario, self.behaviour)

    def delivered(self, source: "Source | None" = None) -> Policy:
        """Return the policy that repeats the real deliveries, from the start date of `source` or of the experiment."""
        from doseplan.country.delivered import delivered_policy

        if (source := source or self.source) is None:
            raise InputError("policies: 'delivered' needs a folder of tables with deliveries; see scenario=folder")
        return delivered_policy(source)

    def replay(self, scenario: Scenario | None = None, behaviour: Behaviour | None = None) -> "Replay":
        """Return a replay with the experiment's settings.

        A `scenario` or a `behaviour` replaces the experiment's as the truth. Policies still believe in the
        experiment's own scenario.
        """
        from doseplan.abm.replay import Replay

        setup = self.setup
        return Replay(
            scenario or self.scenario,
            behaviour or self.behaviour,
            engine=self.engine,
            agents=setup.agents,
            seed=setup.seed,
            # Every world takes the step of the experiment's scenario, which keeps their random draws paired.
            steps_per_day=setup.steps_per_day or self._default_steps_per_day,
            person=self.person,
            assumed=self.scenario,
        )

    @cached_property
    def _default_steps_per_day(self) -> int:
        from doseplan.abm.step_length import default_steps_per_day

        return default_steps_per_day(self.scenario, self.needs_individuals)

    def described(self) -> dict[str, Any]:
        """Return everything that decides the run's numbers, as plain data for the manifest."""
        return {
            "study": {"name": self.study_name, **self.study.model_dump(mode="json")},
            "scenario": self.scenario.model_dump(mode="json"),
            "behaviour": self.behaviour.model_dump(mode="json"),
            "policies": {name: describe(policy) for name, policy in self.policies.items()},
            "person": self.person and describe_code(self.person),
            "setup": self.setup.model_dump(mode="json"),
            "code": code_hash(),
            **({"tables": self.source.described()} if self.source else {}),
            **{
                f"the contents of {file.name}": hash_of(file.read_bytes())
                for file in self.study.input_files()
                if file.is_file()
            },
        }
