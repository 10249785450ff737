"""A results folder, which has one writer at a time and only ever holds one experiment.

Its manifest says which experiment that is, and whether the run is complete.
"""

import contextlib
import datetime
import itertools
import platform
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock, Timeout

from doseplan.errors import InputError
from doseplan.experiments.store.files import UNFINISHED, WriteError, atomic, write_csv, write_json
from doseplan.experiments.store.fingerprints import FREE_TO_CHANGE
from doseplan.experiments.store.manifest import (
    MANIFEST,
    RESULTS_FORMAT,
    Manifest,
    damaged_files,
    fingerprint_of,
    read_manifest,
)
from doseplan.experiments.store.stored_run import StoredRun
from doseplan.scenario.dotted import flatten

FAILURE, LOCK = "failure.json", ".lock"
_PACKAGES = "doseplan casadi cyipopt hydra-core mesa networkx numba numpy polars pyomo scipy"
REQUEST_FILES = ("request.docx", "request.xlsx")
"""The request for a list of campaigns. Users edit these, so a change is no damage, and is never written over."""
_OWN_NAMES = ("parts", "plans", "figures", "report.html", "shipments.xlsx", *REQUEST_FILES)


def differences(first: dict[str, Any], second: dict[str, Any], ignored: Iterable[str] = ()) -> list[str]:
    """Return the keys in which two experiments differ so that their replicates cannot be mixed.

    Both are as `Experiment.described` returns them. The settings in `FREE_TO_CHANGE` and in `ignored` do not count.
    """
    free = {f"setup.{key}" for key in (*FREE_TO_CHANGE, *ignored)}
    # Dicts compare equal in any order, but the order of policies and regions decides rows and draws.
    old, new = (
        flatten(each) | {"policies": list(each["policies"]), "scenario.regions": list(each["scenario"]["regions"])}
        for each in (first, second)
    )
    keys = [key for key in old | new if key not in free and old.get(key, ...) != new.get(key, ...)]
    return ["doseplan's own code" if key == "code" else key.removeprefix("setup.") for key in keys]


def is_being_written(folder: Path) -> bool:
    """Return whether some process holds the folder's lock now."""
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


class Folder:
    """The writer of a results folder. Use it inside `with folder.held()`.

    Nothing is written until there is something to keep, so a failed solve leaves no trace.

    Attributes:
        path: Where the folder is.
        manifest: This run's manifest, which is saved by `begin` and again by `finish`.
        previous: The manifest that `held` found there from an earlier run, if any.
    """

    def __init__(self, path: Path, experiment: dict[str, Any], origin: Manifest) -> None:
        self.path = path
        self.previous: Manifest | None = None
        self.manifest: Manifest = {
            "format_version": RESULTS_FORMAT,
            "complete": False,
            "verdict": None,
            "input_hashes": {},
            "plans": {},
            "other_plans": {},
            **origin,
            "experiment": experiment,
            "versions": {"python": platform.python_version(), **dict(_versions())},
            "tables": {},
        }
        self._begun = False

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder for the length of the block, and remove it afterwards if it is still empty.

        Raise `InputError` if another process is writing there, or if it holds another experiment or files that a run
        might overwrite.
        """
        lock = FileLock(self.path / LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=2)
        except Timeout:
            raise InputError(f"{self.path}: another doseplan process is writing there") from None
        except OSError as error:
            raise WriteError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            self._check()
            yield
        finally:
            lock.release()
            if not (self.path / MANIFEST).exists():
                with contextlib.suppress(OSError):
                    (self.path / LOCK).unlink(missing_ok=True)
                    self.path.rmdir()

    def stored(self) -> StoredRun:
        """Return the tables that have been written so far."""
        return StoredRun.of_run(self.path, self.manifest)

    def is_intact(self) -> bool:
        """Return whether an earlier run is complete here, with every file as it was written."""
        if not (self.previous and self.previous["complete"]):
            return False
        has_request = all((self.path / name).is_file() for name in self.previous.get("request", ()))
        return has_request and not damaged_files(self.path, self.previous)

    def write_for_editing(self, name: str, write: Callable[[Path], None]) -> None:
        """Write a file that its user may edit. One that is there, and not as it was written, is kept beside it."""
        path, written = self.path / name, (self.previous or {}).get("request", {}).get(name)
        if path.exists() and fingerprint_of(path) != written:
            kept = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
            path.rename(next(each for each in kept if not each.exists()))
        write(path)
        self.manifest.setdefault("request", {})[name] = fingerprint_of(path)

    def begin(self) -> None:
        """Mark the folder as this experiment's, and as incomplete."""
        if not self._begun:
            write_json(self.path / MANIFEST, self.manifest)
            self._begun = True

    def finish(self, verdict: str) -> None:
        """Mark the folder as complete, and record each file's size and checksum. This must be the last write."""
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        paths = [self.path / table["file"] for table in self.manifest["tables"].values()]
        paths += [self.path / "report.html", *self.path.glob("shipments.xlsx"), *sorted(self.path.glob("figures/*"))]
        files = {path.relative_to(self.path).as_posix(): fingerprint_of(path) for path in paths}
        self.manifest |= {"complete": True, "verdict": verdict, "finished": now, "files": files}
        write_json(self.path / MANIFEST, self.manifest)

    def write_table(self, name: str, rows: pl.DataFrame | Iterable[pl.DataFrame]) -> None:
        """Write NAME.csv, whole or in blocks."""
        self.begin()
        columns = write_csv(self.path / f"{name}.csv", [rows] if isinstance(rows, pl.DataFrame) else rows)
        self.manifest["tables"][name] = {"file": f"{name}.csv", "columns": columns}

    def write_answer(self, **choices: Any) -> None:
        """Write the one row of answer.csv: what a study has chosen, for its report to word."""
        self.write_table("answer", pl.DataFrame([choices]))

    def write_parquet(self, name: str, blocks: Iterable[pl.DataFrame]) -> None:
        """Write NAME.parquet without holding it all in memory."""
        self.begin()
        pieces: list[Path] = []
        try:
            with atomic(self.path / f"{name}.parquet") as temporary:
                for block in blocks:
                    pieces.append(temporary.with_name(f".{len(pieces)}{temporary.name}"))
                    block.write_parquet(pieces[-1])
                pl.scan_parquet(pieces, glob=False).sink_parquet(temporary)
        except pl.exceptions.PolarsError as error:
            raise WriteError(f"cannot write {self.path / name}.parquet: {error}. Finished work is kept") from None
        finally:
            for piece in pieces:
                piece.unlink(missing_ok=True)
        self.manifest["tables"][name] = {"file": f"{name}.parquet"}

    def _check(self) -> None:
        """Refuse a folder that holds other work. Otherwise read its manifest, and delete any half-written files."""
        advice = "choose another folder (hydra.run.dir=...), or move this one away"
        if not (self.path / MANIFEST).exists():
            for path in self.path.iterdir():
                if path.name in _OWN_NAMES or path.suffix in (".csv", ".parquet"):
                    raise InputError(f"{self.path} holds {path.name}, which a run might overwrite; {advice}")
            return
        self.previous = read_manifest(self.path)
        old, new = self.previous["experiment"], self.manifest["experiment"]
        collections = [each["study"]["name"] == "collect" for each in (old, new)]
        keys: list[str]
        if all(collections):
            # `study=collect` only copies the results of other runs, so a new collection may replace an old one.
            keys = []
        elif any(collections):
            keys = ["study"]
        else:
            keys = differences(old, new)
        if keys:
            shown = ", ".join(keys[:4]) + (", ..." if len(keys) > 4 else "")
            raise InputError(f"{self.path} holds a different experiment (it differs in {shown}); {advice}")
        for leftover in self.path.rglob(f".*{UNFINISHED}"):
            leftover.unlink(missing_ok=True)


def _versions() -> Iterator[tuple[str, str]]:
    for name in _PACKAGES.split():
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)
