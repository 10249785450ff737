"""The doses that supply, capacity, the budget and the limits allow, and the projection onto that set."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from doseplan.control.gradient.constraints import Nearby, dose_rows, most_per_day
from doseplan.control.gradient.quadratic import FEW_VARIABLES, Region
from doseplan.errors import SolveError
from doseplan.model.equations import Equations
from doseplan.scenario.schema import Floats
from doseplan.supply.sharing import within_totals

_NEGLIGIBLE_DOSES = 1e-7
"""Below this share of a typical dose (`Feasible.scale`), an amount is taken to be the solver's rounding."""
_ROUNDING = 1e-8
"""By so much, in the same units, doses may break a constraint and still count as allowed."""
_SPARE_SUPPLY, _VALUING_STEP = 1e-5, 1.0
"""The extra supply and the length of the step with which multipliers are found, in typical doses."""
_PRECONDITIONER_DIAGONAL = 1e-3
"""Added to the diagonal of the vaccine's preconditioner, which would otherwise be nearly singular."""
MOST_LINKED_PERIODS = 30
"""With more periods than this, a dense preconditioner would cost more in each step than it saves in steps."""


def _preconditioner(equations: Equations, edges: Floats, is_fair: bool) -> Floats:
    """Return a rough Hessian of the objective by one stratum's doses, with shape (treatment, period, period).

    A vaccine acts through all the doses given so far, so moving some by a week changes little. A descent that allows
    for that takes a third as many iterations. The identity is kept for a drug, which does not act that way, and where
    fairness or workability is priced, since those prices curve the objective differently.
    """
    scenario, days = equations.scenario, np.diff(edges)
    preconditioner = np.tile(np.eye(len(days)), (len(equations.treatments), 1, 1))
    is_priced = is_fair or (scenario.objective == "cost" and scenario.costs.workability_weight)
    if not is_priced and len(days) <= MOST_LINKED_PERIODS:
        left = edges[-1] - edges[:-1] - days / 2
        lasting = np.minimum.outer(left, left) ** 2 * np.sqrt(np.outer(days, days))
        vaccines = [row for series in equations.supply.series for row in series.rows]
        preconditioner[vaccines] = _PRECONDITIONER_DIAGONAL * preconditioner[vaccines] + lasting / np.linalg.norm(
            lasting, 2
        )
    return preconditioner


class _Program(NamedTuple):
    """The constraints on each `free` dose's excess over its least, in typical doses."""

    free: NDArray[np.bool_]
    region: Region
    size: Floats
    """What each inequality was divided by. It is 0 for one that has no free dose, and so is left out."""


class Slopes(NamedTuple):
    """An objective's derivatives by the doses at its minimum."""

    doses: Floats
    """The minimum. It has the shape (period, treatment, stratum), as does the gradient."""
    gradient: Floats
    hessian: Any = None
    """A sparse estimate, with a row and a column for each flattened dose. Without one the preconditioner stands in."""

    def times(self, unit: float) -> "Slopes":
        """Return the derivatives of a multiple of the objective. These must include a Hessian."""
        return Slopes(self.doses, unit * self.gradient, unit * self.hessian)


class _Prices(NamedTuple):
    """The Lagrange multipliers of the inequalities, with the supply's first and any room's last, and of `most`."""

    of_rows: Floats
    of_most: Floats


class _Inequalities(NamedTuple):
    """matrix @ doses <= bounds, for the flattened doses of all periods. The supply's come first."""

    matrix: Any
    """It is stored by columns, so that those of the past periods are quickly parted from the rest."""
    bounds: Floats
    carried: Floats
    """The supply's inequalities by each period's total of each treatment."""


def _inequalities(equations: Equations, like: Nearby | None = None) -> _Inequalities:
    supply, edges = equations.supply, equations.decision_edges
    supplied = supply.between(edges)
    periods, treatments = supplied.shape
    # `totals` sums over the strata, and `carried` adds the earlier periods for a treatment that keeps, so that its
    # doses so far are bounded by its supply so far.
    totals = sparse.kron(sparse.identity(periods * treatments), np.ones((1, len(equations.strata))), format="csr")
    carried = sparse.identity(periods * treatments) + sparse.kron(np.tri(periods, k=-1), sparse.diags(supply.stored))
    drawn = sparse.kron(sparse.identity(periods), supply.drawn(np.eye(treatments)).T)
    parts = [(carried @ drawn @ totals, carried @ supplied.ravel()), dose_rows(equations, edges, like)]
    if supply.budget_share_per_dose is not None:
        parts.append((sparse.kron(sparse.identity(periods), supply.budget_share_per_dose) @ totals, np.diff(edges)))
    matrix = sparse.vstack([part[0] for part in parts]).tocsc()
    matrix.eliminate_zeros()
    return _Inequalities(matrix, np.concatenate([part[1] for part in parts]), carried.toarray())


_latest_inequalities = lru_cache(maxsize=1)(_inequalities)
"""The same, kept for all the solves of a policy that plans again."""


class Feasible:
    """The doses that are allowed in the remaining periods, after the doses `sent` in the first ones.

    Doses, and their bounds `least` and `most`, have the shape (period, treatment, stratum). `is_fair` says that the
    objective also prices inequality, which changes the preconditioner. `like` is as in `dose_rows`.
    """

    def __init__(
        self, equations: Equations, sent: Floats | None = None, is_fair: bool = False, like: Nearby | None = None
    ) -> None:
        supply, strata, edges = equations.supply, equations.strata, equations.decision_edges
        days, supplied = np.diff(edges), supply.between(edges)[:, supply.source]
        sent = np.zeros((0, len(equations.treatments), len(strata))) if sent is None else sent
        self._source, self._first = supply.source, equations.first_doses
        if supply.budget_share_per_dose is not None:
            supplied = np.minimum(supplied, np.outer(days, 1 / supply.budget_share_per_dose))
        matrix, bounds, carried = _inequalities(equations, like) if like else _latest_inequalities(equations)
        self._matrix, self._bounds = matrix[:, sent.size :].tocsr(), bounds - matrix[:, : sent.size] @ sent.ravel()
        self._carried = carried[:, sent[..., 0].size :]

        ahead = days[len(sent) :, None, None]
        self.least = supply.minimum_per_day * ahead
        self.willing = np.maximum(equations.willing - equations.first_doses_in(sent).sum(axis=0), 0)
        """The people per stratum who can still have a first dose if none of them dies. They override a minimum."""
        for row in self._first:
            self.least[:, row] = within_totals(self.least[:, row], np.minimum(self.willing, equations.willing_for[row]))
        self.most = most_per_day(equations, edges)[len(sent) :] * ahead
        self.room: Floats | None = None
        """The most first doses of all vaccines per stratum over all the remaining periods, if that is bounded."""
        self.usual_per_day = np.where(supplied.any(axis=0), supplied.sum(axis=0) / days.sum(), 1.0)
        """The mean supply, or one dose if there is none, with shape (treatment,)."""
        self.scale = ahead * np.outer(self.usual_per_day, equations.population / equations.population.sum())
        """The "typical doses" in which steps are measured: each stratum's share of the mean supply, by population."""
        self._preconditioner = _preconditioner(equations, edges[len(sent) :], is_fair)
        self._built: tuple[Floats, Floats | None, _Program] | None = None

    def squared_length(self, change: Floats) -> Floats:
        """Return the squared length of a change in the doses, in the preconditioner's norm, with shape (treatment,)."""
        scaled = change / np.sqrt(self.scale)
        lengths: Floats = np.einsum("tks,ktu,uks->k", scaled, self._preconditioner, scaled, optimize=True)
        return lengths

    def nearest(self, doses: Floats, gradient: Floats | None = None, step: Floats | float = 1.0) -> Floats:
        """Return the allowed doses that are nearest to `doses`, or, given a gradient, the result of a projected step.

        That step minimises gradient . change + squared_length(change) / (2 x step) over the allowed doses. `step` is
        one number, or has the shape (treatment, 1). Raise `SolveError` if no doses are allowed.
        """
        if gradient is not None:
            return self._solve(doses, gradient, self.rough_hessian(step))[0]
        free, region, _ = self._program()
        above = (doses - self.least)[free] / self.scale[free]
        if len(above) > FEW_VARIABLES and region.holds(above, _ROUNDING):
            return np.where(free, np.clip(doses, self.least, self.most), self.least)
        return self._solve(doses, None, sparse.diags((1 / (self.scale * step)).ravel(), format="csr"))[0]

    def rough_hessian(self, step: Floats | float) -> Any:
        """Return the sparse Hessian by the flattened doses for which a Newton step is that `step` of `nearest`."""
        return _scaled(self._by_dose, 1 / np.sqrt(self.scale * step).ravel())

    @cached_property
    def _by_dose(self) -> Any:
        """The preconditioner, as a sparse matrix with a row and a column for each flattened dose."""
        _, treatments, strata = self.least.shape
        kinds = (sparse.diags(one_hot) for one_hot in np.repeat(np.eye(treatments), strata, axis=1))
        return sum(map(sparse.kron, map(sparse.csr_matrix, self._preconditioner), kinds)).tocsr()  # type: ignore[union-attr]

    def newton_step(self, slopes: Slopes) -> Floats:
        """Return the allowed doses that minimise the quadratic with these derivatives, which must include a Hessian."""
        return self._solve(*slopes)[0]

    def limit_first_doses(self, room: Floats, doses: Floats) -> None:
        """Bound each stratum's total first doses by `room`, which has the shape (stratum,).

        `room` allows for those who die before their dose, while the floors are set as if nobody did, so the two can
        conflict. The bound is then raised to what the allowed doses nearest to `doses` need.
        """
        self.room = np.minimum(room, self.willing)
        # After earlier periods that went otherwise than planned, the floors can ask for more than all the willing.
        for wider in (self.willing, None):
            try:
                self.nearest(doses)
                break
            # Bounds that only just cannot be met make the solver run out of iterations instead of saying so.
            except SolveError:
                self.room = wider
        if self.room is None or self.room is self.willing:
            needed = self.nearest(doses)[:, self._first].sum(axis=(0, 1))
            self.room = np.maximum(np.minimum(room, self.willing), needed * (1 + 1e-7))

    def supply_prices(self, slopes: Slopes) -> Floats:
        """Return the Lagrange multipliers of the supply at a minimum, with shape (period, treatment).

        Where another bound is met at the very same point, as when the supply is zero or uses up the budget, any larger
        number is a multiplier too. A little spare supply picks the least, which is the value of the next dose.
        """
        prices, gradient = self._prices(slopes, _SPARE_SUPPLY)
        values = (prices.of_rows[: len(self._carried)] @ self._carried).reshape(self.least.shape[:2])
        # Rounding can still leave a multiplier too large, so it is capped at the worth of a dose in its best use.
        best_use = np.zeros(len(self._source))
        np.maximum.at(best_use, self._source, -gradient.min(axis=(0, 2)))
        cut: Floats = np.clip(values, 0, best_use)[:, self._source]
        return cut

    def gain_over(self, other: "Feasible", slopes: Slopes) -> float:
        """Return how much lower the minimum is here than in `other`, whose bounds are slightly different.

        `slopes` are at the minimum in `other`. The gain is each bound's multiplier times the slack that it gains.
        """
        prices, _ = self._prices(slopes)
        slack = self._bounds - other._bounds - (self._matrix - other._matrix) @ slopes.doses.ravel()
        if self.room is not None and other.room is not None:
            slack = np.concatenate([slack, self.room - other.room])
        is_capped = prices.of_most > 0
        return float(
            prices.of_rows @ slack + prices.of_most[is_capped] @ (self.most[is_capped] - other.most[is_capped])
        )

    def _prices(self, slopes: Slopes, spare_supply: float = 0.0) -> tuple[_Prices, Floats]:
        """Return the multipliers at the minimum of the quadratic with these derivatives, and its gradient there."""
        doses, gradient, hessian = slopes
        if hessian is None:
            hessian = self.rough_hessian(_VALUING_STEP / (float(np.abs(gradient).max()) or 1.0))
        found, prices = self._solve(doses, gradient, hessian, spare_supply)
        return prices, gradient + (hessian @ (found - doses).ravel()).reshape(doses.shape)

    def _solve(
        self, doses: Floats, gradient: Floats | None, hessian: Any, spare_supply: float = 0.0
    ) -> tuple[Floats, _Prices]:
        """Return the allowed doses that minimise a quadratic about `doses`, and the multipliers there."""
        free, region, size = self._program()
        scale, found = self.scale[free], self.least.copy()
        prices = _Prices(np.zeros(len(size)), np.zeros(found.shape))
        if not free.any():
            return found, prices
        open_rows = np.flatnonzero(size > 0)
        # The inequalities on the supply come first, and only they get the spare supply.
        if spare_supply:
            region = replace(region, limits=region.limits + spare_supply * (open_rows < len(self._carried)))
        hessian, above = hessian.tocsr(), (doses - found)[free] / scale
        curvature = _scaled(hessian if free.all() else hessian[free.ravel()][:, free.ravel()], scale)
        linear = (0.0 if gradient is None else gradient[free] * scale) - curvature @ above
        above, of_rows, of_most = region.minimum(curvature, linear, above)
        prices.of_rows[open_rows], prices.of_most[free] = of_rows / size[open_rows], of_most / scale
        found[free] += np.where(above > _NEGLIGIBLE_DOSES, above, 0) * scale
        return np.minimum(found, self.most), prices

    def _program(self) -> _Program:
        """Return the scaled constraints. They are built again only when `most` or `room` has been replaced."""
        if self._built and self._built[0] is self.most and self._built[1] is self.room:
            return self._built[2]
        free, bounds = self.most > self.least, self._bounds - self._matrix @ self.least.ravel()
        if self.room is not None:
            room = np.maximum(self.room - self.least[:, self._first].sum(axis=(0, 1)), 0)
            free[:, self._first] &= room > _NEGLIGIBLE_DOSES * self.scale[0, self._first].max(axis=0)
            bounds = np.concatenate([bounds, room])
        if self._built and len((last := self._built[2]).size) == len(bounds) and np.array_equal(last.free, free):
            rows, size = last.region.rows, last.size
        else:
            rows, size = self._rows_on(free)
        span = (self.most - self.least)[free] / self.scale[free]
        region = Region(rows, bounds[size > 0] / size[size > 0], span, np.nonzero(free)[2])
        self._built = self.most, self.room, _Program(free, region, size)
        return self._built[2]

    def _rows_on(self, free: NDArray[np.bool_]) -> tuple[Any, Floats]:
        """Return the rows of the inequalities on the `free` doses, with any room's last, and `_Program.size`."""
        matrix, strata = self._matrix, free.shape[2]
        if self.room is not None:
            firsts = np.arange(free.size).reshape(free.shape)[:, self._first].reshape(-1, strata).T
            starts = np.arange(strata + 1) * firsts.shape[1]
            in_total = sparse.csr_matrix((np.ones(firsts.size), firsts.ravel(), starts), (strata, free.size))
            matrix = sparse.vstack([matrix, in_total], format="csr")
        matrix = matrix.copy() if free.all() else matrix[:, free.ravel()]
        matrix.data *= self.scale[free][matrix.indices]
        size = abs(matrix) @ np.ones(matrix.shape[1])
        matrix.data /= np.repeat(size, np.diff(matrix.indptr))
        # An inequality with no free dose, such as one on a past period, is left out, since no step could mend it.
        return matrix[size > 0], size


def _scaled(matrix: Any, factors: Floats) -> Any:
    """Return a square matrix by compressed rows, with each row and each column multiplied by its factor."""
    entries = np.repeat(factors, np.diff(matrix.indptr)) * matrix.data * factors[matrix.indices]
    return sparse.csr_matrix((entries, matrix.indices, matrix.indptr), matrix.shape)
