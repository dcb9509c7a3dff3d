"""Seeded randomness. A draw depends on the seed, the run and its purpose, and on nothing else."""

from collections.abc import Sequence
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from bolo_ros.model.arrays import Array, Complex

#: One run, for which values are scalars, or several, which become the first axis of every value.
#: A live mission is run 0 of its seed.
Runs: TypeAlias = int | Sequence[int]

_BLOCK = 64


class Purpose(IntEnum):
    """What a stream of draws is for. The numbers fix the result of every seed."""

    VESSEL = 0
    POSE_ERROR = 2
    GUST = 4
    BEARING = 5
    OUTLIER = 6
    UPLINK = 7
    DOWNLINK = 8
    DETECTION = 10
    CLUTTER = 11
    AIRFRAME = 20


def generator(seed: int, run: int, purpose: Purpose, *owner: int) -> np.random.Generator:
    """Return the random stream for one purpose. `owner` counts UAVs, and then their errors."""
    key = run, purpose, *(owner or (0,))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class Draws:
    """Standard normal arrays of one shape, one after another."""

    def __init__(
        self, seed: int, runs: Runs, purpose: Purpose, shape: tuple[int, ...], *owner: int
    ) -> None:
        self._key = seed, purpose, owner
        self._runs, self._shape = runs, shape
        self._generators: list[np.random.Generator] = []
        self._ready: list[Array] = []

    def next(self) -> Array:
        """Return the next draw of every run."""
        if not self._generators:
            seed, purpose, owner = self._key
            runs = np.ravel(self._runs).tolist()
            self._generators = [generator(seed, run, purpose, *owner) for run in runs]
        if not self._ready:
            blocks = [each.standard_normal((_BLOCK, *self._shape)) for each in self._generators]
            block = np.stack(blocks, axis=1).reshape(_BLOCK, *np.shape(self._runs), *self._shape)
            self._ready = list(block[::-1])
        return self._ready.pop()

    def horizontal(self, sigma: float) -> Complex | complex:
        """Return the next draw of shape (2,), scaled, as x + iy. A sigma of 0 draws nothing."""
        return sigma * (self.next() @ np.array([1, 1j])) if sigma else 0j
