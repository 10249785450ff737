"""What every study is made of, and how a study is found by its name."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from doseplan.errors import InputError, suggest
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment, StudySettings
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.parts import Parts
from doseplan.experiments.store.stored_run import StoredRun

_PACKAGE = "doseplan.experiments.studies"
STUDIES = {module.name: module.ispkg for module in pkgutil.iter_modules(importlib.import_module(_PACKAGE).__path__)}
"""Each study's name, and whether it is a folder. `studies/NAME.py` or `studies/NAME/study.py` defines its class."""


class Study(StudySettings):
    """A question that doseplan can answer. The driver calls `check`, then `compute`, then `report`.

    Its base, `StudySettings`, explains the class variables that a study sets, such as `main_table`.
    """

    def check(self, experiment: Experiment) -> None:
        """Raise `InputError` for anything that would fail later, before any long work is done."""

    def compute(self, context: StudyContext) -> None:
        """Do the work, and write its tables with `context.folder.write_table`."""
        raise NotImplementedError

    def analyse(self, folder: Folder, parts: Parts, replicates: int) -> None:
        """Write the tables that follow from saved replicates. Only a study that can be split into shards needs this."""
        raise NotImplementedError

    def recommended(self, results: StoredRun) -> str | None:
        """Return the policy to choose, or None if the study does not say."""
        return advised_in(results)

    def report(self, run: ReportedRun) -> Report:
        """Return the report on the stored tables, which only words them. A study that is a folder has `report.py`."""
        package = type(self).__module__.rpartition(".")[0]
        found: Report = importlib.import_module(f"{package}.report").report(run)
        return found


def advised_in(results: StoredRun) -> str | None:
    """Return the policy that a run's decision chose, from its table, since version 0.1 stored no `Decision`."""
    return str(results["recommendation"]["policy"][0]) if "recommendation" in results else None


def study_type(name: str) -> type[Study]:
    """Return the class of a study. Only that study is imported, as each loads libraries of its own."""
    if name not in STUDIES:
        raise InputError(f"study: unknown study '{name}'; {suggest(name, STUDIES)}")
    module = importlib.import_module(f"{_PACKAGE}.{name}{'.study' if STUDIES[name] else ''}")
    classes = (each for _, each in inspect.getmembers(module, inspect.isclass))
    return next(each for each in classes if issubclass(each, Study) and each is not Study)


def study_of(described: Mapping[str, Any], prefix: str = "study.") -> Study:
    """Return the study with the `name` and the keys that a config or a manifest holds.

    `prefix` comes before the key in any error message.
    """
    keys = dict(described)
    return study_type(keys.pop("name")).parse(keys, prefix)
