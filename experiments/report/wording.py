"""Numbers, gains and lists in words, for the terminal and report.html alike."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from doseplan.messages import local, plural, say, with_local_marks
from doseplan.model.outcomes import SPENDING
from doseplan.scenario.burden import TOTAL_COSTS

Cell = str | Callable[[dict[str, Any]], str]
"""How a table's cell is made from a row: by a function, or by a format without words, such as "{share:.0%}"."""


def words(metric: str) -> str:
    """Return a metric's name as it is written in a sentence. That of a declared outcome is the user's own."""
    known = {
        "infections": say("infections"),
        "cases": say("cases"),
        "deaths": say("deaths"),
        "cost": say("cost"),
        "net_cost": say("net cost"),
        "life_years": say("life years lost"),
        "qalys": say("QALYs lost"),
        "dalys": say("DALYs"),
    }
    return known.get(metric, metric.replace("_", " "))


def short_name(key: str) -> str:
    """Return a dotted key without `behaviour.` or `scenario.`, for use in a sentence or on an axis."""
    return key.removeprefix("behaviour.").removeprefix("scenario.")


def pct(value: float | None, sign: bool = False) -> str:
    """Return a percentage to about three significant figures and at most five decimals, or "n/a" if it is missing.

    With `sign`, a positive value starts with a plus.
    """
    if value is None or math.isnan(value):
        return say("n/a")
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 5) if value else 0
    return with_local_marks(f"{value:{'+' if sign and value else ''}.{decimals}f}%")


def span(low: float | None, high: float | None, show: Callable[[float], str] = pct) -> str:
    """Return an interval as "LOW to HIGH", with each end formatted by `show`, or "n/a" if an end is None."""
    return say("n/a") if low is None or high is None else _from_to(show(low), show(high))


def _from_to(low: str, high: str) -> str:
    return say("{low} to {high}", low=low, high=high)


def amount(value: float | None) -> str:
    """Return a number of people, doses or money for a reader, such as "12,345" or "1.2 million"."""
    if value is None or math.isnan(value):
        return say("n/a")
    if abs(value) >= 1e12:
        return plural("{size:,.4g} trillion", "{size:,.4g} trillion", int(abs(value) / 1e12), size=value / 1e12)
    if abs(value) >= 1e9:
        return plural("{size:,.4g} billion", "{size:,.4g} billion", int(abs(value) / 1e9), size=value / 1e9)
    if abs(value) >= 1e6:
        return plural("{size:,.4g} million", "{size:,.4g} million", int(abs(value) / 1e6), size=value / 1e6)
    return local(value, ",.0f") if abs(value) >= 100 else local(value, ".3g")


def about(value: float) -> str:
    """Return an estimate to two significant figures, so that it does not look more exact than it is."""
    return amount(float(f"{value:.2g}"))


def _directed(size: str, gain: float, metric: str) -> str:
    if metric in (*TOTAL_COSTS, SPENDING):
        return say("{size} lower", size=size) if gain >= 0 else say("{size} higher", size=size)
    return say("{size} fewer", size=size) if gain >= 0 else say("{size} more", size=size)


def change(gain: float | None, metric: str, show: Callable[[float], str] = pct) -> str:
    """Return a gain in a metric without a sign, as in "0.3% fewer" or "2% higher". `show` formats its size."""
    if gain is None or math.isnan(gain):
        return say("n/a")
    size = show(abs(gain))
    return _directed(size, gain, metric) if re.search("[1-9]", size) else say("the same")


def change_span(low: float | None, high: float | None, metric: str, show: Callable[[float], str] = pct) -> str:
    """Return an interval of a gain without signs, as in "1% to 3% fewer" or "1% more to 3% fewer"."""
    if low is None or high is None:
        return say("n/a")
    if show is pct and low < 100:
        high = min(high, 100)  # An interval from few replicates can reach further, but nothing falls by more than all.
    if low < 0 < high:
        return _from_to(change(low, metric, show), change(high, metric, show))
    near, far = sorted((low, high), key=abs)
    return _from_to(show(abs(near)), change(far, metric, show)) if far else say("the same")


def interval_of(row: Mapping[str, Any], metric: str) -> str:
    """Return the interval of a row that has `ci_low` and `ci_high`, as in "95% interval 1% to 3% fewer"."""
    return say("95% interval {span}", span=change_span(row["ci_low"], row["ci_high"], metric))


def less_or_more(gain: float, metric: str, show: Callable[[float], str] = pct) -> str:
    """Return a gain in words, such as "0.3% fewer cases" or "2% higher cost". `show` formats its size."""
    # Each case is a whole phrase, since other languages put these words in other orders.
    size, what = show(abs(gain)), words(metric)
    if metric in (*TOTAL_COSTS, SPENDING):
        lower = say("{size} lower {metric}", size=size, metric=what)
        return lower if gain >= 0 else say("{size} higher {metric}", size=size, metric=what)
    if (percent := size.removesuffix(with_local_marks("%"))) != size:
        fewer = say("{percent}% fewer {metric}", percent=percent, metric=what)
        return fewer if gain >= 0 else say("{percent}% more {metric}", percent=percent, metric=what)
    fewer = say("{size} fewer {metric}", size=size, metric=what)
    return fewer if gain >= 0 else say("{size} more {metric}", size=size, metric=what)


def saved(metric: str) -> str:
    """Return the words for a gain in a metric, such as "deaths averted" or "cost saved"."""
    if metric in TOTAL_COSTS:
        return say("{metric} saved", metric=words(metric))
    lost = {"life_years": say("life years saved"), "qalys": say("QALYs saved")}
    return lost.get(metric, say("{metric} averted", metric=words(metric)))


def verdict_word(verdict: str | None) -> str:
    """Return a verdict of the tables for a reader. There is none without a replay."""
    known = {
        "better": say("better"),
        "worse": say("worse"),
        "negligible": say("negligible"),
        "unresolved": say("unresolved"),
    }
    return say("not replayed") if verdict is None else known.get(verdict, verdict)


def gain_cell(column: str, metric: str = "", show: Callable[[float], str] = pct) -> Cell:
    """Return how to word a column of gains, in a `metric` or else in each row's own."""
    return lambda row: change(row.get(column), metric or row["metric"], show)


def span_cell(low: str, high: str, metric: str = "", show: Callable[[float], str] = pct) -> Cell:
    """Return how to word the two columns that hold a range of gains, as `gain_cell` does."""
    return lambda row: change_span(row[low], row[high], metric or row["metric"], show)


def amount_cell(column: str) -> Cell:
    """Return how to word a column of people, doses or money."""
    return lambda row: amount(row[column])


def verdict_columns(metric: str = "") -> dict[str, Cell]:
    """Return the cells of a mean gain's interval and its verdict, by their headings.

    The interval is in percent, since the verdict tests the percentage. That in people might hold zero when it does not.
    """
    return {
        say("95% interval"): span_cell("ci_low", "ci_high", metric),
        say("verdict"): lambda row: verdict_word(row["verdict"]),
    }


def gain_columns(metric: str = "") -> dict[str, Cell]:
    """Return the cells of the mean gain in the replay, its interval and its verdict, by their headings."""
    return {say("in the replay"): gain_cell("gain_pct", metric), **verdict_columns(metric)}
