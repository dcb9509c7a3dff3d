"""The bound of many flights at once, frame by frame: the recursion (31), as a Kalman filter's."""

from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.matrices import inverse
from bolo_ros.planning.criteria.bound import UavBound


@dataclass
class Recursion:
    """The covariances (flights, groups, size, size), with the other UAVs' information as prior."""

    bound: UavBound
    covariances: Array
    others: Array
    t_s: float

    @classmethod
    def of(cls, bound: UavBound, others: Array) -> "Recursion":
        """Return the recursion of one flight that goes on from a bound.

        Of the others' information only that on what never changes is taken, since it holds now.
        """
        lasting, matrix = np.zeros_like(others), bound.known.matrix.copy()
        if others.any():
            constant = np.flatnonzero(bound.vessels < bound.layout.constant)
            square = np.s_[:, constant[:, None], constant]
            lasting[square] = inverse(inverse(others)[square])
        matrix[:, bound.vessels[:, None], bound.vessels] += lasting
        return cls(bound, inverse(matrix)[None], lasting, bound.t_s)

    def take(self, flights: Indices) -> "Recursion":
        """Return a copy of some of the flights."""
        return replace(self, covariances=self.covariances.take(flights, axis=0))

    def predict(self, t_s: float) -> None:
        """Move on to a time."""
        if (layout := self.bound.layout).varying:
            self.bound.predict(self.covariances, np.arange(layout.size), t_s - self.t_s)
        self.t_s = t_s

    def update(self, point: Indices, flight: Indices, whitened: Array) -> None:
        """Take in one frame's sightings: P = P - P H' (H P H' + I)^-1 H P."""
        bound, layout = self.bound, self.bound.layout
        every, flat = (
            np.arange(len(bound.track)),
            self.covariances.reshape(-1, *self.covariances.shape[2:]),
        )
        widening = np.zeros((len(every), whitened.shape[-1], layout.size))
        columns = layout.columns(every % layout.vessels).T
        widening[every[:, None], :, columns] = bound.widening(self.t_s, every).swapaxes(1, 2)
        group, vessel = np.divmod(point, layout.vessels)
        for each in range(layout.vessels):
            own = np.flatnonzero(vessel == each)
            index = flight[own] * bound.groups + group[own]
            rows, covariance = whitened[own] @ widening[point[own]], flat[index]
            cross = rows @ covariance
            (aa, ab), (_, bb) = (cross @ rows.swapaxes(1, 2)).transpose(1, 2, 0)[..., None]
            # Whiten the rows by the Cholesky factor of the innovation's covariance.
            cross[:, 1] -= ab / (aa + 1) * cross[:, 0]
            cross[:, 1] /= np.sqrt(np.maximum(bb - ab * ab / (aa + 1), 0) + 1)
            cross[:, 0] /= np.sqrt(np.maximum(aa, 0) + 1)
            flat[index] = covariance - cross.swapaxes(1, 2).copy() @ cross

    def traces(self, t_s: float, gains: Array | float = 0.0) -> Array:
        """Return the tracks' traces (flights, tracks), if blocks gained so much per axis."""
        bound, (flights, groups, size, _) = self.bound, self.covariances.shape
        outputs = np.zeros((groups, size, len(bound.averaging.T) // groups, 2))
        outputs[:, bound.vessels] = (
            bound.outputs(t_s).swapaxes(1, 2).reshape(groups, -1, *outputs.shape[2:])
        )
        pairs = outputs[:, :, None, :, [0, 0, 1]] * outputs[:, None, :, :, [0, 1, 1]]
        entries = self.covariances.reshape(flights, groups, -1).swapaxes(0, 1) @ pairs.reshape(
            groups, size**2, -1
        )
        xx, xy, yy = entries.swapaxes(0, 1).reshape(flights, -1, 3).transpose(2, 0, 1)
        trace, gained = xx + yy, gains * np.maximum(xx * yy - xy * xy, 0.0)
        return (trace + 2 * gained) / (1 + gains * (trace + gained)) @ bound.averaging.T

    def information(self, flight: int, t_s: float) -> Array:
        """Return one flight's own information at a later time."""
        own = self.bound.marginal(self.covariances[flight]) - self.others
        return self.bound.aged(own, t_s - self.t_s)
