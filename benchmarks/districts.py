"""Hundreds of districts beside an earlier version, in one run.

    uv run python benchmarks/districts.py OTHER_PYTHON [PART ...]

OTHER_PYTHON is as for against_release.py. The unit of time is its `scenario=example_outbreak`, with kernels compiled
and no cached plans. Memory is the most that the processes of a command held together. The parts are listed at the end.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import psutil
from against_release import COMMAND
from made_up_districts import write_districts
from sizes import sized, sized_command

REPLICATE = """
import sys, time, doseplan
scenario = doseplan.load_scenario(sys.argv[1], changes={"horizon_days": int(sys.argv[2])})
replay, count = doseplan.Replay(scenario, doseplan.behaviour("moderate"), engine="counts"), int(sys.argv[3])
replay.run(doseplan.ProRata(), 1000)
began = time.process_time()
list(replay.run_many(doseplan.ProRata(), range(count)))
print((time.process_time() - began) / count)
"""
WHOLE = """
import sys, time, resource, doseplan
def work(folder):
    scenario = doseplan.load_scenario(folder, changes={"horizon_days": int(sys.argv[3])})
    plan = doseplan.plan(scenario)
    for _ in doseplan.Replay(scenario, doseplan.behaviour("moderate"), engine="counts").run_many(plan, range(8)):
        pass
work(sys.argv[1])
began = time.process_time()
work(sys.argv[2])
print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
DISTRICTS = sized(500, 3)


def measured(python: str, *words: str, plans: str, kernels: str = "") -> tuple[float, float]:
    """Return a command's seconds and gigabytes. `plans` and any `kernels` name its caches in the scratch folder."""
    words = (*sized_command(*words), "workers=2", f"cache={SCRATCH / plans}")
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(SCRATCH / kernels)} if kernels else {})
    began, most, quiet = time.perf_counter(), 0, {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    out = f"hydra.run.dir={tempfile.mkdtemp(dir=SCRATCH)}"
    with psutil.Popen([python, "-c", COMMAND, *words, out], env=environment, **quiet) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                most = max(most, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"doseplan {' '.join(words)} failed")
    return time.perf_counter() - began, most / 1e9


def _example(python: str, name: str, kernels: str = "") -> float:
    checks = sized([], ["scenario.checks.past_dates=0", "scenario.checks.other_settings=false", "engine=counts"])
    return measured(python, "scenario=example_outbreak", *checks, plans=name, kernels=kernels)[0]


@cache
def _unit() -> float:
    """Return the unit in seconds, once both versions have compiled their kernels."""
    for each in dict.fromkeys((OTHER, sys.executable)):
        quick = "replicates=2", "study.gap_replicates=0", "scenario.checks.past_dates=0"
        measured(each, "scenario=example_outbreak", *quick, plans="compiling")
    return _example(OTHER, "unit")


def example() -> None:
    """The example outbreak."""
    unit, seconds = _unit(), _example(sys.executable, "example")
    print(f"  {unit:.0f} s then, {seconds:.0f} s now, {unit / seconds:.2f}x")


def first_run() -> None:
    """The example outbreak with nothing compiled."""
    then, now = (_example(each, name, f"{name}-kernels") for name, each in (("then", OTHER), ("now", sys.executable)))
    print(f"  {then:.0f} s then, {now:.0f} s now, {then / now:.2f}x")


def _study(name: str, weeks: int, plans: str) -> None:
    unit, folder = _unit(), write_districts(SCRATCH / "districts", DISTRICTS, weeks)
    words = f"study={name}", "scenario=folder", f"scenario.path={folder}"
    seconds, gigabytes = measured(sys.executable, *words, plans=plans)
    print(f"  {weeks} weeks of reports: {seconds:.0f} s, {seconds / unit:.2f} units, {gigabytes:.2f} GB", flush=True)


def next_week() -> None:
    """`study=next_week` for 500 districts, and again with one more week of reports."""
    for weeks in (104, 105):
        _study("next_week", weeks, "weekly")


def stress() -> None:
    """The stress test for 500 districts."""
    _study("stress", 104, "stress")


def replicate() -> None:
    """The CPU time of a 91-day replicate of cholera in 500 districts."""
    folder = write_districts(SCRATCH / "districts", DISTRICTS)
    then, now = (
        float(subprocess.check_output([python, "-c", REPLICATE, folder, sized("91", "14"), count]))
        for python, count in ((OTHER, "2"), (sys.executable, "16"))
    )
    print(f"  {then:.2f} s then, {now:.2f} s now, {then / now:.1f}x")


def growth() -> None:
    """The CPU time and memory of a forecast, a plan and eight replicates, for 100 and 1,000 districts."""
    small, *folders = (write_districts(SCRATCH / str(count), count) for count in sized((20, 100, 1000), (2, 3, 4)))
    found = (
        subprocess.check_output([sys.executable, "-c", WHOLE, small, each, sized("182", "14")]) for each in folders
    )
    (seconds, megabytes), (more_seconds, more_megabytes) = (map(float, each.split()) for each in found)
    print(f"  {seconds:.1f} and {more_seconds:.1f} s, {more_seconds / seconds:.1f}x")
    print(f"  {megabytes:.0f} and {more_megabytes:.0f} MB, {more_megabytes / megabytes:.1f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        OTHER, SCRATCH = sys.argv[1], Path(scratch)
        parts = {part.__name__: part for part in (example, first_run, next_week, stress, replicate, growth)}
        for chosen in sys.argv[2:] or parts:
            print(parts[chosen].__doc__, flush=True)
            parts[chosen]()
