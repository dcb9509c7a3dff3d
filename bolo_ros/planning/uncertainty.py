"""How well a UAV will know where the vessels are, and where it is itself, along a flight.

Everything here is in the frame of the UAV's odometry, where its own drift is one more motion of
each vessel. So the bound (25) on a vessel is the bound on its position as seen from the UAV.
"""

import math
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Real
from bolo_ros.model.camera import frame_times
from bolo_ros.model.information import Observer, Sightings, pcrlb, sightings_along
from bolo_ros.model.pose import pose_of
from bolo_ros.model.pose_errors import Drift, Heading, PoseError, Velocity
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.view import courses_of, in_view, offsets_m, positions_m
from bolo_ros.scenario.camera import Camera

#: Deciding and rolling into a turn take 1.5 s, and turning away takes the UAV one radius further.
_DECIDING_S = 1.5
#: The detections after which the estimator names a track, if the detector does not.
_DETECTIONS_TO_NAME = 4
#: A prediction counts this many of a vessel's sightings, which errs on the safe side.
_MOST_SIGHTINGS = 10


class Uncertainty(NamedTuple):
    """Standard deviations at a problem's start, and a reaction time later if nothing is seen.

    The arrays run over the vessels as seen from the UAV, and then the UAV itself in the map.
    """

    now_m: Array
    soon_m: Array

    @classmethod
    def at_launch(cls, problem: Problem) -> "Uncertainty":
        """Return that of the cues, and of an exact start."""
        times_s = np.array([0.0, reaction_s(problem)])
        cues_m2 = [track.prior.covariance_m2(times_s, times_s) for track in problem.tracks]
        own_m2 = dead_reckoning_sigma_m(problem, times_s) ** 2
        return cls(*np.sqrt(np.array([*cues_m2, np.zeros(2)]) + own_m2).T)


def reaction_s(problem: Problem) -> float:
    """Return the time from a frame until the UAV has turned away from what it showed."""
    return _DECIDING_S + problem.turn_time_s


def frames_to_find(camera: Camera) -> int:
    """Return how many frames must hold a vessel, on average, before the UAV has an estimate."""
    return round((1 if camera.names_objects else _DETECTIONS_TO_NAME) / camera.detection_share)


def major_sigma(covariances: Array) -> Array:
    """Return the standard deviations along the longest axes of covariances (..., 2, 2)."""
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.sqrt(np.maximum((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), 0.0))


def dead_reckoning_sigma_m(problem: Problem, t_s: Real) -> Array:
    """Return how far a position that no bearing has corrected has drifted by a time."""
    return np.sqrt((_sigma(problem, Velocity) * t_s) ** 2 + _sigma(problem, Drift) ** 2 * t_s)


def heading_sigma_m(problem: Problem, path: State[Real]) -> Array:
    """Return what the heading's error, which no bearing shows, adds to the UAV's position."""
    x_m, y_m = problem.origin_m
    return _sigma(problem, Heading) * np.hypot(path.x_m - x_m, path.y_m - y_m)


def unobserved_sigma_m(problem: Problem, known: Uncertainty, index: int, times_s: Array) -> Array:
    """Return one of the standard deviations at later times, if nothing more is seen."""
    spans_s = np.maximum(times_s - problem.start.t_s, 0.0)
    return np.sqrt(_prior(problem, known, index).covariance_m2(spans_s, spans_s))


def predicted_sigma_m(
    problem: Problem, known: Uncertainty, index: int, flight: Trajectory
) -> tuple[Array, Array]:
    """Return times, and the standard deviation of a vessel that the UAV can act on at each.

    That is the bound from the frames up to a reaction time before. It is linear between the times.
    """
    start_s, camera = problem.start.t_s, problem.camera
    times_s = frame_times(camera.rate_hz, start_s, flight.end_s)
    frames, vessel_m = flight.sample(times_s), positions_m(courses_of(problem), times_s)
    vessel_m = vessel_m[..., index : index + 1]
    held, needed = np.flatnonzero(in_view(camera, frames, vessel_m)), frames_to_find(camera)
    ends_s = np.array([start_s, flight.end_s])
    if len(held) < needed:
        return ends_s, unobserved_sigma_m(problem, known, index, ends_s)

    ranges_m = np.linalg.norm(offsets_m(frames, vessel_m), axis=0)[:, 0]
    counted = _thinned(held[needed - 1 :], ranges_m)
    from_s = times_s[counted] + reaction_s(problem)
    if counted[0] == needed - 1:  # the camera is on it already, and turning away would lose it
        from_s[0] = start_s + 1e-3
    edges_s = np.r_[start_s, from_s, max(flight.end_s, from_s[-1] + 1)]
    spans_s = np.c_[edges_s[:-1], edges_s[1:] - 1e-4]

    # Run 2k of the bound holds at the start of span k and run 2k + 1 at its end, with k sightings.
    seen = sightings_along(
        lambda t_s: pose_of(flight.sample(t_s)),
        times_s[counted],
        vessel_m[:, counted].transpose(1, 2, 0),
        camera.half_fov_rad,
        np.ones((len(counted), 1), bool),
    )
    run, row = np.nonzero(np.arange(len(counted)) < np.arange(spans_s.size)[:, None] // 2)
    _, t_s, vessel, *others = seen
    seen = Sightings(run, t_s[row] - start_s, vessel[row], *(each[row] for each in others))
    errors = tuple(e for e in problem.errors if not isinstance(e, Heading | Velocity | Drift))
    observer = Observer(camera.sigma_rad, errors, problem.origin_m, seen)
    at_s = np.maximum(spans_s, np.r_[start_s, times_s[counted]][:, None]).ravel() - start_s
    bound = pcrlb([_prior(problem, known, index)], [observer], at_s)
    return spans_s.ravel(), major_sigma(bound.covariance_m2[:, 0, :, 0])


def _thinned(frames: Indices, ranges_m: Array) -> Indices:
    """Return the first and the last of these frames, and others the closer the nearer it is."""
    if len(frames) <= _MOST_SIGHTINGS:
        return frames
    swept = np.cumsum(1 / ranges_m[frames])
    evenly = np.linspace(swept[0], swept[-1], _MOST_SIGHTINGS)
    return frames[np.unique(np.searchsorted(swept, evenly))]


def _prior(problem: Problem, known: Uncertainty, index: int) -> Prior:
    """Return a prior, timed from the problem's start, that has these two standard deviations."""
    tracks, span_s = problem.tracks, reaction_s(problem)
    prior = tracks[index].prior if index < len(tracks) else Prior("", (0.0, 0.0), 0.0, 0.0)
    prior = prior._replace(
        sigma_m=max(float(known.now_m[index]), 1e-6),
        velocity_sigma_mps=1e-6,
        process_noise_m2ps=prior.process_noise_m2ps + _sigma(problem, Drift) ** 2,
    )
    left_m2 = known.soon_m[index] ** 2 - prior.covariance_m2(span_s, span_s)
    return prior._replace(velocity_sigma_mps=math.sqrt(max(left_m2, 1e-12)) / span_s)


def _sigma(problem: Problem, kind: type[PoseError]) -> float:
    return sum(error.sigma for error in problem.errors if isinstance(error, kind))
