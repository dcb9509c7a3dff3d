"""Fusion: merges reports with the cue, and publishes the estimate with its verdict."""

from collections.abc import Sequence
from typing import Any

import bolo_ros.msg as msg
from bolo_ros.bringup.identity import MissionIdentity, mission_id
from bolo_ros.estimation.fusion.fusion import FusedEstimate, Fusion, Receipt
from bolo_ros.guidance.route import STEP_S
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.estimates import report_of
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.nodes.base import BoloNode, Fault
from bolo_ros.nodes.estimate_messages import fused_message
from bolo_ros.nodes.health import Verdicts, explained, silence_on, summed_up
from bolo_ros.nodes.messages import MAP
from bolo_ros.nodes.parameters import map_of
from bolo_ros.nodes.robot_estimator import priors_id, robot_name
from bolo_ros.nodes.saved_state import SavedState
from bolo_ros.nodes.vessel_topics import VesselTopics
from bolo_ros.scenario.section import Positive
from bolo_ros.srv import EstimateAt

#: Where the estimate goes on a robot that flies no mission.
ROBOT_FUSED = topics.FUSED._replace(name="fused")
_TOO_LATE = "after_deadline"
#: A stamp further than this from the reports is on another clock.
_FURTHEST_S = 86_400.0


class FusionNode(BoloNode):
    """Publishes the fused estimate as each report arrives, and gives it for any time on request.

    In a mission it saves a report before it acknowledges it, and publishes once more if the
    deadline passes. With priors in place of a scenario it takes the newest report of the estimator
    in its own namespace.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("fusion", needs_scenario=False, **options)
        self._priors, origin = map_of(self)
        self._vessels, self._frame = VesselTopics(self, self._priors, origin), MAP
        if self.has_scenario:
            self._join_missions()
        else:
            self._serve_robot()
        self.create_service(EstimateAt, "~/estimate_at", self._on_estimate_at)

    def _start(self, uavs: Sequence[str], identity: MissionIdentity, announced: bool) -> None:
        self._fusion, self._start_ns = Fusion(self._priors, uavs, identity.id), identity.start_ns
        self._announced, self._expired, self._verdicts = announced, False, Verdicts(self)
        #: By UAV, why its latest report was refused.
        self._refusals: dict[str, str] = {}

    def _serve_robot(self) -> None:
        self._fused, self._answers = map(self.publisher, (ROBOT_FUSED, topics.ACKNOWLEDGEMENT))
        self._start([robot_name(self)], MissionIdentity(priors_id(self._priors), 0), False)
        self._resumed = False
        self.subscribe(topics.REPORT._replace(steady=True), self._on_robots_report)

    def _on_robots_report(self, message: msg.Report) -> None:
        """Replace the report even by one of an earlier time, as after a reset."""
        held = self._fusion
        fusion = Fusion(self._priors, held.uavs, held.mission_id)
        fusion.counts = held.counts
        verdict = fusion.add(report_of(message, len(self._priors)))
        if verdict is Receipt.ACCEPTED:
            self._start_ns = stamp_ns(message.header.stamp) - round(message.t_s * 1e9)
            self._fusion, self._frame = fusion, message.header.frame_id
            self._publish()
        self._answer(message, "" if verdict.acknowledged else verdict.value)

    def _join_missions(self) -> None:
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
            self._begin(MissionIdentity(mission_id(self.scenario, 0), 0), announced=False)
        if self._fusion.reported or self._expired:
            self._publish()
        self.subscribe(topics.USV_REPORTS, self._on_report)
        self.every_wall(STEP_S, self._watch_deadline)

    def _begin(self, mission: MissionIdentity, announced: bool = True) -> None:
        self._start([uav.name for uav in self.scenario.uavs], mission, announced)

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
            verdict = self._fusion.add(report_of(message, len(self._priors)))
            refusal = "" if verdict.acknowledged else verdict.value
            if verdict is Receipt.ACCEPTED:
                self._save()
                self.get_logger().info(f"fused the report of {message.uav}")
                self._publish()
        self._answer(message, refusal)

    def _answer(self, report: msg.Report, refusal: str) -> None:
        if refusal and refusal != self._refusals.get(report.uav):
            self.get_logger().error(_refused(report.uav, refusal))
        self._refusals[report.uav] = refusal
        self._answers.publish(
            msg.Acknowledgement(
                header=report.header, mission_id=report.mission_id, uav=report.uav, refusal=refusal
            )
        )

    def _watch_deadline(self) -> None:
        if not self._announced or self._expired or not self._fusion.missing:
            return
        if (self.now_ns - self._start_ns) / 1e9 > self._deadline_s + STEP_S / 2:
            self._expired = True
            self._save()
            self._publish()

    @property
    def _complete(self) -> bool:
        return self._expired or not self._fusion.missing

    def _message(self, fused: FusedEstimate) -> msg.FusedEstimate:
        times_s, identity = self._fusion.report_times_s, self._fusion.mission_id
        ended = self.has_scenario and self._complete
        message = fused_message(fused, times_s, ended, self._start_ns, identity)
        message.header.frame_id = self._frame
        return message

    def _publish(self) -> None:
        fused = self._fusion.estimate()
        message = self._message(fused)
        self._verdicts.take(fused)
        self._vessels.publish(fused, message.header)
        self._fused.publish(message)

    def _on_estimate_at(self, request: Any, response: Any) -> Any:
        t_s = ((stamp_ns(request.stamp) or self.now_ns) - self._start_ns) / 1e9
        if not self._fusion.reported:
            response.message = "no report has come"
        elif not 0 <= t_s <= max(self._fusion.report_times_s) + _FURTHEST_S:
            response.message = (
                f"that time is {t_s:,.1f} s from the start; "
                "is it on the odometry's clock, and is use_sim_time as it should be?"
            )
        else:
            response.success, response.estimate = True, self._message(self._fusion.estimate(t_s))
        return response

    def diagnose(self) -> tuple[str, dict[str, Any]]:
        """Give the verdict, count the reports by what became of them, and name who is missing."""
        fusion, missing = self._fusion, ", ".join(self._fusion.missing)
        troubles = self._verdicts.troubles(all_are_due=self._complete)
        troubles += (
            Fault(_refused(uav, refusal))
            for uav, refusal in self._refusals.items()
            if refusal and (uav not in fusion.reported or not self.has_scenario)
        )
        if self._expired:
            troubles.append(f"ended without {missing}")
        if self.has_scenario and not self._announced:
            troubles.append(f"waiting for {self.name_of(topics.MISSION)}")
        if not self.has_scenario and not self._refusals:
            troubles.append(silence_on(self, topics.REPORT))
        counts = {**{verdict.value: 0 for verdict in Receipt}, **fusion.counts}
        values = {**counts, "missing": missing, "resumed": self._resumed}
        return summed_up(troubles), values | self._verdicts.values()


def _refused(uav: str, refusal: str) -> str:
    return f"refused the report of {uav}: {explained(refusal)}"
