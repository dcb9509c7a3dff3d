"""The bridge node's parameters. Most are also arguments of uav.launch.py."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bolo_ros.autopilot.port import DEFAULT_ADDRESS, SystemId
from bolo_ros.scenario.section import Metres, Positive, Section


def _split(value: Any) -> Any:
    return value.strip("[] ").replace(",", " ").split() if isinstance(value, str) else value


class VehicleOptions(Section):
    """How a real vehicle is reached, and what may be asked of it."""

    origin_m: Annotated[tuple[Metres, Metres, Metres] | None, BeforeValidator(_split)] = None
    """The vehicle's origin in the map: [east, north, up]. Default: the autopilot's, or 0."""
    address: str = DEFAULT_ADDRESS
    """Where the bridge listens (udpin:HOST:PORT) or calls (udpout:HOST:PORT, tcp:HOST:PORT)."""
    system_id: SystemId = 1
    """The vehicle's MAVLink system id. Others are ignored."""
    rate_hz: Annotated[float, Field(ge=1, le=400)] = 25.0
    """How often to ask for the pose. ArduPlane allows 0.8 of its loop rate, which is 50 Hz."""
    set_guided: bool = False
    """Put the vehicle into GUIDED, once."""
    arm: bool = False
    """Arm the vehicle, once, as soon as its own checks pass."""
    arm_timeout_s: Positive = 120.0
    """How long `arm` keeps trying, from the first heartbeat."""
    end_mode: Literal["none", "loiter", "rtl"] = "none"
    """The mode to ask for when guidance has ended: none, loiter or rtl."""
    fence: Literal["none", "upload", "replace"] = "none"
    """Give the vehicle the area and fixed zones as its fence: none, upload or replace."""
    signing_key_file: str = ""
    """The vehicle's MAVLink 2 signing key. With it, unsigned packets are dropped."""


class BridgeSettings(VehicleOptions):
    """With those that only a simulation changes."""

    timesync: bool = True
    """Match clocks by TIMESYNC. If not, time since boot is the node's time."""
    say_ready: bool = True
    """Tell the planner when the vehicle flies and would obey."""
