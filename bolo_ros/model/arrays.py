"""Names for the numeric types that the equations take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
#: Horizontal positions or velocities, as x + iy.
Complex: TypeAlias = NDArray[np.complex128]
#: One number, or a batch of them. The equations that take it also take CasADi symbols.
Real: TypeAlias = float | Array
Mask: TypeAlias = NDArray[np.bool_]

#: The x, y and z components of a vector, or of a batch of vectors.
Vector: TypeAlias = tuple[Real, Real, Real]
