"""The mission as RViz markers: area, zones, paths, camera footprints and 95% ellipses."""

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.route import Route
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import (
    body_pose,
    estimate_of,
    gimbal_angles,
    has_angles,
    has_pose,
    stamp_ns,
    trajectory_of,
)
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.pose import Pose
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import header, set_pose
from bolo_ros.report.outlines import circle, ellipse, footprint
from bolo_ros.report.sea_map import closed
from bolo_ros.scenario.scenario import Uav

_PERIOD_S = 0.1
#: The least distance between two points of a flown track.
_TRACK_STRIDE_M = 5.0
_Colour = tuple[float, float, float]
_GREY, _RED, _GREEN, _WHITE = (0.6, 0.6, 0.6), (0.9, 0.2, 0.2), (0.2, 0.8, 0.3), (1.0, 1.0, 1.0)
_UAV_COLOURS = ((0.3, 0.7, 0.9), (0.9, 0.6, 0.0), (0.8, 0.5, 0.7), (0.9, 0.9, 0.3), (0.0, 0.6, 0.5))

#: A vessel's course is drawn for this long ahead.
_COURSE_S = 10.0


class _Heard(NamedTuple):
    """An estimate, and the stamp at which it holds."""

    stamp_ns: int
    estimate: Estimate

    def at(self, now_ns: int) -> tuple[Array, Array]:
        """Return the means at a later time, and a bound on their covariances.

        The message lacks the correlation of position and velocity, so the bound holds for any.
        """
        own, ahead_s = self.estimate, max(now_ns - self.stamp_ns, 0) / 1e9
        parts_m2 = np.array([own.covariances_m2, ahead_s**2 * own.velocity_covariances_m2ps2])
        sizes_m = np.sqrt(np.trace(parts_m2, axis1=2, axis2=3))[..., None, None]
        bound_m2 = sizes_m.sum(axis=0) * (parts_m2 / np.maximum(sizes_m, 1e-12)).sum(axis=0)
        return own.means_m + ahead_s * own.velocities_mps, bound_m2


class MarkersNode(BoloNode):
    """Draws what the fleet believes; it never reads the truth. It is idle until someone watches."""

    def __init__(self, **options: Any) -> None:
        super().__init__("markers", **options)
        self._publisher = self.publisher(topics.MARKERS)
        self._watched = False
        self._markers: dict[tuple[str, int], Marker] = {}
        self._angles: dict[str, tuple[float, float]] = {}
        self._odometries: dict[Uav, Any] = {}
        self._tracks: dict[Uav, list[complex]] = defaultdict(list)
        self._estimates: dict[str, _Heard] = {}
        self._fused: _Heard | None = None
        self._trusted: list[bool] = []
        #: Mission time 0 once it is known, and the latest stamp that anything has had.
        self._start_ns: int | None = None
        self._latest_ns = 0
        self.every_wall(_PERIOD_S, self._publish)

    def _watch(self) -> None:
        scenario, self._watched = self.scenario, True
        self._line("area", 0, closed(scenario.boundary.corners_m), _GREY)
        self.subscribe(topics.MISSION, self._on_mission)
        self.subscribe(topics.FUSED._replace(qos=topics.LATCHED), self._on_fused)
        newest = topics.SENSOR._replace(depth=1)
        for uav in scenario.uavs:
            for topic, qos, callback in (
                (topics.ROUTE, topics.LATCHED, self._on_route),
                (topics.ESTIMATE, topics.LATCHED, self._on_estimate),
                (topics.ODOMETRY, newest, self._odometries.__setitem__),
                (topics.GIMBAL, newest, self._on_gimbal),
            ):
                self.subscribe(topic.of(uav.name)._replace(qos=qos), partial(callback, uav))

    def _marker(self, group: str, index: int, kind: int, colour: _Colour) -> Marker:
        red, green, blue = colour
        marker = Marker(header=header(0.0), ns=group, id=index, type=kind)
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
        self._markers[group, index] = marker
        return marker

    def _line(
        self, group: str, index: int, points: Complex, colour: _Colour, z_m: float = 0.0
    ) -> None:
        marker = self._marker(group, index, Marker.LINE_STRIP, colour)
        marker.scale.x = 0.1 if group == "fused" else 1.0
        marker.points = [Point(x=at.real, y=at.imag, z=z_m) for at in np.asarray(points).tolist()]

    def _style(self, uav: Uav) -> tuple[int, _Colour]:
        index = self.scenario.uavs.index(uav)
        return index, _UAV_COLOURS[index % len(_UAV_COLOURS)]

    def _courses(self) -> tuple[Array, Array]:
        """Return each vessel's position and velocity now, as far as anybody knows them.

        Until fusion speaks, a still vessel stays at its cue, where the plan has its zone.
        """
        if fused := self._fused:
            return fused.at(self._latest_ns)[0], fused.estimate.velocities_mps
        priors, since_ns = self.scenario.priors, self._start_ns
        t_s = 0.0 if since_ns is None else max(self._latest_ns - since_ns, 0) / 1e9
        positions_m = np.array([prior.position_at(t_s) for prior in priors])
        velocities_mps = np.array([prior.velocity_mps for prior in priors], float)
        least_m2 = np.array([np.inf if prior.moves else 0.0 for prior in priors])
        cued = slice(len(priors))
        for heard in self._estimates.values():
            means_m, covariances_m2 = (each[cued] for each in heard.at(self._latest_ns))
            spreads_m2 = np.trace(covariances_m2, axis1=1, axis2=2)
            best = (spreads_m2 < least_m2) & (heard.estimate.sightings[cued] > 0)
            positions_m[best], least_m2[best] = means_m[best], spreads_m2[best]
            velocities_mps[best] = heard.estimate.velocities_mps[cued][best]
        return positions_m, velocities_mps

    def _draw_vessels(self) -> None:
        positions_m, velocities_mps = self._courses()
        self._draw_zones(positions_m)
        for index in np.flatnonzero(velocities_mps.any(axis=1)).tolist():
            ends_m = positions_m[index] + np.outer([0, _COURSE_S], velocities_mps[index])
            self._line("courses", index, ends_m @ np.array([1, 1j]), _WHITE)
        if self._fused:
            self._erase("fused")
            for index, outline in enumerate(ellipse(*self._fused.at(self._latest_ns))):
                self._line("fused", index, outline, _WHITE if self._trusted[index] else _RED)

    def _draw_zones(self, positions_m: Array) -> None:
        scenario = self.scenario
        targets = zip(positions_m, scenario.targets, strict=False)
        zones = [circle(position_m, target.no_fly_radius_m) for position_m, target in targets]
        zones += [closed(zone.outline_m()) for zone in scenario.fixed_keep_outs]
        for index, outline in enumerate(zones):
            self._line("zones", index, outline, _RED)
        usv_m = positions_m[len(scenario.targets)]
        self._line("comm_range", 0, circle(usv_m, scenario.usv.comm_range_m), _GREEN)

    def _on_route(self, uav: Uav, plan: Any) -> None:
        route, (index, _) = Route(*map(trajectory_of, plan.trajectories)), self._style(uav)
        states = route.between(0.0, route.end_s).at(np.s_[::5])
        self._line("routes", index, states.x_m + 1j * states.y_m, _GREY, uav.altitude_m)

    def _on_mission(self, mission: Any) -> None:
        if self._start_ns is not None:
            self._estimates, self._fused = {}, None
        self._start_ns = stamp_ns(mission.header.stamp)

    def _hear(self, message: Any) -> _Heard:
        heard = _Heard(stamp_ns(message.header.stamp), estimate_of(message.vessels))
        self._latest_ns = max(self._latest_ns, heard.stamp_ns)
        return heard

    def _on_estimate(self, uav: Uav, message: Any) -> None:
        self._estimates[uav.name] = self._hear(message)
        (index, colour), estimate = self._style(uav), self._estimates[uav.name].estimate
        outlines, cued = (
            ellipse(estimate.means_m, estimate.covariances_m2),
            len(self.scenario.vessels),
        )
        for vessel, outline in enumerate(outlines[:cued]):
            self._line("ellipses", index * cued + vessel, outline, colour)
        self._erase(group := f"uncued/{uav.name}")
        for track, outline in enumerate(outlines[cued:]):
            self._line(group, track, outline, colour)

    def _erase(self, group: str) -> None:
        for (own, _), marker in self._markers.items():
            if own == group:
                marker.action = Marker.DELETE

    def _on_fused(self, fused: Any) -> None:
        self._fused = self._hear(fused)
        self._trusted = [each.trusted for each in fused.trust] or [True] * len(fused.vessels)

    def _on_gimbal(self, uav: Uav, joints: Any) -> None:
        if has_angles(joints):
            self._angles[uav.name] = gimbal_angles(joints)

    def _draw_uav(self, uav: Uav, odometry: Any) -> None:
        (index, colour), camera = self._style(uav), self.scenario.camera_of(uav)
        position_m, quaternion = map(np.array, body_pose(odometry))
        arrow = self._marker("uavs", index, Marker.ARROW, colour)
        set_pose(arrow.pose, position_m, quaternion)
        arrow.scale.x, arrow.scale.y, arrow.scale.z = 15.0, 4.0, 1.0
        track, here = self._tracks[uav], complex(*position_m[:2])
        if not track or abs(here - track[-1]) > _TRACK_STRIDE_M:
            track.append(here)
            self._line("tracks", index, np.array([*track, here]), colour, uav.altitude_m)
        if angles := camera.mount_rad or self._angles.get(uav.name):
            attitude = Pose(position_m, quaternion, *angles).map_R_camera()
            self._line(
                "footprints", index, footprint(position_m, attitude, camera.half_fov_rad), colour
            )

    def _publish(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        if not self._watched:
            self._watch()
        while self._odometries:
            uav, odometry = self._odometries.popitem()
            if has_pose(odometry):
                self._latest_ns = stamp_ns(odometry.header.stamp)
                self._draw_uav(uav, odometry)
        self._draw_vessels()
        self._publisher.publish(MarkerArray(markers=list(self._markers.values())))

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the markers."""
        return "", {"markers": len(self._markers)}
