"""The USV's fusion: merges each report, saves it, and only then acknowledges it."""

from typing import Any

import bolo_ros.msg as msg
from bolo_ros.estimation.fusion import Fusion, Verdict
from bolo_ros.guidance.route import STEP_S
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import fused_message, report_of
from bolo_ros.nodes.saved_state import SavedState, mission_id
from bolo_ros.scenario.section import Positive

_TOO_LATE = "after_deadline"


class FusionNode(BoloNode):
    """Publishes the fused estimate as each report arrives, and once more if the deadline passes."""

    def __init__(self, **options: Any) -> None:
        super().__init__("fusion", **options)
        self._state = SavedState(self)
        self._deadline_s = self.parameter(
            "deadline_s",
            Positive,
            self.scenario.mission.deadline_s,
            "The mission time at which it ends with the reports that it has.",
        )
        self._fused, self._answers = map(
            self.publisher, (topics.FUSED, topics.USV_ACKNOWLEDGEMENTS)
        )
        self._resumed = self._state.resume(self._restore)
        if self._resumed:
            self._publish()
        else:
            self._launch(None)
        self.subscribe(topics.MISSION, self._on_mission)
        self.subscribe(topics.USV_REPORTS, self._on_report)
        self.every_wall(STEP_S, self._watch_deadline)

    def _launch(self, start_ns: int | None) -> None:
        self._start_ns, self._expired = start_ns, False
        self._fusion = Fusion.for_scenario(self.scenario, mission_id(self.scenario, start_ns or 0))

    def _save(self) -> None:
        state = {
            "start_ns": self._start_ns,
            "expired": self._expired,
            "fusion": self._fusion.save(),
        }
        self._state.save(state, durable=True)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._launch(saved["start_ns"])
        self._fusion.restore(saved["fusion"])
        self._expired = saved["expired"]

    def _on_mission(self, mission: msg.Mission) -> None:
        start_ns = stamp_ns(mission.header.stamp)
        if start_ns != (self._start_ns or 0):
            self._launch(start_ns)
        self._start_ns = start_ns

    def _on_report(self, message: msg.Report) -> None:
        if self._expired and message.uav in self._fusion.missing:
            self._fusion.counts[refusal := _TOO_LATE] += 1
        else:
            verdict = self._fusion.add(report_of(message))
            refusal = "" if verdict.acknowledged else verdict.value
            if verdict is Verdict.ACCEPTED:
                self._save()
                self._publish()
                self.get_logger().info(f"fused the report of {message.uav}")
        self._answers.publish(
            msg.Acknowledgement(
                header=message.header,
                mission_id=message.mission_id,
                uav=message.uav,
                refusal=refusal,
            )
        )

    def _watch_deadline(self) -> None:
        if self._start_ns is None or self._expired or not self._fusion.missing:
            return
        if (self.now_ns - self._start_ns) / 1e9 > self._deadline_s + STEP_S / 2:
            self._expired = True
            self._save()
            self._publish()

    def _publish(self) -> None:
        fusion, complete = self._fusion, self._expired or not self._fusion.missing
        held_s = {report["uav"]: report["t_s"] for report in fusion.save()["reports"]}
        times_s = [held_s[uav] for uav in fusion.reported]
        self._fused.publish(
            fused_message(fusion.estimate(), times_s, complete, self._start_ns or 0)
        )

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the reports by verdict, and name who is missing."""
        missing = ", ".join(self._fusion.missing)
        counts = {**{verdict.value: 0 for verdict in Verdict}, **self._fusion.counts}
        trouble = f"ended without {missing}" if self._expired else ""
        return trouble, {**counts, "missing": missing, "resumed": self._resumed}
