"""Runs with fixed steps whose cost grows only in proportion to the strata, and their gradient by the doses.

Given the force of infection, a stratum's equations involve no other stratum. So the right-hand side is traced once, for
a single stratum, and played as a `Tape` for all of them. The steps are those of `runge_kutta_step`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from doseplan.model.equations import Equations
from doseplan.model.parameters import Parameters
from doseplan.model.runge_kutta import EVALUATIONS
from doseplan.model.structure import Structure
from doseplan.scenario.schema import Floats, Ints
from doseplan.scenario.strata import Strata
from doseplan.simulate.compiling import helper, kernel
from doseplan.simulate.symbolic import CONSTANTS, Dosing, Symbolic, constants_in
from doseplan.simulate.tape import Tape, play

_BY_TREATMENT = ("pool_share_per_day", "stored")
"""The only arrays among the parameters whose last axis is neither the stratum nor the region."""
Matrix = tuple[Ints, Ints, Floats]
"""A sparse matrix by compressed rows: where each row starts, and the entries' columns and values."""


def is_separable(equations: Equations, dosing: Dosing, metrics: tuple[str, ...]) -> bool:
    """Return whether a `Stepper` can run the equations. Intensive care, ageing and workability tie strata."""
    structure = equations.structure
    is_priced = structure.prices_workability and dosing not in ("given", "offered") and "cost" in metrics
    return not (structure.has_intensive_care or structure.has_demography or is_priced)


class _Steps(NamedTuple):
    """What drives the steps of a run."""

    edges: Floats
    multipliers: Floats
    """The multipliers of exposure, with shape (step, stratum)."""
    imported: Floats
    """The force of infection from elsewhere, with shape (step, strain, stratum)."""
    onward_share: float
    outside: Floats
    """The outside pressure at each step's start and middle, and at the end: (2 x step + 1, strain, stratum)."""
    first_factor: Matrix
    second_factor: Matrix
    """The factors of the mixing matrix."""


class Stepper:
    """One world's run between some `edges`, for any doses a day with shape (step, treatment, stratum).

    `start` holds the people and any reservoir, and then the clinics' stock, with shape (row, stratum). `contact`
    multiplies exposure. The `dosing` and the `metrics` are as for `Symbolic`. Without `keeps_states` there is only the
    closing state, and so no gradient.
    """

    def __init__(
        self,
        equations: Equations,
        dosing: Dosing,
        metrics: tuple[str, ...],
        start: Floats,
        edges: Floats,
        contact: Floats | float = 1.0,
        keeps_states: bool = True,
    ) -> None:
        numbers = _Numbers(
            id(equations.parameters), equations.parameters, equations.structure, equations.mixing_factors
        )
        self._strata, self._tapes = equations.strata, _tapes_of(numbers, dosing, metrics)
        self._start, self._is_clamped, self._keeps_states = start, dosing == "given", keeps_states
        middles = (edges[:-1] + edges[1:]) / 2
        times = np.insert(edges, np.arange(1, len(edges)), middles)
        multipliers, outside = equations.transmission.multiplier(middles) * contact, equations.outside_pressure(times)
        imported = equations.transmission.imports(middles)
        self._steps = _Steps(edges, multipliers, imported, float(equations.onward_share), outside, *self._tapes.mixing)
        self._latest: tuple[Floats, Floats, Floats] | None = None

    def run(self, doses_per_day: Floats) -> tuple[Floats, Floats]:
        """Return the `states`, and the metrics or the flows over the steps, with shape (row, stratum)."""
        if self._latest is None or not np.array_equal(self._latest[0], doses_per_day):
            derivative, doses = self._tapes["derivative"], np.array(doses_per_day, dtype=float, order="C")
            states = np.empty((len(doses) + 1 if self._keeps_states else 2, *self._start.shape))
            states[0] = self._start
            totals = np.zeros((derivative.output_rows[1], states.shape[2]))
            _forward(self._tapes["pressure"], derivative, self._steps, doses, self._is_clamped, states, totals)
            self._latest = doses, states if self._keeps_states else states[None, len(doses) % 2], totals
        return self._latest[1:]

    def states(self, doses_per_day: Floats) -> Floats:
        """Return the state at each edge, with shape (step + 1, row, stratum)."""
        return self.run(doses_per_day)[0]

    def totals(self, doses_per_day: Floats) -> Floats:
        """Return the metrics, with what the closing state adds, and with shape (metric, region)."""
        states, totals = self.run(doses_per_day)
        return self._strata.by_region(totals + self._tapes["at_horizon"](states[-1]))

    def gradient(self, doses_per_day: Floats, weights: Floats) -> Floats:
        """Return the derivative by each of the doses of the `totals`, summed with `weights` of the same shape."""
        states, tapes = self.states(doses_per_day), self._tapes
        doses, weights = np.array(doses_per_day, dtype=float, order="C"), np.array(self._strata.from_regions(weights))
        worth, gradient = tapes["at_horizon", "back"](states[-1], weights), np.zeros(doses.shape)
        forth, back = (tapes["pressure"], tapes["derivative"]), (tapes["pressure", "back"], tapes["derivative", "back"])
        _backward(*forth, *back, self._steps, doses, states, weights, worth, gradient)
        return gradient


@dataclass(frozen=True)
class _Numbers:
    """What the tapes need of some equations. The copies that `with_epidemic` makes share it, and so count as equal."""

    parameters_id: int
    parameters: Parameters = field(compare=False)
    structure: Structure = field(compare=False)
    mixing_factors: tuple[Any, ...] = field(compare=False)


@dataclass(frozen=True)
class _OneStratum:
    """All that the traced operations depend on."""

    structure: Structure
    constants: bytes
    dosing: Dosing
    metrics: tuple[str, ...]
    shapes: Parameters = field(compare=False)


class _Tapes(dict[Any, Tape]):
    """The tapes with one scenario's parameters, by the name of a function of `Symbolic`. Each is made when it is used.

    With "back" after the name, a weight for each output follows the inputs, and the tape gives the derivative of the
    outputs' weighted sum by each input.
    """

    def __init__(self, numbers: _Numbers, dosing: Dosing, metrics: tuple[str, ...]) -> None:
        self._mixing_factors, strata = numbers.mixing_factors, len(numbers.structure.strata)
        first, rows = [], []
        for name, values in numbers.parameters._asdict().items():
            is_shared = np.ndim(values) == 0 or name in _BY_TREATMENT
            first.append(values if is_shared else values[..., :1])
            # The parameters by region are those of intensive care, and so are all 0.
            is_by_stratum = not is_shared and values.shape[-1] == strata
            own = values.reshape(-1, values.shape[-1]) if is_by_stratum else np.reshape(first[-1], (-1, 1))
            rows.append(own * np.ones(strata))
        table = np.vstack(rows)
        constants = np.where((table == table[:, :1]).all(axis=1), constants_in(table[:, 0]), len(CONSTANTS))
        self._parameters = table[constants == len(CONSTANTS)]
        structure = replace(numbers.structure, strata=Strata(("one",), ("one",)))
        self._traced = _OneStratum(structure, constants.astype(np.uint8).tobytes(), dosing, metrics, Parameters(*first))

    def __missing__(self, key: Any) -> Tape:
        name, is_back = (key, False) if isinstance(key, str) else (key[0], True)
        tape = _tape(self._traced, name, is_back, self._parameters.shape[1])
        return self.setdefault(key, tape._replace(parameters=self._parameters))

    @cached_property
    def mixing(self) -> tuple[Matrix, Matrix]:
        """The two factors of the mixing matrix."""
        factors = (sparse.identity(self._parameters.shape[1]), *self._mixing_factors)
        first, second = (
            (each.indptr.astype(np.uint64), each.indices.astype(np.uint64), each.data)
            for each in map(sparse.csr_array, factors[-2:])
        )
        return first, second


_tapes_of = lru_cache(maxsize=8)(_Tapes)


@lru_cache(maxsize=128)
def _tape(one: _OneStratum, name: str, is_back: bool, strata: int) -> Tape:
    constants = np.frombuffer(one.constants, dtype=np.uint8)
    function = getattr(Symbolic(one.structure, one.shapes, constants, one.dosing, one.metrics), name)
    state, parameters, *others = function.sx_in()
    inputs, outputs = [state, *others], function.call([state, parameters, *others])
    if is_back:
        weights = [casadi.SX.sym("weights", each.numel()) for each in outputs]
        inputs, outputs = [*inputs, *weights], casadi.reverse(outputs, inputs, [weights])[0]
    return Tape.of(
        casadi.Function(name, [parameters, *inputs], list(map(casadi.densify, outputs)), {"cse": True}), strata
    )


@kernel
def _forward(
    pressure: Tape, derivative: Tape, steps: _Steps, doses: Floats, is_clamped: bool, states: Floats, totals: Floats
) -> None:
    """Fill in the `states` after the first, and add to the `totals`. If `is_clamped`, nothing stays below 0.

    If there are too few `states`, they are used again in turn.
    """
    (_, size, strata), strains = states.shape, steps.imported.shape[1]
    state, change, rates = np.empty((size, strata)), np.empty((size, strata)), np.empty((len(totals), strata))
    when, force = np.empty((3, strata)), np.empty((strains, strata))
    for step in range(len(doses)):
        days = steps.edges[step + 1] - steps.edges[step]
        opening, after = states[step % len(states)], states[(step + 1) % len(states)]
        _set(after, opening, 1.0)
        for along, weight in EVALUATIONS:
            _set_inputs(pressure, steps, opening, step, along, change, state, when, force)
            play(derivative, (state, doses[step], when, force, change, rates))
            _add(after, change, weight * days)
            _add(totals, rates, weight * days)
        for row in range(size - doses.shape[1] if is_clamped else 0):
            for stratum in range(strata):
                after[row, stratum] = max(after[row, stratum], 0.0)


@kernel
def _backward(
    pressure: Tape,
    derivative: Tape,
    pressure_back: Tape,
    derivative_back: Tape,
    steps: _Steps,
    doses: Floats,
    states: Floats,
    weights: Floats,
    worth: Floats,
    gradient: Floats,
) -> None:
    """Add to the `gradient`, going back from the horizon (reverse mode).

    `worth` is the derivative of the weighted totals by the state, at first the closing one. Each step's evaluations are
    made again, and then each is weighted by its own part in the step and by its effect on the next evaluation.
    """
    (_, size, strata), strains, turns = states.shape, steps.imported.shape[1], len(EVALUATIONS)
    state, when, force = (
        np.empty((turns, size, strata)),
        np.empty((turns, 3, strata)),
        np.empty((turns, strains, strata)),
    )
    change, rates, before = np.empty((size, strata)), np.empty((len(weights), strata)), np.empty((size, strata))
    by_state, by_doses = np.empty((size, strata)), np.empty((doses.shape[1], strata))
    by_when, by_force = np.empty((3, strata)), np.empty((strains, strata))
    for step in range(len(doses) - 1, -1, -1):
        days = steps.edges[step + 1] - steps.edges[step]
        for turn in range(turns):
            _set_inputs(
                pressure, steps, states[step], step, EVALUATIONS[turn][0], change, state[turn], when[turn], force[turn]
            )
            if turn + 1 < turns:
                play(derivative, (state[turn], doses[step], when[turn], force[turn], change, rates))
        _set(before, worth, 1.0)
        # From here on `change` and `rates` hold the weights of those outputs.
        for turn in range(turns - 1, -1, -1):
            _set(change, worth, days * EVALUATIONS[turn][1])
            if turn + 1 < turns:
                _add(change, by_state, days * EVALUATIONS[turn + 1][0])
            _set(rates, weights, days * EVALUATIONS[turn][1])
            play(
                derivative_back,
                (
                    state[turn],
                    doses[step],
                    when[turn],
                    force[turn],
                    change,
                    rates,
                    by_state,
                    by_doses,
                    by_when,
                    by_force,
                ),
            )
            _add(gradient[step], by_doses, 1.0)
            for strain in range(strains):
                own = by_force[strain]
                for stratum in range(strata):
                    own[stratum] = own[stratum] * steps.multipliers[step, stratum] * steps.onward_share
                on_mixed = _transposed_times(steps.second_factor, own, len(steps.first_factor[0]) - 1)
                _set(by_force[strain:], _transposed_times(steps.first_factor, on_mixed, strata)[None, :], 1.0)
            play(pressure_back, (state[turn], by_force, change))
            _add(by_state, change, 1.0)
            _add(before, by_state, 1.0)
        _set(worth, before, 1.0)


@helper
def _set_inputs(
    pressure: Tape,
    steps: _Steps,
    opening: Floats,
    step: int,
    along: float,
    change: Floats,
    state: Floats,
    when: Floats,
    force: Floats,
) -> None:
    """Fill `state`, `when` and `force` for the share `along` of a step, given the evaluation before's `change`."""
    days = steps.edges[step + 1] - steps.edges[step]
    for row in range(len(state) if along else 0):
        for stratum in range(state.shape[1]):
            state[row, stratum] = opening[row, stratum] + along * days * change[row, stratum]
    if not along:
        _set(state, opening, 1.0)
    for row, value in enumerate((steps.edges[step] + along * days, days, along)):
        for stratum in range(state.shape[1]):
            when[row, stratum] = value
    play(pressure, (state, force))
    for strain, imported in enumerate(steps.imported[step]):
        own, outside = force[strain], steps.outside[2 * step + int(2 * along), strain]
        for stratum in range(len(own)):
            own[stratum] = steps.onward_share * own[stratum] + outside[stratum]
        mixed = _times(steps.second_factor, _times(steps.first_factor, own))
        for stratum in range(len(own)):
            own[stratum] = steps.multipliers[step, stratum] * mixed[stratum] + imported[stratum]


@helper
def _set(rows: Floats, values: Floats, factor: float) -> None:
    """Set the first rows to a multiple of the values. Numba's own assignment is slower to compile and to run."""
    for row in range(len(values)):
        for stratum in range(values.shape[1]):
            rows[row, stratum] = factor * values[row, stratum]


@helper
def _add(rows: Floats, values: Floats, factor: float) -> None:
    for row in range(len(values)):
        for stratum in range(values.shape[1]):
            rows[row, stratum] += factor * values[row, stratum]


@helper
def _times(matrix: Matrix, vector: Floats) -> Floats:
    starts, columns, values = matrix
    product = np.empty(len(starts) - 1)
    for row in range(len(product)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * vector[columns[entry]]
        product[row] = total
    return product


@helper
def _transposed_times(matrix: Matrix, vector: Floats, size: int) -> Floats:
    starts, columns, values = matrix
    product = np.zeros(size)
    for row in range(len(vector)):
        for entry in range(starts[row], starts[row + 1]):
            product[columns[entry]] += values[entry] * vector[row]
    return product
