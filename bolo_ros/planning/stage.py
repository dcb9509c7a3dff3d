"""An equation of one stage of the NLP, such as a node or a frame, as a CasADi function.

CasADi differentiates it and maps it over all the stages. It holds none of a scenario's numbers, so
it is built once, whatever the length of the flight.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np

from bolo_ros.model.arrays import Array

# The model's equations call NumPy on symbols, which works the same in each of CasADi's NumPy modes.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)


class Stage:
    """An equation of `inputs` numbers, to be differentiated by those at the indices `variables`."""

    def __init__(self, equation: Callable[..., Any], inputs: int, variables: Sequence[int]) -> None:
        self.equation, self.inputs, self.variables = equation, inputs, list(variables)

    def __call__(self, table: Array) -> Array:
        """Return the outputs (stages, outputs), given the inputs (stages, inputs)."""
        return _mapped_over(self._functions[0], table)[:, 0]

    def jacobian(self, table: Array) -> Array:
        """Return the outputs' derivatives (stages, variables, outputs)."""
        return _mapped_over(self._functions[1], table)

    @cached_property
    def _functions(self) -> list[casadi.Function]:
        inputs = casadi.SX.sym("inputs", self.inputs)
        outputs = self.equation(*casadi.vertsplit(inputs))
        outputs = casadi.vertcat(*outputs) if isinstance(outputs, Sequence) else outputs
        return [
            casadi.Function("stage", [inputs], [casadi.cse(casadi.densify(each))])
            for each in (outputs, casadi.jacobian(outputs, inputs[self.variables]))
        ]


def round_up(count: int) -> int:
    """Return the next of a few sizes, for each of which CasADi needs a function of its own."""
    unit = max(8, 2 ** (count.bit_length() - 4))
    return unit * max(1, -(-count // unit))


def call(function: casadi.Function, inputs: Sequence[Array], outputs: Sequence[Array]) -> Any:
    """Evaluate a function on NumPy's own memory, and return the buffer that holds its stats."""
    buffer: Any
    buffer, evaluate = function.buffer()
    inputs = [np.ascontiguousarray(array, float) for array in inputs]
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    evaluate()
    return buffer


def _mapped_over(function: casadi.Function, table: Array) -> Array:
    count = len(table)
    padded = np.ones((round_up(count), table.shape[1]))
    padded[:count] = table
    mapped, shape = _map(function, len(padded))
    result = np.empty(shape)
    call(mapped, [padded], [result])
    return result[:count]


@lru_cache(1024)
def _map(function: casadi.Function, count: int) -> tuple[casadi.Function, tuple[int, ...]]:
    return function.map(count), (count, function.size2_out(0), function.size1_out(0))
