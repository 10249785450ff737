"""The expected value of perfect information: what could be gained by knowing inputs before a policy is chosen.

For a set of inputs x it is E[max over policies of E(net benefit | x)] - max over policies of E(net benefit). The inner
expectation comes from a regression, so it averages over the epidemic's own chance, which nobody could learn in advance.

The regression chooses its own terms. As in multivariate adaptive regression splines, a term is a product of straight
lines and hinges in the inputs, and terms are added one at a time. A term is added only if noise could hardly explain
what it adds. So an input that does not matter gives a constant, however noisy the outcome is, where a plain smoother
would follow some of the noise.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from doseplan.scenario.schema import Floats

_KNOTS = np.arange(1, 10) / 10
"""The quantiles of an input at which a hinge may bend."""
_FALSE_TERM_CHANCE = 0.01
_MOST_TERMS = 30
_MOST_INPUTS_FOR_PAIRS = 10
"""With up to so many inputs, two that matter only together are found, even if neither matters alone."""
_TRIED = 5
"""How many of the terms that would fit best are tested at each step."""
_LEAST_NEW_SHARE = 1e-8
"""Below this share of a sum of squares, what is left is taken for rounding."""
ALL_INPUTS = "all"


class Regression:
    """Fits outcomes to one set of inputs, which have shape (draw, input)."""

    def __init__(self, inputs: Floats) -> None:
        inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
        self._lines = lines = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
        past_knots = (lines[:, None] - np.quantile(lines, _KNOTS, axis=0)).reshape(len(lines), -1)
        self._factors = np.hstack([lines, np.maximum(past_knots, 0), np.maximum(-past_knots, 0)])
        self._squares = self._factors**2

    def expected(self, outcome: Floats) -> Floats:
        """Return the expected outcome in each draw, given its inputs. Both have shape (draw,), and the same mean."""
        count, inputs = self._lines.shape
        # The terms so far, as orthonormal columns, and those that a factor may be multiplied by to give a new one.
        basis = np.full((count, 1), count**-0.5)
        parents = np.hstack([np.ones((count, 1)), self._lines[:, : inputs * (inputs <= _MOST_INPUTS_FOR_PAIRS)]])
        sizes = parents.T**2 @ self._squares
        new_sizes = sizes - ((parents * basis).T @ self._factors) ** 2
        residuals = outcome - outcome.mean()
        least = _LEAST_NEW_SHARE * (residuals @ residuals)
        while inputs and basis.shape[1] <= _MOST_TERMS and residuals @ residuals > least:
            is_new = new_sizes > _LEAST_NEW_SHARE * sizes
            fits = ((parents.T * residuals) @ self._factors) ** 2 / np.where(is_new, new_sizes, np.inf)
            if (found := self._next_term(fits, parents, basis, residuals)) is None:
                break
            term, direction = found
            residuals = residuals - direction * (direction @ residuals)
            basis = np.column_stack([basis, direction])
            new_sizes = new_sizes - ((parents.T * direction) @ self._factors) ** 2
            own = term**2 @ self._squares
            sizes = np.vstack([sizes, own])
            new_sizes = np.vstack([new_sizes, own - (((basis.T * term) @ self._factors) ** 2).sum(axis=0)])
            parents = np.column_stack([parents, term])
        expected: Floats = outcome - residuals if basis.shape[1] > 1 else np.full(count, outcome.mean())
        return expected

    def _next_term(
        self, fits: Floats, parents: Floats, basis: Floats, residuals: Floats
    ) -> tuple[Floats, Floats] | None:
        """Return a term that passes the test, and its part that is new. A straight line is tried before any other.

        `fits` is the sum of squares that each term would explain, with shape (parent, factor). The test is the score
        test with White's variance, which holds where the noise differs between draws, at Bonferroni's level.
        """
        inputs = self._lines.shape[1]
        tried = [(int(fits[0, :inputs].argmax()), inputs)]
        tried += [(int(place), fits.size) for place in np.argsort(-fits, axis=None)[:_TRIED]]
        for place, tests in tried:
            parent, factor = divmod(place, fits.shape[1])
            if not fits[parent, factor]:
                continue
            term = parents[:, parent] * self._factors[:, factor]
            direction = term - basis @ (term @ basis)
            scores = direction * residuals
            if scores.sum() ** 2 > chdtri(1, _FALSE_TERM_CHANCE / tests) * (scores @ scores):
                return term, direction / np.linalg.norm(direction)
        return None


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
