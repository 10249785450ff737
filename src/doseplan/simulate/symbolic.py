"""The right-hand side as CasADi functions, from which the fixed-step simulators are built."""

from functools import cached_property
from typing import Any, Literal

import casadi
import numpy as np
from numpy.typing import NDArray

from doseplan.algebra import Terms
from doseplan.model.dynamics import Dynamics
from doseplan.model.parameters import Parameters
from doseplan.model.structure import Structure
from doseplan.scenario.schema import Floats
from doseplan.simulate.symbols import SYMBOLS, column, symbols

Dosing = Literal["clipped", "unclipped", "stockpile", "offered", "given", "none"]
"""What clinics are offered.

`clipped`: the doses that are sent, and their stock over about a day. `unclipped`: the same, but a campaign's first
doses go on when the willing run out, for a planner that bounds their total and so avoids the kink. `stockpile`: all
their stock, as fast as they can give it. `offered`: just the doses that are held, whatever the stock. `given`: doses
that are known to have been given, so nothing limits them. `none`: nothing, which compiles to far fewer operations.
"""

# Runge-Kutta is stable for rates up to 2.78 a step, so nothing may empty faster than this.
_FASTEST_PER_STEP = 2.0
CONSTANTS = (0.0, 1.0, np.inf)
"""Parameters at these values are compiled in, since they switch whole terms off."""


def constants_in(vector: Floats) -> NDArray[np.uint8]:
    """Return, for each entry of a parameter vector, its position in `CONSTANTS`, or else one more than the last."""
    return np.select([vector == each for each in CONSTANTS], range(len(CONSTANTS)), len(CONSTANTS)).astype(np.uint8)


def with_symbols(shapes: Parameters, constants: NDArray[np.uint8]) -> tuple[Terms, Parameters]:
    """Return a new symbol for each entry that is not constant, and the parameters made of those and the constants."""
    free = symbols("parameter", (int((constants == len(CONSTANTS)).sum()),))
    vector = np.array([*CONSTANTS, 0.0], dtype=object)[constants]
    vector[constants == len(CONSTANTS)] = free
    return free, shapes.from_vector(vector)


class Symbolic:
    """The functions of one structure, which take those parameters as an input that are not among its `constants`.

    A `state` is a column of the `people` per compartment and stratum and any reservoir, followed by the clinics'
    `stock` per treatment and stratum. Results hold the `metrics`, each per region, or the flows if there are none.
    Of `shapes`, which are any scenario's parameters, only the shapes are used.
    """

    def __init__(
        self,
        structure: Structure,
        shapes: Parameters,
        constants: NDArray[np.uint8],
        dosing: Dosing,
        metrics: tuple[str, ...],
    ) -> None:
        self.free, parameters = with_symbols(shapes, constants)
        self._dynamics, self._dosing, self._metrics = Dynamics(structure, parameters), dosing, metrics
        strata = len(structure.strata)
        self.people = symbols("people", (structure.state_rows, strata))
        self.stock = symbols("stock", (len(structure.treatments), strata))

    @cached_property
    def at_horizon(self) -> Any:
        """The function from (state, parameters) to what the closing state adds to the metrics."""
        return self._function("at_horizon", [], [self._by_metric(self._dynamics.at_horizon(self.people))])

    @cached_property
    def dosed_at_once(self) -> Any:
        """The function from (state, parameters, mask) to the state and the metrics once a stockpile is given.

        Where the mask is 1 the stock is given in one instant, as far as the pool can take it.
        """
        dynamics, people, mask = self._dynamics, self.people, symbols("mask", self.stock.shape)
        given = SYMBOLS.least(self.stock, dynamics.pool(people)) * mask
        after = dynamics.dosed_at_once(people, given, SYMBOLS.ratio(given, dynamics.reached(people)))
        outputs = [column(after, self.stock - given), self._by_metric(dynamics.outcomes.of_doses(given))]
        return self._function("dosed_at_once", [mask], outputs)

    @cached_property
    def pressure(self) -> Any:
        """The function from (state, parameters) to `Dynamics.pressure`."""
        return self._function("pressure", [], [column(self._dynamics.pressure(self.people, SYMBOLS))])

    @cached_property
    def stock_lasts(self) -> Any:
        """The function from (state, parameters, days) to the share of those days for which each stockpile lasts."""
        days = symbols("days", (1,))
        most = self._dynamics.clinics.limit_per_day(self._dynamics.pool(self.people), SYMBOLS) * days
        return self._function("lasts", [days], [column(SYMBOLS.least(SYMBOLS.ratio(self.stock, most), np.array(1.0)))])

    @cached_property
    def derivative(self) -> Any:
        """The function from (state, parameters, held, when, force) to the state's change and the metrics a day.

        `held` is constant over a step: the doses a day or, for a stockpile, `stock_lasts`. `when` is the day,
        the step's length, and the share of the step that has passed.
        """
        dynamics, people, metrics = self._dynamics, self.people, self._metrics
        held, when = symbols("held", self.stock.shape), symbols("when", (3,))
        force, dosing = symbols("force", (len(dynamics.structure.strains), people.shape[1])), self._dosing
        is_running = dosing in ("clipped", "unclipped")
        if is_running:
            given = self._given(held, when[1:2])
        elif dosing == "stockpile":
            given = self._given_from_stockpile(held, when[2:])
        elif dosing == "offered":
            given = dynamics.clinics.given_per_day(held, dynamics.pool(people), SYMBOLS)
        else:
            given = held * float(dosing == "given")
        is_priced = dynamics.structure.prices_workability and is_running and "cost" in metrics
        derivative = dynamics.derivative(
            people,
            force,
            given,
            dynamics.outcomes.discount(when[:1], SYMBOLS),
            # A step can take an emptied pool just below zero. No dose is given then, but dividing by the floor that
            # `ratio` puts under a negative number would make the gradient 1e30.
            per_head=SYMBOLS.ratio(given, SYMBOLS.absolute(dynamics.reached(people))),
            rule_shares=dynamics.rule_shares(people, SYMBOLS) if is_priced else None,
            algebra=SYMBOLS,
        )
        restocking = (held - given) * dynamics.parameters.stored[:, None] if is_running else -given
        rates = self._by_metric(derivative.metrics) if metrics else column(derivative.flows)
        outputs = [column(derivative.change, restocking), rates]
        return self._function("derivative", [held, when, force], outputs)

    def _given(self, sent: Terms, days: Terms) -> Terms:
        """Return the doses a day that clinics give from a running supply, in a step of `days`."""
        dynamics, fastest, zero = self._dynamics, _FASTEST_PER_STEP / days, np.array(0.0)
        pool = dynamics.pool(self.people)
        if self._dosing == "unclipped":
            pool[dynamics.first_doses] = dynamics.reached(self.people)[dynamics.first_doses]
        # Within a step the stock can dip below zero, and doses taken back from an empty pool would be infinite a head.
        offered = sent + SYMBOLS.most(self.stock, zero) * SYMBOLS.least(fastest, np.array(1.0))
        # Several vaccines empty the same pool.
        rivals = [len(dynamics.first_doses) if row in dynamics.first_doses else 1 for row in range(len(pool))]
        stable = SYMBOLS.least(offered, SYMBOLS.most(pool, zero) * fastest / np.array(rivals, dtype=float)[:, None])
        return dynamics.clinics.given_per_day(stable, pool, SYMBOLS)

    def _given_from_stockpile(self, lasts: Terms, along: Terms) -> Terms:
        """Return the doses a day of clinics that work flat out for the first share `lasts` of a step.

        A jump would spoil the step's order and the gradient. This straight line through the step gives the same number
        of doses at the same mean time.
        """
        limit = self._dynamics.clinics.limit_per_day(self._dynamics.pool(self.people), SYMBOLS)
        given: Terms = limit * lasts * (1 + (lasts - 1) * (6 * along - 3))
        return given

    def _by_metric(self, amounts: dict[str, Terms]) -> Any:
        nothing = np.zeros(len(self._dynamics.strata.regions))
        return column(*(nothing + amounts.get(metric, 0.0) for metric in self._metrics))

    def _function(self, name: str, more_inputs: list[Terms], outputs: list[Any]) -> Any:
        """Return a function of the state, the parameters and some more arrays. No gradient is by the parameters."""
        inputs = [column(self.people, self.stock), column(self.free), *map(column, more_inputs)]
        options = {"cse": True, "is_diff_in": [True, False, *(True for _ in more_inputs)]}
        return casadi.Function(name, inputs, outputs, options)
