"""Numbers, gains and lists in words, for the terminal and report.html alike."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from doseplan.scenario.burden import TOTAL_COSTS


def words(metric: str) -> str:
    """Return a metric's name as it is written in a sentence."""
    special = {"life_years": "life years lost", "qalys": "QALYs lost", "dalys": "DALYs"}
    return special.get(metric, metric.replace("_", " "))


def pct(value: float | None, sign: bool = False) -> str:
    """Return a percentage to about three significant figures and at most five decimals, or "n/a" if it is missing.

    With `sign`, a positive value starts with a plus.
    """
    if value is None or math.isnan(value):
        return "n/a"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 5) if value else 0
    return f"{value:{'+' if sign and value else ''}.{decimals}f}%"


def span(low: float | None, high: float | None, show: Callable[[float | None], str] = pct) -> str:
    """Return an interval as "LOW to HIGH", with each end formatted by `show`, or "n/a" if an end is None."""
    return "n/a" if low is None or high is None else f"{show(low)} to {show(high)}"


def amount(value: float | None) -> str:
    """Return a number of people, doses or money for a reader, such as "12,345" or "1.2 million"."""
    if value is None or math.isnan(value):
        return "n/a"
    for size, name in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,.4g} {name}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def about(value: float) -> str:
    """Return an estimate to two significant figures, so that it does not look more exact than it is."""
    return amount(float(f"{value:.2g}"))


def _direction(gain: float, metric: str) -> str:
    better, worse = ("lower", "higher") if metric in TOTAL_COSTS else ("fewer", "more")
    return better if gain >= 0 else worse


def change(gain: float | None, metric: str, show: Callable[[float], str] = pct) -> str:
    """Return a gain in a metric without a sign, as in "0.3% fewer" or "2% higher". `show` formats its size."""
    if gain is None or math.isnan(gain):
        return "n/a"
    size = show(abs(gain))
    return f"{size} {_direction(gain, metric)}" if re.search("[1-9]", size) else "the same"


def change_span(low: float | None, high: float | None, metric: str, show: Callable[[float], str] = pct) -> str:
    """Return an interval of a gain without signs, as in "1% to 3% fewer" or "1% more to 3% fewer"."""
    if low is None or high is None:
        return "n/a"
    if low < 0 < high:
        return f"{change(low, metric, show)} to {change(high, metric, show)}"
    near, far = sorted((low, high), key=abs)
    return f"{show(abs(near))} to {change(far, metric, show)}" if far else "the same"


def interval_of(row: Mapping[str, Any], metric: str) -> str:
    """Return the interval of a row that has `ci_low` and `ci_high`, as in "95% interval 1% to 3% fewer"."""
    return f"95% interval {change_span(row['ci_low'], row['ci_high'], metric)}"


def less_or_more(gain_pct: float, metric: str) -> str:
    """Return a gain in words, such as "0.3% fewer cases" or "2% higher cost"."""
    return f"{pct(abs(gain_pct))} {_direction(gain_pct, metric)} {words(metric)}"


def saved(metric: str) -> str:
    """Return the words for a gain in a metric, such as "deaths averted" or "cost saved"."""
    is_saved = metric in TOTAL_COSTS or words(metric).endswith(" lost")
    return f"{words(metric).removesuffix(' lost')} {'saved' if is_saved else 'averted'}"


def is_named(policy: str, text: str) -> bool:
    """Return whether a text holds a policy's name as a word of its own."""
    return re.search(rf"(?<!\w){re.escape(policy)}(?!\w)", text) is not None


def listed(names: Sequence[str], most: int = 6) -> str:
    """Return names as "a, b and c". A list of more than `most` is cut short, and ends as in "and 3 others"."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
