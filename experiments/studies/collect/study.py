"""study=collect: gather the jobs of a sweep into one table and one report."""

import os
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import field_validator

from doseplan.experiments.analysis.tables import EQUATIONS, REPLAY
from doseplan.experiments.decision.comparisons import Comparisons, metrics_at_stake
from doseplan.experiments.decision.estimates import Runs
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study, advised_in, study_type
from doseplan.experiments.run.sweep import Sweep
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.jobs import find_jobs
from doseplan.experiments.store.stored_run import StoredRun, stored_traits
from doseplan.scenario.burden import TOTAL_COSTS

_HEADLINE = {
    **dict.fromkeys(("policy", "baseline", "metric", "outcome"), pl.String()),
    **dict.fromkeys(("deterministic_gain_pct", "gain_pct", "ci_low", "ci_high", "past_gain_pct"), pl.Float64()),
    "recommended": pl.String(),
}
"""The columns that sum up one job's result in the table `jobs`, with their types."""


class Collect(Study):
    """A study that only reads the sweep's jobs, so it can be run while the sweep is still going."""

    main_table = "collected"
    uses_scenario = False

    path: str
    """The sweep's folder."""

    @field_validator("path", mode="before")
    @classmethod
    def _is_given(cls, path: Any) -> str:
        if path is None:
            raise ValueError("is missing; give the sweep's folder")
        return str(path)

    def check(self, experiment: Experiment) -> None:
        find_jobs(Path(self.path).expanduser())

    def compute(self, context: StudyContext) -> None:
        self.gather(context.folder)

    def gather(self, folder: Folder) -> None:
        """Join the jobs' main tables as `collected`, list each one's status in `jobs`, and compare them."""
        sweep = Sweep(Path(self.path).expanduser(), folder.path / "joined")
        studies = {row: results.manifest["experiment"]["study"]["name"] for row, results in sweep.results.items()}
        table = sweep.table({row: study_type(name).main_table for row, name in studies.items()})
        if table.width:
            folder.write_table("collected", table)
        headlines = pl.DataFrame([_headline(sweep.results.get(row)) for row in range(len(sweep.jobs))], _HEADLINE)
        states = sweep.states()
        folder.write_table("jobs", states.hstack(headlines.drop(set(states.columns) & set(_HEADLINE))))
        folder.manifest["swept"] = states.columns[: len(sweep.keys)]
        folder.manifest["reports"] = {
            job.name: Path(os.path.relpath(job.folder / "report.html", folder.path)).as_posix()
            for job in sweep.jobs
            if job.folder
        }
        traits = (stored_traits(results.manifest) for results in sweep.results.values())
        folder.manifest["traits"] = {name: asdict(each) for own in traits for name, each in own.items()}
        if len(between := _between_jobs({sweep.jobs[row].name: results for row, results in sweep.results.items()})):
            folder.write_table("comparisons", between)


def _headline(results: StoredRun | None) -> dict[str, Any]:
    """Return a job's comparison of the policy that it examined with its baseline, or an empty row if it has none."""
    if results is None or "comparison" not in results or results["comparison"].is_empty():
        return {}
    experiment, rows = results.manifest["experiment"], results["comparison"]
    rows = rows.filter(
        metric=experiment["scenario"]["objective"], policy=results.manifest.get("focus", rows["policy"][0])
    )
    past = results["record"]["realised_gain_pct"].mean() if "record" in results else None
    told = {"baseline": experiment["setup"]["baseline"], "recommended": advised_in(results), "past_gain_pct": past}
    return rows.row(0, named=True) | told | {"outcome": rows["verdict"][0]}


def _between_jobs(jobs: dict[str, StoredRun]) -> pl.DataFrame:
    """Return each job's gains in health over the best one, each under the policy that it advises.

    Only jobs with one start, horizon and objective are compared. Their replicates are paired by number, so that jobs
    with the same seed meet the same luck. If any lacks a replay, the figures of all are by the equations.
    """
    alike: dict[tuple[Any, ...], dict[str, StoredRun]] = defaultdict(dict)
    for name, results in jobs.items():
        if advised_in(results) and "deterministic" in results:
            scenario = results.manifest["experiment"]["scenario"]
            alike[scenario["start"], scenario["horizon_days"], scenario["objective"]][name] = results
    comparisons = Comparisons(None, negligible_pct=0.0)
    for (start, days, objective), own in ((key, own) for key, own in alike.items() if len(own) > 1):
        metrics = metrics_at_stake("cases" if objective in TOTAL_COSTS else objective)
        is_replayed = all(
            "outcomes" in each and advised_in(each) in each["outcomes"]["policy"] for each in own.values()
        )
        tables = [
            (each["outcomes"] if is_replayed else each["deterministic"].with_columns(replicate=0))
            .filter(policy=advised_in(each))
            .select("replicate", *metrics, policy=pl.lit(name))
            for name, each in own.items()
        ]
        rows = pl.concat(tables).filter(pl.len().over("replicate") == len(own)).sort("replicate", maintain_order=True)
        if len(rows):
            best = (
                rows.group_by("policy", maintain_order=True).mean().sort(metrics[0], maintain_order=True)["policy"][0]
            )
            runs = Runs.of(f"{days:g} days", REPLAY if is_replayed else EQUATIONS, rows, start, in_pairs=True)
            comparisons.add(runs, best, metrics)
    return comparisons.table
