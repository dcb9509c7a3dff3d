"""The UAV keeps its distance from each other UAV, for as long as both fly."""

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.constraints.no_fly_zone import OutsideCircles
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.problem import Problem

_GONE_M = -1e6


class Separated(PathConstraint):
    """A row for each other UAV, which is a circle that moves along the chords of its path."""

    margin = OutsideCircles.margin

    def parameters(self, problem: Problem, times_s: Array) -> list[Array]:
        """Return those of a zone, whose radius includes how far that path is from its chords."""
        rows = []
        for other in problem.traffic:
            path = other.x_m + 1j * other.y_m - complex(*problem.origin_m)
            ends_s = np.minimum(times_s, other.times_s[-1])
            ends, spans_s = np.interp(ends_s, other.times_s, path), np.diff(ends_s)
            velocity = np.diff(ends) / np.maximum(spans_s, 1e-9)
            within = (other.times_s > times_s[0]) & (other.times_s < times_s[-1])
            chord = np.searchsorted(times_s, other.times_s[within]) - 1
            on_chord = ends[chord] + velocity[chord] * (other.times_s[within] - times_s[chord])
            sag_m = np.zeros(len(spans_s))
            np.maximum.at(sag_m, chord, np.abs(path[within] - on_chord))
            radius_m = np.where(spans_s > 0, other.distance_m + sag_m, _GONE_M)
            centre = ends.real[:-1], ends.imag[:-1]
            rows.append(np.array([times_s[:-1], *centre, velocity.real, velocity.imag, radius_m]))
        return rows
