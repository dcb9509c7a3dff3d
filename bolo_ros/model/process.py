"""How an unknown changes over time: a Gauss-Markov process, in units of its sigma.

    x(t + dt) = F x(t) + N(0, Q)

A constant, a random walk and an exponentially correlated error have a scalar x. A position under
a white acceleration has two states, itself and its velocity.
"""

from typing import ClassVar

import numpy as np

from bolo_ros.model.arrays import Array, Real


class Process:
    """A constant, unless a subclass `varies` and gives its `transition`."""

    varies: ClassVar[bool] = False
    #: How many states it has.
    order: ClassVar[int] = 1
    #: The variance at the time at which the navigation is exact and the cue holds.
    start_variance: ClassVar[float] = 1.0
    #: Whether it begins afresh each time that the UAV loses GPS.
    reckoned: ClassVar[bool] = False

    def transition(self, gap_s: Real) -> tuple[Real, Real]:
        """Return the decay of its first state, and the variance that is added, over a time."""
        return 1.0, 0.0

    def step(self, gap_s: Real) -> tuple[Array, Array]:
        """Return F and Q, each (..., order, order)."""
        decay, added = (each * np.ones_like(gap_s) for each in self.transition(gap_s))
        return decay[..., None, None], added[..., None, None]

    def variance(self, t_s: Real) -> Real:
        """Return the variance at a time since the start."""
        decay, added = self.transition(t_s)
        return decay**2 * self.start_variance + added

    def covariance(self, t_s: Real, other_s: Real) -> Array:
        """Return the covariance between the values at two times since the start."""
        gap_s = np.abs(t_s - other_s)
        decay, _ = self.transition(gap_s)
        return np.ones_like(gap_s) * decay * self.variance(np.minimum(t_s, other_s))


class RandomWalk(Process):
    """Starts at 0, and its variance grows by one each second."""

    varies = True
    start_variance = 0.0

    def transition(self, gap_s: Real) -> tuple[Real, Real]:
        """Return no decay, and the time."""
        return 1.0, gap_s


class Correlated(Process):
    """Keeps a variance of 1, and forgets its value over `time_s`."""

    varies = True
    time_s: float

    def transition(self, gap_s: Real) -> tuple[Real, Real]:
        """Return the exponential decay, and the variance that makes up for it."""
        return np.exp(-gap_s / self.time_s), -np.expm1(-2 * gap_s / self.time_s)


class WhiteAcceleration(Process):
    """A position whose velocity is a random walk (Bar-Shalom, Li and Kirubarajan, 2001, 6.2.2)."""

    varies, order, start_variance = True, 2, 0.0

    def transition(self, gap_s: Real) -> tuple[Real, Real]:
        """Return no decay, and the position's share of Q."""
        return 1.0, gap_s**3 / 3

    def step(self, gap_s: Real) -> tuple[Array, Array]:
        """Return F and Q for the position and the velocity."""
        t = np.asarray(gap_s, float)[..., None, None]
        F = np.eye(2) + t * np.array([[0, 1], [0, 0]])
        Q = t * t * t * np.array([[1 / 3, 0], [0, 0]]) + t * t * (1 - np.eye(2)) / 2
        return F, Q + t * np.array([[0, 0], [0, 1]])

    def covariance(self, t_s: Real, other_s: Real) -> Array:
        """Return that between two positions."""
        early_s, late_s = np.minimum(t_s, other_s), np.maximum(t_s, other_s)
        return np.asarray(early_s**2 * (3 * late_s - early_s) / 6)
