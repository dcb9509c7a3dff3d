"""The arguments and nodes of localize.launch.py: the estimator and fusion on any robot."""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bolo_ros.bringup.arguments import Arguments, Prepared
from bolo_ros.bringup.deployment import Node, NodeProcess
from bolo_ros.bringup.robot_file import RobotFile, read_robot_file
from bolo_ros.bringup.robot_settings import RobotSettings
from bolo_ros.logs.positions import read_priors
from bolo_ros.model.errors import InputError

_EXECUTABLES = ("estimator", "fusion", "pixels")
_ROS_PATH = re.compile(r"/?(?!.*__)[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class LocalizeArguments(Arguments):
    """An estimator, fusion and the reader of pixels, in one namespace and with no scenario."""

    priors: Path | None = None
    """A table of cues: object,x_m,y_m,z_m,sigma_m. Default: the parameter file's, or none."""
    params_file: Path | None = None
    """Your copy of config/localize.yaml. Default: the values in that file."""
    namespace: str = ""
    """Any namespace, for the nodes and their topics."""
    odometry_topic: str = "odometry"
    """The robot's pose, as nav_msgs/Odometry."""
    gimbal_topic: str = "gimbal"
    """A gimbal's joints, as sensor_msgs/JointState."""
    bearings_topic: str = "bearings"
    """A detector's angles, as bolo_ros/Bearings."""
    detections_topic: str = "detections"
    """A detector's pixels, as bolo_ros/PixelDetections."""
    detections_2d_topic: str = "detections_2d"
    """A detector's boxes, as vision_msgs/Detection2DArray."""
    camera_info_topic: str = "camera_info"
    """The calibration for pixels and boxes, as sensor_msgs/CameraInfo."""
    state: Path | None = None
    """Folder for the state that outlives a restart of the machine. Default: a temporary one."""
    use_sim_time: bool = False
    """Run on /clock, which something else publishes, instead of the system's clock."""

    def under(self, pushed_namespace: str) -> tuple[Arguments, str]:
        """Go below a parent's namespace, unless ours starts with a slash."""
        if self.namespace.startswith("/"):
            return self, ""
        return self.model_copy(update={"namespace": f"{pushed_namespace}/{self.namespace}"}), ""

    def prepare(self, cleanup: ExitStack) -> Prepared:
        """Check the priors and the parameters, and describe the nodes."""
        namespace = self.namespace.strip("/")
        topics = {name: value for name, value in self if name.endswith("_topic")}
        for name, value in {"namespace": namespace, **topics}.items():
            if value and not _ROS_PATH.fullmatch(value):
                raise InputError(f"{name}: {value!r} is not a name that ROS can use")
        nodes = [f"/{namespace}/{name}".replace("//", "/") for name in _EXECUTABLES]
        file, notes = RobotFile(RobotSettings(), None), list[str]()
        if self.params_file:
            file = read_robot_file(self.params_file, nodes, notes)
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bolo-")))
        parameters = _flattened(file.settings.model_dump(mode="json", exclude_none=True))
        parameters["state"] = str((self.state or scratch).absolute())
        if priors := self.priors or file.priors:
            origin = file.settings.origin
            read_priors(priors, origin.frame if origin else None, notes)
            # A node that is started again must find the priors that the others have.
            (copy := scratch / priors.name).write_bytes(priors.read_bytes())
            parameters["priors"] = str(copy)
        parameters["use_sim_time"] |= self.use_sim_time
        remappings = {
            own: given for name, given in topics.items() if given != (own := name[: -len("_topic")])
        }
        processes = [
            NodeProcess(name, (Node(name, namespace, parameters, remappings),))
            for name in _EXECUTABLES
        ]
        return Prepared(processes, self._discovery(), notes=tuple(notes))


def _flattened(settings: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        group = value.items() if isinstance(value, dict) else None
        flat |= {name: value} if group is None else {f"{name}.{key}": own for key, own in group}
    return flat
