"""manifest.json: what was run, with which inputs and versions, and which tables it wrote."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from doseplan.errors import InputError
from doseplan.experiments.store.files import read_json
from doseplan.inputs.tables.reading_record import Account
from doseplan.messages import ENGLISH, Note

RESULTS_FORMAT = 1
MANIFEST = "manifest.json"
INPUT_KEYS = ("input_hashes", "tables_folder", "inputs", "other_files")
"""The manifest's keys that describe the input files. A rerun, and a run joined from shards, carry them over."""


class TableEntry(TypedDict):
    """Where a table is. A CSV also has the type of each column, so that it is read back as it was written."""

    file: str
    columns: NotRequired[dict[str, str]]


class Fingerprint(TypedDict):
    """A file's size and checksum when the run was finished."""

    bytes: int
    sha256: str


class Manifest(TypedDict, total=False):
    """The keys of manifest.json. Only add to them: what a release has stored must open in every later one."""

    format_version: int
    complete: bool
    verdict: str | None
    finished: str
    """The time in UTC, in ISO format."""

    command: str
    overrides: list[str]
    config: dict[str, Any] | None
    """The config as Hydra composed it. A study from Python has no command, overrides or config."""
    experiment: dict[str, Any]
    """Everything that decides the run's numbers, as `Experiment.described` returns it."""
    input_hashes: dict[str, str]
    tables_folder: str
    """The folder of tables that the scenario was estimated from."""
    inputs: list[dict[str, Any]]
    """For each table that was read, the fields of its `Account`."""
    other_files: dict[str, Any]
    """The data files in the scenario's folder that are not its tables, each with a stored warning or nothing."""
    versions: dict[str, str]

    traits: dict[str, dict[str, Any]]
    """The fields of each candidate's `PolicyTraits`."""
    focus: str
    """The examined policy, which the evidence is about."""
    decision: dict[str, Any]
    """The fields of the `Decision`, for a study that makes one."""
    stakes: list[dict[str, Any]]
    """The fields of the `Stakes` of a study's own answer."""
    request: dict[str, Fingerprint]
    """The files of the request for a list of campaigns, as they were written."""
    tables: dict[str, TableEntry]
    files: dict[str, Fingerprint]
    plans: dict[str, dict[str, Any]]
    """Each plan's `summary`, by its policy's name."""
    other_plans: dict[str, dict[str, Any]]
    """The summaries of the plans that only serve a check, such as those made at past dates."""
    replay: dict[str, Any]
    """The engine, the agents, the population and the steps a day."""
    replicates: int
    gap_replicates: dict[str, int]
    """study=stress: the number of replicates in each arm that splits the gap."""
    failed_solves: dict[str, int]
    """The number of solves that failed in each arm, for a study that does not write its replicates as a table."""
    country: dict[str, Any]
    """For a folder: `notes` on its data, and the errors of its record's `forecasts` or why it has `no_record`."""

    swept: list[str]
    """study=collect: the keys that differ between the jobs."""
    reports: dict[str, str]
    """study=collect: the relative address of each complete job's report, by the job's name."""
    reading: list[dict[str, Any]]
    """study=inspect: notes on how the table was read."""
    joint_is: str
    """study=combination: the timetable that turned out best, which is reported as the joint plan."""


def read_manifest(folder: Path) -> Manifest:
    """Return the manifest, given its folder or its file, or raise `InputError` if this version cannot read it."""
    path = folder if folder.is_file() else folder / MANIFEST
    manifest = read_json(path)
    if "format_version" not in manifest or "experiment" not in manifest:
        raise InputError(f"{path}: was not written by doseplan")
    if manifest["format_version"] != RESULTS_FORMAT:
        raise InputError(f"{folder}: holds results of format {manifest['format_version']}; upgrade doseplan to read it")
    return cast(Manifest, manifest)


def damaged_files(folder: Path, manifest: Manifest) -> list[str]:
    """Return the names of a complete run's files that are missing, or are no longer as they were written."""
    written = manifest.get("files", {})
    return [name for name in written if not (folder / name).is_file() or fingerprint_of(folder / name) != written[name]]


def fingerprint_of(path: Path) -> Fingerprint:
    """Return a file's size and checksum."""
    with path.open("rb") as file:
        return {"bytes": path.stat().st_size, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def part_of(manifest: Manifest, *keys: str) -> Manifest:
    """Return those of the keys that a manifest has, for another run's manifest to start from."""
    return cast(Manifest, {key: value for key, value in manifest.items() if key in keys})


def language_of(manifest: Manifest) -> str:
    """Return the code of the language in which a run's report was written."""
    return str(manifest["experiment"].get("setup", {}).get("language", ENGLISH))


def record_inputs(manifest: Manifest, accounts: Iterable[Account]) -> None:
    """Add accounts to a manifest. One that is there already, as in a rerun, is not added again."""
    # The summary is compared in words, since an older manifest holds only those.
    recorded = {(each.kind, each.file, str(each.summary)): each for each in (*accounts_in(manifest), *accounts)}
    manifest["inputs"] = [asdict(account) for account in recorded.values()]


def accounts_in(manifest: Manifest) -> list[Account]:
    """Return the accounts of a run. Results of release 0.1 have none."""
    return [Account.read(fields) for fields in manifest.get("inputs", ())]


def record_other_files(manifest: Manifest, files: Mapping[str, Note | None]) -> None:
    """Keep the names of the data files that were not read, each with its warning if it has one."""
    manifest["other_files"] = {name: asdict(doubt) if doubt else None for name, doubt in files.items()}


def other_files_in(manifest: Manifest) -> dict[str, Note | None]:
    """Return what `record_other_files` kept. Older manifests hold each warning as text, with nothing to mark it."""
    stored = manifest.get("other_files", {})
    return {name: replace(Note.read(doubt), is_warning=True) if doubt else None for name, doubt in stored.items()}
