"""A multirotor that circles two vessels. It shares no geometry with the package."""

import numpy as np
import yaml
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from bolo_ros import msg
from bolo_ros.bringup.robot_settings import RobotSettings
from bolo_ros.interfaces import topics
from bolo_ros.nodes.fusion_node import ROBOT_FUSED
from bolo_ros.nodes.pixels_node import BOXES

NAMESPACE, START_S = "lab/drone_1", 1_700_000_000
TRUTH_M = {"buoy": np.array([7.0, -4, 0]), "Boat 2": np.array([-16.0, 12, 1])}
PRIORS = "object,x_m,y_m,z_m,sigma_m,velocity_sigma_mps\nbuoy,0,0,0,10,0\nBoat 2,-10,20,1,10,{}\n"
ORIGIN = {"latitude_deg": 36.6, "longitude_deg": -121.9, "altitude_m": 5}
FOCAL, CENTRE, TILT_DEG, SIGMA_RAD = 500.0, np.array([639.5, 479.5]), 30, 0.003
#: The defaults' errors that this robot does not have. Its mount's stays stated.
ABSENT_ERRORS = RobotSettings().filter.model_fields_set - {"mount_sigma_mrad", "attitude_time_s"}
ENU_R_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
MATRIX = np.array([FOCAL, 0, CENTRE[0], 0, FOCAL, CENTRE[1], 0, 0, 1])
INFO = CameraInfo(width=1280, height=960, k=MATRIX)


def stamp(t_s):
    sec, nanosec = divmod(START_S * 10**9 + round(t_s * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def body_at(t_s):
    """It circles the origin in 12 s, with its left side inwards."""
    angle = 2 * np.pi * t_s / 12
    position_m = np.array([70 * np.cos(angle), 70 * np.sin(angle), 40])
    return position_m, Rotation.from_euler("ZYX", [angle + np.pi / 2, 0.1, -0.05])


def gimbal_at(t_s):
    return np.radians([90 + 8 * np.sin(t_s), TILT_DEG + 5 * np.cos(t_s)])


def box(u, v, track, **scores):
    from vision_msgs import msg as vision

    detection = vision.Detection2D(id=track)
    detection.bbox.center.position.x, detection.bbox.center.position.y = u, v
    detection.bbox.size_x = detection.bbox.size_y = 40.0
    for label, score in scores.items():
        hypothesis = vision.ObjectHypothesis(class_id=label, score=score)
        detection.results.append(vision.ObjectHypothesisWithPose(hypothesis=hypothesis))
    return detection


class Robot:
    """Publishes best effort, as MAVROS and most detectors do."""

    def __init__(self, graph, nodes):
        self.graph, self.nodes, self._publishers = graph, nodes, {}
        self.fused = graph.listen(ROBOT_FUSED.of(NAMESPACE))
        self.estimates = graph.listen(topics.ESTIMATE.of(NAMESPACE))
        self.velocity_mps, self._rng = np.zeros(3), np.random.default_rng(5)
        self.frame, self.lever_m, self.sends_info, self._sent = "", np.zeros(3), True, []

    def send(self, topic, message):
        if topic not in self._publishers:
            own = topic.of(NAMESPACE)._replace(qos=topics.SENSOR)
            self._publishers[topic] = self.graph.publisher(own)
        self._publishers[topic].publish(message)
        self._sent.append((topic, message))

    def play_again(self, until_s):
        for topic, message in list(self._sent):
            if message.header.stamp.sec + message.header.stamp.nanosec / 1e9 <= START_S + until_s:
                self.send(topic, message)
                self.graph.settle()

    def truth_m(self, t_s):
        return TRUTH_M | {"Boat 2": TRUTH_M["Boat 2"] + t_s * self.velocity_mps}

    def odometry(self, t_s, ned=False):
        (position_m, turn), frame = body_at(t_s), "odom"
        if ned:
            position_m = ENU_R_NED.inv().apply(position_m)
            turn, frame = ENU_R_NED.inv() * turn * Rotation.from_rotvec([np.pi, 0, 0]), "odom_ned"
        message = Odometry(
            header=Header(stamp=stamp(t_s), frame_id=frame), child_frame_id="base_link"
        )
        at, q = message.pose.pose.position, message.pose.pose.orientation
        (at.x, at.y, at.z), (q.x, q.y, q.z, q.w) = position_m.tolist(), turn.as_quat().tolist()
        self.send(topics.ODOMETRY, message)

    def rays(self, t_s, pan_and_tilt):
        position_m, turn = body_at(t_s)
        position_m += turn.apply(self.lever_m)
        camera = turn * Rotation.from_euler("ZY", pan_and_tilt)
        for name, place_m in self.truth_m(t_s).items():
            noise = Rotation.from_rotvec(SIGMA_RAD * self._rng.normal(size=3))
            yield name, (camera * noise).inv().apply(place_m - position_m)

    def bearings(self, t_s, rays):
        found = [
            msg.Bearing(
                object=name,
                azimuth_rad=np.arctan2(y, x),
                elevation_rad=np.arctan2(z, np.hypot(x, y)),
            )
            for name, (x, y, z) in rays
        ]
        self.send(topics.BEARINGS, msg.Bearings(header=Header(stamp=stamp(t_s)), bearings=found))

    def in_image(self, rays):
        if self.sends_info:
            self.send(topics.CAMERA_INFO, INFO)
        return [(name, *(CENTRE - FOCAL * ray[1:] / ray[0]).tolist()) for name, ray in rays]

    def pixels(self, t_s, rays):
        found = [msg.PixelDetection(object=name, u=u, v=v) for name, u, v in self.in_image(rays)]
        frame = msg.PixelDetections(
            header=Header(stamp=stamp(t_s), frame_id=self.frame), detections=found
        )
        self.send(topics.DETECTIONS, frame)

    def boxes(self, t_s, found):
        from vision_msgs.msg import Detection2DArray

        self.send(BOXES, Detection2DArray(header=Header(stamp=stamp(t_s)), detections=found))

    def fly(self, detector=None, joints=(), first_s=0, last_s=12, **odometry):
        """Give a pose and a frame twice a second, and wait for each frame's estimate."""
        for t_s in np.arange(first_s, last_s + 0.1, 0.5).tolist():
            angles = np.radians([90, TILT_DEG])
            for axis, name in enumerate(joints):
                angles[axis] = gimbal_at(t_s)[axis] if name else angles[axis]
            if joints:
                header = Header(stamp=stamp(t_s))
                self.send(topics.GIMBAL, JointState(header=header, name=["leg"], position=[1.0]))
                named = {name: a for name, a in zip(joints, angles.tolist(), strict=True) if name}
                state = JointState(header=header, name=list(named), position=list(named.values()))
                self.send(topics.GIMBAL, state)
            self.odometry(t_s, **odometry)
            count = len(self.estimates)
            (detector or self.bearings)(t_s, self.rays(t_s, angles))
            self.graph.until(lambda count=count: len(self.estimates) > count)

    def call(self, name, kind=Trigger, **request):
        client = self.graph.probe.create_client(kind, f"/{NAMESPACE}/{name}")
        self.graph.until(client.service_is_ready)
        return self.graph.until(client.call_async(kind.Request(**request)).result)

    def result(self):
        count = len(self.fused)
        assert self.call("estimator/report_now").success
        self.graph.until(lambda: len(self.fused) > count)
        return self.fused[-1]

    def latest(self, topic, vessel):
        heard = self.graph.listen(topic._replace(name=topic.name.format(vessel)).of(NAMESPACE))
        return self.graph.until(lambda: heard)[-1]

    def assert_holds_truth(self, fused, t_s=12, within_m=0.3):
        assert fused.trusted, fused.trust
        for vessel, place_m in zip(fused.vessels, self.truth_m(t_s).values(), strict=True):
            error_m, covariance_m2 = vessel.position_m - place_m[:2], vessel.covariance_m2
            assert error_m @ np.linalg.solve(covariance_m2.reshape(2, 2), error_m) < 13.8
            assert np.hypot(*error_m) < within_m


def write_files(folder, boat_sigma_mps=0, priors=True, **parameters):
    (folder / "priors.csv").write_text(PRIORS.format(boat_sigma_mps))
    parameters = {
        "camera": {"pan_deg": 90, "tilt_deg": TILT_DEG},
        "filter": dict.fromkeys(ABSENT_ERRORS, 0) | {"sigma_mrad": 1e3 * SIGMA_RAD},
        "report_period_s": 3600,
    } | parameters
    (folder / "robot.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    return {
        "priors": folder / "priors.csv" if priors else None,
        "params_file": folder / "robot.yaml",
    }
