"""What pairing buys, and the smallest gains that the agents can resolve. All with behaviour=none, on cases.

uv run python benchmarks/precision.py [pairing real_size error]
"""

import sys

import numpy as np

import doseplan


def cases(replay: doseplan.Replay, policy: doseplan.Policy, replicates: int) -> np.ndarray:
    return np.array([replay.run(policy, replicate).totals["cases"] for replicate in range(replicates)])


def pairing() -> None:
    """The variance of optimal minus pro rata on independent seeds, over that on shared ones (500 replicates)."""
    for treatment in ("vaccine", "drug"):
        scenario = doseplan.two_jurisdictions(treatment=treatment)
        policies = doseplan.ProRata(), doseplan.plan(scenario)
        for engine, agents in [("compiled", 20_000), ("compiled", None), ("counts", None)]:
            replay = doseplan.Replay(scenario, engine=engine, agents=agents)
            rule, best = (cases(replay, policy, 500) for policy in policies)
            cut = (rule.var() + best.var()) / (rule - best).var()
            print(f"  {treatment:8} {engine:9} {replay.agents:11,} agents {cut:6.0f}x", flush=True)


def real_size() -> None:
    """The gain of the vaccine's optimum over pro rata with 20 million agents."""
    for travel, replicates in [("compliant", 10), ("noncompliant", 30)]:
        scenario = doseplan.two_jurisdictions(travel=travel)
        results = doseplan.stress(
            scenario, behaviour="none", policies=["optimal", "pro_rata"], agents=20_000_000, replicates=replicates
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
                scenario = doseplan.two_jurisdictions(treatment=treatment, immunity=immunity, travel=travel)
                exact = doseplan.integrate(scenario, doseplan.ProRata(), daily=True).totals["cases"]
                line = f"  {treatment:8} {immunity:11} {travel:13}"
                for engine in ("compiled", "counts"):
                    errors = 100 * (
                        cases(doseplan.Replay(scenario, engine=engine), doseplan.ProRata(), 100) / exact - 1
                    )
                    line += f" {engine} {errors.mean():+.3f} ± {errors.std(ddof=1) / 10:.3f}"
                print(line, flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pairing, real_size, error)}
    for chosen in sys.argv[1:] or parts:
        print(parts[chosen].__doc__, flush=True)
        parts[chosen]()
