"""study=lockdown: does a faster roll-out call for more lockdown or less, and where do two distinct plans tie?"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from doseplan.abm.replay import Replay
from doseplan.control.planner import check_plannable
from doseplan.control.rules import ProRata
from doseplan.errors import InputError
from doseplan.experiments.analysis import tables
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.evaluation import write_expected_stakes
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study
from doseplan.experiments.studies.lockdown import search
from doseplan.experiments.studies.lockdown.search import Branch, Found, SolveAll, Solved, Trace
from doseplan.model.equations import Scenario, equations_of
from doseplan.model.reproduction import reproduction_number
from doseplan.presets import override
from doseplan.scenario.behaviour import Behaviour
from doseplan.scenario.schema import Amount, Positive
from doseplan.simulate.integrate import integrate


class LockdownStudy(Study):
    """A study that plans the lockdown for every combination of pace, value of a life and R0."""

    main_table = "lockdown"
    replays = True

    doses_per_year: tuple[Amount, ...] = (0, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 2)
    """The paces of the roll-out, in doses a year per person."""
    values_of_life: tuple[Positive, ...] = ()
    """The values of a life to try; by default only the scenario's own."""
    r0s: tuple[Positive, ...] = ()
    """The values of R0 to try; by default only the scenario's own."""

    def check(self, experiment: Experiment) -> None:
        scenario = experiment.scenario
        if not (scenario.lockdown and scenario.vaccine and scenario.costs.value_of_life):
            raise InputError("study=lockdown: needs a scenario with lockdown, vaccine and costs.value_of_life")
        if len(set(self.doses_per_year)) < 2:
            raise InputError("study.doses_per_year: give at least two paces, such as [0.1,0.5]")
        if not reproduction_number(scenario):
            raise InputError("study=lockdown: nobody infects anyone in this scenario")
        check_plannable(equations_of(search.at_pace(scenario, min(self.doses_per_year))))

    def compute(self, context: StudyContext) -> None:
        scenario = context.experiment.scenario
        lines = {
            (r0, value): search.at_value_of_life(_at_r0(scenario, r0), value)
            for r0 in sorted(set(self.r0s)) or [reproduction_number(scenario)]
            for value in sorted(set(self.values_of_life)) or [scenario.costs.value_of_life]
        }
        solving: SolveAll[Solved] = partial(search.solve_all, context)
        found = search.traces(solving, lines, sorted(set(self.doses_per_year)))
        search.refine_peaks(solving, found)
        context.folder.write_table("lockdown", pl.concat(trace_table(trace, r0=r0) for (r0, _), trace in found.items()))
        own = search.both(solving, "The scenario's plans", scenario)
        unrestricted = {"pro_rata with no lockdown": integrate(scenario, ProRata())}
        write_expected_stakes(context, {"optimal": search.best(own).course} | unrestricted)
        # The search for a tie starts from the scenario's own two plans if they differ, and otherwise from the pair
        # whose costs are closest.
        pairs = [optima for trace in found.values() for optima in trace.values() if len(optima) > 1]
        if search.are_distinct(own["light"].lockdown, own["hard"].lockdown):
            pairs = [own]
        tie = search.skiba_point(solving, min(pairs, key=search.relative_gap)) if pairs else None
        if tie:
            write_tie(context, tie, context.experiment.behaviour)
        context.folder.write_table("lockdown_paths", paths({"optimal": search.best(own)} if tie is None else tie))


def _at_r0(scenario: Scenario, r0: float) -> Scenario:
    """Return the scenario with all its transmission scaled by one factor, so that it has this R0."""
    disease, strata = scenario.disease, scenario.strata
    factor = r0 / reproduction_number(scenario)
    if disease.r0 is not None:
        scaled = (strata.per_region(disease.r0, "disease.r0") * factor).tolist()
        return override(scenario, {"disease.r0": dict(zip(strata.regions, scaled, strict=True))})
    rates = strata.per_stratum(disease.transmission_per_day or 0.0, "") * factor
    return override(scenario, {"disease.transmission_per_day": strata.by_name(rates)})


def trace_table(trace: Trace[Found], **labels: Any) -> pl.DataFrame:
    """Return a table with one row for each pace and local optimum, and `labels` as extra columns.

    `relation` is `complements` if the best plan's lockdown rises from this pace to the next, `substitutes` if it falls,
    and `neither` if it is level. The last pace repeats the relation of the one before.
    """
    paces, rows = sorted(trace), []
    lockdown = np.array([search.best(trace[pace]).lockdown for pace in paces])
    rise = np.diff(lockdown) / max(lockdown.max(), 1.0)
    for pace, change in zip(paces, [*rise, rise[-1]], strict=True):
        relation = "neither" if abs(change) < 1e-5 else "complements" if change > 0 else "substitutes"
        for branch, solved in trace[pace].items():
            place = {"branch": branch if len(trace[pace]) > 1 else "only", "best": solved is search.best(trace[pace])}
            rows.append(labels | solved.row() | place | {"relation": relation, "peak": pace == search.peak_of(trace)})
    return tables.frame(rows)


def paths(plans: Mapping[Any, Solved]) -> pl.DataFrame:
    """Return the plans' trajectories by the equations, with one row for each plan, day and region."""
    return pl.concat(tables.deterministic_trajectories(name, solved.course) for name, solved in plans.items())


def write_tie(context: StudyContext, tie: Mapping[Branch, Solved], behaviour: Behaviour) -> None:
    """Write the tables `skiba`, with both plans of a Skiba point, and `skiba_replay`, with their replicates."""
    setup, scenario = context.experiment.setup, tie["light"].scenario
    place = {"r0": reproduction_number(scenario)}
    context.folder.write_table("skiba", tables.frame({"plan": name} | place | each.row() for name, each in tie.items()))
    replay = replace(context.experiment, scenario=scenario).replay(behaviour=behaviour)
    tasks = {number: partial(_replayed, replay, tie, number) for number in range(setup.replicates)}
    context.folder.write_table("skiba_replay", tables.frame(chain(*context.map("Replaying", tasks).values())))


def _replayed(replay: Replay, tie: Mapping[Branch, Solved], replicate: int) -> list[dict[str, Any]]:
    """Return each plan's totals in one replicate, and whether its epidemic `died_out`.

    It did if nobody is infected on the last day before the equations' epidemic grows again.
    """
    rows, stages = [], equations_of(replay.scenario).infected
    for name, solved in tie.items():
        course = replay.run(solved.plan, replicate)
        infected, expected = (each.people[:, stages].sum(axis=(1, 2)) for each in (course, solved.course))
        died_out = (day := tables.last_day_before_rebound(expected)) is not None and not infected[day]
        rows.append({"plan": name, "replicate": replicate, **course.totals, "died_out": died_out})
    return rows
