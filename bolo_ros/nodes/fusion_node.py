"""The USV's fusion: merges each report, saves it, and only then acknowledges it."""

from typing import Any

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity, mission_id
from bolo_ros.estimation.fusion import Fusion, Verdict
from bolo_ros.guidance.route import STEP_S
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.estimates import report_of
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.estimate_messages import fused_message
from bolo_ros.nodes.saved_state import SavedState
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
        self._resumed = self._state.follow_mission(self._begin, self._restore)
        if not self._state.mission:
            self._begin(MissionIdentity(mission_id(self.scenario, 0), 0))
            self._announced = False
        if self._fusion.reported or self._expired:
            self._publish()
        self.subscribe(topics.USV_REPORTS, self._on_report)
        self.every_wall(STEP_S, self._watch_deadline)

    def _begin(self, mission: MissionIdentity) -> None:
        self._start_ns, self._announced, self._expired = mission.start_ns, True, False
        self._fusion = Fusion.for_scenario(self.scenario, mission.id)
        #: By UAV, why its latest report was refused.
        self._refusals: dict[str, str] = {}

    def _save(self) -> None:
        state = {
            "start_ns": self._start_ns,
            "announced": self._announced,
            "expired": self._expired,
            "fusion": self._fusion.save(),
        }
        self._state.save(state, durable=True)

    def _restore(self, saved: dict[str, Any]) -> None:
        self._fusion.restore(saved["fusion"])
        self._expired = saved["expired"]
        self._announced = saved.get("announced", saved["start_ns"] is not None)

    def _on_report(self, message: msg.Report) -> None:
        if not self._announced and message.mission_id != self._fusion.mission_id:
            return  # It comes again, and can be judged once /mission is heard.
        if self._expired and message.uav in self._fusion.missing:
            self._fusion.counts[refusal := _TOO_LATE] += 1
        else:
            verdict = self._fusion.add(report_of(message, len(self._fusion.names)))
            refusal = "" if verdict.acknowledged else verdict.value
            if verdict is Verdict.ACCEPTED:
                self._save()
                self._publish()
                self.get_logger().info(f"fused the report of {message.uav}")
        if refusal and refusal != self._refusals.get(message.uav):
            self.get_logger().error(f"refused the report of {message.uav}: {refusal}")
        self._refusals[message.uav] = refusal
        self._answers.publish(
            msg.Acknowledgement(
                header=message.header,
                mission_id=message.mission_id,
                uav=message.uav,
                refusal=refusal,
            )
        )

    def _watch_deadline(self) -> None:
        if not self._announced or self._expired or not self._fusion.missing:
            return
        if (self.now_ns - self._start_ns) / 1e9 > self._deadline_s + STEP_S / 2:
            self._expired = True
            self._save()
            self._publish()

    def _publish(self) -> None:
        fusion, complete = self._fusion, self._expired or not self._fusion.missing
        held = fusion.estimate(), fusion.report_times_s
        self._fused.publish(fused_message(*held, complete, self._start_ns, fusion.mission_id))

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Count the reports by verdict, and name who is missing."""
        missing = ", ".join(self._fusion.missing)
        counts = {**{verdict.value: 0 for verdict in Verdict}, **self._fusion.counts}
        troubles = [
            f"refused the report of {uav}: {refusal}"
            for uav, refusal in self._refusals.items()
            if refusal and uav not in self._fusion.reported
        ]
        if self._expired:
            troubles.append(f"ended without {missing}")
        if not self._announced:
            troubles.append(f"waiting for {self.name_of(topics.MISSION)}")
        return "; ".join(troubles), {**counts, "missing": missing, "resumed": self._resumed}
