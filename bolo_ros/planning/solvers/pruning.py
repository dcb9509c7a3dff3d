"""How a beam search thins its tree: only the best flight in each cell goes on."""

import numpy as np

from bolo_ros.model.arrays import Array, Indices


def best_of_each_cell(
    order: Indices, x_m: Array, y_m: Array, yaw_rad: Array, cell_m: float, sectors: int
) -> Indices:
    """Return the flights that come first in their cells of position and yaw, in the same order.

    Cells are hashed, so a few of them are shared.
    """
    cell = np.floor(x_m / cell_m).astype(np.int64) * 73856093
    cell += np.floor(y_m / cell_m).astype(np.int64) * 19349663
    cell += np.floor(yaw_rad * (sectors / (2 * np.pi))).astype(np.int64) % sectors
    slots = 4 * len(order) + 1
    first = np.full(slots, len(order))
    np.minimum.at(first, cell[order] % slots, np.arange(len(order)))
    return order[np.sort(first[first < len(order)])]
