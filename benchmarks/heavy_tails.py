"""How often a gain's 95% interval holds the truth, when a few of the ensemble's epidemics are far the largest.

    uv run python benchmarks/heavy_tails.py

Every member of a made-up outbreak is replayed several times under `behaviour=none`, and once by expected values. Each
of 1,000 stress tests of 100 replicates then looks its runs up there, and is analysed as any other is. The truth is the
mean over all the replays.
"""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sizes import SHORT, cases_of, sized

import doseplan
from doseplan.abm.replicates import Replicates
from doseplan.experiments.decision.estimates import Estimates
from doseplan.experiments.run.arms import Row, World, run_chunk, run_numbers
from doseplan.experiments.run.main_replay import control_arms, control_replicates, main_runs
from doseplan.experiments.store.parts import MAIN_ARM, Parts

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests" / "faults" / "forecasts"
FOLDERS = (ROOT / "examples" / "outbreak", FAULTS / "steady-growth", FAULTS / "a-single-case")
TRIALS, REPLICATES, MEMBERS, REPLAYS = sized((1000, 100, 256, 4), (2, 20, 8, 1))


@dataclass
class LookedUp:
    """An arm whose cases come from a table with shape (member, replay, policy)."""

    like: World
    cases: np.ndarray
    seed: int

    def rows(self, replicates: range) -> list[Row]:
        runs = Replicates(self.seed, run_numbers(replicates, self.like.block), in_pairs=self.like.in_pairs)
        replays = np.random.default_rng(self.seed).integers(self.cases.shape[1], size=len(runs))
        cases = self.cases[runs.members(MEMBERS), replays].reshape(len(replicates), self.like.block, -1).mean(axis=1)
        return [
            {"policy": name, "replicate": number, "cases": value}
            for number, values in zip(replicates, cases, strict=True)
            for name, value in zip(self.like.policies, values, strict=True)
        ]


def by_member(arm: World, replays: int) -> np.ndarray:
    """Return the cases in so many runs of every member, with shape (member, replay, policy)."""
    members = Replicates(0, tuple(range(4 * MEMBERS * replays))).members(MEMBERS)
    numbers = np.concatenate([np.flatnonzero(members == each)[:replays] for each in range(MEMBERS)])
    cases: list[list[float]] = [[] for _ in arm.policies]
    for position, course in arm._runner.courses(list(arm.policies.values()), Replicates(0, tuple(numbers.tolist()))):
        cases[position].append(course.totals["cases"])
    return np.transpose(cases).reshape(MEMBERS, replays, -1)


def coverage(folder: Path) -> None:
    scenario = doseplan.load_scenario(folder, changes={"horizon_days": 91, "ensemble.members": MEMBERS, **SHORT})
    policies = {"plan": doseplan.plan(scenario), "rule": doseplan.ProRata()}
    replay = doseplan.Replay(scenario, doseplan.behaviour("none"), engine="counts")
    world = World(replay, policies, by_region=False, in_pairs=True)
    arms = {MAIN_ARM: world, **control_arms(world)}
    real, expected = by_member(arms[MAIN_ARM], REPLAYS), by_member(World(replay, policies, runs="rough"), 1)
    plan, rule = real.mean(axis=(0, 1))
    held = []
    for seed in range(TRIALS):
        with tempfile.TemporaryDirectory() as scratch:
            parts = Parts([Path(scratch)])
            for name, count in {MAIN_ARM: REPLICATES, **control_replicates(REPLICATES)}.items():
                arm = LookedUp(arms[name], real if name == MAIN_ARM else expected, seed)
                parts.save(name, run_chunk(arm, range(count))[0])
            estimates = Estimates(main_runs(parts, REPLICATES), "rule", ["cases"])
        for found in (estimates.plain("plan", "cases").columns(), estimates.best("plan", "cases")[0].columns()):
            held += [found["ci_low"] <= 100 * (1 - plan / rule) <= found["ci_high"]]
            held += [found["gain_ci_low"] <= rule - plan <= found["gain_ci_high"]]
    shares = " | ".join(f"{each:.1%}" for each in np.reshape(held, (TRIALS, -1)).mean(axis=0))
    print(f"| {folder.name} | {real[..., 1].max() / np.median(real[..., 1]):.0f} | {shares} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print("| Outbreak | Largest over median | Plain: percent | people | As reported: percent | people |")
    for each in cases_of(FOLDERS):
        coverage(each)
