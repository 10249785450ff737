"""The true world as a variation on the one that was planned for."""

from collections.abc import Mapping
from typing import Any

from doseplan.experiments.experiment import Experiment
from doseplan.model.behaviour import Behaviour
from doseplan.model.dotted import flatten, set_dotted
from doseplan.model.scenario import Scenario
from doseplan.presets import override


def varied(experiment: Experiment, changes: Mapping[str, Any]) -> tuple[Scenario, Behaviour]:
    """With keys changed as on the command line. A key without `behaviour.` is the scenario's."""
    of_scenario, behaviour = {}, experiment.behaviour.model_dump()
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


def short_name(key: str) -> str:
    """A dotted key in a sentence or on an axis."""
    return key.removeprefix("behaviour.").removeprefix("scenario.")
