"""The parameters that stand in for a scenario on any robot, as config/localize.yaml has them."""

from typing import Annotated, Any, Literal, get_type_hints

from pydantic import Field, create_model

from bolo_ros.estimation.intake.corrections import DRONE_FIELDS, Corrections
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.places import GeodeticOrigin
from bolo_ros.scenario.presets import PRESETS
from bolo_ros.scenario.section import Section, Share

_Degrees = Annotated[float, Field(ge=-360, le=360)]
_AS_IN_REPLAY = "A departure from REP 103, as in the option of this name of bolo replay."


class Joints(Section):
    """The names of a gimbal's joints in its sensor_msgs/JointState."""

    pan_joint: str | None = None
    """The joint that turns the camera about the body's z."""
    tilt_joint: str | None = None
    """The joint that then turns it about its own y."""


class CameraMount(Joints):
    """How the camera is turned from the body: by a joint where one is named, and else fixed.

    With no joint and no angle, the mount is taken from tf if it is there.
    """

    pan_deg: _Degrees = 0.0
    """The fixed pan, positive left."""
    tilt_deg: _Degrees = 0.0
    """The fixed tilt, positive down."""


#: The options of `bolo replay` that apply to a robot's messages, under the same names.
Conventions: Any = create_model(
    "Conventions",
    __base__=Section,
    **{  # type: ignore[call-overload]
        name: (kind, Field(Corrections._field_defaults[name], description=_AS_IN_REPLAY))
        for name, kind in get_type_hints(Corrections).items()
        if name not in ("gimbal_joints", "clock_offset_s", *DRONE_FIELDS)
    },
)


class PixelSettings(Section):
    """How a detector's pixels are read."""

    rectified: bool = False
    """The pixels are of the rectified image, and not the raw one."""
    min_score: Share = 0.0
    """A Detection2D whose best hypothesis scores less is left out."""
    classes: tuple[str, ...] | None = None
    """The classes of Detection2D that are vessels, besides the priors' names. Default: all."""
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
    camera: CameraMount = CameraMount()
    """The camera's mount."""
    origin: GeodeticOrigin | None = None
    """Where on the earth the map's (0, 0, 0) lies."""
    conventions: Conventions = Conventions()
    """Departures from REP 103."""
    filter: FilterSettings = PRESETS["gps_drone"]
    """The errors of the bearings and the poses."""
