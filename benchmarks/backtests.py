"""The tables of docs/backtest.md.

uv run python benchmarks/backtests.py DATA [record settings]

DATA holds the folders us-states and italy-provinces.
"""

import sys
import time
from pathlib import Path

import doseplan

STARTS = [
    "2020-08-24",
    "2020-09-28",
    "2020-11-02",
    "2020-12-07",
    "2021-01-04",
    "2021-02-01",
    "2021-02-22",
    "2021-03-22",
]
TUNING = [
    "2020-08-31",
    "2020-09-21",
    "2020-10-12",
    "2020-11-02",
    "2020-11-23",
    "2020-12-14",
    "2021-01-04",
    "2021-01-25",
]
SETTINGS = {
    "the defaults": {},
    "growth taken at face value": {
        "estimation": {"pooling": 0, "levelling": 0, "fade_days": None, "national_fade_days": None}
    },
    "`levelling` 0": {"estimation.levelling": 0},
    "`levelling` 0.5": {"estimation.levelling": 0.5},
    "`levelling` 1.5": {"estimation.levelling": 1.5},
    "`pooling` 0": {"estimation.pooling": 0},
    "`window_days` 7": {"estimation.window_days": 7},
    "`fade_days` 28": {"estimation.fade_days": 28},
    "limits 0.9 to 1.1": {"limits": {"floor": 0.9, "ceiling": 1.1}},
    "limits 0.5 to 2": {"limits": {"floor": 0.5, "ceiling": 2}},
    "no limits": {"limits": None},
}


def record(data: Path) -> None:
    """Each country: the default plan with its stress tests, then replan and robust."""
    for name in ("us-states", "italy-provinces"):
        scenario, tables, seconds = doseplan.load_scenario(data / name, "2021-01-04"), [], []
        for settings in ({"policies": ["optimal"]}, {"policies": ["replan", "robust"], "range_replicates": 0}):
            began = time.perf_counter()
            results = doseplan.study("backtest", scenario, starts=STARTS, **settings)
            tables.append(results["backtest"])
            seconds.append(time.perf_counter() - began)
        plan, forecasts = tables[0].filter(policy="optimal"), results["forecasts"]
        others = [tables[1].filter(policy=each)["realised_gain_pct"] for each in ("replan", "robust", "hindsight")]
        for row, *gains, error, no_change in zip(
            plan.to_dicts(), *others, forecasts["forecast_error"], forecasts["no_change_error"], strict=True
        ):
            ends = f"{row['gain_p05']:+.2f} to {row['gain_p95']:+.2f}{'' if row['within_range'] else ' ✗'}"
            own = f"{row['claimed_gain_pct']:+.2f} | {ends} | {row['realised_gain_pct']:+.2f}"
            rest = " | ".join(f"{gain:+.2f}" for gain in gains)
            print(f"| {row['start']} | {own} | {rest} | {error:.2f}, {no_change:.2f} |")
        means = [each.mean() for each in (plan["claimed_gain_pct"], plan["realised_gain_pct"], *others)]
        print(
            f"{name}: means {', '.join(f'{mean:+.2f}' for mean in means)}; held {plan['within_range'].sum()}; "
            f"failed solves {tables[1]['failed_solves'].sum()}; reconstructed "
            f"{forecasts['regions_reconstructed_share'].min():.0%}, worst "
            f"{forecasts['worst_reconstruction_pct'].max():.1f}%; {seconds[0]:.0f} s and {seconds[1]:.0f} s",
            flush=True,
        )


def settings(data: Path) -> None:
    """What the defaults were chosen on: US dates up to January 2021. Mean claimed, mean realised and worst gain."""
    for label, changes in SETTINGS.items():
        scenario = doseplan.load_scenario(data / "us-states", "2021-01-04", changes)
        table = doseplan.study("backtest", scenario, policies=["optimal"], starts=TUNING, range_replicates=0)[
            "backtest"
        ]
        claimed, real = table.filter(policy="optimal").select("claimed_gain_pct", "realised_gain_pct").get_columns()
        print(f"| {label} | {claimed.mean():+.2f} | {real.mean():+.2f} | {real.min():+.2f} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (record, settings)}
    for chosen in sys.argv[2:] or parts:
        print(parts[chosen].__doc__, flush=True)
        parts[chosen](Path(sys.argv[1]))
