"""A sweep's jobs as one set of tables, with a column per swept key. The shards of a stress test become one job."""

import contextlib
import copy
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from doseplan.errors import InputError
from doseplan.experiments.run.publishing import publish
from doseplan.experiments.run.study import study_of
from doseplan.experiments.store.files import write_bytes
from doseplan.experiments.store.fingerprints import FREE_TO_CHANGE, hash_of
from doseplan.experiments.store.folder import Folder, differences
from doseplan.experiments.store.jobs import Job, find_jobs, read_sweep
from doseplan.experiments.store.manifest import INPUT_KEYS, damaged_files, part_of
from doseplan.experiments.store.overrides import job_name, key_of, value_of
from doseplan.experiments.store.parts import Parts
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.dotted import get_dotted

SHARD_KEYS = ("shard", "shards")
_OF_REPLICATES = ("outcomes", "trajectories", "record", "gap", "outbreak")
"""The tables of a shard that are not copied, as they are large or as the whole study may lack them."""


class Sweep:
    """The jobs in a sweep's folder. Each set of shards counts as one job, and is joined in a folder under `scratch`.

    Attributes:
        jobs: Every job, whatever its state.
        results: The tables of each complete job, by its index in `jobs`.
        keys: The keys that were swept, or that differ between the jobs.
        settings: The values of those keys, with one row per job.
    """

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.jobs = list(with_shards_joined(find_jobs(folder), scratch))
        self.results = {
            row: StoredRun.of_run(job.folder, job.manifest) for row, job in enumerate(self.jobs) if job.folder
        }
        given = [{key_of(override): override for override in job.overrides} for job in self.jobs]
        every_key = dict.fromkeys(key for each in given for key in each if key not in FREE_TO_CHANGE)
        varying = [key for key in every_key if len({each.get(key) for each in given}) > 1]
        self.keys = [key for key in dict.fromkeys([*read_sweep(folder)["swept"], *varying]) if key not in SHARD_KEYS]
        self.settings = pl.DataFrame(
            _column(key, [_setting(key, job, each) for job, each in zip(self.jobs, given, strict=True)])
            for key in self.keys
        )

    def table(self, names: str | dict[int, str]) -> pl.DataFrame:
        """Return one table from all the complete jobs that have it, with their settings as its first columns.

        `names` is the table's name, or a name for each job by its index in `jobs`.
        """
        wanted = {row: names if isinstance(names, str) else names[row] for row in self.results}
        tables = {row: self.results[row][name] for row, name in wanted.items() if name in self.results[row]}
        if not tables:
            return self.settings.clear()
        joined = pl.concat(tables.values(), how="diagonal_relaxed")
        rows = [row for row, table in tables.items() for _ in range(len(table))]
        return self._beside(joined, rows)

    def states(self) -> pl.DataFrame:
        """Return each job's settings, status, reason and verdict, with one row per job."""
        rows = [(job.name, job.status, job.reason, job.manifest and job.manifest["verdict"]) for job in self.jobs]
        schema = dict.fromkeys(("job", "status", "reason", "verdict"), pl.String)
        return self._beside(pl.DataFrame(rows, schema, orient="row"), list(range(len(rows))))

    def _beside(self, table: pl.DataFrame, rows: list[int]) -> pl.DataFrame:
        """Return a table with the swept settings to its left. `rows` holds the index of the job behind each row."""
        if not self.keys:
            return table
        clashes = {key: f"swept_{key}" for key in self.keys if key in table.columns}
        return self.settings[rows].rename(clashes).hstack(table)


def _setting(key: str, job: Job, given: dict[str, str]) -> Any:
    """Return a job's value for a key: its override, or else a single value from its config, or else None."""
    if key in given:
        return value_of(given[key])
    with contextlib.suppress(InputError):
        default = get_dotted((job.manifest or {}).get("config"), key)
        return None if isinstance(default, dict | list) else default
    return None


def _column(name: str, values: list[Any]) -> pl.Series:
    """Return values as a column of one type. Integers mixed with floats become floats, and any other mix is text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return pl.Series(name, [value if value is None else float(value) for value in values])
    if len(kinds) == 1:
        return pl.Series(name, values)
    return pl.Series(name, [value if value is None else str(value) for value in values], pl.String)


def with_shards_joined(jobs: list[Job], scratch: Path) -> Iterator[Job]:
    """Yield the jobs, with each set of shards replaced by one job whose results are written under `scratch`.

    A set that lacks a shard, or some of its replicates, gives a job that is marked as missing.
    """
    sets: list[list[Job]] = []
    for job in jobs:
        if not job.manifest or _setup(job)["shards"] == 1:
            yield job
        elif (own := next((each for each in sets if _belong_together(each[0], job)), None)) is None:
            sets.append([job])
        else:
            own.append(job)
    for shards in sets:
        overrides = [override for override in shards[0].overrides if key_of(override) not in SHARD_KEYS]
        name, by_number = job_name(overrides, FREE_TO_CHANGE), {_setup(job)["shard"]: job for job in shards}
        count, most = _setup(shards[0])["shards"], max(_setup(job)["replicates"] for job in shards)
        if absent := [str(n) for n in range(count) if n not in by_number or _setup(by_number[n])["replicates"] < most]:
            yield Job(name, overrides, "missing", f"of its {count} shards, these are not complete: {', '.join(absent)}")
        else:
            yield _joined([by_number[number] for number in range(count)], name, overrides, scratch)


def _setup(job: Job) -> dict[str, Any]:
    setup: dict[str, Any] = (job.manifest or {})["experiment"]["setup"]
    return setup


def _belong_together(first: Job, second: Job) -> bool:
    """Return whether two jobs are shards of the same experiment."""
    return not differences((first.manifest or {})["experiment"], (second.manifest or {})["experiment"], ["shard"])


def _joined(shards: list[Job], name: str, overrides: list[str], scratch: Path) -> Job:
    """Return one job for a complete set of shards, analysing their replicates unless that is already done."""
    first, folders = copy.deepcopy(shards[0].manifest or {}), [job.folder for job in shards if job.folder]
    if len({hash_of(path.read_bytes()) for folder in folders for path in folder.glob("schedule.csv")}) > 1:
        return Job(name, overrides, "failed", "its shards found different plans; give them one cache folder")
    if damaged := damaged_files(folders[0], first):
        return Job(name, overrides, "failed", f"{folders[0] / damaged[0]} is damaged; run the sweep again")
    experiment = first["experiment"]
    experiment["setup"] |= {"shard": 0, "shards": 1}
    fixed = experiment | {
        "setup": {key: item for key, item in experiment["setup"].items() if key not in FREE_TO_CHANGE}
    }
    origin = part_of(
        first, "config", *INPUT_KEYS, "replay", "plans", "other_plans", "country", "traits", "gap_replicates"
    )
    origin |= {"command": shlex.join(["doseplan", *overrides]), "overrides": overrides}
    folder = Folder(scratch / f"{name}-{hash_of(fixed)[:8]}", experiment, origin)
    replicates = experiment["setup"]["replicates"]
    with folder.held():
        if folder.previous and folder.is_intact() and folder.previous["replicates"] == replicates:
            return Job(name, overrides, "complete", None, folder.path, folder.previous)
        folder.begin()
        for table in [name for name in first["tables"] if name not in _OF_REPLICATES]:
            file = Path(first["tables"][table]["file"]).name
            write_bytes(folder.path / file, [(folders[0] / file).read_bytes()])
            folder.manifest["tables"][table] = first["tables"][table]
        study_of(experiment["study"]).analyse(folder, Parts(folders), replicates)
        publish(folder)
    return Job(name, overrides, "complete", None, folder.path, folder.manifest)
