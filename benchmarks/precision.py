"""What pairing buys, the smallest gains that the agents can resolve, and how far intervals and the gap can be trusted.

uv run python benchmarks/precision.py [pairing real_size error coverage gap]
"""

import sys
import tempfile
from pathlib import Path

import joblib
import numpy as np
from sizes import SHORT, sized

import doseplan
from doseplan.experiments.decision.estimates import Estimates
from doseplan.experiments.run.arms import World, run_chunk
from doseplan.experiments.run.main_replay import control_arms, control_replicates, main_runs
from doseplan.experiments.store.parts import MAIN_ARM, Parts

TRIALS, REPLICATES = sized((1000, 100), (2, 20))


def cases(replay: doseplan.Replay, policy: doseplan.Policy, replicates: int) -> np.ndarray:
    return np.array([course.totals["cases"] for course in replay.run_many(policy, range(sized(replicates, 2)))])


def pairing() -> None:
    """The variance of optimal minus pro rata on independent seeds, over that on shared ones (500 replicates)."""
    for treatment in ("vaccine", "drug"):
        scenario = doseplan.two_jurisdictions(treatment=treatment, **SHORT)
        policies = doseplan.ProRata(), doseplan.plan(scenario)
        for engine, agents in [("compiled", 20_000), ("compiled", None), ("counts", None)]:
            replay = doseplan.Replay(scenario, engine=engine, agents=agents)
            rule, best = (cases(replay, policy, 500) for policy in policies)
            cut = (rule.var() + best.var()) / (rule - best).var()
            print(f"  {treatment:8} {engine:9} {replay.agents:11,} agents {cut:6.0f}x", flush=True)


def real_size() -> None:
    """The gain of the vaccine's optimum over pro rata with 20 million agents."""
    for travel, replicates in [("compliant", 10), ("noncompliant", 30)]:
        scenario = doseplan.two_jurisdictions(travel=travel, **SHORT)
        results = doseplan.stress(
            scenario,
            behaviour="none",
            policies=["optimal", "pro_rata"],
            engine="compiled",
            agents=sized(20_000_000, 20_000),
            replicates=replicates,
        )
        row = results.comparison.filter(metric="cases").row(0, named=True)
        print(
            f"  {travel:13} equations {row['deterministic_gain_pct']:.4f}%, agents {row['gain_pct']:.4f}% "
            f"({row['ci_low']:.4f} to {row['ci_high']:.4f}), {replicates} replicates"
        )


def error() -> None:
    """Mean cases under pro rata against the equations, in percent, with one standard error."""
    for treatment in ("vaccine", "drug"):
        for immunity in ("permanent", "six_months"):
            for travel in ("compliant", "noncompliant"):
                scenario = doseplan.two_jurisdictions(treatment=treatment, immunity=immunity, travel=travel, **SHORT)
                exact = doseplan.integrate(scenario, doseplan.ProRata(), daily=True).totals["cases"]
                line = f"  {treatment:8} {immunity:11} {travel:13}"
                for engine in ("compiled", "counts"):
                    errors = 100 * (
                        cases(doseplan.Replay(scenario, engine=engine), doseplan.ProRata(), 100) / exact - 1
                    )
                    line += f" {engine} {errors.mean():+.3f} ± {errors.std(ddof=1) / 10:.3f}"
                print(line, flush=True)


def _trial(plan: doseplan.Plan, seed: int) -> list[tuple[float, float, float]]:
    """Return a stress test's gain and interval, by mirrored pairs alone and with the control variate."""
    scenario, policies = doseplan.two_jurisdictions(horizon_days=21), {"plan": plan, "rule": doseplan.ProRata()}
    replay = doseplan.Replay(scenario, doseplan.behaviour("moderate"), engine="counts", agents=1_000_000, seed=seed)
    world = World(replay, policies, by_region=False, in_pairs=True)
    arms = {MAIN_ARM: world, **control_arms(world)}
    with tempfile.TemporaryDirectory() as folder:
        parts = Parts([Path(folder)])
        for name, count in {MAIN_ARM: REPLICATES, **control_replicates(REPLICATES)}.items():
            parts.save(name, run_chunk(arms[name], range(count))[0])
        estimates = Estimates(main_runs(parts, REPLICATES), "rule", ["cases"])
    return [
        (each.gain_pct, *each.interval_pct)
        for each in (estimates.plain("plan", "cases"), estimates.best("plan", "cases")[0])
    ]


def coverage() -> None:
    """How often the 95% interval holds the true gain, in 1,000 stress tests of three weeks under `moderate`."""
    plan = doseplan.plan(doseplan.two_jurisdictions(horizon_days=21))
    found = np.array(joblib.Parallel(sized(2, 1))(joblib.delayed(_trial)(plan, seed) for seed in range(TRIALS)))
    # The plain mean of all 100,000 replicates stands for the truth. It owes nothing to the expected-value runs.
    truth = found[:, 0, 0].mean()
    for label, (gain, low, high) in zip(("mirrored pairs", "with the control"), found.transpose(1, 2, 0), strict=True):
        covered = ((low <= truth) & (truth <= high)).mean()
        print(f"  {label:17} mean {gain.mean():.4f}%, {(high - low).mean():.4f} wide, covers {covered:.1%}")


def gap() -> None:
    """The largest error of a term of the default gap, sampling error aside, against a run with 25 times the blocks."""

    def terms(seed: int, blocks: int) -> np.ndarray:
        # The terms do not depend on the engine of the main replay.
        settings = {"engine": "counts", "agents": 1_000_000, "replicates": max(blocks, 10), "gap_replicates": blocks}
        results = doseplan.stress(doseplan.two_jurisdictions(**SHORT), policies=["optimal"], seed=seed, **settings)
        return results.gap["change_pct"].to_numpy()[:-1]

    long_run = terms(1000, sized(200, 2))
    print("  seeds 0 to 7:", ", ".join(f"{np.abs(terms(seed, 8) - long_run).max():.4f}" for seed in range(sized(8, 1))))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pairing, real_size, error, coverage, gap)}
    for chosen in sys.argv[1:] or parts:
        print(parts[chosen].__doc__, flush=True)
        parts[chosen]()
