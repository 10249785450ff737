"""The worlds that a scenario might really be: variations on it, named ones, and draws of what is uncertain."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from doseplan.errors import InputError
from doseplan.experiments.run.experiment import Experiment
from doseplan.inputs.samples import read_samples
from doseplan.model.equations import Scenario
from doseplan.presets import override
from doseplan.scenario.behaviour import Behaviour, as_counts_hold, draws_inputs, is_of_individuals
from doseplan.scenario.dotted import flatten, set_dotted
from doseplan.scenario.schema import Number

PUBLISHED_WORLDS = {
    f"{immunity}, {travel}": {"immunity": immunity, "travel": travel}
    for immunity in ("permanent", "six_months")
    for travel in ("compliant", "noncompliant")
}
_FIRST_PLANNING_DRAW = 1 << 40
"""The number of the first draw that a robust plan is made on.

It is far beyond any replicate's number, so that the plan is always scored on draws that it has not seen.
"""
_TRANSMISSION = ("disease.r0", "disease.transmission_per_day")


def named_worlds(experiment: Experiment) -> list[Mapping[str, Any]]:
    """Return the overrides of each world that a robust plan allows for.

    They are `robust.worlds` if that is given, or else the study's own, or else the four of the published problem if
    that is the scenario. Failing those, the only world is the scenario itself, which has no overrides.
    """
    if experiment.setup.robust.worlds is not None:
        return list(experiment.setup.robust.worlds) or [{}]
    if worlds := experiment.study.own_worlds():
        return worlds
    return list(PUBLISHED_WORLDS.values()) if experiment.scenario.preset == "two_jurisdictions" else [{}]


def check_worlds(experiment: Experiment) -> None:
    """Raise `InputError` if the overrides of a named world do not give a valid scenario and behaviour."""
    for changes in named_worlds(experiment):
        try:
            varied(experiment, changes)
        except InputError as error:
            raise InputError(f"robust.worlds: {error}") from None


def planning_worlds(experiment: Experiment) -> tuple[tuple[Scenario, Behaviour], ...]:
    """Return the worlds that a robust plan is solved for.

    If no input is uncertain and there is no ensemble, they are the named worlds. Otherwise they are `robust.draws`
    draws in mirrored pairs, which take the named worlds in turn. The number is rounded up to whole pairs, and to at
    least one pair for each named world. An ensemble's members are shared out among the draws by their size, and each
    draw has the mean of its own, since a plan would chase whichever regions a few single members happen to favour.
    """
    from doseplan.abm.replay import Replay
    from doseplan.abm.replicates import Replicates
    from doseplan.abm.truth import with_future

    worlds = [varied(experiment, changes) for changes in named_worlds(experiment)]
    # The planner knows nothing of individuals.
    worlds = [(scenario, as_counts_hold(behaviour)) for scenario, behaviour in worlds]
    replays = [Replay(*world, engine="counts", seed=experiment.setup.seed) for world in worlds]
    if not any(replay.has_unknown_inputs for replay in replays):
        return tuple(worlds)
    pairs, drawn = max(math.ceil(experiment.setup.robust.draws / 2), len(worlds)), []
    for first, (replay, (_, behaviour)) in enumerate(zip(replays, worlds, strict=True)):
        numbers = _FIRST_PLANNING_DRAW + np.arange(len(range(first, pairs, len(worlds)))).repeat(2)
        runner = replay._runner
        draws = Replicates(replay.seed, tuple(numbers.tolist()), (False, True) * (len(numbers) // 2))
        scenarios = list(runner.inputs.scenarios(draws)) if runner.inputs.keys else [replay.scenario] * len(draws)
        if ensemble := runner.central.ensemble:
            scenarios = list(map(with_future, scenarios, ensemble.by_size(len(draws))))
        drawn += [(each, behaviour) for each in scenarios]
    return tuple(drawn)


def transmission_sd(experiment: Experiment) -> float:
    """Return the standard deviation of the logarithm of transmission that `replan` is to assume.

    It is `replan.transmission_sd` if that is given, or else the widest spread of transmission among the uncertain
    inputs, or else zero.
    """
    if (given := experiment.setup.replan.transmission_sd) is not None:
        return given
    # The 16% and 84% quantiles of a normal distribution are one standard deviation either side of its median, and a
    # small relative spread is about the spread of the logarithm.
    behaviour, levels = experiment.behaviour, np.array([0.16, 0.5, 0.84])
    quantiles = {key: each.quantiles(levels) for key, each in behaviour.uncertain.items()}
    if behaviour.samples:
        samples = read_samples(behaviour.samples)
        quantiles |= dict(zip(samples.keys, np.quantile(samples.values, levels, axis=0).T, strict=True))
    spreads = (
        float((high - low) / (2 * median))
        for key, (low, median, high) in quantiles.items()
        if key.startswith(_TRANSMISSION) and median > 0
    )
    return max(spreads, default=0.0)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("must be [low,high], with low below high")
    return ends


Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]


def varied(experiment: Experiment, changes: Mapping[str, Any]) -> tuple[Scenario, Behaviour]:
    """Return the experiment's scenario and behaviour, with keys changed as on the command line.

    A key that does not start with `behaviour.` is the scenario's, with or without `scenario.` before it.
    """
    of_scenario = {}
    behaviour = experiment.behaviour.model_dump()
    for key, value in flatten(changes).items():
        if key.startswith("behaviour."):
            set_dotted(behaviour, key.removeprefix("behaviour."), value, Behaviour)
        else:
            of_scenario[key.removeprefix("scenario.")] = value
    scenario = override(experiment.scenario, of_scenario) if of_scenario else experiment.scenario
    return scenario, Behaviour.parse(behaviour, "behaviour.")


def check_variation(experiment: Experiment, changes: Mapping[str, Any]) -> None:
    """Refuse changes that could not be replayed."""
    experiment.replay(*varied(experiment, changes))


def check_ranges(experiment: Experiment, ranges: Mapping[str, tuple[Any, Any]]) -> None:
    """Refuse ranges whose ends could not be replayed, or that would undo each other.

    Close contacts and dispersion limit each other, so their ends are tried in every combination.
    """
    keys = list(filter(is_of_individuals, ranges))
    corners = itertools.product(*(ranges[key] for key in keys)) if len(keys) > 1 else ()
    check_apart(experiment, ranges)
    for end in (0, 1):
        check_variation(experiment, {key: ends[end] for key, ends in ranges.items()})
    for levels in corners:
        check_variation(experiment, dict(zip(keys, levels, strict=True)))


def centred(experiment: Experiment) -> Scenario:
    """Return the scenario that plans are made on, with each uncertain input at its centre."""
    if not draws_inputs(experiment.behaviour):
        return experiment.scenario
    inputs = experiment.uncertain_inputs()
    inputs.check()
    return override(experiment.scenario, inputs.centre())


def check_apart(experiment: Experiment, ranges: Mapping[str, tuple[Any, Any]]) -> None:
    """Refuse a key that sets the same number as another key or as an uncertain input, since one would undo the other.

    `ranges` holds the two ends of each key that a study varies. Different keys can reach the same number, as a preset's
    shorthand does, so each is tried at two values to see which of the scenario's fields it moves.
    """
    drawn = experiment.uncertain_inputs().ranges()
    owners: dict[str, str] = {}
    for label, (key, *levels) in (drawn | {key: (key, *ends) for key, ends in ranges.items()}).items():
        first, second = (flatten(varied(experiment, {key: level})[0].model_dump(), to_leaves=True) for level in levels)
        moved = [field for field in first | second if first.get(field) != second.get(field)]
        for field, other in itertools.product(moved, owners):
            if f"{field}.".startswith(f"{other}.") or other.startswith(f"{field}."):
                raise InputError(f"{label} and {owners[other]} both set scenario.{field}; keep one of them")
        owners |= dict.fromkeys(moved, label)
