"""Keeps in a run's manifest the account of each input file: what was read from it, and what was left out."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace

from doseplan.experiments.store.manifest import Manifest
from doseplan.inputs.tables.reading_record import Account
from doseplan.messages import Note

INPUT_KEYS = ("input_hashes", "tables_folder", "inputs", "other_files")
"""The manifest's keys that describe the input files. A rerun, and a run joined from shards, carry them over."""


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
