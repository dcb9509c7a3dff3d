"""Every topic's name, type and quality of service, as plain data for nodes and bags alike."""

from typing import NamedTuple


class Qos(NamedTuple):
    """How a topic is delivered."""

    reliable: bool
    transient_local: bool
    depth: int


#: The newest message reaches a node however late it starts.
LATCHED = Qos(reliable=True, transient_local=True, depth=1)
#: Nothing is lost, and a node that starts late or again finds what it missed.
STREAM = Qos(reliable=True, transient_local=True, depth=200)
#: Hears any reliable publisher.
RELIABLE = Qos(reliable=True, transient_local=False, depth=200)
#: Hears any publisher at all: MAVROS and most detectors are best effort.
SENSOR = Qos(reliable=False, transient_local=False, depth=200)


class Topic(NamedTuple):
    """A topic. A name without a leading slash is in a UAV's namespace."""

    name: str
    type: str
    qos: Qos
    #: It keeps coming while all is well, so its silence is worth a warning.
    steady: bool = False

    def of(self, uav: str) -> "Topic":
        """Return one UAV's topic by its full name."""
        return self._replace(name=f"/{uav}/{self.name}")


MISSION = Topic("/mission", "bolo_ros/msg/Mission", LATCHED)
PLAN = Topic("/plan", "bolo_ros/msg/Plan", LATCHED)
#: True once the plan is solved. /mission and /plan follow when mission time may start.
PLANNED = Topic("/planned", "std_msgs/msg/Bool", LATCHED)
#: The service with which an operator starts mission time.
START_MISSION = Topic("/start_mission", "std_srvs/srv/Trigger", RELIABLE)
#: The operator's services for one UAV. With a slash in front, each is for the whole fleet.
PAUSE, RESUME, ABORT = (
    Topic(name, "std_srvs/srv/Trigger", RELIABLE) for name in ("pause", "resume", "abort")
)
#: The bridge's part of `resume`.
RESUME_BRIDGE = Topic("bridge/resume", "std_srvs/srv/Trigger", RELIABLE)
TRAJECTORY = Topic("trajectory", "bolo_ros/msg/Trajectory", LATCHED)
PATH = Topic("path", "nav_msgs/msg/Path", LATCHED)

#: The body in the map, as navigation believes it, and a gimbal's joints `pan` and `tilt`.
ODOMETRY = Topic("odometry", "nav_msgs/msg/Odometry", STREAM, steady=True)
GIMBAL = Topic("gimbal", "sensor_msgs/msg/JointState", STREAM, steady=True)
BEARINGS = Topic("bearings", "bolo_ros/msg/Bearings", STREAM, steady=True)
ESTIMATE = Topic("estimate", "bolo_ros/msg/Vessels", STREAM, steady=True)
#: The estimator's settings in force, as JSON.
FILTER_SETTINGS = Topic("filter_settings", "std_msgs/msg/String", LATCHED)
COMMAND = Topic("command", "bolo_ros/msg/Command", STREAM, steady=True)
#: The trajectories that a UAV has flown and means to fly, again after each replan.
ROUTE = Topic("route", "bolo_ros/msg/Plan", STREAM)
#: One message, stamped with the time at which the report is to hold.
SURVEY_END = Topic("survey_end", "std_msgs/msg/Header", LATCHED)
#: What guidance is doing and has learnt of the airframe, each second and at each change.
GUIDANCE_STATUS = Topic("guidance_status", "bolo_ros/msg/GuidanceStatus", STREAM)
#: A vehicle's word on whether mission time may start. Where it gives none, guidance's counts.
READY = Topic("ready", "std_msgs/msg/Bool", LATCHED)
#: Why the bridge has stopped passing commands on, or "" once the operator has resumed.
TAKEOVER = Topic("takeover", "std_msgs/msg/String", LATCHED)
#: One message for each loss of GPS, stamped with the last pose that was GPS's.
DEAD_RECKONING = Topic("dead_reckoning", "std_msgs/msg/Header", STREAM)
#: One message for each return of GPS, stamped with the pose at which the odometry jumps back to it.
GPS_RETURN = Topic("gps_return", "std_msgs/msg/Header", STREAM)
#: A vehicle that is not ours gives its pose here, relative to its own origin.
LOCAL_ODOMETRY = Topic("local_position/odom", "nav_msgs/msg/Odometry", SENSOR, steady=True)
#: A detector that gives pixels publishes these in place of bearings.
DETECTIONS = Topic("detections", "bolo_ros/msg/PixelDetections", SENSOR, steady=True)
CAMERA_INFO = Topic("camera_info", "sensor_msgs/msg/CameraInfo", SENSOR)

#: The two ends of the radio. Without the simulated link, the first pair is remapped to the second.
REPORT = Topic("report", "bolo_ros/msg/Report", STREAM)
ACKNOWLEDGEMENT = Topic("acknowledgement", "bolo_ros/msg/Acknowledgement", STREAM)
USV_REPORTS = Topic("/usv/reports", "bolo_ros/msg/Report", STREAM)
USV_ACKNOWLEDGEMENTS = Topic("/usv/acknowledgements", "bolo_ros/msg/Acknowledgement", STREAM)
FUSED = Topic("/usv/estimate", "bolo_ros/msg/FusedEstimate", STREAM)

#: The body as it truly is, and the vessels whenever they have moved.
TRUE_ODOMETRY = Topic("truth/odometry", "nav_msgs/msg/Odometry", STREAM, steady=True)
TRUE_VESSELS = Topic("/truth/vessels", "bolo_ros/msg/Vessels", STREAM)

#: The turns of one lockstep: who flies, who transmits, who is acknowledged, and what is recorded.
STEP_FLY = Topic("/simulation/fly", "bolo_ros/msg/Step", LATCHED)
STEP_TRANSMIT = Topic("/simulation/transmit", "bolo_ros/msg/Step", LATCHED)
STEP_ACKNOWLEDGED = Topic("/simulation/acknowledged", "bolo_ros/msg/Step", LATCHED)
STEP_RECORDED = Topic("/simulation/recorded", "bolo_ros/msg/Step", LATCHED)

CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock", LATCHED)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", RELIABLE)
MARKERS = Topic("/markers", "visualization_msgs/msg/MarkerArray", LATCHED)

#: The names that stay as they are in a fleet that has a namespace.
GLOBAL = (CLOCK.name, DIAGNOSTICS.name)
