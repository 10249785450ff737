"""What Hydra runs: one job, alone or as part of a sweep."""

import contextlib
import os
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from doseplan.errors import DoseplanError
from doseplan.experiments.cli.submitting import outliving_lost_jobs
from doseplan.experiments.run.workers import (
    CORES_VARIABLE,
    WorkerDiedError,
    cores,
    end_with_parent,
    in_another_process,
    load_planners,
    warm_up,
)
from doseplan.experiments.store.overrides import is_swept, job_name, key_of, without_prefix

if TYPE_CHECKING:
    from doseplan.experiments.cli.config import Request

CONFIGS = "doseplan.conf"
COLLECTED = "collected"
_SWEEP_PROCESS_VARIABLE = "DOSEPLAN_SWEEP_PROCESS"
pending: list[Callable[[], None]] = []
"""The work that is left for `finish` to do once Hydra has returned."""
during_sweep = contextlib.ExitStack()
"""What `SweepStart` has set up, for the command to undo once Hydra has returned."""

OmegaConf.register_new_resolver("doseplan_job", job_name, replace=True)
OmegaConf.register_new_resolver("doseplan_or", lambda value, default: value or default, replace=True)


def adding_key(override: str) -> str:
    """Return an override of a setting with the `++` that lets Hydra take a key that the config files do not list.

    Adding a misspelt key is safe, since doseplan's own checks then refuse it with a better message. Hydra's own keys,
    the choice of a config file, and an override that has a prefix or a package are left as they are.
    """
    key, _, value = override.partition("=")
    if not re.fullmatch(r"(?!hydra\b)\w[\w.-]*", key):
        return override
    is_choice = resources.files(CONFIGS).joinpath(key).is_dir() and not value.startswith("{")
    return override if is_choice else f"++{override}"


def job(config: DictConfig) -> None:
    """Run one job of a sweep, or leave a single job for `finish` to run. This is Hydra's task function."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        _start_workers(config)
    from doseplan.experiments.cli.config import Request

    settings: Any = OmegaConf.to_container(config, resolve=True)
    request = Request(settings, list(hydra.overrides.task), Path(hydra.runtime.output_dir))
    if hydra.mode == RunMode.MULTIRUN:
        _job_in_sweep(replace(request, sweep=Path(hydra.sweep.dir)))
        return
    # A single job runs only once Hydra has returned, so that Hydra does not wrap an error in words of its own.
    pending.append(partial(_run_and_show, request))


def _start_workers(config: DictConfig) -> None:
    """Start the workers now, so that they load their libraries while this process loads its own."""
    wanted = config.workers if type(config.workers) is int else cores()
    if config.study.name not in ("inspect", "collect"):
        warm_up(min(wanted, cores()), load_planners)


def finish() -> None:
    """Do what was left for after Hydra: run a single job, or collect a sweep."""
    if pending:
        pending[-1]()


def _run_and_show(request: "Request") -> None:
    from doseplan.experiments.cli.config import experiment_of
    from doseplan.experiments.cli.terminal import show
    from doseplan.experiments.run.driver import run_experiment

    try:
        show(run_experiment(experiment_of(request), request.folder, show_progress=True))
    finally:
        # Hydra makes the folder before the job starts. This removes it only if the job left it empty.
        with contextlib.suppress(OSError):
            request.folder.rmdir()


def _job_in_sweep(request: "Request") -> None:
    """Run one job of a sweep, and record a failure in its folder instead of raising it.

    The job has a process of its own, so that even a crash does not affect the other jobs.
    """
    from doseplan.experiments.store.jobs import record_failure

    if os.environ.get(_SWEEP_PROCESS_VARIABLE) == str(os.getppid()):
        end_with_parent(os.getppid())
    try:
        reason = in_another_process(partial(_try_job, request))
    except WorkerDiedError:
        reason = "its process died, perhaps for lack of memory"
    record_failure(request.folder, [without_prefix(override) for override in request.overrides], reason)
    print(f"{'done  ' if reason is None else 'FAILED'} {request.folder.name}", file=sys.stderr, flush=True)


def _try_job(request: "Request") -> str | None:
    """Run a job, and return why it failed, or None if it succeeded."""
    from doseplan.experiments.cli.config import experiment_of
    from doseplan.experiments.run.driver import run_experiment
    from doseplan.experiments.store.jobs import same_inputs

    try:
        experiment = experiment_of(request)
        with same_inputs(request.sweep or request.folder.parent, experiment.origin["input_hashes"]):
            run_experiment(experiment, request.folder, show_progress=False)
    except DoseplanError as error:
        return str(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
    return None


class SweepStart(Callback):
    """A Hydra callback that runs before a sweep's jobs, to record which to expect and to share out the cores."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        from doseplan.experiments.store.jobs import record_sweep

        hydra = config.hydra
        words = [adding_key(f"{key}={value}") for key, value in (hydra.sweeper.get("params") or {}).items()]
        if words:
            # The command line replaces a sweep of a config file only if the two keys have the same prefix.
            hydra.sweeper.params = dict(word.split("=", 1) for word in words)
        words += hydra.overrides.task
        parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
        batches = BasicSweeper.split_arguments(parser.parse_overrides(words), max_batch_size=None)
        jobs = [[without_prefix(override) for override in each] for batch in batches for each in batch]
        _share_cores(config, len(jobs))
        folder = Path(hydra.sweep.dir).absolute()
        pending.append(partial(_collect, folder, jobs))
        swept = [key for key, word in {key_of(word): word for word in words}.items() if is_swept(word)]
        left_out = list(hydra.job.config.override_dirname.exclude_keys)
        record_sweep(folder, jobs, swept, left_out)
        if "submitit" in hydra.launcher["_target_"]:
            during_sweep.enter_context(outliving_lost_jobs(partial(_record_lost_job, folder, left_out)))


def _record_lost_job(sweep: Path, left_out: list[str], overrides: list[str], reason: str) -> None:
    from doseplan.experiments.store.jobs import record_failure

    name = job_name(overrides, left_out)
    record_failure(sweep / name, [without_prefix(override) for override in overrides], reason)
    print(f"FAILED {name}", file=sys.stderr, flush=True)


def _share_cores(config: DictConfig, jobs: int) -> None:
    """Set how many jobs run at once and how many cores each may use, so that together they fit the machine.

    Nothing is set on Slurm, where each job has an allocation of its own.
    """
    launcher = config.hydra.launcher
    available = cores()
    kind = str(launcher["_target_"])
    if "Slurm" in kind:
        return
    workers = config.workers if isinstance(config.workers, int) and config.workers > 0 else 1
    at_once = 1 if "Basic" in kind else max(1, min(available // workers, jobs))
    if "Joblib" in kind:
        if launcher.n_jobs > 0:
            at_once = min(launcher.n_jobs, available)
        launcher.n_jobs = at_once
        os.environ[_SWEEP_PROCESS_VARIABLE] = str(os.getpid())
    elif "Basic" not in kind:
        config.hydra.sweeper.max_batch_size = at_once
    os.environ[CORES_VARIABLE] = str(available // at_once)


def _collect(sweep: Path, launched: list[list[str]]) -> None:
    from doseplan.experiments.cli.collecting import collect_after_sweep

    collect_after_sweep(sweep, launched, COLLECTED)
