"""The functions that run a study from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from doseplan.country.source import separated
from doseplan.experiments.run.default_policies import setup_of, with_defaults
from doseplan.experiments.run.driver import run_experiment
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.results import Results
from doseplan.experiments.run.study import study_type
from doseplan.inputs.behaviours import behaviour as behaviour_preset
from doseplan.model.equations import Scenario
from doseplan.presets import override
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.dotted import paths_as_text
from doseplan.simulate.policy import Policy


def study(
    name: str,
    scenario: Scenario,
    *,
    policies: Sequence[str] | Mapping[str, Policy | str] | None = None,
    behaviour: Behaviour | str = "moderate",
    person: type | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Results:
    """Run a study, as the `doseplan` command does.

    Args:
        name: The study, such as "plan", "stress" or "backtest". docs/how-to/studies.md describes them.
        scenario: The problem to study.
        policies: A list of built-in policies' names, or a mapping from your own names to policy objects or built-in
            names. By default they suit the scenario. The baseline is added if it is left out, and the verdict is about
            the first policy that is not the baseline.
        behaviour: How people and institutions act in a replay: a `Behaviour`, or "none", "moderate" or "severe".
        person: A subclass of `Person` for the agents to be made from. See docs/how-to/python.md.
        folder: Where to keep the results and the report. An interrupted study goes on there where it stopped. Without
            a folder they are kept in a temporary one, for as long as the returned object lives.
        progress: Whether to show progress on standard error.
        **settings: The command's top-level keys, such as `replicates`, and the study's own keys without the `study.`
            before them. docs/reference/configuration.md lists them.

    Returns:
        The study's tables and its verdict.

    Raises:
        InputError: If a name or a setting is not valid, or the folder holds a different experiment.
        SolveError: If a plan cannot be solved.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> results = doseplan.study("plan", scenario, policies=["none"], folder="plan", workers=1)
        >>> results["deterministic"]["policy"].to_list()
        ['none', 'pro_rata']
    """
    kind, settings = study_type(name), paths_as_text(settings)
    options = {key: settings.pop(key) for key in list(settings) if key in kind.model_fields}
    scenario, source = separated(scenario)
    if (objective := settings.pop("objective", None)) is not None:
        source = source and source.with_fields({"objective": objective})
        scenario = source.built.scenario if source else override(scenario, {"objective": objective})
    setup = setup_of(settings)
    named, setup = with_defaults(policies, setup, kind, scenario, bool(source))
    experiment = Experiment(
        study_name=name,
        study=kind.parse(options),
        scenario=scenario,
        behaviour=behaviour_preset(behaviour) if isinstance(behaviour, str) else behaviour,
        policies=named,
        setup=setup,
        person=person,
        origin={"tables_folder": str(source.folder.absolute())} if source else {},
        source=source,
    )
    return run_experiment(experiment, None if folder is None else Path(folder).expanduser(), progress)


def stress(scenario: Scenario, **settings: Any) -> Results:
    """Plan, replay each policy with agents, and give a verdict. This is short for `study("stress", scenario, ...)`.

    Args:
        scenario: The problem to study.
        **settings: Any keyword argument of `study`, such as `policies`, `behaviour`, `replicates` or `folder`.

    Returns:
        The tables and the verdict. The table `comparison` holds each policy's gain over the baseline.

    Raises:
        InputError: If a setting is not valid, or there is no policy besides the baseline.
        SolveError: If a plan cannot be solved.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> settings = {"behaviour": "none", "engine": "counts", "replicates": 3, "workers": 1}
        >>> results = doseplan.stress(scenario, policies=["pro_rata"], baseline="none", folder="stress", **settings)
        >>> len(results["outcomes"])  # One row for each of two policies in each of three replicates.
        6
    """
    return study("stress", scenario, **settings)
