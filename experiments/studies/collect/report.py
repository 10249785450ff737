"""The words and the figure for a sweep."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doseplan import style
from doseplan.experiments.report.content import Report, Section, Table, labelled
from doseplan.experiments.report.reported_run import ReportedRun
from doseplan.experiments.report.wording import (
    Cell,
    about,
    change,
    gain_cell,
    gain_columns,
    less_or_more,
    span_cell,
    verdict_columns,
    verdict_word,
    words,
)
from doseplan.messages import listed, note, say

_MOST_LABELLED_JOBS = 60
Job = dict[str, Any]
"""A row of jobs.csv."""


def report(run: ReportedRun) -> Report:
    """Return the report of study=collect."""
    keys, jobs = run.manifest["swept"] or ["job"], run["jobs"].to_dicts()
    labels = {job["job"]: ", ".join(f"{key}={job[key]}" for key in keys) for job in jobs}
    complete = [job for job in jobs if job["status"] == "complete"]
    compared = [job | {"verdict": job["outcome"]} for job in complete if job["policy"]]
    settings: dict[str, Cell] = {key: partial(_setting, key) for key in keys}
    columns = settings | {
        say("policy"): "{policy}",
        say("metric"): lambda job: words(job["metric"]),
        say("by the equations"): gain_cell("deterministic_gain_pct"),
        **gain_columns(),
    }
    if any(job.get("past_gain_pct") is not None for job in compared):
        columns[say("in the past")] = gain_cell("past_gain_pct")
    if any(job.get("recommended") not in (None, job["policy"]) for job in compared):
        columns[say("advised")] = "{recommended}"
    caption = say("Each job's policy against its own baseline. A larger gain need not mean a better outcome.")
    verdicts = Table.of(complete, settings | {say("verdict"): "{verdict}"})
    links = {labels[job]: address for job, address in run.manifest.get("reports", {}).items()}
    between = list(_between_jobs(run, labels))
    figure = Section(say("Gains within each job"), caption, figure=("sweep", partial(_figure, compared, keys)))
    sections = [*between, *[figure] * bool(compared), Section(say("Each job's report"), "", verdicts, links=links)]
    verdict = _verdict(jobs, complete, compared)
    action, where = _advice(jobs, labels)
    named = {job.get(key) for job in compared for key in ("policy", "baseline", "recommended")}
    return Report(
        title=say("Sweep: {name}", name=Path(run.study["path"]).name),
        verdict=verdict,
        action=action,
        reasons=labelled(why=f"{where} {verdict}", saves=" ".join(each.text for each in between)) if action else (),
        table=Table.of(compared, columns, caption) if compared else verdicts,
        notes=[
            note("{status}: {job}: {why}", why=job["reason"] or note("not done yet"), **job)
            for job in jobs
            if job not in complete
        ],
        meanings={name: each for name, each in run.meanings().items() if name in named},
        sections=sections,
        limits=[say("A verdict within a job allows for its policies, and not for the number of jobs.")],
    )


def _setting(key: str, job: Job) -> str:
    return str(job[key])


def _between_jobs(run: ReportedRun, labels: Mapping[str, str]) -> Iterator[Section]:
    """Yield a section for each set of jobs that have one horizon, with each against the best of them, in people."""
    if "comparisons" not in run:
        return
    columns: dict[str, Cell] = {
        say("job"): lambda row: labels[row["policy"]],
        say("mean"): lambda row: less_or_more(row["gain"], row["metric"], about),
        say("in nine of ten"): span_cell("gain_range_low", "gain_range_high", show=about),
        **verdict_columns(),
    }
    for _, table in run["comparisons"].group_by("world", "start", "against", maintain_order=True):
        worst = table.filter(metric=table["metric"][0]).sort("gain").row(0, named=True)
        text = say(
            "With each job under its own advice, [{best}] has the fewest {metric}: about {total}. [{worst}] has about "
            "{change}.",
            best=labels[worst["against"]],
            metric=words(worst["metric"]),
            total=about(worst["against_mean"]),
            worst=labels[worst["policy"]],
            change=change(worst["gain"], worst["metric"], about),
        )
        caption = say(
            "Each job against [{best}], over {horizon}. Jobs with the same seed meet the same luck.",
            best=labels[worst["against"]],
            horizon=worst["world"],
        )
        yield Section(say("The jobs against each other"), text, Table.of(table, columns, caption), place="top")


def _verdict(jobs: list[Job], complete: list[Job], compared: list[Job]) -> str:
    if len(jobs) == len(complete) == 1:
        return str(jobs[0]["verdict"])
    others = [
        f"{count} {status}" for status, count in Counter(job["status"] for job in jobs if job not in complete).items()
    ]
    done = say(
        "{complete} of {all} jobs are complete", complete=len(complete), all=len(jobs)
    ) + f" ({listed(others)})" * bool(others)
    if not compared:
        return f"{done}."
    outcomes = Counter(
        verdict_word(job["outcome"]) if job["outcome"] else _by_equations(job["deterministic_gain_pct"])
        for job in compared
    )
    policy, baseline = (listed(list({job.get(key, key): 0 for job in compared})) for key in ("policy", "baseline"))
    counts = [say("{outcome} in {jobs}", outcome=word, jobs=count) for word, count in outcomes.most_common()]
    fields = {"done": done, "baseline": baseline, "policy": policy, "counts": listed(counts, len(counts))}
    found = say("{done}. Against {baseline}, {policy} is {counts}.", **fields)
    if any(job["outcome"] == "better" and job.get("recommended") not in (None, job["policy"]) for job in compared):
        found += " " + say("That is in the replay alone. Where it is not advised, the job's own verdict says why.")
    return found


def _advice(jobs: list[Job], labels: Mapping[str, str]) -> tuple[str, str]:
    """Return what the jobs advise, and with which settings, once all have. Until then the verdict opens the report."""
    if not all(job.get("recommended") for job in jobs):
        return "", ""
    settings = defaultdict(list)
    for job in jobs:
        settings[job["recommended"]].append(f"[{labels[job['job']]}]")
    if len(settings) == 1:
        return say("In every setting that was tried, use {policy}.", policy=list(settings)), ""
    where = (
        say("Use {policy} with {settings}.", policy=name, settings=listed(own, 4)) for name, own in settings.items()
    )
    return say("The best policy depends on the setting."), " ".join(where)


def _by_equations(gain_pct: float | None) -> str:
    if not gain_pct:
        return say("level by the equations")
    return say("better by the equations") if gain_pct > 0 else say("worse by the equations")


def _figure(jobs: list[Job], keys: list[str]) -> Figure:
    is_labelled = len(jobs) <= _MOST_LABELLED_JOBS
    if not is_labelled:
        jobs = sorted(jobs, key=lambda job: -(job["gain_pct"] or job["deterministic_gain_pct"] or 0))
    figure, (axes,) = style.panels(height=style.height_for(min(max(len(jobs), 2), _MOST_LABELLED_JOBS)))
    labels = [", ".join(str(job[key]) for key in keys) for job in jobs]
    style.forest(axes, labels, jobs)
    axes.set(xlabel=say("gain over the baseline (%), with 95% interval"), title=", ".join(keys))
    if not is_labelled:
        every = np.linspace(0, len(jobs) - 1, _MOST_LABELLED_JOBS // 2).round().astype(int)
        axes.set_yticks(every, [style.short(labels[line]) for line in every])
    return figure
