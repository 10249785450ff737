"""The runs of an outbreak: which there are, and starting, following and cancelling one."""

import contextlib
import json
import os
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import psutil

from doseplan.errors import InputError, setting
from doseplan.experiments.app.outbreak import RESULTS, Outbreak
from doseplan.experiments.run.default_policies import LIST_POLICIES
from doseplan.experiments.store.fingerprints import code_hash, hash_of
from doseplan.experiments.store.manifest import MANIFEST
from doseplan.experiments.store.stored_run import StoredRun

OWN_LIST = "own_list"
"""The name of the user's list among the policies."""
_JOB = ("-m", "doseplan.experiments.app.job")
_LOG = "last-run.log"


@dataclass(frozen=True)
class Run:
    """A study of the inputs whose hash is `inputs`.

    Attributes:
        study: "plan" or "stress".
        inputs: The outbreak's fingerprint.
        start: The date of day 0.
        own: The region and age range of each campaign of the user's list, if the request is for that.
        previous: The folder of the earlier run that it is compared with, if any.
        code: The hash of doseplan's source.
    """

    study: str
    inputs: str
    start: str
    own: list[list[str]]
    previous: str
    code: str

    @property
    def folder(self) -> str:
        """Its results folder, from the outbreak's. The same run has the same one, and so goes on where it stopped."""
        return f"{RESULTS}/{self.start}-{self.study}-{hash_of(asdict(self))[:8]}"

    def overrides(self, settings: Mapping[str, str]) -> list[str]:
        """Return the words that make the command do this run, within the outbreak's folder."""
        keys: dict[str, object] = {"scenario": "folder", "scenario.path": ".", "study": self.study}
        if self.previous:
            keys["previous"] = self.previous
        if self.own:
            keys |= {"policies": [*LIST_POLICIES, OWN_LIST], "request": OWN_LIST}
            keys[f"policy.{OWN_LIST}.regions"] = [region for region, _ in self.own]
            keys[f"policy.{OWN_LIST}.ages"] = self.own
        words = [shlex.split(setting(key, value))[0] for key, value in keys.items()]
        return [*words, *(f"{key}={value}" for key, value in settings.items())]


def finished_runs(outbreak: Outbreak) -> list[Run]:
    """Return the runs whose results are whole, the latest first."""
    runs = (Run(**each) for each in reversed(outbreak.notebook.get("runs", [])))
    return [each for each in runs if results_of(outbreak, each)]


def results_of(outbreak: Outbreak, run: Run) -> StoredRun | None:
    """Return a run's results if they are complete."""
    path = outbreak.path / run.folder
    with contextlib.suppress(OSError, InputError):
        if (results := _opened(path, (path / MANIFEST).stat().st_mtime_ns)).complete:
            return results
    return None


@lru_cache(maxsize=256)
def _opened(folder: Path, modified_ns: int) -> StoredRun:
    """Return a folder's results, which are opened again only once its manifest has changed."""
    return StoredRun.of_run(folder)


def current_run(outbreak: Outbreak, own: list[list[str]]) -> Run | None:
    """Return the finished run of the present inputs for a list, or for the advice. A stress test is preferred."""
    inputs = outbreak.fingerprint
    fitting = [each for each in finished_runs(outbreak) if (each.inputs, each.own) == (inputs, own)]
    return max(fitting, key=lambda each: each.study == "stress", default=None)


def earlier_run(outbreak: Outbreak, start: str, regions: set[str]) -> Run | None:
    """Return the last run for the same regions that started before a date."""
    for run in sorted(finished_runs(outbreak), key=lambda each: each.start, reverse=True):
        if run.start < start and (results := results_of(outbreak, run)) and set(results.scenario.regions) == regions:
            return run
    return None


def new_run(outbreak: Outbreak, study: str, start: str, regions: set[str], own: list[list[str]]) -> Run:
    """Return the run of the present inputs, and enter it in the notebook."""
    earlier = earlier_run(outbreak, start, regions)
    run = Run(study, outbreak.fingerprint, start, own, earlier.folder if earlier else "", code_hash())
    outbreak.remember(runs=[*(each for each in outbreak.notebook.get("runs", []) if each != asdict(run)), asdict(run)])
    return run


class Job:
    """A run in a process of its own, so that the page stays responsive and can stop it at once.

    Attributes:
        news: The latest `stage`, with its tasks that are `done` and their `total`, and any `fault`.
        is_cancelled: Whether the user has stopped it.
    """

    def __init__(self, outbreak: Outbreak, run: Run, settings: Mapping[str, str]) -> None:
        self.outbreak, self.run, self.is_cancelled = outbreak, run, False
        self.news: dict[str, Any] = {}
        self._began = time.monotonic()
        (outbreak.path / RESULTS).mkdir(exist_ok=True)
        self.log = outbreak.path / RESULTS / _LOG
        self.log.unlink(missing_ok=True)
        with self.log.open("xb") as log:
            self._process = psutil.Popen(
                [sys.executable, *_JOB, run.folder, *run.overrides(settings)],
                cwd=outbreak.path,
                # Python would otherwise look for modules among the user's files, in the workers too.
                env=os.environ | {"PYTHONSAFEPATH": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError, TypeError):  # A solver may print too.
                    self.news = self.news | json.loads(line)

    @property
    def is_running(self) -> bool:
        """Whether its process has yet to end."""
        return self._process.poll() is None

    @property
    def has_failed(self) -> bool:
        """Whether it ended by itself without a result."""
        return not (self.is_running or self.is_cancelled) and self._process.returncode != 0

    @property
    def seconds(self) -> int:
        """How long ago it began."""
        return int(time.monotonic() - self._began)

    def cancel(self) -> None:
        """End its process. The workers end with it, and the finished replicates are kept."""
        if self.is_running:
            self.is_cancelled = True
            with contextlib.suppress(psutil.NoSuchProcess):
                self._process.kill()
            self._process.wait()
