"""The scenario's area and fixed zones as the autopilot's own fence, by the mission protocol."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from bolo_ros.autopilot.port import dialect
from bolo_ros.model.arrays import Array
from bolo_ros.scenario.scenario import Scenario

#: The bit of FENCE_TYPE for an uploaded fence.
_POLYGON_FENCE = 4


class FenceUpload:
    """Asks what fence there is, uploads ours, and turns it on. `to_place` takes the map's x, y."""

    def __init__(
        self,
        scenario: Scenario,
        replace: bool,
        sender: Any,
        system_id: int,
        to_place: Callable[[float, float], Array],
    ) -> None:
        self._mavlink = mavlink = dialect()
        self._replace, self._sender, self._to_place = replace, sender, to_place
        self._target = system_id, mavlink.MAV_COMP_ID_AUTOPILOT1
        self._kind = mavlink.MAV_MISSION_TYPE_FENCE
        self._items = _fence_items(scenario)
        self._stage: Literal["asking", "sending", "enabling", "done"] = "asking"
        self._progressed = False
        #: Why the fence is not in force, or "" once it is.
        self.trouble = "the fence has yet to be uploaded"

    def beat(self) -> None:
        """Begin the present stage, or begin it again if it has stalled for a second."""
        progressed, self._progressed = self._progressed, False
        if self._stage == "asking":
            self._sender.mission_request_list_send(*self._target, self._kind)
        elif self._stage == "sending" and not progressed:
            self._sender.mission_count_send(*self._target, len(self._items), self._kind)
        elif self._stage == "enabling":
            command = self._mavlink.MAV_CMD_DO_FENCE_ENABLE
            self._sender.command_long_send(*self._target, command, 0, 1, _POLYGON_FENCE, *[0] * 5)

    def note(self, message: Any) -> None:
        """Take any message of the autopilot's."""
        mavlink = self._mavlink
        if getattr(message, "target_component", None) != self._sender.srcComponent:
            return
        match self._stage, message.get_type():
            case "asking", "MISSION_COUNT":
                self._sender.mission_ack_send(*self._target, 0, self._kind)
                if message.count and not self._replace:
                    self._end("the autopilot has a fence, which only fence:=replace replaces")
                else:
                    self._stage = "sending"
            case "sending", "MISSION_REQUEST" | "MISSION_REQUEST_INT":
                self._progressed = True
                self._send_item(message.seq)
            case "sending", "MISSION_ACK":
                if message.type == mavlink.MAV_MISSION_ACCEPTED:
                    self._stage = "enabling"
                else:
                    result = mavlink.enums["MAV_MISSION_RESULT"][message.type].name
                    self._end(
                        f"the autopilot refused a fence of {len(self._items)} points: {result}"
                    )
            case "enabling", "COMMAND_ACK" if message.command == mavlink.MAV_CMD_DO_FENCE_ENABLE:
                refused = message.result != mavlink.MAV_RESULT_ACCEPTED
                self._end("the fence stays off: add 4 to FENCE_TYPE" if refused else "")

    def _send_item(self, index: int) -> None:
        if index < len(self._items):
            command, size, (x_m, y_m) = self._items[index]
            latitude, longitude, _ = map(round, self._to_place(x_m, y_m))
            kind = index, self._mavlink.MAV_FRAME_GLOBAL, command, 0, 0
            item = size, 0, 0, 0, latitude, longitude, 0
            self._sender.mission_item_int_send(*self._target, *kind, *item, self._kind)

    def _end(self, trouble: str) -> None:
        self._stage, self.trouble = "done", trouble


def _fence_items(scenario: Scenario) -> list[tuple[int, float, Any]]:
    """Return each point's command, its polygon's count of corners or its radius, and its place."""
    mavlink, edge_m = dialect(), scenario.boundary.corners_m
    inside = mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION
    outside = mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION
    items: list[tuple[int, float, Any]] = [(inside, len(edge_m), corner) for corner in edge_m]
    for zone in scenario.fixed_keep_outs:
        if zone.corners_m:
            corners_m = np.add(zone.corners_m, zone.centre_m)
            items += [(outside, len(corners_m), corner) for corner in corners_m]
        else:
            items.append((mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, zone.radius_m, zone.centre_m))
    return items
