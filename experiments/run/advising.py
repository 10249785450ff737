"""Gathers the evidence for a decision, in the same way for every study, and has the decision made."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import polars as pl

from doseplan.control.plan import Plan
from doseplan.control.rules import ProRata
from doseplan.country.assumption import transformed
from doseplan.country.source import Source
from doseplan.errors import InputError, SolveError
from doseplan.experiments.analysis.tables import EQUATIONS, SCENARIO, outcomes_of
from doseplan.experiments.decision.decide import decide
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.decision.shipments import can_be_shipped, shipment_table
from doseplan.experiments.run.arms import World
from doseplan.experiments.run.campaigns import write_campaigns
from doseplan.experiments.run.candidate_replay import replay_candidates
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import direct_runs, health_at_stake, write_equations
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.main_replay import replay_scenario, write_replay
from doseplan.experiments.run.record import record_written_meanwhile
from doseplan.experiments.run.registry import Target, made_for
from doseplan.experiments.store.decision import Decision
from doseplan.messages import say, warning
from doseplan.model.equations import Scenario, equations_of
from doseplan.scenario.schema import Floats
from doseplan.simulate.course import Course
from doseplan.simulate.integrate import integrate, sent_in_first
from doseplan.simulate.policy import Policy
from doseplan.simulate.policy_traits import REPLANNING


def advise(
    context: StudyContext, *, ships_all: bool = False, control_variate: bool = True, trajectories: int | None = None
) -> dict[str, Policy]:
    """Weigh every candidate and store the decision. Return the candidates, ready to run.

    Each is run by the equations. With an engine, the listed policies are also replayed, as is any other that matters.
    A folder adds the record on its own past. With `ships_all`, and always for a folder, each plan's first period with
    doses is scaled to the whole supply. `trajectories` is as in `World`.
    """
    experiment, scenario, source = context.experiment, context.experiment.scenario, context.experiment.source
    is_replayed = experiment.replays and len(experiment.policies) > 1
    with record_written_meanwhile(context, source) if source else contextlib.nullcontext():
        policies = context.policies(experiment.candidates)
        if (ships_all or source) and can_be_shipped(scenario):
            policies |= {
                name: _shipping_all(scenario, each) for name, each in policies.items() if isinstance(each, Plan)
            }
        courses = write_equations(context, policies, daily=is_replayed)
        context.comparisons.add_in_full(Runs.of(SCENARIO, EQUATIONS, outcomes_of(courses)), experiment.setup.baseline)
        for direct in direct_runs(SCENARIO, {name: (scenario, course) for name, course in courses.items()}):
            context.comparisons.add_all_pairs(direct, courses, health_at_stake(scenario, scenario.objective))
        if can_be_shipped(scenario):
            context.folder.write_parquet("all_shipments", _shipments(scenario, policies, courses))
        # Nothing reads the people of each day again, and with many regions they take much memory.
        courses = {name: replace(each, people=each.people[[0, -1]], lagged=None) for name, each in courses.items()}
    if is_replayed:
        listed = {name: policies[name] for name in experiment.policies}
        world = World(experiment.replay(), listed, trajectories=trajectories, in_pairs=True)
        replicates = replay_scenario(context, world, control_variate)
        write_replay(context.folder, context.parts, replicates, context.comparisons)
        replay_candidates(context, policies, replicates)
    decision = decide(context.folder, context.comparisons.table)
    if scenario.campaigns:
        write_campaigns(context, policies, courses, decision)
    elif source and source.cases and source.settings.checks.other_settings:
        _write_doses_moved(context, source, decision, courses[decision.examined])
    return policies


def focus_of(context: StudyContext) -> str:
    """Return the policy for a study to examine. For a folder it is the advised one, if that is listed."""
    experiment, manifest = context.experiment, context.folder.manifest
    names = [experiment.focus]
    if experiment.decides:
        advise(context)
        names = [manifest["focus"], *(each["policy"] for each in manifest["decision"]["standings"]), *names]
    manifest["focus"] = next(
        name for name in names if name in experiment.policies and name != experiment.setup.baseline
    )
    return manifest["focus"]


def _shipping_all(scenario: Scenario, plan: Plan) -> Plan:
    """Return a plan whose first period with doses ships the whole supply, in the shares that were planned.

    `replan` does the same, as shipping only what the forecast needs would waste doses if the epidemic is larger.
    """
    from doseplan.control.gradient.planner import timetable_of, within_the_willing
    from doseplan.control.policies.replan import whole_supply

    equations = equations_of(scenario)
    edges = equations.decision_edges
    supplied, doses = equations.supply.between(edges), plan.timetable.between(edges)
    first = int(supplied.any(axis=1).argmax())
    days = float(np.diff(edges)[first])
    doses[first] = days * whole_supply(equations, doses[: first + 1], supplied[first] / days)
    return replace(plan, timetable=timetable_of(equations, within_the_willing(equations, doses)))


def _shipments(
    scenario: Scenario, policies: Mapping[str, Policy], courses: Mapping[str, Course]
) -> Iterator[pl.DataFrame]:
    equations = equations_of(scenario)
    rule = next((courses[name] for name, each in policies.items() if each == ProRata()), None)
    pro_rata = (rule or integrate(scenario, ProRata())).sent_between(equations.decision_edges)
    for name, course in courses.items():
        yield shipment_table(equations, name, course.sent_between(equations.decision_edges), pro_rata)


def _write_doses_moved(context: StudyContext, source: Source, decision: Decision, own: Course) -> None:
    """Make the examined policy under other reasonable settings, and write the percentage of doses that move."""
    experiment, name, equations = context.experiment, decision.examined, equations_of(context.experiment.scenario)
    if not context.traits[name].can_be_backtested or name == decision.baseline or equations.supply.stockpile.any():
        return
    per_case = transformed(source.built.estimation.infections_per_case, lambda each: 1.5 * each)
    shares = {} if experiment.scenario.lockdown else {"direct protection alone": 0.0, "all onward transmission": 1.0}
    others = {
        label: partial(source.with_fields, {"disease.onward_share": share, "ensemble.onward_shares": [share, share]})
        for label, share in shares.items()
    } | {"half as many infections again per case": partial(source.with_estimation, infections_per_case=per_case)}
    days, edges = len(own.doses_sent), equations.decision_edges
    if context.traits[name].complexity == REPLANNING:
        # Only its first shipment is advice, as the later ones will be planned again.
        days = math.ceil(edges[1 + own.sent_between(edges).any(axis=(1, 2)).argmax()])
    kind = experiment.candidates[name]
    tasks = {label: partial(_sent_under, experiment, other, kind, days) for label, other in others.items()}
    try:
        tried = {label: each for label, each in context.map(say("Trying other settings"), tasks).items() if each}
    except SolveError as error:
        failure = warning("other settings could not be tried ({error}).", error=str(error))
        context.folder.manifest["country"]["notes"].append(asdict(failure))
        return
    sent = {label: doses for label, (_, doses) in tried.items()}
    context.folder.manifest["other_plans"] |= {
        f"{name} {label}": each.summary() for label, (each, _) in tried.items() if isinstance(each, Plan)
    }
    starts = edges[edges < days].astype(int)
    doses, *moved = (
        equations.strata.by_region(np.add.reduceat(each, starts)) for each in (own.doses_sent[:days], *sent.values())
    )
    # A dose that moves shows up twice in the differences, so the percentage has the factor 100 / 2.
    shares_pct = [50 * np.abs(each - doses).sum() / max(doses.sum(), 1.0) for each in moved]
    if shares_pct:
        context.folder.write_table("doses_moved", pl.DataFrame({"setting": list(sent), "doses_moved_pct": shares_pct}))


def _sent_under(
    experiment: Experiment, make_other: Callable[[], Source], kind: Policy | str, days: int
) -> tuple[Policy, Floats] | None:
    """Return a policy as it is made for other settings, and its first doses, unless the settings are refused."""
    other = make_other()
    try:
        scenario = other.built.scenario
    except InputError:
        return None
    policy = made_for(kind, Target(experiment, scenario, other))
    return policy, sent_in_first(days, scenario, policy)
