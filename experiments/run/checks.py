"""Refusing an experiment that cannot run, before any long work."""

from doseplan.errors import InputError
from doseplan.experiments.analysis.seeding import check_seeding
from doseplan.experiments.run.campaigns import check_campaigns
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.registry import check_name, is_planned, traits_in
from doseplan.simulate.policy import Policy


def check_experiment(experiment: Experiment) -> None:
    """Raise `InputError` for what no study could run with. Each study has checks of its own as well."""
    setup, scenario = experiment.setup, experiment.scenario
    if experiment.source and experiment.source.settings.forecast_only and experiment.study.gives_doses:
        raise InputError(f"scenario.forecast_only: cannot be used with study={experiment.study_name}")
    for name, policy in experiment.candidates.items():
        _check_policy(name, policy, experiment)
    check_campaigns(experiment)
    if experiment.study_name != "stress" and (setup.shards > 1 or setup.precision):
        raise InputError(f"{'precision' if setup.precision else 'shards'}: works with study=stress only")
    can_plan = scenario.treatments or scenario.lockdown or experiment.study_name == "calibrate"
    if not can_plan and any(map(is_planned, experiment.policies.values())):
        raise InputError("scenario: there is nothing to plan; give a vaccine or a drug")
    if experiment.decides and all(each.sees_truth for each in traits_in(experiment).values()):
        raise InputError("policies: all of these see the truth, so none could be followed")
    if experiment.traces_contacts:
        _check_tracing(experiment)
    if experiment.replays:
        replay = experiment.replay()
        replay.check_memory(setup.workers or 1)
        if setup.agents is None:
            check_seeding(scenario, replay.agents, can_count=not experiment.needs_individuals)


def require_two_policies(experiment: Experiment) -> None:
    """Raise `InputError` unless there is a policy to compare with the baseline."""
    if len(experiment.policies) < 2:
        raise InputError(f"policies: give at least one besides the baseline, '{experiment.setup.baseline}'")


def _check_tracing(experiment: Experiment) -> None:
    """Refuse a ring where there is nobody to trace, since it would then be its other rule under a wrong name."""
    if not experiment.replays or experiment.study_name == "backtest":
        raise InputError(f"policies: 'ring' needs a replay of individuals, which study={experiment.study_name} lacks")
    if experiment.setup.engine == "counts":
        from doseplan.abm.runner import cannot_count

        raise InputError(cannot_count("policies: 'ring'"))
    if not (experiment.behaviour.households or experiment.behaviour.network):
        raise InputError("policies: 'ring' needs contacts to trace; set behaviour.households or behaviour.network")


def _check_policy(name: str, policy: Policy | str, experiment: Experiment) -> None:
    """Refuse an unknown name, or an object that is not a policy for this scenario."""
    if not name or not name.isprintable():
        raise InputError(f"policies: {name!r} cannot be a policy's name")
    if isinstance(policy, str):
        check_name(policy, experiment)
    elif isinstance(policy, type) or not isinstance(policy, Policy):
        raise InputError(f"policies: '{name}' is not a policy, which is an object with a start(scenario) method")
    elif not hasattr(policy.start(experiment.scenario), "decide"):
        raise InputError(f"policies: start() of '{name}' must return an object with a decide(observation) method")
