"""An equation of one stage of the NLP, such as a node or a frame, as a CasADi function.

CasADi differentiates it and maps it over all the stages. It holds none of a scenario's numbers, so
it is built once, whatever the length of the flight.
"""

import threading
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
        return self._mapped_over(0, table)[:, 0]

    def jacobian(self, table: Array) -> Array:
        """Return the outputs' derivatives (stages, variables, outputs)."""
        return self._mapped_over(1, table)

    def _mapped_over(self, order: int, table: Array) -> Array:
        count = len(table)
        unit = max(8, 2 ** (count.bit_length() - 4))  # each size needs a function of its own
        padded = np.empty((unit * (count // unit + 1), self.inputs))
        padded[:count], padded[count:] = table, 1.0
        call, shape = _map(self, order, len(padded), threading.get_ident())
        result = np.empty(shape)
        call([padded], [result])
        return result[:count]

    @cached_property
    def functions(self) -> list[casadi.Function]:
        """The equation and its Jacobian."""
        inputs = casadi.SX.sym("inputs", self.inputs)
        outputs = self.equation(*casadi.vertsplit(inputs))
        outputs = casadi.vertcat(*outputs) if isinstance(outputs, Sequence) else outputs
        return [
            casadi.Function("stage", [inputs], [casadi.cse(casadi.densify(each))])
            for each in (outputs, casadi.jacobian(outputs, inputs[self.variables]))
        ]


class Call:
    """Evaluates a function on NumPy's own memory, without copies. One thread may use it."""

    def __init__(self, function: casadi.Function) -> None:
        self.buffer: Any
        self.buffer, self._evaluate = function.buffer()

    def __call__(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Write into the outputs. Every array must be contiguous."""
        for index, array in enumerate(inputs):
            self.buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self.buffer.set_res(index, array.data)
        self._evaluate()


@lru_cache(1024)
def _map(stage: Stage, order: int, count: int, thread: int) -> tuple[Call, tuple[int, ...]]:
    function = stage.functions[order]
    return Call(function.map(count)), (count, function.size2_out(0), function.size1_out(0))
