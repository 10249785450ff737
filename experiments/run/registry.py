"""What each name in `policies=[...]` means.

A new rule goes into `RULES` in control/rules.py, and any other built-in policy into `POLICIES` here.
The policies that need CasADi or Pyomo import them only when they are named, since those take a second to load.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from doseplan.control.campaigns.best import BestList
from doseplan.control.campaigns.lists import ListMaker, RankedList
from doseplan.control.hotspots import Hotspots
from doseplan.control.plan import OPTIMAL
from doseplan.control.ring import Ring
from doseplan.control.rules import RULES, SCHEDULES, OldestFirst, default_baseline
from doseplan.errors import InputError, suggest
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.worlds import check_worlds, planning_worlds, transmission_sd
from doseplan.experiments.store.plans import PlanRequest, cache_folder
from doseplan.messages import note
from doseplan.model.equations import Scenario, equations_of
from doseplan.presets import override
from doseplan.simulate.policy import Policy, sees_truth
from doseplan.simulate.policy_traits import PolicyTraits, optimised, traits_of

if TYPE_CHECKING:
    from doseplan.country.source import Source


class Target(NamedTuple):
    """What a policy is made for. Its scenario may differ from the experiment's, as it does at a past date."""

    experiment: Experiment
    scenario: Scenario
    source: "Source | None" = None
    """The tables behind that scenario, if they are not the experiment's."""


class ListRequest(NamedTuple):
    """A list of campaigns that is yet to be chosen."""

    maker: ListMaker
    scenario: Scenario

    def solve(self) -> Policy:
        """Return the list."""
        return self.maker.list_for(self.scenario)


def _runs_anywhere(name: str, experiment: Experiment) -> None:
    """Accept every scenario."""


@dataclass(frozen=True)
class Planned:
    """A policy whose whole timetable is solved before the run, once, through the cache of plans."""

    request: Callable[[Target], PlanRequest]
    traits: PolicyTraits
    check: Callable[[str, Experiment], None] = _runs_anywhere
    """It raises `InputError` if the policy of that name cannot run in the experiment."""


@dataclass(frozen=True)
class Ready:
    """A policy that needs no plan in advance. `make` is it or else builds it, and `check` is as in `Planned`."""

    make: Policy | Callable[[Target], Policy]
    check: Callable[[str, Experiment], None] = _runs_anywhere


def plan_request(target: Target, *, ad_hoc: bool = False) -> PlanRequest:
    """Return the request for the scenario's optimum, with the experiment's planner and solver."""
    return PlanRequest(target.scenario, ad_hoc, target.experiment.setup.planner, target.experiment.setup.solver)


def _optimal_ages(target: Target) -> PlanRequest:
    """Return the request for a plan that chooses only among groups, with every region held at pro rata."""
    return plan_request(target._replace(scenario=override(target.scenario, {"limits": {"floor": 1, "ceiling": 1}})))


def _robust(target: Target) -> PlanRequest:
    worlds = planning_worlds(replace(target.experiment, scenario=target.scenario))
    return replace(plan_request(target), robust=target.experiment.setup.robust, worlds=worlds)


def _with_lockdown(kind: str, target: Target) -> PlanRequest:
    """Return the request for a plan whose solver starts from a "light" or a "hard" lockdown."""
    request = plan_request(target)
    return replace(request, planner=request.planner.model_copy(update={"lockdown": kind}))


def _replan(target: Target) -> Policy:
    from doseplan.control.policies.replan import Replan

    setup = target.experiment.setup
    return Replan(transmission_sd(target.experiment), setup.planner, setup.solver)


def _hindsight(target: Target) -> Policy:
    from doseplan.control.policies.replan import Hindsight

    return Hindsight(target.experiment.setup.planner, target.experiment.setup.solver)


def _ring(target: Target) -> Policy:
    settings, rules = target.experiment.setup.ring, [*RULES, *SCHEDULES, "oldest_first", "hotspots"]
    if (rest := settings.rest or default_baseline(target.scenario)) not in rules:
        raise InputError(f"ring.rest: unknown rule '{rest}'; {suggest(rest, rules)}")
    return Ring(ready_policy(rest, target), **settings.model_dump(exclude={"rest"}))


def _knapsack(target: Target) -> Policy:
    from doseplan.control.policies.knapsack import Knapsack

    return Knapsack()


def _marginal_transfer(target: Target) -> Policy:
    from doseplan.control.policies.transfer import MarginalTransfer

    policy = MarginalTransfer(target.experiment.setup.seed)
    # Its search runs here once, and not again in every worker.
    policy.start(target.scenario)
    return policy


def _can_start(name: str, experiment: Experiment) -> None:
    """Start the policy once, so that it raises its own error if the scenario does not suit it."""
    ready_policy(name, Target(experiment, experiment.scenario)).start(experiment.scenario)


def _needs(what: str, is_met: Callable[[Scenario], object]) -> Callable[[str, Experiment], None]:
    """Return a check that refuses a scenario which lacks `what` a policy needs."""

    def check(name: str, experiment: Experiment) -> None:
        if not is_met(experiment.scenario):
            raise InputError(f"policies: '{name}' needs {what}")

    return check


def _needs_running_supply(name: str, experiment: Experiment) -> None:
    from doseplan.control.gradient.planner import check_for_gradient

    check_for_gradient(equations_of(experiment.scenario), f"policies: '{name}'")


def _needs_valid_worlds(name: str, experiment: Experiment) -> None:
    _needs_running_supply(name, experiment)
    check_worlds(experiment)


_needs_weekly_vaccine = _needs("a vaccine, and decision_days such as 7", lambda it: it.vaccines and it.decision_days)
_needs_lockdown = _needs("a scenario with a lockdown", lambda it: it.lockdown)
_needs_campaigns = _needs("a list of campaigns to choose; set scenario.campaigns=true", lambda it: it.campaigns)
_needs_stockpile = _needs(
    "a stockpile to split; set vaccine.stockpile", lambda it: any(each.stockpile for each in it.treatments.values())
)

LISTS: dict[str, ListMaker] = {
    "optimal": BestList(),
    "hindsight": BestList(sees_truth=True),
    "hotspots": RankedList("hotspots"),
    "attack_rate": RankedList("attack_rate"),
    "threshold": RankedList("threshold"),
}
"""What names mean in a scenario with campaigns. There, the only others that can be used are the plain rules."""

POLICIES: dict[str, Planned | Ready] = {
    "optimal": Planned(plan_request, OPTIMAL),
    "ad_hoc": Planned(
        partial(plan_request, ad_hoc=True),
        optimised(note("the best timetable that sends no place more than its pro rata share")),
    ),
    "optimal_ages": Planned(
        _optimal_ages,
        optimised(
            note("a timetable that shares doses between regions by population, and optimises which ages get them")
        ),
        _needs_weekly_vaccine,
    ),
    "robust": Planned(
        _robust,
        optimised(note("a timetable that is optimised for several possible worlds at once")),
        _needs_valid_worlds,
    ),
    "light_lockdown": Planned(
        partial(_with_lockdown, "light"), optimised(note("the best plan with a light lockdown")), _needs_lockdown
    ),
    "hard_lockdown": Planned(
        partial(_with_lockdown, "hard"), optimised(note("the best plan with a hard lockdown")), _needs_lockdown
    ),
    "replan": Ready(_replan, _needs_running_supply),
    "hindsight": Ready(_hindsight, _needs_running_supply),
    **{name: Ready(rule) for name, rule in RULES.items()},
    **{name: Ready(rule, _can_start) for name, rule in SCHEDULES.items()},
    "oldest_first": Ready(OldestFirst(), _can_start),
    "hotspots": Ready(Hotspots()),
    **{name: Ready(LISTS[name], _needs_campaigns) for name in ("attack_rate", "threshold")},
    "ring": Ready(_ring, _can_start),
    "knapsack": Ready(_knapsack, _can_start),
    "marginal_transfer": Ready(_marginal_transfer, _needs_stockpile),
    "delivered": Ready(lambda target: target.experiment.delivered(target.source), _can_start),
}


def list_maker(policy: Policy | str, scenario: Scenario) -> ListMaker | None:
    """Return what makes the list of campaigns that a name or a policy stands for, or None if it stands for none."""
    found = LISTS.get(policy) if isinstance(policy, str) and scenario.campaigns else policy
    return found if isinstance(found, ListMaker) else None


def check_name(name: str, experiment: Experiment) -> None:
    """Raise `InputError` unless a built-in policy has this name, and can run in the experiment."""
    if name not in POLICIES:
        raise InputError(f"policies: unknown policy '{name}'; {suggest(name, POLICIES)}")
    if not experiment.scenario.campaigns or name in (*RULES, *SCHEDULES):
        POLICIES[name].check(name, experiment)
    elif name not in LISTS:
        raise InputError(f"policies: '{name}' cannot be used with campaigns; choose from {', '.join(LISTS)}")


def is_planned(policy: Policy | str) -> bool:
    """Return whether a policy is the name of one whose timetable is solved before the run."""
    return isinstance(policy, str) and isinstance(POLICIES.get(policy), Planned)


def traits_in(experiment: Experiment) -> dict[str, PolicyTraits]:
    """Return the traits of each of the experiment's candidates. A name has those of the object that it stands for."""
    found, scenario = {}, experiment.scenario
    for name, given in experiment.candidates.items():
        kind = list_maker(given, scenario) or given
        if isinstance(kind, str) and isinstance(entry := POLICIES[kind], Planned):
            found[name] = entry.traits
        else:
            found[name] = traits_of(ready_policy(kind, Target(experiment, scenario)), scenario)
        if kind == "delivered":
            found[name] = replace(found[name], meaning=note("what was really delivered, by your table"))
    return found


def ready_policy(policy: Policy | str, target: Target) -> Policy:
    """Return the policy of a name that is not planned in advance. A policy object is returned as it is."""
    if not isinstance(policy, str):
        return policy
    entry = POLICIES[policy]
    assert isinstance(entry, Ready)
    return entry.make(target) if callable(entry.make) else entry.make


def request_for(
    policy: Policy | str, target: Target, *, values_doses: bool = True
) -> PlanRequest | ListRequest | Policy:
    """Return what must be solved before a policy can run, or else the policy itself.

    A list that sees the truth is chosen anew in each run, so it is ready as it is.
    """
    if maker := list_maker(policy, target.scenario):
        return maker if sees_truth(maker) else ListRequest(maker, target.scenario)
    if isinstance(policy, str) and isinstance(entry := POLICIES[policy], Planned):
        return replace(entry.request(target), values_doses=values_doses)
    return ready_policy(policy, target)


def made_for(policy: Policy | str, target: Target) -> Policy:
    """Solve a policy's request here and now, for a check that needs neither its dose values nor a stored copy."""
    found = request_for(policy, target, values_doses=False)
    if isinstance(found, PlanRequest):
        return found.solve(cache_folder(target.experiment.setup.cache))
    return found.solve() if isinstance(found, ListRequest) else found
