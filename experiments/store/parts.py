"""Finished replicates on disk: parts/ARM/START-STOP-STEP.parquet, each written once and never changed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl
import polars.selectors as cs

from doseplan.errors import InputError
from doseplan.experiments.store.files import write_bytes

MAIN_ARM = "main"
PEOPLE = "people."
"""The prefix of the list columns that hold a stage's daily people, which are far the largest."""
_KEYS = ("policy", "replicate")
_BLOCK_REPLICATES = 100
"""It is even, so that no mirrored pair is split between two blocks."""


class Parts:
    """The saved replicates of one folder, or of several folders that are shards of one study.

    New replicates are saved in the first folder.
    """

    def __init__(self, folders: Sequence[Path]) -> None:
        self._roots = [folder / "parts" for folder in folders]

    def save(self, arm: str, files: Mapping[range, bytes]) -> None:
        """Save some of an arm's replicates, whose rows are given as the bytes of Parquet files, by their replicates."""
        for replicates, parquet in files.items():
            name = f"{replicates.start}-{replicates.stop}-{replicates.step}.parquet"
            write_bytes(self._roots[0] / arm / name, [parquet])

    def done(self, arm: str) -> set[int]:
        """Return the numbers of an arm's replicates that have been saved."""
        return {replicate for replicates, _ in self._files(arm) for replicate in replicates}

    def blocks(self, arm: str, replicates: int, columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
        """Yield the rows of the replicates numbered below `replicates`, in order, a block at a time.

        The blocks do not depend on how the work was split into files, so neither do sums that are taken over them.
        If `columns` are named, only they, the policy and the replicate are read, and otherwise all but the `PEOPLE`.
        """
        wanted = ~cs.starts_with(PEOPLE) if columns is None else pl.col(*_KEYS, *columns)
        return self._blocks(arm, replicates, wanted, _BLOCK_REPLICATES)

    def daily_people(self, arm: str, replicates: int, at_once: int) -> Iterator[pl.DataFrame]:
        """Yield the same rows with the columns of `PEOPLE`, for so many replicates `at_once`."""
        return self._blocks(arm, replicates, cs.by_name(*_KEYS) | cs.starts_with(PEOPLE), at_once)

    def _blocks(self, arm: str, replicates: int, columns: pl.Expr, size: int) -> Iterator[pl.DataFrame]:
        files = self._files(arm)[::-1]
        # The rows that have been read but not yet yielded, since a file may reach beyond the end of a block.
        held: list[pl.DataFrame] = []
        for start in range(0, replicates, size):
            stop = min(start + size, replicates)
            while files and files[-1][0].start < stop:
                held.append(_read(files.pop()[1], columns))
            if held:
                rows = pl.concat(held)
                held = [rows.filter(pl.col("replicate") >= stop)]
                if len(block := rows.filter(pl.col("replicate") < stop)):
                    yield block.sort("replicate", maintain_order=True).rechunk()

    def _files(self, arm: str) -> list[tuple[range, Path]]:
        """Return the replicates and the path of each of an arm's files, in the order of their first replicates."""
        paths = (path for root in self._roots if (root / arm).is_dir() for path in (root / arm).iterdir())
        named = ((re.fullmatch(r"(\d+)-(\d+)-([1-9]\d*)\.parquet", path.name), path) for path in paths)
        files = [(range(*map(int, name.groups())), path) for name, path in named if name]
        return sorted(files, key=lambda file: file[0].start)


def _read(path: Path, columns: pl.Expr) -> pl.DataFrame:
    try:
        return pl.scan_parquet(path.read_bytes()).select(columns).collect()
    except (OSError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged; delete it and run the same command again") from None
