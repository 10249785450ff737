"""A run's tables as polars frames, each read from its folder when it is first used."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import polars as pl

from doseplan.errors import InputError
from doseplan.experiments.store.decision import Decision
from doseplan.experiments.store.files import read_csv
from doseplan.experiments.store.manifest import Manifest, read_manifest
from doseplan.messages import Note
from doseplan.model.equations import Scenario
from doseplan.scenario.description import day_number
from doseplan.simulate.policy_traits import PolicyTraits


class StoredRun(Mapping[str, pl.DataFrame]):
    """A run's tables by name, as `results["comparison"]`. Each is read when first used.

    `Results` is the public subclass, and explains the arguments.
    """

    def __init__(
        self, folder: Path, manifest: Manifest, readers: Mapping[str, Callable[[], pl.DataFrame]], keep: object = None
    ) -> None:
        self.folder, self.manifest = folder, manifest
        self._readers, self._keep = readers, keep
        self._read: dict[str, pl.DataFrame] = {}

    @classmethod
    def of_run(cls, folder: Path, manifest: Manifest | None = None, keep: object = None) -> Self:
        """Return the tables of one results folder.

        The `manifest` is read from the `folder` unless it is given. `keep` is any object that must live as long as the
        result does, such as the temporary directory that holds the folder.
        """
        manifest, folder = manifest or read_manifest(folder), folder.absolute()
        readers = {name: partial(_read_table, folder, manifest, name) for name in manifest["tables"]}
        return cls(folder, manifest, readers, keep)

    @property
    def verdict(self) -> str:
        """The answer in plain words."""
        return str(self.manifest["verdict"] or "The study is not complete.")

    @property
    def complete(self) -> bool:
        """Whether everything that was asked for is here."""
        return bool(self.manifest["complete"])

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario of the run. The results of a sweep have none."""
        return stored_scenario(self.manifest, "manifest: scenario.")

    @cached_property
    def decision(self) -> Decision | None:
        """Which policy to use and why, or None if the study does not decide that. Version 0.1 stored none."""
        return Decision.model_validate(self.manifest["decision"]) if "decision" in self.manifest else None

    def head(self, name: str, rows: int) -> pl.DataFrame:
        """Return the first `rows` rows of the run's table called `name`, without reading the rest."""
        return _read_table(self.folder, self.manifest, name, rows)

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._read:
            self._read[name] = self._readers[name]()
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def __repr__(self) -> str:
        return f"{self.verdict}\nTables: {', '.join(self)}"


def stored_traits(manifest: Manifest) -> dict[str, PolicyTraits]:
    """Return the traits of a run's candidates, by name."""
    stored = manifest.get("traits", {}).items()
    return {name: replace(PolicyTraits(**each), meaning=Note.read(each["meaning"])) for name, each in stored}


def stored_scenario(manifest: Manifest, prefix: str) -> Scenario:
    """Return a manifest's scenario. `prefix` comes before the key in any error message.

    Version 0.1 accepted two transmission changes on the same day, and used the last. That is now an error, so only the
    last is kept here, and old results still open.
    """
    scenario = manifest["experiment"]["scenario"]
    changes = scenario["disease"].get("transmission_changes") or {}
    start = scenario.get("start") and date.fromisoformat(scenario["start"])
    by_day = {day_number(when, start, prefix): when for when in changes}
    kept = {when: value for when, value in changes.items() if when in by_day.values()}
    return Scenario.parse(scenario | {"disease": scenario["disease"] | {"transmission_changes": kept}}, prefix)


def _read_table(folder: Path, manifest: Manifest, name: str, rows: int | None = None) -> pl.DataFrame:
    table = manifest["tables"][name]
    path = folder / Path(table["file"]).name
    try:
        # A CSV that was cut short would still be read, with rows missing or its last number wrong.
        written = manifest.get("files", {}).get(path.name)
        if written and path.stat().st_size < written["bytes"]:
            raise InputError(f"{path}: is shorter than it was written; run its command again to mend it")
        if "columns" in table:
            return read_csv(path, table["columns"], rows)
        return pl.read_parquet(path, n_rows=rows, glob=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path}: cannot be read: {str(error).splitlines()[0]}") from None
