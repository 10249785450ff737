"""The results of a run or a sweep, as polars frames."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from doseplan.errors import InputError, suggest
from doseplan.experiments.report.content import Report
from doseplan.experiments.report.page import opening_html
from doseplan.experiments.run.evaluation import saved_runs
from doseplan.experiments.run.publishing import report_of
from doseplan.experiments.run.study import study_of
from doseplan.experiments.run.sweep import Sweep
from doseplan.experiments.store.manifest import MANIFEST, Manifest
from doseplan.experiments.store.parts import MAIN_ARM, Parts
from doseplan.experiments.store.stored_run import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(StoredRun):
    """The tables of a run or a sweep, and its verdict. `study`, `stress` and `load` return one.

    It is a mapping from names to polars frames, and `results.comparison` is short for `results["comparison"]`. Each
    table is read from the folder when it is first used. docs/reference/results.md describes the tables.

    Args:
        folder: The results folder. It is kept as the attribute `folder`.
        manifest: What was run, as manifest.json holds it. It is kept as the attribute `manifest`.
        readers: For each table's name, a function that reads the table.
        keep: Any object that must live as long as the results do, such as the temporary directory that holds them.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> results = doseplan.study("plan", scenario, policies=["none"], folder="plan", workers=1)
        >>> results.complete, "schedule" in results
        (True, True)
        >>> results.deterministic["policy"].to_list()
        ['none', 'pro_rata']
    """

    @property
    def recommended(self) -> str | None:
        """The name of the recommended policy, or None if the study does not compare policies with a baseline."""
        if not self._has_report:
            return None
        return study_of(self.manifest["experiment"]["study"]).recommended(self)

    def story(self) -> Report:
        """Return the run's report, as report.html and the terminal show it: its verdict, notes and sections."""
        return report_of(self)

    def plot(self, name: str | None = None) -> "Figure":
        """Return the report's figure of that `name`, as under figures/, or else the overview or the first.

        Raises:
            InputError: If the report has no such figure, or these results are a sweep's or are not complete.
        """
        from doseplan import style

        if not self._has_report:
            raise InputError("only a complete run has figures; for a sweep, load its folder `collected`")
        if not (figures := self.story().figures):
            raise InputError("this study has no figures")
        name = name or ("overview" if "overview" in figures else next(iter(figures)))
        if name not in figures:
            raise InputError(f"there is no figure '{name}'; {suggest(name, figures)}")
        with style.styled():
            return figures[name]()

    @property
    def _has_report(self) -> bool:
        return self.complete and "experiment" in self.manifest

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name.startswith("_") or name not in self._readers:
            raise AttributeError(f"there is no table '{name}'; {suggest(name, vars(self).get('_readers', ()))}")
        return self[name]

    def _repr_html_(self) -> str | None:
        return opening_html(self.story()) if self._has_report else None


def load(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a run or a sweep.

    Args:
        folder: The results folder of a run, or the folder of a sweep.

    Returns:
        The tables and the verdict. A sweep's tables join those of its complete jobs, with a column per swept key, and
        its table `jobs` lists the state of each job. A run that is not complete gives a warning, and has only the
        `outcomes` that it has saved so far.

    Raises:
        InputError: If the folder holds neither a run nor a sweep, or its manifest cannot be read.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> _ = doseplan.study("plan", scenario, policies=["none"], folder="plan", workers=1)
        >>> doseplan.load("plan")["deterministic"]["policy"].to_list()
        ['none', 'pro_rata']
    """
    path = Path(folder).expanduser()
    if not (path / MANIFEST).exists():
        return _load_sweep(path)
    results = Results.of_run(path)
    if results.complete:
        return results
    warnings.warn(f"{path} is not complete; run its command again to finish it", stacklevel=2)
    parts = Parts([path])
    done = parts.done(MAIN_ARM)
    return Results(
        path, results.manifest, {"outcomes": saved_runs(parts, MAIN_ARM, max(done) + 1).totals} if done else {}
    )


def _load_sweep(folder: Path) -> Results:
    """Return every table of a sweep, and the table `jobs`. Any shards are joined in a temporary folder."""
    scratch = tempfile.TemporaryDirectory(prefix="doseplan-")
    sweep = Sweep(folder, Path(scratch.name))
    names = dict.fromkeys(name for results in sweep.results.values() for name in results)
    manifest: Manifest = {
        "complete": len(sweep.results) == len(sweep.jobs),
        "verdict": f"{len(sweep.results)} of {len(sweep.jobs)} jobs are complete.",
        "swept": sweep.keys,
    }
    readers = {"jobs": partial(sweep.states), **{name: partial(sweep.table, name) for name in names}}
    return Results(folder, manifest, readers, keep=scratch)
