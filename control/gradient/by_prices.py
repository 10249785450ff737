"""A quadratic programme in which only a few rows, such as the supply's, tie many small blocks together.

Given a price for each of those rows, every block is a small problem of its own. The prices that clear the supply are
found by Newton's method on the dual function, which is concave and piecewise quadratic. So the cost grows only in
proportion to the blocks, and a dose that is not worth its price is exactly 0.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.compiling import helper, kernel

_LARGEST_BLOCK, _MOST_SHARED_ROWS = 64, 128
_MOST_STEPS, _MOST_TRIES = 150, 30
_CLEARED = 1e-10
"""The most by which a shared row may be broken, or be left slack at a price."""
_NEARLY_CLEARED, _SETTLED_PRICES = 1e-8, 1e-9
"""Where the curvature is slight, rounding alone moves the rows by more. So the first of these will do, once a step is
below the second as a share of the prices."""


class Blocks(NamedTuple):
    """The constraints, with every block padded to the same size by variables that must be 0."""

    place: Ints
    """Each variable's position in a flattened array with shape (block, variable)."""
    most: Floats
    own_row: Floats
    """A block's one inequality, own_row . x <= own_limit. It has the shape (block, variable), as has `most`."""
    own_limit: Floats
    own_index: Ints
    """Which of all the rows that is, or -1 if the block has none, with shape (block,)."""
    shared_rows: Floats
    """The other rows, with shape (block, variable, row)."""
    shared_limits: Floats
    shared_index: Ints

    @classmethod
    def of(cls, rows: Any, limits: Floats, most: Floats, labels: Ints) -> Self | None:
        """Return the constraints of a `Region`, or None if they lack this form. `labels` name each variable's block."""
        _, block, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        rows, size = rows.tocsr(), int(sizes.max())
        first, last = (each.reduceat(block[rows.indices], rows.indptr[:-1]) for each in (np.minimum, np.maximum))
        own, shared = np.flatnonzero(first == last), np.flatnonzero(first != last)
        is_simple = len(np.unique(first[own])) == len(own) and (limits[own] >= 0).all()
        if not (is_simple and size <= _LARGEST_BLOCK and 0 < len(shared) <= _MOST_SHARED_ROWS):
            return None
        order, place = np.argsort(block, kind="stable"), np.empty_like(block)
        place[order] = np.arange(len(block)) + np.repeat(size * np.arange(len(sizes)) - sizes.cumsum() + sizes, sizes)
        own_limit, own_index = np.full(len(sizes), np.inf), np.full(len(sizes), -1)
        own_limit[first[own]], own_index[first[own]] = limits[own], own

        def padded(values: Floats) -> Floats:
            whole = np.zeros((len(sizes) * size, *values.shape[1:]))
            whole[place] = values
            return whole.reshape(len(sizes), size, *values.shape[1:])

        own_row, shared_rows = padded(np.ravel(rows[own].sum(axis=0))), padded(rows[shared].T.toarray())
        return cls(place, padded(most), own_row, own_limit, own_index, shared_rows, limits[shared], shared)

    def minimum(self, curvature: Any, linear: Floats, near: Floats) -> tuple[Floats, Floats] | None:
        """Return the point that `Region.minimum` does and the rows' multipliers, or None if they were not found.

        `curvature` is stored by compressed rows, and must have no entry between two blocks.
        """
        count, size = self.most.shape
        hessians, slopes, point = np.tile(np.eye(size), (count, 1, 1)), *np.zeros((2, count, size))
        starts, columns = (np.asarray(each, np.int32) for each in (curvature.indptr, curvature.indices))
        _spread(starts, columns, curvature.data, self.place, self.place % size, hessians.reshape(-1, size))
        slopes.ravel()[self.place], point.ravel()[self.place] = linear, near
        point = self._allowed(point)
        shared, own_prices = self.shared_rows.reshape(count * size, -1), np.zeros(count)

        def respond(prices: Floats) -> tuple[Floats, Floats]:
            """Move the point to the blocks' minima. Return each row's excess, and how that falls with the prices."""
            bend, priced = np.zeros((len(prices), len(prices))), slopes + (shared @ prices).reshape(count, size)
            own = self.most, self.own_row, self.own_limit
            is_solved = _solve_blocks(hessians, priced, *own, self.shared_rows, point, own_prices, bend)
            return point.ravel() @ shared - self.shared_limits if is_solved else np.nan * prices, bend

        # The first guess is the prices at which the variables in use would have no reason to move.
        in_use = np.flatnonzero(point)
        used = shared[in_use].T * point.flat[in_use]
        worth = -(slopes + np.einsum("bij,bj->bi", hessians, point)).ravel()[in_use]
        prices = _newton_step(used @ shared[in_use], used @ worth, np.zeros(len(used)), 1e-9)
        excess, bend = respond(prices)
        squares = np.einsum("bir,bir->bi", self.shared_rows, self.shared_rows) / len(prices)
        damping = most_damping = 1e-2 * float((squares / np.einsum("bii->bi", hessians)).sum())
        enough = _CLEARED
        for _ in range(_MOST_STEPS):
            if not (error := np.abs(np.where(prices > 0, excess, np.maximum(excess, 0))).max()) > enough:
                break
            # The dual is flat where no variable is free, so the step is damped, less so near the end (Levenberg).
            damped = bend + damping * min(error, 1) * np.eye(len(prices))
            move = _newton_step(damped, excess, prices, 1e-13)
            enough = _NEARLY_CLEARED if np.abs(move).max() < _SETTLED_PRICES * prices.max() else _CLEARED
            rise, length = float(move @ excess), 1.0
            for _ in range(_MOST_TRIES):
                excess, bend = respond(prices + length * move)
                if not (fall := float(move @ excess)) < -0.5 * rise:
                    break
                length *= max(rise / (rise - fall), 0.1)
            prices = np.maximum(prices + length * move, 0)
            if length < 1:
                damping = min(3 * damping, most_damping)
            elif fall > 0.5 * rise:
                damping /= 5
        if not error <= enough:
            return None
        multipliers, has_own = np.zeros((self.own_index >= 0).sum() + len(prices)), self.own_index >= 0
        multipliers[self.shared_index], multipliers[self.own_index[has_own]] = prices, own_prices[has_own]
        # Where the curvature is slight, rounding can take a block a little past its own row.
        return self._allowed(point).ravel()[self.place], multipliers

    def _allowed(self, point: Floats) -> Floats:
        """Return a point with shape (block, variable), cut back to the bounds and to each block's own row."""
        point = np.clip(point, 0, self.most)
        shares = np.minimum(self.own_limit / np.maximum((self.own_row * point).sum(axis=1), 1e-300), 1)
        return np.asarray(point * shares[:, None])


def _newton_step(bend: Floats, slope: Floats, prices: Floats, ridge: float) -> Floats:
    """Return the move that maximises slope . move - move' bend move / 2, and takes no price below 0."""
    bend = bend + (ridge * bend.diagonal().max() + 1e-300) * np.eye(len(bend))
    try:
        lower = np.linalg.cholesky(bend)
        target = lower.T @ prices + solve_triangular(lower, slope, lower=True)
        return np.asarray(nnls(lower.T, target, maxiter=100 * len(bend))[0] - prices)
    except (ValueError, RuntimeError):
        # The search then runs out of steps, and the interior-point solver takes over.
        return np.zeros(len(prices))


@kernel
def _spread(starts: Any, columns: Any, entries: Floats, to_row: Ints, to_column: Ints, dense: Floats) -> None:
    """Write a matrix that is stored by compressed rows into a `dense` one, with each row and column in a new place."""
    for row in range(len(to_row)):
        for entry in range(starts[row], starts[row + 1]):
            dense[to_row[row], to_column[columns[entry]]] = entries[entry]


@kernel
def _solve_blocks(
    hessians: Floats,
    slopes: Floats,
    most: Floats,
    own_row: Floats,
    own_limit: Floats,
    shared_rows: Floats,
    point: Floats,
    own_prices: Floats,
    bend: Floats,
) -> bool:
    """Move each block's allowed `point` to its minimum by the primal active-set method. Return whether all got there.

    `own_prices` receives the multipliers of the blocks' own rows. With S the shared rows over the free variables, H
    their Hessian and a the own row, `bend` gains S' inv(H) S, less (S' inv(H) a)^2 / (a' inv(H) a) if that row binds.
    """
    size, rows = slopes.shape[1], len(bend)
    free, is_free = np.empty(size, np.int64), np.empty(size, np.bool_)
    lower, gradient, solved = np.empty((size, size)), np.empty(size), np.empty((size, rows + 2))
    for block in range(len(slopes)):
        hessian, x, row, top = hessians[block], point[block], own_row[block], most[block]
        spare, small = own_limit[block], 0.0
        for each in range(size):
            is_free[each], spare = 0 < x[each] < top[each], spare - row[each] * x[each]
            small = max(small, 1e-12 * abs(slopes[block, each]))
        binds, is_settled = spare < 1e-12 * own_limit[block], False
        for turn in range(20 * size + 1):
            if turn == 20 * size:
                return False
            count = 0
            for each in range(size):
                gradient[each] = slopes[block, each]
            for each in range(size):
                for other in range(size if x[each] else 0):
                    gradient[other] += hessian[each, other] * x[each]
                if is_free[each]:
                    free[count], solved[count, 1], count = each, row[each], count + 1
            if is_settled:
                # The point is the best with these bounds held, so let go of the one that holds it back most.
                worst, pull = -1, small
                for each in range(size):
                    own = (gradient[each] + own_prices[block] * row[each]) * (1 if x[each] else -1)
                    if not is_free[each] and top[each] > 0 and own > pull:
                        worst, pull = each, own
                if own_prices[block] < 0:
                    binds = False
                elif worst < 0:
                    break
                else:
                    is_free[worst] = True
                is_settled = False
                continue
            for each in range(count):
                solved[each, 0] = gradient[free[each]]
            _factorise(hessian, free[:count], lower)
            _substitute(lower, solved, count, 0, 2)
            along = across = 0.0
            for each in range(count):
                along, across = along + solved[each, 1] ** 2, across + solved[each, 0] * solved[each, 1]
            binds &= along > 0
            own_prices[block] = -across / along if binds else 0.0
            length, stop, rise = 1.0, -1, 0.0
            for each in range(count - 1, -1, -1):
                step = -solved[each, 0] - own_prices[block] * solved[each, 1]
                for later in range(each + 1, count):
                    step -= lower[later, each] * solved[later, 0]
                solved[each, 0] = step = step / lower[each, each]
                rise, room = rise + row[free[each]] * step, (top[free[each]] if step > 0 else 0.0) - x[free[each]]
                if abs(room) < length * abs(step) and not (binds and count == 1):
                    length, stop = abs(room / step), each
            if not binds and rise * length > max(spare, 0.0):
                length, stop, binds = max(spare, 0.0) / rise, -2, True
            for each in range(count):
                x[free[each]] = min(max(x[free[each]] + length * solved[each, 0], 0.0), top[free[each]])
            spare, is_settled = spare - length * rise, stop == -1
            if stop >= 0:
                x[free[stop]], is_free[free[stop]] = top[free[stop]] if solved[stop, 0] > 0 else 0.0, False
        for each in range(count):
            for other in range(rows):
                solved[each, other + 2] = shared_rows[block, free[each], other]
        _substitute(lower, solved, count, 1, rows + 2)
        _add_bend(solved, count, binds, bend)
    return True


@helper
def _factorise(hessian: Floats, free: NDArray[np.int64], lower: Floats) -> None:
    """Fill `lower` with the Cholesky factor of the Hessian of the `free` variables."""
    for row in range(len(free)):
        for column in range(row + 1):
            left = hessian[free[row], free[column]]
            for each in range(column):
                left -= lower[row, each] * lower[column, each]
            lower[row, column] = left / lower[column, column] if column < row else np.sqrt(left)


@helper
def _substitute(lower: Floats, columns: Floats, count: int, first: int, end: int) -> None:
    """Multiply the columns from `first` to before `end` by the inverse of `lower`, which has `count` rows."""
    for row in range(count):
        for earlier in range(row):
            for column in range(first, end):
                columns[row, column] -= lower[row, earlier] * columns[earlier, column]
        for column in range(first, end):
            columns[row, column] /= lower[row, row]


@helper
def _add_bend(solved: Floats, count: int, binds: bool, bend: Floats) -> None:
    """Add the products of the columns from the third on, once any part along the second is taken out if it `binds`."""
    for column in range(2, solved.shape[1] if binds else 0):
        along = across = 0.0
        for row in range(count):
            along, across = along + solved[row, 1] ** 2, across + solved[row, 1] * solved[row, column]
        for row in range(count):
            solved[row, column] -= solved[row, 1] * across / along
    for row in range(count):
        for first in range(len(bend)):
            for second in range(len(bend) if solved[row, first + 2] else 0):
                bend[first, second] += solved[row, first + 2] * solved[row, second + 2]
