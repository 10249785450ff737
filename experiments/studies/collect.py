"""study=collect: gather the jobs of a sweep into one table and one report."""

from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl
from pydantic import field_validator

from doseplan.experiments.report.content import Report, Section, Table, labelled, recommended_in
from doseplan.experiments.report.policy_words import built_in_meaning
from doseplan.experiments.report.record import survives
from doseplan.experiments.report.wording import change, change_span, listed, words
from doseplan.experiments.run.context import StudyContext
from doseplan.experiments.run.experiment import Experiment
from doseplan.experiments.run.study import Study, study_type
from doseplan.experiments.run.sweep import Sweep
from doseplan.experiments.store.folder import Folder
from doseplan.experiments.store.jobs import find_jobs
from doseplan.experiments.store.stored_run import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADLINE = {
    **dict.fromkeys(("policy", "baseline", "metric", "outcome"), pl.String()),
    **dict.fromkeys(("deterministic_gain_pct", "gain_pct", "ci_low", "ci_high"), pl.Float64()),
    "past_gain_pct": pl.Float64(),
    **dict.fromkeys(("record", "recommended"), pl.String()),
}
"""The columns that sum up one job's result in the table `jobs`, with their types."""
_MOST_LABELLED_JOBS = 60


class Collect(Study):
    """A study that only reads the sweep's jobs, so it can be run while the sweep is still going."""

    main_table: ClassVar[str] = "collected"
    uses_scenario: ClassVar[bool] = False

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
        """Write the tables `collected`, which joins the jobs' main tables, and `jobs`, with each job's status."""
        sweep = Sweep(Path(self.path).expanduser(), folder.path / "joined")
        studies = {row: results.manifest["experiment"]["study"]["name"] for row, results in sweep.results.items()}
        table = sweep.table({row: study_type(name).main_table for row, name in studies.items()})
        if table.width:
            folder.write_table("collected", table)
        headlines = pl.DataFrame([_headline(sweep.results.get(row)) for row in range(len(sweep.jobs))], _HEADLINE)
        states = sweep.states()
        folder.write_table("jobs", states.hstack(headlines.drop(set(states.columns) & set(_HEADLINE))))
        folder.manifest["swept"] = states.columns[: len(sweep.keys)]

    def report(self, results: StoredRun) -> Report:
        keys, jobs = results.manifest["swept"] or ["job"], results["jobs"].to_dicts()
        complete = [job for job in jobs if job["status"] == "complete"]
        compared = [job for job in complete if job["policy"]]
        past = ["in the past"] if any(job.get("record") for job in compared) else []
        rows = [
            [
                *(str(job[key]) for key in keys),
                job["policy"],
                words(job["metric"]),
                change(job["deterministic_gain_pct"], job["metric"]),
                change(job["gain_pct"], job["metric"]),
                change_span(job["ci_low"], job["ci_high"], job["metric"]),
                job["outcome"] or "not replayed",
                *(f"{change(job['past_gain_pct'], job['metric'])}, {job['record'] or 'no tables'}" for _ in past),
            ]
            for job in compared
        ]
        verdicts = Table([*keys, "verdict"], [[*(str(job[key]) for key in keys), job["verdict"]] for job in complete])
        sections = [Section("Each job's verdict", "Each job's folder holds its own report.", verdicts)]
        if compared:
            text = "The first policy of each job against its baseline, on its objective."
            sections.insert(0, Section("Gains", text, figure=("sweep", partial(_figure, compared, keys))))
        names = [job.get(key, "") for job in compared for key in ("policy", "baseline")]
        verdict = _verdict(jobs, complete, compared)
        action, reasons = _advice(jobs, keys, verdict)
        return Report(
            title=f"Sweep: {Path(self.path).name}",
            verdict=verdict,
            action=action,
            reasons=reasons,
            table=Table(
                [*keys, "policy", "metric", "by the equations", "in the replay", "95% interval", "verdict", *past],
                rows,
                "Each job's first policy against its baseline.",
            )
            if rows
            else verdicts,
            notes=[
                f"{job['status']}: {job['job']}: {job['reason'] or 'not done yet'}"
                for job in jobs
                if job not in complete
            ],
            meanings={name: told for name in names if (told := built_in_meaning(name))},
            sections=sections,
            limits=["Each verdict allows for the policies within its job, not for the number of jobs."],
        )


def _headline(results: StoredRun | None) -> dict[str, Any]:
    """Return a job's comparison of its focus with its baseline, or an empty row if it has none."""
    if results is None or "comparison" not in results:
        return {}
    experiment = results.manifest["experiment"]
    # The rows are in the order of the policies, so the first is the one that the verdict is about.
    rows = results["comparison"].filter(metric=experiment["scenario"]["objective"]).head(1).to_dicts()
    told = {"baseline": experiment["setup"]["baseline"], "recommended": recommended_in(results), **_record(results)}
    return next((row | told | {"outcome": row["verdict"]} for row in rows), {})


def _record(results: StoredRun) -> dict[str, Any]:
    """Return the record of a job's policy: how it did on the past of the scenario's folder, if there is one."""
    if "record" not in results:
        return {"record": "is untested"} if "country" in results.manifest else {}
    gains, negligible_pct = (
        results["record"]["realised_gain_pct"],
        results.manifest["experiment"]["setup"]["negligible_pct"],
    )
    return {
        "past_gain_pct": gains.mean(),
        "record": "survived" if survives(gains, negligible_pct) else "did not survive",
    }


def _verdict(jobs: list[dict[str, Any]], complete: list[dict[str, Any]], compared: list[dict[str, Any]]) -> str:
    if len(jobs) == len(complete) == 1:
        return str(jobs[0]["verdict"])
    others = Counter(job["status"] for job in jobs if job["status"] != "complete")
    sentence = f"{len(complete)} of {len(jobs)} jobs are complete"
    sentence += f" ({listed([f'{count} {status}' for status, count in others.items()])})." if others else "."
    if not compared:
        return sentence
    outcomes = Counter(job["outcome"] or _by_equations(job["deterministic_gain_pct"]) for job in compared)
    policy, baseline = (listed(list({job.get(key, key): 0 for job in compared})) for key in ("policy", "baseline"))
    counts = [f"{word} in {count}" for word, count in outcomes.most_common()]
    if records := Counter(job["record"] for job in compared if job.get("record")):
        past = listed([f"{word} in {count}" for word, count in records.most_common()])
        sentence += f" On the tables' own past, the gain {past}."
    return f"{sentence} Against {baseline}, {policy} is {listed(counts, most=len(counts))}."


def _advice(jobs: list[dict[str, Any]], keys: list[str], verdict: str) -> tuple[str, list[tuple[str, str]]]:
    """Return what to do and why, once every job has recommended a policy. Until then, the verdict opens the report."""
    if not all(job.get("recommended") for job in jobs):
        return "", []
    settings = defaultdict(list)
    for job in jobs:
        settings[job["recommended"]].append(", ".join(f"{key}={job[key]}" for key in keys))
    explained = {name: f"{name} ({told})" if (told := built_in_meaning(name)) else name for name in settings}
    if len(settings) == 1:
        action, where = f"In every setting that was tried, use {listed(list(explained.values()))}.", ""
    else:
        action = f"The best policy depends on the setting: it is {' or '.join(settings)}."
        where = " ".join(
            f"Use {explained[name]} with {listed([f'[{each}]' for each in own], 4)}." for name, own in settings.items()
        )
    return action, labelled(
        why=f"{where} {verdict}",
        sure="The table has each job's gain. Its own report says what that saves in people, and who is worse off.",
    )


def _by_equations(gain_pct: float | None) -> str:
    return f"{'level' if not gain_pct else 'better' if gain_pct > 0 else 'worse'} by the equations"


def _figure(jobs: list[dict[str, Any]], keys: list[str]) -> "Figure":
    from doseplan import style

    labelled = len(jobs) <= _MOST_LABELLED_JOBS
    if not labelled:
        jobs = sorted(jobs, key=lambda job: -(job["gain_pct"] or job["deterministic_gain_pct"] or 0))
    figure, (axes,) = style.panels(height=style.height_for(min(max(len(jobs), 2), _MOST_LABELLED_JOBS)))
    labels = [", ".join(str(job[key]) for key in keys) for job in jobs]
    style.forest(axes, labels, [job | {"verdict": job["outcome"]} for job in jobs])
    axes.set(xlabel="gain over the baseline (%), with 95% interval", title=", ".join(keys))
    if not labelled:
        every = np.linspace(0, len(jobs) - 1, _MOST_LABELLED_JOBS // 2).round().astype(int)
        axes.set_yticks(every, [style.short(labels[line]) for line in every])
    return figure


STUDY = Collect
