"""The driver, which takes an experiment through its checks and its study to a complete results folder."""

import math
import tempfile
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits

from doseplan.errors import refusing_exit
from doseplan.experiments.analysis.seeding import everyone_if_needed
from doseplan.experiments.run.assumptions import write_assumptions
from doseplan.experiments.run.breaches import write_breaches
from doseplan.experiments.run.checks import check_experiment
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.folder_tables import describe_folder
from doseplan.experiments.run.publishing import publish
from doseplan.experiments.run.results import Results
from doseplan.experiments.run.study import Study
from doseplan.experiments.run.workers import cores, load_stepper, warm_up
from doseplan.experiments.run.worlds import centred
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.manifest import language_of, part_of, record_inputs
from doseplan.inference.inheritance import inherited
from doseplan.inputs.samples import read_samples
from doseplan.messages import in_language

_HOW_MANY = ("replicates", "precision", "max_replicates")
"""The settings that decide how many replicates there are. If one changes, a complete folder is worked on again."""
_MOST_TRAJECTORIES, _TRAJECTORY_ROWS = 1000, 1_800_000
"""By default so many replicates keep their daily counts, or as many as make so many rows for each policy."""


@refusing_exit()
def run_experiment(experiment: Experiment, path: Path | None, show_progress: bool) -> Results:
    """Run an experiment in the folder at `path`, or go on with it there, and return its results.

    Without a path, the results are kept in a temporary folder for as long as the returned object lives.
    """
    with in_language(experiment.setup.language):
        return _run(resolved(experiment), path, show_progress)


def _run(experiment: Experiment, path: Path | None, show_progress: bool) -> Results:
    """Check the experiment, compute whatever the folder lacks, and publish the report."""
    study = experiment.study
    assert isinstance(study, Study)
    if experiment.source and experiment.decides:
        # On a first run a worker then compiles these kernels, while the checks here compile the engine's.
        warm_up(experiment.setup.workers or 1, load_stepper)
    check_experiment(experiment)
    study.check(experiment)
    scratch = None if path else tempfile.TemporaryDirectory(prefix="doseplan-")
    folder = Folder(Path(scratch.name) if scratch else path or Path(), experiment.described(), experiment.origin)
    # BLAS gets one thread here, as in the workers. Its idle threads use up CPU time, and a sum that is split among
    # threads can differ in the last bit.
    with folder.held(), threadpool_limits(1):
        if not _is_finished(folder):
            context = StudyContext(experiment, folder, show_progress)
            if experiment.replays and (experiment.behaviour.households or experiment.behaviour.network):
                roster = experiment.replay()._runner.central.residents.roster
                record_inputs(folder.manifest, roster.accounts if roster else ())
            if study.uses_scenario and experiment.behaviour.samples:
                record_inputs(folder.manifest, [read_samples(experiment.behaviour.samples).account])
            folder.manifest["traits"] = {name: asdict(each) for name, each in context.traits.items()}
            describe_folder(context)
            study.compute(context)
            if len(comparisons := context.comparisons.table):
                folder.write_table("comparisons", comparisons)
            write_assumptions(context)
            write_breaches(context)
            publish(folder, experiment.setup.workers or 1)
        elif folder.previous and language_of(folder.previous) != experiment.setup.language:
            # Only the words change, so nothing is worked out again.
            now = part_of(folder.manifest, "experiment", "command", "overrides", "config")
            folder.manifest = folder.previous | now
            folder.manifest["complete"] = False
            write_assumptions(StudyContext(experiment, folder, show_progress))
            publish(folder)
    return Results.of_run(folder.path, keep=scratch)


def resolved(experiment: Experiment) -> Experiment:
    """Return the experiment with all that was left open settled.

    Its workers, solver, engine and trajectories are chosen, each uncertain input is at its centre, and the behaviour
    has the scenario's refusal and reporting.
    """
    setup, solver = experiment.setup, experiment.setup.solver
    if solver.name == "cyipopt" or (solver.name == "auto" and find_spec("cyipopt")):
        from doseplan.control.collocation.ipopt import resolve_solver

        name = resolve_solver(solver.name)
    else:
        name = "casadi"
    engine, agents = experiment.engine if experiment.replays else setup.engine, setup.agents
    if experiment.replays and experiment.needs_individuals and engine == "compiled" and agents is None:
        from doseplan.abm.replay import DEFAULT_AGENTS

        agents = everyone_if_needed(experiment.scenario, DEFAULT_AGENTS[engine])
    changes = {
        "workers": min(setup.workers or cores(), cores()),
        "solver": solver.model_copy(update={"name": name}),
        "engine": engine,
        "agents": agents,
    }
    if setup.trajectories is None and experiment.study.uses_scenario:
        rows = (experiment.scenario.horizon_days + 1) * len(experiment.scenario.regions)
        changes["trajectories"] = min(_MOST_TRAJECTORIES, math.ceil(_TRAJECTORY_ROWS / rows))
    scenario, setup = centred(experiment), setup.model_copy(update=changes)
    return replace(experiment, scenario=scenario, behaviour=inherited(experiment.behaviour, scenario), setup=setup)


def _is_finished(folder: Folder) -> bool:
    """Return whether the folder already holds the whole answer. A collection is always made again."""
    previous, now = folder.previous, folder.manifest["experiment"]
    if not previous or now["study"]["name"] == "collect":
        return False
    return all(previous["experiment"]["setup"][key] == now["setup"][key] for key in _HOW_MANY) and folder.is_intact()
