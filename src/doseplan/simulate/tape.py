"""CasADi's expressions for one stratum, worked out for all strata at once.

CasADi takes a few nanoseconds to fetch each operation, and would fetch every one again for each stratum. Here an
operation acts on a whole row of strata, which the processor does several at a time. The kernels do not depend on the
expressions, so they are compiled once for all models.
"""

from typing import Any, NamedTuple, Self

import casadi
import numpy as np

from doseplan.scenario.schema import Floats, Ints
from doseplan.simulate.compiling import helper, kernel

_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _LEAST, _MOST, _AT_MOST, _BELOW, _COPY, _ABSOLUTE, _SIGN, _EXP = range(12)
_SAME = {
    casadi.OP_ADD: _ADD,
    casadi.OP_SUB: _SUBTRACT,
    casadi.OP_MUL: _MULTIPLY,
    casadi.OP_DIV: _DIVIDE,
    casadi.OP_FMIN: _LEAST,
    casadi.OP_FMAX: _MOST,
    casadi.OP_LE: _AT_MOST,
    casadi.OP_LT: _BELOW,
    casadi.OP_FABS: _ABSOLUTE,
    casadi.OP_SIGN: _SIGN,
    casadi.OP_EXP: _EXP,
    casadi.OP_SQ: _MULTIPLY,
    casadi.OP_TWICE: _ADD,
}
"""The operation for each of CasADi's. One that has a single operand is given it twice."""
_AFTER_A_NUMBER = {casadi.OP_NEG: (_SUBTRACT, 0.0), casadi.OP_INV: (_DIVIDE, 1.0), casadi.OP_NOT: (_SUBTRACT, 1.0)}
"""The operations whose first operand is a number."""


class Tape(NamedTuple):
    """Operations on the `rows`, which have the shape (row, stratum).

    The rows hold the inputs, the outputs, the parameters, and then numbers and intermediate results. Each of the
    `operations` is its kind, the row of its result, and the rows of its two operands.
    """

    operations: Ints
    rows: Floats
    first_output: int
    first_parameter: int

    @classmethod
    def of(cls, inputs: Any, outputs: Any, parameters: Any) -> Self:
        """Return the tape for some columns of CasADi's expressions, with one stratum and no parameters filled in."""
        function = casadi.Function("tape", [inputs, parameters], [casadi.densify(outputs)], {"cse": True})
        first_output, first_parameter = inputs.numel(), inputs.numel() + outputs.numel()
        first_result = first_parameter + parameters.numel()
        first_number = first_result + 2 * function.sz_w()
        numbers: dict[float, int] = {}
        row_of: dict[int, int] = {}
        operations = []
        for index in range(function.n_instructions()):
            kind, read = function.instruction_id(index), function.instruction_input(index)
            written = function.instruction_output(index)[-1]
            if kind == casadi.OP_INPUT:
                row_of[written] = read[0] * first_parameter + read[1]
            elif kind == casadi.OP_CONST:
                row_of[written] = numbers.setdefault(function.instruction_constant(index), first_number + len(numbers))
            elif kind == casadi.OP_OUTPUT:
                operations.append((_COPY, first_output + written, row_of[read[0]], row_of[read[0]]))
            else:
                first, second = row_of[read[0]], row_of[read[-1]]
                if kind in _AFTER_A_NUMBER:
                    own, number = _AFTER_A_NUMBER[kind]
                    first = numbers.setdefault(number, first_number + len(numbers))
                else:
                    own = _SAME[kind]
                # Each of CasADi's registers has two rows, as a loop that overwrote its operand would not be vectorised.
                row = first_result + 2 * written
                row_of[written] = row + (row in (first, second))
                operations.append((own, row_of[written], first, second))
        rows = np.append(np.zeros(first_number), list(numbers))[:, None]
        return cls(np.array(operations, dtype=np.int64).reshape(-1, 4), rows, first_output, first_parameter)

    def with_parameters(self, parameters: Floats) -> Self:
        """Return the tape for as many strata as have these parameters, with shape (parameter, stratum)."""
        rows = np.repeat(self.rows, parameters.shape[1], axis=1)
        rows[self.first_parameter :][: len(parameters)] = parameters
        return self._replace(rows=rows)

    def __call__(self, *inputs: Floats) -> Floats:
        """Return the outputs, given the inputs in some arrays. All have the shape (row, stratum)."""
        self.rows[: self.first_output] = np.vstack(inputs)
        _play_from_python(self.operations, self.rows)
        return self.rows[self.first_output : self.first_parameter].copy()


@kernel
def _play_from_python(operations: Ints, rows: Floats) -> None:
    play(operations, rows)


@helper
def play(operations: Ints, rows: Floats) -> None:
    """Work out a tape's outputs from the inputs in its rows."""
    strata = range(rows.shape[1])
    for index in range(len(operations)):
        kind = operations[index, 0]
        to, x, y = np.uint64(operations[index, 1]), np.uint64(operations[index, 2]), np.uint64(operations[index, 3])
        if kind == _MULTIPLY:
            for each in strata:
                rows[to, each] = rows[x, each] * rows[y, each]
        elif kind == _ADD:
            for each in strata:
                rows[to, each] = rows[x, each] + rows[y, each]
        elif kind == _SUBTRACT:
            for each in strata:
                rows[to, each] = rows[x, each] - rows[y, each]
        elif kind == _COPY:
            for each in strata:
                rows[to, each] = rows[x, each]
        elif kind == _DIVIDE:
            for each in strata:
                rows[to, each] = rows[x, each] / rows[y, each]
        elif kind == _LEAST:
            for each in strata:
                rows[to, each] = rows[x, each] if rows[x, each] < rows[y, each] else rows[y, each]
        elif kind == _MOST:
            for each in strata:
                rows[to, each] = rows[x, each] if rows[x, each] > rows[y, each] else rows[y, each]
        elif kind == _AT_MOST:
            for each in strata:
                rows[to, each] = rows[x, each] <= rows[y, each]
        elif kind == _BELOW:
            for each in strata:
                rows[to, each] = rows[x, each] < rows[y, each]
        elif kind == _ABSOLUTE:
            for each in strata:
                rows[to, each] = abs(rows[x, each])
        elif kind == _SIGN:
            for each in strata:
                rows[to, each] = np.sign(rows[x, each])
        else:
            for each in strata:
                rows[to, each] = np.exp(rows[x, each])
