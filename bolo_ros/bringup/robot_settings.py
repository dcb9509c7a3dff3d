"""The parameters that stand in for a scenario on any robot, as config/localize.yaml has them."""

from typing import Annotated, Literal

from pydantic import Field

from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.places import GeodeticOrigin
from bolo_ros.scenario.presets import PRESETS
from bolo_ros.scenario.section import Metres, Section, Share

_Degrees = Annotated[float, Field(ge=-360, le=360)]


class Joints(Section):
    """The names of a gimbal's joints in its sensor_msgs/JointState."""

    pan_joint: str | None = None
    """The joint that turns the camera about the body's z."""
    tilt_joint: str | None = None
    """The joint that then turns it about its own y."""


class Mount(Joints):
    """How the camera is turned from the body: by a joint where one is named, and else fixed."""

    pan_deg: _Degrees = 0.0
    """The fixed pan, positive left."""
    tilt_deg: _Degrees = 0.0
    """The fixed tilt, positive down."""


class Conventions(Section):
    """Where the robot's messages depart from REP 103. Each is an option of `bolo replay` too."""

    map_axes: Literal["enu", "ned"] = "enu"
    """The axes of the frame that odometry is given in."""
    body_axes: Literal["flu", "frd", "optical"] = "flu"
    """The axes of the frame whose pose it gives."""
    quaternion_order: Literal["xyzw", "wxyz"] = "xyzw"
    """What the quaternion's fields x, y, z and w really hold."""
    quaternion_turns: Literal["body-to-map", "map-to-body"] = "body-to-map"
    """Which way the quaternion turns vectors."""
    angle_order: Literal["azimuth-first", "elevation-first"] = "azimuth-first"
    """Whether a bearing's two angles are swapped."""
    angle_unit: Literal["rad", "deg"] = "rad"
    """The unit of a bearing's angles."""
    azimuth_positive: Literal["left", "right"] = "left"
    """The side of a positive azimuth."""
    elevation_positive: Literal["up", "down"] = "up"
    """The side of a positive elevation."""
    gimbal_unit: Literal["rad", "deg"] = "rad"
    """The unit of the joints' positions."""
    pan_positive: Literal["left", "right"] = "left"
    """The side of a positive pan."""
    tilt_positive: Literal["down", "up"] = "down"
    """The side of a positive tilt."""
    pan_from: Literal["nose", "east", "north"] = "nose"
    """Where a pan of 0 points."""
    tilt_from: Literal["body", "horizon"] = "body"
    """What a tilt of 0 is level with. A stabilized gimbal's is the horizon."""
    pose_origin_m: tuple[Metres, Metres, Metres] = (0.0, 0.0, 0.0)
    """Where the odometry's (0, 0, 0) lies in the map."""
    height_offset_m: Metres = 0.0
    """The stated height less the true one."""
    heading_offset_deg: _Degrees = 0.0
    """The stated yaw less the true one, counter-clockwise."""
    time_offset_s: Annotated[float, Field(ge=-1e10, le=1e10)] = 0.0
    """A frame's stamp less its time of exposure on the odometry's clock."""


class PixelSettings(Section):
    """How a detector's pixels are read."""

    rectified: bool = False
    """The pixels are of the rectified image, and not the raw one."""
    min_score: Share = 0.0
    """A Detection2D whose best hypothesis scores less is left out."""
    box_point: Literal["centre", "bottom"] = "centre"
    """The point of a Detection2D's box that lies at the object's stated height."""


class Outputs(Section):
    """What the estimator publishes on a robot that flies no mission."""

    report_period_s: Annotated[float, Field(ge=0.05, le=3600)] = 1.0
    """Seconds between reports, each of which gives a fused estimate."""
    map_frame: str | None = None
    """The frame_id of the results. Default: the odometry's."""


class Broadcast(Section):
    """Whether a node broadcasts its frames."""

    publish_tf: bool = True
    """Broadcast frames on /tf, where tf2_msgs is installed."""


class RobotSettings(PixelSettings, Outputs, Broadcast):
    """Every parameter of localize.launch.py's nodes but the priors."""

    use_sim_time: bool = False
    """Run on /clock instead of the system's clock."""
    camera: Mount = Mount()
    """The camera's mount."""
    origin: GeodeticOrigin | None = None
    """Where on the earth the map's (0, 0, 0) lies."""
    conventions: Conventions = Conventions()
    """Departures from REP 103."""
    filter: FilterSettings = PRESETS["gps_drone"]
    """The errors of the bearings and the poses."""
