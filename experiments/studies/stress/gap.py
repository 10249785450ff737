"""Why the replay's gain differs from the equations': the gap, split by cause.

Each behaviour's part comes from expected-value runs, which have no individual chance to blur it. Where a behaviour is
itself a matter of luck, every arm meets the same Latin hypercubes of it, so that little noise is left in a difference.
What only individuals can show comes from replays of agents with it and without it, on the same luck.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from doseplan.abm.engines.run import Engine
from doseplan.abm.replay import Replay
from doseplan.control.ring import Ring
from doseplan.experiments.analysis.statistics import influence_pct, interval
from doseplan.experiments.analysis.tables import by_policy
from doseplan.experiments.run.arms import BLOCK_RUNS, LUCK_DRIVEN, World, has_many_strata
from doseplan.experiments.run.evaluation import saved_runs
from doseplan.experiments.store.fingerprints import hash_of
from doseplan.experiments.store.parts import Parts
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.model.equations import Scenario
from doseplan.scenario.behaviour import OF_INDIVIDUALS, Behaviour, at_work
from doseplan.scenario.schema import Floats
from doseplan.simulate.policy import Policy, takes_batches, tracing_of

CHANCE, INTERACTION, SAMPLING_ERROR = "chance", "interaction", "sampling_error"
_NO_BEHAVIOUR, _ALL_BEHAVIOURS = "no-behaviour", "all-behaviours"
_RUNS_FOR_MANY_STRATA, _STRATA_IN_A_BLOCK = (2, 8), 1000
"""The fewest and most runs in a block where they cost more, and the strata that it holds in all between those. The
luck of many regions averages out."""
_FEW_RUNS = 5
"""The runs in a block for a policy that takes replicates one by one, and the fewest runs of chance per block."""
_AGENTS_OF_CHANCE = 48_000_000
"""The runs of chance hold about this many agents in all for each block, since chance shrinks as agents are added."""
_REPLAYS_PER_BLOCK = 2
_TRACED = "traced"


class _OfAgents(NamedTuple):
    """An arm of individual agents: the behaviours that are on in it, and whether a ring's contacts are traced."""

    behaviours: tuple[str, ...] = ()
    is_traced: bool = False

    @property
    def name(self) -> str:
        return "-".join(["agents", *self.behaviours, *[_TRACED] * self.is_traced])


def _of_individuals(scenario: Scenario, behaviour: Behaviour, traces: bool) -> dict[str, tuple[_OfAgents, _OfAgents]]:
    """Return, for each cause that needs individuals, the arm with it and the arm without it.

    If a policy traces contacts, all causes do: each other behaviour is then added to the contacts and their tracing.
    """
    active = at_work(scenario, behaviour)
    contacts = tuple(name for name in ("households", "network") if getattr(behaviour, name))
    causes = {name: (_OfAgents((name,)), _OfAgents()) for name in contacts if name in active}
    if traces:
        causes["tracing"] = _OfAgents(contacts, True), _OfAgents(contacts)
    for name in active:
        if name not in causes and (traces or name in OF_INDIVIDUALS):
            given = contacts if traces else ()
            if name == "clustering":
                given = (*contacts, *(each for each in ("refusal", "rule_breakers") if each in active))
            causes[name] = _OfAgents((*given, name), traces), _OfAgents(given, traces)
    return causes


def arm_of(policy: str, cause: str) -> str:
    """Return the name under which the runs of one of the `gap_arms` are saved, for the gap of a policy."""
    return f"{cause}-{hash_of(policy)[:8]}"


def gap_arms(main: Replay, pair: Mapping[str, Policy], blocks: int, has_person: bool) -> dict[str, tuple[World, int]]:
    """Return the arms that split the gap between two policies, each with its number of replicates.

    There are none if chance is the only possible cause.
    """
    individual = _of_individuals(main.scenario, main.behaviour, any(map(tracing_of, pair.values())))
    active = [name for name in at_work(main.scenario, main.behaviour) if name not in individual]
    if not (blocks and (active or individual or has_person)):
        return {}
    traced, pair = pair, {name: each.rest if isinstance(each, Ring) else each for name, each in pair.items()}
    settings: dict[str, Any] = {"agents": main.agents, "seed": main.seed, "steps_per_day": main.steps_per_day}
    is_quick = all(map(takes_batches, pair.values()))
    block = BLOCK_RUNS if is_quick else _FEW_RUNS
    if has_many_strata(main):
        block = min(block, int(np.clip(_STRATA_IN_A_BLOCK // len(main.scenario.strata), *_RUNS_FOR_MANY_STRATA)))

    def replay(*names: str, engine: Engine = "counts") -> Replay:
        behaviour = main.behaviour.only(*names).model_copy(update={"record_infectors": False})
        return Replay(main.scenario, behaviour, engine=engine, **settings)

    def expected(*names: str) -> tuple[World, int]:
        if LUCK_DRIVEN.isdisjoint(names):
            return World(replay(*names), pair, by_region=False, runs="expected"), 1
        return World(replay(*names), pair, by_region=False, runs="expected", block=block), blocks

    # `counts` has the same distribution as individual agents, at a fraction of the cost.
    runs = max(_AGENTS_OF_CHANCE // max(main.agents, 1_000_000) * is_quick, min(_FEW_RUNS, block))
    arms = {_ALL_BEHAVIOURS: expected(*active), CHANCE: (World(replay(), pair, by_region=False), runs * blocks)}
    for arm in dict.fromkeys(arm for both in individual.values() for arm in both):
        own = World(replay(*arm.behaviours, engine="compiled"), traced if arm.is_traced else pair, by_region=False)
        arms[arm.name] = own, _REPLAYS_PER_BLOCK * blocks
    return arms | {name: expected(name) for name in active} | {_NO_BEHAVIOUR: expected()}


def gap_rows(results: StoredRun, parts: Parts) -> list[dict[str, Any]]:
    """Return rows that split the gap of the examined policy by cause, in percentage points of gain.

    The rows add up to the replay's gain minus the equations'. There are none if the policy is not listed, if either
    gain is undefined, or if an arm has no replicates.
    """
    manifest, scenario = results.manifest, results.scenario
    policy, baseline, metric = manifest["focus"], manifest["experiment"]["setup"]["baseline"], scenario.objective
    behaviour, suffix = Behaviour.parse(manifest["experiment"]["behaviour"]), arm_of(policy, "")
    replicates = {
        arm.removesuffix(suffix): count for arm, count in manifest["gap_replicates"].items() if arm.endswith(suffix)
    }
    main = results["comparison"].filter(policy=policy, metric=metric).row(0, named=True)
    if policy not in manifest["experiment"]["policies"] or None in (main["gain_pct"], main["deterministic_gain_pct"]):
        return []
    total = main["gain_pct"] - main["deterministic_gain_pct"]
    own_half_width = np.nan if main["ci_high"] is None else main["ci_high"] - main["gain_pct"]

    def row(source: str, change: float, half_width: float) -> dict[str, Any]:
        labels = {"policy": policy, "metric": metric, "source": source}
        return labels | {"change_pct": change, "ci_low": change - half_width, "ci_high": change + half_width}

    def gains(arm: str) -> Floats:
        """Return a value for each replicate of an arm, whose mean is the gain in percent and whose spread its error."""
        values = by_policy(saved_runs(parts, arm + suffix, replicates[arm]).totals(), metric)
        return influence_pct(values[baseline], values[policy])

    if not replicates:
        return [row(CHANCE, total, own_half_width)]
    if not all(any(each < count for each in parts.done(arm + suffix)) for arm, count in replicates.items()):
        return []
    active, without = at_work(scenario, behaviour), gains(_NO_BEHAVIOUR)
    individual = _of_individuals(scenario, behaviour, any(arm.endswith(_TRACED) for arm in replicates))
    alone = {name: gains(name) - without for name in active if name not in individual}
    changes = {
        CHANCE: gains(CHANCE) - main["deterministic_gain_pct"],
        **alone,
        **{name: gains(having.name) - gains(lacking.name) for name, (having, lacking) in individual.items()},
        INTERACTION: gains(_ALL_BEHAVIOURS) - without - sum(alone.values()),
    }
    uncertain = {CHANCE, *LUCK_DRIVEN, *individual} | ({INTERACTION} if LUCK_DRIVEN.intersection(active) else set())
    widths = {name: _half_width(values) if name in uncertain else 0.0 for name, values in changes.items()}
    # What is left is the error of the replay's own estimate, and of the others. Its interval should hold 0.
    rest = total - sum(float(values.mean()) for values in changes.values())
    errors = [own_half_width, *widths.values()]
    rows = [row(name, float(values.mean()), widths[name]) for name, values in changes.items()]
    if results.manifest["experiment"]["person"] or individual:
        # Only the replay itself has all the behaviours together, so their interaction cannot be told from the rest.
        return [*rows[:-1], row(INTERACTION, rows[-1]["change_pct"] + rest, float(np.linalg.norm(errors)))]
    return [*rows, row(SAMPLING_ERROR, rest, float(np.linalg.norm(errors)))]


def _half_width(values: Floats) -> float:
    return interval(0, values.std(ddof=1) / np.sqrt(len(values)), len(values) - 1)[1] if len(values) > 1 else np.nan
