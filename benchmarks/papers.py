"""Each paper's study from a cold cache: its time, and its claims as the rows of docs/methods/papers.md.

uv run python benchmarks/papers.py [NEW_YORK.csv]
"""

import sys
import tempfile
from pathlib import Path

import polars as pl
from commands import run

from doseplan.experiments.studies.reproduce import PAPERS

VERDICTS = {"holds": "Holds", "partly": "**In part**", "fails": "**Fails**"}


def as_markdown(claims: pl.DataFrame) -> str:
    """Return a table with a row for each claim."""
    rows = [
        f"| {row['claim']} | {row['source']} | {VERDICTS[row['verdict']]} ({row['passed']} of {row['tested']}) | "
        f"{row['evidence'][0].upper()}{row['evidence'][1:]} |"
        for row in claims.to_dicts()
    ]
    return "\n".join(["| Claim | Where | Verdict (tests passed) | Computed |", "|---|---|---|---|", *rows])


if __name__ == "__main__":
    for preset, paper in PAPERS.items():
        data = [f"study.file={file}" for file in sys.argv[1:] if preset == "two_ages"]
        with tempfile.TemporaryDirectory() as scratch:
            seconds, _ = run(Path(scratch), "study=reproduce", f"scenario={preset}", *data)
            print(f"{paper}: {seconds:.0f} s\n\n{as_markdown(pl.read_csv(Path(scratch, 'out', 'claims.csv')))}\n")
