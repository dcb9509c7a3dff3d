"""Choosing a few of a long log's bearings."""

import numpy as np

from bolo_ros.model.arrays import Array, Indices


def evenly(t_s: Array, objects: Indices, most: int) -> Indices:
    """Return at most so many rows in order of time, giving each object the same share if it can.

    Frames are drawn in a fixed random order, so that objects keep the frames that they share, and
    the gaps between those kept are both short and long. The first frame always stays.
    """
    frame = np.unique(t_s, return_inverse=True)[1]
    luck = np.append(-1.0, np.random.default_rng(0).random(frame.max(initial=0)))[frame]
    order = np.lexsort((luck, objects))
    turn = np.arange(len(order)) - np.searchsorted(objects[order], objects[order])
    kept = np.sort(order[np.argsort(turn, kind="stable")[:most]])
    return np.asarray(kept[np.argsort(t_s[kept], kind="stable")])


def in_stretches(t_s: Array, most: int, length: int = 100) -> Indices:
    """Return about so many rows in order of time, as unbroken stretches spread over the log."""
    order = np.argsort(t_s, kind="stable")
    if len(order) <= most:
        return order
    firsts = np.linspace(0, len(order) - length, max(most // length, 2)).astype(np.intp)
    return np.asarray(order[np.unique(firsts[:, None] + np.arange(length))])
