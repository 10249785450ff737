"""The translation into CasADi of the Pyomo expressions that are neither linear nor quadratic.

A collocation repeats a few formulas thousands of times. Terms with the same expression tree, here called their shape,
are therefore translated together as one operation on vectors. That keeps CasADi's graph and its derivatives small.
"""

import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import casadi
import numpy as np
import pyomo.core as pyo
from pyomo.core import expr as nodes
from scipy import sparse

_NUMBER, _VARIABLE = "number", "variable"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: reduce(operator.add, terms),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": casadi.fabs,
    "exp": casadi.exp,
    "log": casadi.log,
    "sqrt": casadi.sqrt,
}

Shape = str | tuple[Any, ...]
"""An expression tree without its values: the kind of a leaf, or an operation and the shapes of its arguments."""


class NonlinearTerms:
    """The nonlinear parts of a `Program`'s rows. `column` returns a Pyomo variable's index in the vector x."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self._column = column
        self._terms: dict[Shape, list[tuple[int, float, list[float]]]] = {}
        """For each shape, the (row, weight, leaves) of every term that has it."""

    def __bool__(self) -> bool:
        return bool(self._terms)

    def add(self, row: int, expression: Any) -> None:
        """Add an expression to a row."""
        for weight, term in _summands(expression, 1.0):
            leaves: list[float] = []
            self._terms.setdefault(self._shape(term, leaves), []).append((row, weight, leaves))

    def rows(self, x: Any, row_weights: Any) -> Any:
        """Return the sparse matrix `row_weights` times the vector of every row's nonlinear part, as a function of x."""
        total = casadi.MX(row_weights.shape[0], 1)
        used = np.asarray(abs(row_weights).sum(axis=0)).ravel() > 0
        for shape, every_term in self._terms.items():
            if terms := [term for term in every_term if used[term[0]]]:
                rows, weights, leaves = zip(*terms, strict=True)
                size = (row_weights.shape[1], len(rows))
                gather = sparse.csc_matrix(row_weights @ sparse.csc_matrix((weights, (rows, range(len(rows)))), size))
                gather.sort_indices()
                total += casadi.mtimes(casadi.DM(gather), _vector(shape, iter(np.array(leaves).T), x, {})[1])
        return total

    def _shape(self, node: Any, leaves: list[float]) -> Shape:
        """Return an expression's shape, and append to `leaves` each of its numbers and each variable's index in x."""
        if isinstance(node, float | int) or not node.is_potentially_variable():
            leaves.append(pyo.value(node))
            return _NUMBER
        if node.is_variable_type():
            leaves.append(node.value if node.fixed else self._column(node))
            return _NUMBER if node.fixed else _VARIABLE
        name = "sum" if isinstance(node, nodes.SumExpression) else node.getname()
        if name not in _OPERATIONS:
            raise ValueError(f"the operation '{name}' cannot be handed to Ipopt")
        return (name, *[self._shape(argument, leaves) for argument in node.args])


def _summands(node: Any, weight: float) -> Iterator[tuple[float, Any]]:
    """Yield the (weight, term) pairs whose weighted sum is `weight` times the expression."""
    if isinstance(node, nodes.SumExpression):
        for argument in node.args:
            yield from _summands(argument, weight)
    elif isinstance(node, nodes.NegationExpression):
        yield from _summands(node.args[0], -weight)
    elif isinstance(node, nodes.ProductExpression) and isinstance(node.args[0], float | int):
        yield from _summands(node.args[1], weight * node.args[0])
    else:
        yield weight, node


def _vector(shape: Shape, leaves: Iterator[Any], x: Any, known: dict[Any, tuple[int, Any]]) -> tuple[int, Any]:
    """Return an identifier and the CasADi vector that holds the values of all the terms of one shape.

    `leaves` yields, for each leaf in turn, its entries in all the terms. `known` holds the parts that are already
    built, keyed by their arguments' identifiers, so that equal parts are built only once.
    """
    if isinstance(shape, str):
        values = next(leaves)
        key: Any = (shape, values.tobytes())
        if key not in known:
            if shape == _VARIABLE:
                known[key] = len(known), x[values.astype(int).tolist()]
            else:
                # A power is far cheaper, and defined for a negative base, when its exponent is one plain number.
                known[key] = len(known), casadi.DM(values[0] if (values == values[0]).all() else values)
        return known[key]
    names, arguments = zip(*[_vector(part, leaves, x, known) for part in shape[1:]], strict=True)
    if (key := (shape[0], names)) not in known:
        known[key] = len(known), _OPERATIONS[shape[0]](*arguments)
    return known[key]
