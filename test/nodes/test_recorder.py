"""The recorder alone, fed as a real fleet would feed it: with no truth, and no lockstep."""

import json
from threading import Event

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus

from bolo_ros import msg
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.interfaces import topics
from bolo_ros.nodes import recorder_node
from bolo_ros.nodes.estimate_messages import fused_message
from bolo_ros.nodes.messages import header, odometry_message, set_pose

START_NS = 10**18


@pytest.fixture
def recorder(short, graph, tmp_path):
    node = graph.start(short(lockstep=False).node("recorder", output=str(tmp_path / "out")))
    node.send = lambda topic, *messages: send(graph, node, topic, messages)
    start, text = header(0.0, START_NS), node.scenario.model_dump_json()
    node.send(topics.MISSION, msg.Mission(header=start, id="ours", scenario=text))
    node.send(topics.PLAN, msg.Plan(header=start))
    return node


def send(graph, recorder, topic, messages):
    publisher = graph.publisher(topic)
    for message in messages:
        publisher.publish(message)
        graph.until(lambda it=message: recorder._decode(topic.name) == it)


def pose(t_s, x_m, y_m):
    odometry = odometry_message("uav1")
    odometry.header = header(t_s, START_NS)
    set_pose(odometry.pose.pose, (x_m, y_m, 60), (0, 0, 0, 1))
    return odometry


def stopped(graph, recorder, tmp_path):
    recorder.close()
    graph.kill(recorder)
    return json.loads((tmp_path / "out/summary.json").read_text())


def test_the_bag_stores_what_each_publisher_offers(recorder, graph, tmp_path):
    recorder.send(topics.ODOMETRY.of("uav1"), pose(0, 0, 0))
    recorder.send(topics.ODOMETRY.of("uav2")._replace(qos=topics.SENSOR), pose(0, 0, 50))
    stopped(graph, recorder, tmp_path)
    metadata = yaml.safe_load((tmp_path / "out/bag/metadata.yaml").read_text())
    stored = {
        topic["name"]: yaml.safe_load(topic["offered_qos_profiles"])
        for each in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
        for topic in [each["topic_metadata"]]
    }
    policies = {
        uav: [(it["reliability"], it["durability"]) for it in stored[f"/{uav}/odometry"]]
        for uav in ("uav1", "uav2")
    }
    # 1 is reliable and transient-local, and 2 is best effort and volatile.
    assert policies == {"uav1": [(1, 1)], "uav2": [(2, 2)]}


def test_with_no_truth_a_breach_is_judged_on_the_corrected_pose_and_the_estimated_course(
    recorder, graph, tmp_path
):
    # The target is at (200, 0) at 4 s and makes 5 m/s northward. The odometry reads 30 m north.
    target = msg.Vessel(name="target", position_m=[200.0, 0.0], velocity_mps=[0.0, 5.0])
    estimate = msg.Vessels(header=header(4.0, START_NS), vessels=[target, msg.Vessel(name="usv")])
    estimate.from_uav, estimate.shift_m = [0.0] * 32, [0.0, 30.0, 0.0]
    recorder.send(topics.ESTIMATE.of("uav1"), estimate)
    before_the_mission = pose(-1, 200, 0)
    recorder.send(topics.ODOMETRY.of("uav1"), before_the_mission, pose(6, 200, 80))
    assert graph.until(lambda: recorder.diagnose()[0])
    status, _ = graph.diagnostics(recorder)
    assert status.level == DiagnosticStatus.ERROR and "10.0 m into the no-fly" in status.message
    summary = stopped(graph, recorder, tmp_path)
    (breach,) = summary["breaches"]
    assert (breach["uav"], breach["name"], breach["judged_by"]) == ("uav1", "target", "estimate")
    assert breach["depth_m"] == pytest.approx(10)
    assert any("6 s of the flight of uav1" in warning for warning in summary["warnings"])


def test_the_result_of_another_mission_is_not_written(recorder, graph, tmp_path):
    fusion = Fusion.for_scenario(recorder.scenario)
    recorder.send(topics.FUSED, fused_message(fusion.estimate(), [], True, START_NS, "theirs"))
    summary = stopped(graph, recorder, tmp_path)
    assert (summary["status"], summary["mission_id"]) == ("stopped", "ours")
    assert not (tmp_path / "out/estimates.csv").exists()


def test_a_stopped_recorder_does_not_wait_for_a_slow_page(recorder, graph, tmp_path, monkeypatch):
    released = Event()
    monkeypatch.setattr(recorder_node, "write_mission_report", lambda *_: released.wait())
    monkeypatch.setattr(recorder_node, "_STOPPING_S", 0.0)
    recorder.send(topics.ODOMETRY.of("uav1"), pose(0, 200, 0))
    assert stopped(graph, recorder, tmp_path)["status"] == "stopped"
    released.set()
    assert "50.0 m into the no-fly zone" in (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out/bag/metadata.yaml").is_file()
