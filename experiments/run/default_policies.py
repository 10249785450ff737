"""Which policies are compared, and with which baseline, where the user does not say."""

from collections.abc import Collection, Mapping
from typing import Any

from doseplan.control.rules import SCHEDULES, default_baseline
from doseplan.errors import InputError, suggest
from doseplan.experiments.decision.shipments import can_be_shipped
from doseplan.experiments.run.experiment import StudySettings
from doseplan.experiments.run.registry import POLICIES
from doseplan.experiments.run.settings import Setup
from doseplan.model.equations import Scenario
from doseplan.simulate.policy import Policy

DEFAULT_POLICIES = ("optimal", "ad_hoc", "pro_rata", "none")
LIST_POLICIES = ("optimal", "hotspots", "attack_rate", "threshold", "none")
_PRESET_POLICIES = {
    "three_populations": ("optimal", "marginal_transfer", "pro_rata", "none"),
    "two_ages": ("optimal", "knapsack", "pro_rata", "none"),
    "lockdown": ("optimal", "light_lockdown", "hard_lockdown", "pro_rata", "none"),
}


def setup_of(settings: Mapping[str, Any]) -> Setup:
    """Return the checked settings. An empty baseline counts as left out, for `with_defaults` to fill in."""
    return Setup.parse({key: value for key, value in settings.items() if key != "baseline" or value})


def with_defaults(
    policies: Any,
    setup: Setup,
    study: type[StudySettings],
    scenario: Scenario,
    has_tables: bool,
    own: Collection[str] = (),
) -> tuple[dict[str, Policy | str], Setup]:
    """Return the policies by name, and the settings, with a default for each of these that the user left out.

    `policies` is a list of names, a mapping, or None. In that case `replan` is weighed too, on a folder of tables.
    `own` holds the names of the user's own policies, any of which may be the baseline.
    """
    if "baseline" not in setup.model_fields_set:
        setup = setup.model_copy(update={"baseline": default_baseline(scenario)})
    if policies is None:
        policies = study.own_policies(scenario, _default_policies(scenario))
        if has_tables and can_be_shipped(scenario) and len(scenario.strata) > 1 and setup.candidates is None:
            setup = setup.model_copy(update={"candidates": ("replan",)})
    return _with_baseline(policies, setup.baseline, own), setup


def _default_policies(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the policies that suit a scenario, for a user who lists none.

    A vaccine with second doses or an order of ages has its own list, and so do a campaign and some of the presets. Any
    other scenario gets `DEFAULT_POLICIES`.
    """
    if scenario.campaigns:
        return LIST_POLICIES
    hotspots = ["hotspots"] if len(scenario.regions) > 1 and scenario.decision_days else []
    if scenario.has_later_doses:
        return ("optimal", *hotspots, *SCHEDULES)
    if default_baseline(scenario) == "oldest_first" and scenario.decision_days:
        return ("optimal", *(["optimal_ages", *hotspots] if hotspots else []), "oldest_first", "pro_rata")
    if any(vaccine.is_campaign for vaccine in scenario.vaccines.values()):
        return ("optimal", *hotspots, "pro_rata", "none")
    if _is_as_published(scenario):
        return _PRESET_POLICIES.get(scenario.preset or "", DEFAULT_POLICIES)
    return DEFAULT_POLICIES


def _is_as_published(scenario: Scenario) -> bool:
    """Return whether the scenario, after any overrides, still has what its preset's own policies need."""
    vaccine = scenario.vaccine
    needs = {"lockdown": scenario.lockdown, "three_populations": vaccine and vaccine.stockpile}
    return bool(needs.get(scenario.preset or "", vaccine))


def _with_baseline(policies: Any, baseline: str, own: Collection[str]) -> dict[str, Policy | str]:
    """Return the policies by name, from a list of names or a mapping, with the baseline added if it is left out."""
    if not isinstance(policies, Mapping):
        if not isinstance(policies, list | tuple) or not all(isinstance(name, str) for name in policies):
            raise InputError(f"policies: must be a list of names such as [optimal,pro_rata], not {policies!r}")
        if len(set(policies)) < len(policies):
            raise InputError(f"policies: '{max(policies, key=policies.count)}' is listed twice")
        policies = {name: name for name in policies}
    known = (*policies, *own, *POLICIES)
    if baseline not in known:
        raise InputError(f"baseline: unknown policy '{baseline}'; {suggest(baseline, known)}")
    return {**policies, baseline: policies.get(baseline, baseline)}
