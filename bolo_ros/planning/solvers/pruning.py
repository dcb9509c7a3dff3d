"""How a beam search thins its tree: only the best flight in each cell goes on."""

import numpy as np

from bolo_ros.model.arrays import Array, Indices


def best_of_each_cell(
    order: Indices, x_m: Array, y_m: Array, yaw_rad: Array, cell_m: float, sectors: int
) -> Indices:
    """Return the flights that come first in their cells of position and yaw, in the same order.

    Cells are hashed, so a few of them are shared.
    """
    turns = yaw_rad / (2 * np.pi)
    cell = ((turns - np.floor(turns)) * sectors).astype(np.int32)
    cell += np.floor(x_m / cell_m).astype(np.int32) * 73856093
    cell += np.floor(y_m / cell_m).astype(np.int32) * 19349663
    slots = 4 << len(order).bit_length()
    slot, rank = (cell & (slots - 1))[order], np.arange(len(order), dtype=np.int32)
    first = np.full(slots, len(order), np.int32)
    np.minimum.at(first, slot, rank)
    return order[first[slot] == rank]
