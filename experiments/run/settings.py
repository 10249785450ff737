"""The settings that every study shares. docs/reference/configuration.md explains each."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from doseplan.control.settings import Planner, ReplanSettings, RingSettings, RobustSettings, Solver
from doseplan.messages import ENGLISH, languages
from doseplan.scenario.schema import Amount, Count, Positive, Settings, Whole


class Setup(Settings):
    """How policies are planned, replayed and judged."""

    baseline: str = "pro_rata"
    candidates: tuple[str, ...] | None = None
    """Built-in policies that a recommendation weighs too. They are replayed only if that could change it."""
    request: str | None = None
    """The list of campaigns that the request is written for. By default it is the advised one."""
    previous: str | None = None
    """The results folder of an earlier list of campaigns, with which this one is compared."""
    planner: Planner = Field(default_factory=Planner)
    solver: Solver = Field(default_factory=Solver)
    robust: RobustSettings = Field(default_factory=RobustSettings)
    replan: ReplanSettings = Field(default_factory=ReplanSettings)
    ring: RingSettings = Field(default_factory=RingSettings)
    engine: Literal["mesa", "compiled", "counts"] | None = None
    agents: Count | None = None
    steps_per_day: Count | None = Field(default=None, le=1000)
    replicates: Count = 100
    precision: Positive | None = None
    max_replicates: Count = 10_000
    seed: Whole = 0
    negligible_pct: Amount = 0.0
    trajectories: Whole | None = None
    workers: Count | None = None
    shards: Count = 1
    shard: Whole = 0
    cache: str | None = None
    language: str = ENGLISH

    @field_validator("language")
    @classmethod
    def _is_spoken(cls, code: str) -> str:
        if code not in languages():
            raise ValueError(f"must be {' or '.join(languages())}, not '{code}'")
        return code

    @field_validator("planner", "solver", mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        """Accept a bare name, as in `solver=casadi`, as short for `solver.name=casadi`."""
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.shard >= self.shards:
            raise ValueError(f"shard: must be from 0 to shards - 1 = {self.shards - 1}, not {self.shard}")
        if self.shards > self.replicates:
            raise ValueError(f"shards: {self.shards} shards are more than the {self.replicates} replicates")
        if self.shards > 1 and self.precision:
            raise ValueError("precision: cannot be used with shards, which do not see each other's replicates")
        if self.precision and self.replicates > self.max_replicates:
            raise ValueError("max_replicates: must be at least replicates, with which precision starts")
        return self
