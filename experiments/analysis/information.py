"""The expected value of perfect information: what could be gained by knowing inputs before a policy is chosen.

For a set of inputs x it is E[max over policies of E(net benefit | x)] - max over policies of E(net benefit). The inner
expectation comes from a regression, so it averages over the epidemic's own chance, which nobody could learn in advance.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from doseplan.experiments.analysis.regression import Regression
from doseplan.scenario.schema import Floats

ALL_INPUTS = "all"


class Information:
    """The value of knowing some inputs, whose `draws` have shape (replicate, input).

    Its methods take net benefits with shape (replicate, policy).
    """

    def __init__(self, keys: Sequence[str], draws: Floats) -> None:
        self._regressions = {ALL_INPUTS: Regression(draws)}
        self._regressions |= {key: Regression(draws[:, [column]]) for column, key in enumerate(keys)}

    def expected_gains(self, net_benefits: Floats) -> dict[str, Floats]:
        """Return each policy's expected gain over the best on average, given all the inputs and given each."""
        gains = _over_the_best(net_benefits)
        return {
            name: np.column_stack([regression.expected(own) for own in gains.T])
            for name, regression in self._regressions.items()
        }


def information_rows(net_benefits: Floats, expected_gains: dict[str, Floats]) -> Iterator[dict[str, Any]]:
    """Yield the value of each set of inputs, its rough standard error, and how often it would change the choice."""
    gains, count = _over_the_best(net_benefits), len(net_benefits)
    values = {name: float(each.max(axis=1).mean()) for name, each in expected_gains.items()}
    for name in expected_gains:
        # To know everything is worth at least as much as to know one thing, even if its regression found less.
        source = max(values, key=values.__getitem__) if name == ALL_INPUTS else name
        expected = expected_gains[source]
        changes = expected.max(axis=1) > 0
        realised = np.where(changes, gains[np.arange(count), expected.argmax(axis=1)], 0)
        yield {
            "input": name,
            "value": values[source],
            "error": realised.std() / count**0.5,
            "change_share": changes.mean(),
        }


def _over_the_best(net_benefits: Floats) -> Floats:
    """Return the differences from the policy with the highest mean. Luck that the policies share cancels in them."""
    gains: Floats = net_benefits - net_benefits[:, [net_benefits.mean(axis=0).argmax()]]
    return gains
