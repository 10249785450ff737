"""Whole commands: their time, how they gain from workers, and their memory.

uv run python benchmarks/commands.py [defaults studies workers memory collect]
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sizes import sized, sized_command

SCRIPT = """
from doseplan.experiments.cli import main
main()
print(open("/proc/self/status").read())
"""


def run(scratch: Path, *words: str, folder: str = "out") -> tuple[float, float]:
    """Seconds, and the peak megabytes of the main process (Linux), in a fresh folder."""
    shutil.rmtree(scratch / folder, ignore_errors=True)
    words = words if "study=collect" in words else sized_command(*words)
    command = [sys.executable, "-c", SCRIPT, *words, f"cache={scratch / 'plans'}", f"hydra.run.dir={scratch / folder}"]
    began = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, int(printed.split("VmHWM:")[1].split()[0]) / 1024


def defaults(scratch: Path) -> None:
    """The default command, with compiled kernels."""
    run(scratch, "study=stress", "policies=[none]", "replicates=2")
    for label, words in [("solving", []), ("plans cached", []), ("engine=mesa", ["engine=mesa"])]:
        print(f"  {label:14} {run(scratch, *words)[0]:5.0f} s", flush=True)


def studies(scratch: Path) -> None:
    """Each study on the default scenario."""
    smaller = {
        "robustness": [],
        "breakeven": ["study.points=2"],
        "sensitivity": ["study.samples=16", "study.fresh_samples=20"],
    }
    for study, words in smaller.items():
        print(f"  {study:14} {run(scratch, f'study={study}', *sized([], words))[0]:5.0f} s", flush=True)


def workers(scratch: Path) -> None:
    """One worker against two, on 4 policies x 40 replicates of 10 million agents, start-up and report included."""
    run(scratch, "study=plan")
    one, two = (
        run(scratch, "engine=compiled", "agents=10000000", "replicates=40", f"workers={count}")[0] for count in (1, 2)
    )
    print(f"  {one:.0f} s and {two:.0f} s: {one / two:.2f}x")


def memory(scratch: Path) -> None:
    """Peak memory of the process that gathers the replicates. A three-day horizon keeps the run short."""
    words = ["engine=counts", "behaviour=none", "scenario.horizon_days=3", "policies=[largest_region]"]
    few, many = (run(scratch, *words, f"replicates={count}")[1] for count in (1000, 100_000))
    print(f"  1,000 replicates {few:.0f} MB, 100,000 replicates {many:.0f} MB: {many / few:.2f}x")


def collect(scratch: Path) -> None:
    """Collecting 200 jobs (copies of one, under different seeds), against collecting 2."""
    run(scratch, "engine=counts", "replicates=20")
    manifest, seconds = json.loads((scratch / "out" / "manifest.json").read_text()), []
    for jobs in (2, sized(200, 3)):
        for seed in range(jobs):
            job = shutil.copytree(scratch / "out", scratch / f"sweep-{jobs}" / f"seed={seed}")
            (job / "manifest.json").write_text(json.dumps(manifest | {"overrides": [f"seed={seed}"]}))
        seconds.append(run(scratch, "study=collect", f"study.path={scratch / f'sweep-{jobs}'}", folder="all")[0])
    print(f"  2 jobs {seconds[0]:.1f} s, 200 jobs {seconds[1]:.1f} s: {seconds[1] / seconds[0]:.1f}x")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, studies, workers, memory, collect)}
    with tempfile.TemporaryDirectory() as temporary:
        for chosen in sys.argv[1:] or parts:
            print(parts[chosen].__doc__, flush=True)
            parts[chosen](Path(temporary))
