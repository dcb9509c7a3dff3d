"""How an unknown changes over time: a first-order Gauss-Markov process, in units of its sigma.

    x(t + dt) = decay x(t) + N(0, variance)

A constant, a random walk and an exponentially correlated error are its three usual cases.
"""

from typing import ClassVar

import numpy as np

from bolo_ros.model.arrays import Array, Real


class Process:
    """A constant, unless a subclass `varies` and gives its `transition`."""

    varies: ClassVar[bool] = False
    #: The variance at the time at which the navigation is exact and the cue holds.
    start_variance: ClassVar[float] = 1.0
    #: Whether it changes only while the UAV dead-reckons, and not while it has GPS.
    reckoned: ClassVar[bool] = False

    def transition(self, gap_s: Real) -> tuple[Real, Real]:
        """Return the decay, and the variance that is added, over a time."""
        return 1.0, 0.0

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
