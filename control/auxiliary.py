"""Auxiliary Pyomo variables, which keep every constraint quadratic and the Jacobian sparse."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from doseplan.model.equations import Algebra, Terms


class Auxiliaries(Algebra):
    """Gives each named term and each ratio a variable of order 1, and a constraint that defines it."""

    def __init__(self, model: Any) -> None:
        model.auxiliary = pyo.VarList()
        model.definition = pyo.ConstraintList()
        self._model = model
        self._definitions: list[tuple[Any, Any, Any]] = []

    def named(self, terms: Terms) -> Terms:
        return self.ratio(terms, np.ones(1))

    def ratio(self, part: Terms, whole: Terms) -> Terms:
        quotients: Terms = np.frompyfunc(self._define, 2, 1)(part, whole)
        return quotients

    def initialise(self) -> None:
        """Give every auxiliary variable the value that the other variables imply."""
        for variable, part, whole in self._definitions:
            divisor = pyo.value(whole)
            variable.set_value(pyo.value(part) / divisor if divisor else 0.0)

    def _define(self, part: Any, whole: Any) -> Any:
        scale = _magnitude(part) / (_magnitude(whole) or 1.0)
        if not scale:
            return 0.0
        variable = self._model.auxiliary.add()
        self._model.definition.add(scale * variable * whole == part)
        self._definitions.append((variable, part, scale * whole))
        return scale * variable


def _magnitude(expression: Any) -> float:
    # Every variable is scaled to about 1, so the largest coefficient is the size of the whole.
    if isinstance(expression, float | int):
        return abs(expression)
    terms = generate_standard_repn(expression, quadratic=True)
    return float(max(map(abs, (terms.constant, *terms.linear_coefs, *terms.quadratic_coefs))))
