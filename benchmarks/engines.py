"""The engines' speed, memory and error beside their peers.

    uv run --group peers python benchmarks/engines.py [speed households others counts memory scaling hard compiling]

Contenders take turns on one thread, after a warm-up, so that a busy machine slows them alike. Times are medians
of processor time.
"""

import os

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

import gc
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import epidemic
import numpy as np
from sizes import cases_of, sized

import doseplan

MILLION = sized(1_000_000, 10_000)


def race(contenders: dict[str, Callable[[int], float]], rounds: int) -> tuple[dict[str, float], dict[str, float]]:
    """Each contender's median seconds and mean answer."""
    seconds, answers = ({name: [] for name in contenders} for _ in range(2))
    for seed in range(sized(rounds, 1) + 1):
        for name, run in contenders.items():
            gc.collect()
            began = time.process_time()
            answers[name].append(run(seed))
            seconds[name].append(time.process_time() - began)
    return (
        {name: float(np.median(values[1:])) for name, values in seconds.items()},
        {name: float(np.mean(values)) for name, values in answers.items()},
    )


def show(seconds: dict[str, float], cases: dict[str, float], peer: str) -> None:
    exact = epidemic.equations()
    for name, taken in seconds.items():
        error = 100 * (cases[name] / exact - 1)
        print(f"  {name:28} {1e3 * taken:9.1f} ms {seconds[peer] / taken:7.1f}x {peer}   cases {error:+.2f}%")


def speed() -> None:
    """A million agents, built and run."""
    names = ("starsim", "laser", "compiled")
    seconds, cases = race({name: partial(getattr(epidemic, name), MILLION) for name in names}, rounds=5)
    for peer in names[:2]:
        show(seconds, cases, peer)


def households() -> None:
    """The same in households, with every case's infector on `compiled`. Then ten million agents, and the memory."""
    names = ("starsim_in_households", "compiled_in_households")
    contenders = {name: partial(getattr(epidemic, name), MILLION) for name in names}
    seconds, cases = race(
        contenders | {"ten million": partial(epidemic.compiled_in_households, 10 * MILLION)}, rounds=5
    )
    for name in names:
        ratio = seconds[names[0]] / seconds[name]
        print(f"  {name:24} {1e3 * seconds[name]:7.0f} ms {ratio:5.1f}x, cases {cases[name]:.4f}")
    print(f"  ten million take {seconds['ten million'] / seconds[names[1]]:.1f} times as long")
    for name, (few, many) in zip(names, ((MILLION, 2 * MILLION), (MILLION, 10 * MILLION)), strict=True):
        print(f"  {name:24} {(peak_bytes(name, many) - peak_bytes(name, few)) / (many - few):.1f} bytes an agent")


def others() -> None:
    """The same for the slower contenders."""
    names = ("starsim", "epiworldpy", "mesa")
    show(*race({name: partial(getattr(epidemic, name), MILLION) for name in names}, rounds=1), peer="starsim")


def counts() -> None:
    """Counts in two groups, with the model declared each time: 128 replicates, and a single one."""

    def run(name: str, replicates: int, turn: int) -> float:
        return getattr(epidemic, name)(MILLION)(range(turn * replicates, (turn + 1) * replicates))

    for replicates, rounds in ((128, 5), (1, 50)):
        contenders = {f"{name} x {replicates}": partial(run, name, replicates) for name in ("epydemix", "counts")}
        show(*race(contenders, rounds), peer=f"epydemix x {replicates}")


def peak_bytes(name: str, people: int) -> int:
    # VmHWM starts afresh in a new program, unlike ru_maxrss.
    script = f"import epidemic; epidemic.{name}({people}, 0); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent, text=True)
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def memory() -> None:
    """The rise in peak resident memory per extra agent (Linux)."""
    sizes = {"starsim": (1, 2), "epiworldpy": (1, 2), "mesa": (0.1, 0.3), "compiled": (1, 5, 10)}
    for name, millions in sizes.items():
        peaks = [peak_bytes(name, int(size * MILLION)) for size in millions]
        slopes = np.diff(peaks) / np.diff(millions) / MILLION
        print(f"  {name:12} {', '.join(f'{slope:.1f}' for slope in slopes)} bytes an agent between {millions} million")


def scaling() -> None:
    """Time per million agents."""
    sizes = (1, 2, 5, 10, 20)
    seconds, _ = race({str(size): partial(epidemic.compiled, size * MILLION) for size in sizes}, rounds=7)
    for size in sizes:
        taken = seconds[str(size)]
        print(f"  {size:2} million {1e3 * taken:6.0f} ms, {taken / size / seconds['1']:.2f}x the time per agent")


def hard() -> None:
    """Waning, a drug and severe behaviour together, against the plain epidemic."""

    def run(people: int, seed: int) -> float:
        scenario = doseplan.two_jurisdictions(treatment="drug", immunity="six_months", travel="compliant")
        replay = doseplan.Replay(scenario, doseplan.behaviour("severe"), agents=people, seed=seed)
        return replay.run(doseplan.ProRata()).totals["cases"]

    for people in (MILLION, 10 * MILLION):
        seconds, _ = race({"plain": partial(epidemic.compiled, people), "hard": partial(run, people)}, rounds=9)
        print(f"  {people:,} agents: {1e3 * seconds['hard']:.0f} ms, {seconds['hard'] / seconds['plain']:.1f}x plain")


def compiling() -> None:
    """How much longer a program takes with nothing compiled than it does the next time."""
    for call in cases_of(("compiled(1000, 0)", "counts(1000)(range(2))", "compiled_in_households(1000, 0)")):
        with tempfile.TemporaryDirectory() as empty:
            script = f"import epidemic, time; epidemic.{call}; print(time.process_time())"
            settings = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": empty}}
            first, second = (float(subprocess.check_output([sys.executable, "-c", script], **settings)) for _ in "12")
        print(f"  {call:32} {first - second:5.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, households, others, counts, memory, scaling, hard, compiling)}
    for chosen in sys.argv[1:] or parts:
        print(parts[chosen].__doc__, flush=True)
        parts[chosen]()
