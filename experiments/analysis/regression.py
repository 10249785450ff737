"""The expected value of an outcome, given some inputs, by a regression that chooses its own terms.

As in multivariate adaptive regression splines, a term is a product of straight lines and hinges in the inputs, and
terms are added one at a time. A term is added only if noise could hardly explain what it adds. So an input that does
not matter gives a constant, however noisy the outcome is, where a plain smoother would follow some of the noise.
"""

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
