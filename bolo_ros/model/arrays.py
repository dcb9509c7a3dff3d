"""Names for the numeric types that the equations take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

#: A float, a NumPy array or a CasADi symbol. An equation written for it serves all three.
Value: TypeAlias = Any

#: The x, y and z components of a vector, or of a batch of vectors.
Vector: TypeAlias = tuple[Value, Value, Value]
