"""The rule by which a policy is chosen. "The decision" in docs/reference/policies.md explains it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

from doseplan.experiments.analysis.tables import EQUATIONS, EVERYONE, RECORD, REPLAY, ROUNDING_PCT, SCENARIO
from doseplan.experiments.store.decision import Reason, Standing
from doseplan.simulate.policy_traits import SIMPLE_RULE, TIMETABLE, PolicyTraits

_CLOSE_SHARE = 0.1
"""A simpler policy is preferred if its score is within this share of the best, or within `negligible_pct`."""
_UNPROVEN_PCT = 1.0
"""On a folder, the gain that is forecast counts for at most this much more than the record's mean, in percent. Without
a record it must exceed this."""


@dataclass(frozen=True)
class Evidence:
    """All that a choice may rest on."""

    comparisons: pl.DataFrame
    """The rows of comparisons.csv, with the gains of every candidate over every other."""
    traits: Mapping[str, PolicyTraits]
    baseline: str
    metric: str
    negligible_pct: float
    is_of_a_folder: bool
    """Whether the epidemic is forecast from a folder's reports, so that a gain must have held before to be trusted."""
    supposed_pct: Mapping[str, float] = field(default_factory=dict)
    """Gains this time, by policy, that take the place of those that were found."""

    def this_time(self, policy: str, against: str) -> tuple[float, bool]:
        """Return a gain in percent, in the replay or else by the equations, and whether it can be told from none."""
        if policy in self.supposed_pct:
            return self.supposed_pct[policy], True
        rows = self._rows(policy, against).filter(world=SCENARIO)
        row = next(each for kind in (REPLAY, EQUATIONS) for each in rows.filter(evidence=kind).to_dicts())
        return row["gain_pct"] or 0.0, row["verdict"] in (None, "better")

    def best_of(self, policies: Sequence[str]) -> str:
        """Return the policy that is ahead: in the replay if that can tell, and else by the equations.

        Only an exact tie goes to the baseline.
        """

        def gain_pct(name: str, other: str) -> float:
            rows = self._rows(name, other).filter(world=SCENARIO)
            resolved = rows.filter(pl.col("verdict").is_in(["better", "worse"]))
            return (resolved if len(resolved) else rows.filter(evidence=EQUATIONS))["gain_pct"][0] or 0.0

        def lead(name: str) -> tuple[float, bool]:
            return min((gain_pct(name, other) for other in policies if other != name), default=0), name == self.baseline

        return max(policies, key=lead)

    def past(self, policy: str, against: str) -> list[float]:
        """Return the gains in percent that were realised at past dates."""
        return self._rows(policy, against).filter(world=RECORD, evidence="realised")["gain_pct"].fill_null(0).to_list()

    def _rows(self, policy: str, against: str) -> pl.DataFrame:
        return self.comparisons.filter(axis=EVERYONE, metric=self.metric, policy=policy, against=against)


class Choice(NamedTuple):
    """The outcome of the rule. `Decision` explains the fields."""

    standings: tuple[Standing, ...]
    yardstick: str


def choose(evidence: Evidence) -> Choice:
    """Rank the policies that could be followed, with the one to use first. There must be at least one."""
    traits = {name: each for name, each in evidence.traits.items() if not each.sees_truth}
    if any(each.is_list for each in traits.values()):
        # Any other way to give doses ignores the teams and the whole districts, and is only there for scale.
        traits = {name: each for name, each in traits.items() if each.is_list}
    yardstick = _yardstick(evidence, traits)
    rivals = [_standing(evidence, name, yardstick) for name in traits if name != yardstick]
    everyone = sorted([Standing(policy=yardstick, score_pct=0.0), *rivals], key=lambda each: -each.score_pct)
    best = everyone[0].score_pct
    close = [each for each in everyone if each.score_pct >= best - max(_CLOSE_SHARE * best, evidence.negligible_pct)]
    chosen = min(close, key=lambda each: (each.policy != yardstick, traits[each.policy].complexity))
    return Choice((chosen, *(each for each in everyone if each is not chosen)), yardstick)


def turns_on(evidence: Evidence, policy: str) -> bool:
    """Return whether a policy would be chosen, or would change the choice, for some gain of its own this time."""
    at_worst, at_best = (
        choose(replace(evidence, supposed_pct={policy: gain_pct})).standings[0].policy for gain_pct in (0.0, 100.0)
    )
    return at_best == policy or at_best != at_worst


def _yardstick(evidence: Evidence, traits: Mapping[str, PolicyTraits]) -> str:
    """Return the policy that has the benefit of the doubt.

    That is the baseline if it is a simple rule. Any other baseline only sets what gains are measured against, and the
    yardstick is then the best of the simplest policies that give doses.
    """
    giving = {name: each.complexity for name, each in traits.items() if each.gives_doses} or dict.fromkeys(traits, 0)
    if giving.get(evidence.baseline) == SIMPLE_RULE:
        return evidence.baseline
    return evidence.best_of([name for name, complexity in giving.items() if complexity == min(giving.values())])


def _standing(evidence: Evidence, policy: str, yardstick: str) -> Standing:
    """Return a policy's evidence and its score, which is 0 or less if there is no case for it."""
    (now, is_shown), past = evidence.this_time(policy, yardstick), evidence.past(policy, yardstick)
    mean = sum(past) / len(past) if past else None
    if not (now > 0 and is_shown):
        score = min(now, 0.0)
    elif mean is not None:
        # The mean of the past gains, the worst of them again, and this time's gain as far as the past bears it out.
        score = (sum(past) + min(past) + min(now, max(mean, 0) + _UNPROVEN_PCT)) / (len(past) + 2)
    elif not evidence.is_of_a_folder:
        score = now
    elif evidence.traits[policy].is_optimised and evidence.traits[yardstick].complexity < TIMETABLE:
        # It is scored on the very forecast that it was fitted to.
        score = 0.0
    else:
        score = now - _UNPROVEN_PCT * (evidence.traits[policy].complexity > SIMPLE_RULE)
    return Standing(
        policy=policy,
        score_pct=score,
        forecast_gain_pct=now,
        past_dates=len(past),
        past_gain_pct=mean,
        worst_past_gain_pct=min(past, default=None),
    )


def passed_over(evidence: Evidence, choice: Choice) -> dict[str, Reason]:
    """Return why each policy is not chosen that has a higher score, or gains more over the baseline this time."""
    chosen, baseline = choice.standings[0], evidence.baseline
    gains = {name: 0.0 if name == baseline else evidence.this_time(name, baseline)[0] for name in evidence.traits}
    ahead = {name for name, gain in gains.items() if gain > gains[chosen.policy] + ROUNDING_PCT}
    ahead |= {each.policy for each in choice.standings if each.score_pct > chosen.score_pct}
    return {name: _why_not(evidence, choice, name) for name in evidence.traits if name in ahead}


def _why_not(evidence: Evidence, choice: Choice, policy: str) -> Reason:
    """Return the first step of the rule at which a policy falls behind the chosen one."""
    chosen, own = choice.standings[0], next((each for each in choice.standings if each.policy == policy), None)
    if own is None:
        return "sees truth" if evidence.traits[policy].sees_truth else "no list"
    if policy == choice.yardstick:
        return "outscored"
    gain_pct, is_shown = evidence.this_time(policy, choice.yardstick)
    if 0 < gain_pct <= evidence.negligible_pct:
        return "negligible"
    if not (gain_pct > 0 and is_shown):
        return "not shown"
    if own.score_pct > chosen.score_pct:
        return "negligible" if chosen.policy == choice.yardstick else "less simple"
    if own.past_gain_pct is None:
        return "untested" if evidence.is_of_a_folder else "outscored"
    return "outscored" if own.score_pct > 0 else "unreliable" if own.past_gain_pct > 0 else "lost"
