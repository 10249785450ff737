"""A run's decision, and the figures that it rests on, as the manifest stores them.

Gains are in the metric's own units or in percent, and a positive one is always the better.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict

Span = tuple[float, float]
Reason = Literal[
    "sees truth", "no list", "negligible", "not shown", "less simple", "untested", "outscored", "unreliable", "lost"
]
"""Why a policy is not advised. `_why_not` in decision/rule.py says when each holds."""


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True)


class Gain(_Figures):
    """The mean gain of one choice over another in one metric. It has ranges and intervals only after a replay."""

    gain: float
    gain_pct: float | None
    out_of: float
    """The other choice's mean."""
    direct_gain: float | None = None
    """The gain by the equations with no onward transmission."""
    expected_gain_pct: float | None = None
    """The gain by the equations."""
    range_pct: Span | None = None
    """The 5th and 95th percentiles over the simulated epidemics."""
    interval: Span | None = None
    """The interval of the mean, which holds only the error of simulation."""
    interval_pct: Span | None = None
    confidence_pct: float = 95.0
    wins: int = 0
    """In how many of the `replicates` the choice did better."""
    replicates: int = 0
    verdict: str | None = None
    replicates_needed: int | None = None


class Losses(_Figures):
    """The `count` regions or groups, `out_of` all, that are worse off under one of two choices."""

    axis: Literal["region", "group"]
    metric: str
    count: int
    out_of: int
    losses: dict[str, float]
    """The loss of each, from the largest."""


class Stakes(_Figures):
    """What `policy` gains over the choice that it is set `against`, in a world, as judged by `metric`."""

    policy: str = ""
    against: str = ""
    world: str = ""
    metric: str = ""
    horizon_days: float = 0.0
    gains: dict[str, Gain] = {}
    """The gain in that metric, in cases and deaths, and in spending."""
    losers: tuple[Losses, ...] = ()
    """Who is worse off under the policy."""
    gainers: tuple[Losses, ...] = ()
    """Who is better off under the policy, as losses under the other choice."""
    people_per_report: float | None = None
    """How many of the people that are counted there are to each one who is reported, if there are reports."""


class Standing(_Figures):
    """The evidence on one candidate's gain over the yardstick, in percent, and its score."""

    policy: str
    score_pct: float
    """It ranks the candidates, and weighs the past too, so it is not the gain to expect."""
    forecast_gain_pct: float | None = None
    """The gain this time: in the replay or, for a policy that was not replayed, by the equations."""
    past_dates: int = 0
    past_gain_pct: float | None = None
    worst_past_gain_pct: float | None = None


class Record(_Figures):
    """How a policy did against the baseline at past dates, in percent."""

    dates: int
    last_date: str
    wins: int
    mean_gain_pct: float
    worst_gain_pct: float
    direct_gain_pct: float
    was_larger: bool
    """Whether it gained more at every one of those dates than it is forecast to now."""
    forecast_error_factor: float
    """The factor by which a region's forecast for a week was typically off."""


class Shift(_Figures):
    """The share of all doses that go to other regions, or groups, than under the baseline."""

    axis: Literal["region", "group"]
    moved_pct: float
    to: tuple[str, ...]
    """Those that get most of them, apart from any that are worse off all the same."""
    are_all: bool
    """Whether no other gets more."""
    gets_pct: float | None
    """If there is only one, its share of all the doses."""


class Moves(_Figures):
    """How a policy's doses differ from the baseline's, by the equations. Each pair is the policy's and the other's."""

    first_favours: tuple[str, ...] = ()
    """The regions that get most above pro rata in the first shipment, apart from any that are worse off in the end."""
    shifts: tuple[Shift, ...] = ()
    is_retimed: bool = False
    more_doses_pct: float | None = None
    later_doses_pct: Span | None = None
    lockdown_days: Span | None = None


class Decision(_Figures):
    """Which policy to use, why, and with what at stake. It is `Results.decision`, and a report's opening only words it.

    "The decision" in docs/reference/policies.md gives the rule. `model_dump()` returns it all as plain data.

    Attributes:
        policy: The policy to use.
        baseline: The policy that gains are measured against.
        yardstick: The policy that any other must beat. It is the baseline if that is a simple rule.
        standings: Every policy that could be advised, with `policy` first and the others by their score.
        passed_over: Why not, for each other policy that gains more this time or has a higher score.
        examined: The policy that the evidence is about: `policy`, or if that is the baseline, the first other one.
        stakes: What the examined policy gains over the baseline, and who is worse off.
        over_no_doses: What the baseline gains over giving no doses, if that was run.
        record: How the examined policy did on the folder's own past, if it was tried there.
        moves: How its doses differ from the baseline's.
        first_shipment: The doses that `policy` sends each region in the first period in which it sends any.
        first_shipping_day: The day on which that period begins.
        ledger: A folder's row of ledger.csv.
        tracing_delay_days: The days until contacts are found, if the examined policy is a ring.
        negligible_pct: The gain that counts for nothing.
        dose_schedules: If several schedules of second doses were run, what the best gains over each of the others,
            and last what any other examined policy gains over that best.

    Example:
        >>> import doseplan
        >>> scenario = doseplan.two_jurisdictions(horizon_days=14)
        >>> decision = doseplan.study("plan", scenario, policies=["pro_rata"], baseline="none", workers=1).decision
        >>> decision.policy, decision.stakes.gains["cases"].gain > 0
        ('pro_rata', True)
    """

    policy: str
    baseline: str
    yardstick: str
    standings: tuple[Standing, ...]
    passed_over: dict[str, Reason]
    examined: str
    stakes: Stakes
    over_no_doses: Stakes | None
    record: Record | None
    moves: Moves
    first_shipment: dict[str, int]
    first_shipping_day: float
    ledger: dict[str, int | str]
    tracing_delay_days: float | None
    negligible_pct: float
    dose_schedules: tuple[Stakes, ...]
