"""One or two nodes at a time, driven over DDS as another program would drive them."""

import copy
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.action import ActionClient

from bolo_ros import msg
from bolo_ros.action import PlanMission
from bolo_ros.bringup.deployment import mission_processes, unlinked
from bolo_ros.bringup.supervisor import executables_folder
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import trajectory_of
from bolo_ros.logs.parameters import write_parameters
from bolo_ros.model.errors import InputError
from bolo_ros.nodes.messages import header, odometry_message, set_pose
from bolo_ros.scenario.filter_settings import FilterSettings

#: The target's cue, as uav1's camera sees it from its start: 35 degrees down, from 60 m.
CUE = {"azimuth_rad": 0.0, "elevation_rad": math.radians(35) - math.atan2(60, 200)}


def level_at(t_s):
    odometry = odometry_message("uav1")
    odometry.header = header(t_s)
    set_pose(odometry.pose.pose, (0, 0, 60), (0, 0, 0, 1))
    return odometry


def frame(t_s, name="target", **angles):
    bearing = msg.Bearing(object=name, **CUE | angles)
    return msg.Bearings(header=header(t_s), bearings=[bearing])


def call(graph, kind, name, **request):
    client = graph.probe.create_client(kind, name)
    graph.until(client.service_is_ready)
    return graph.until(client.call_async(kind.Request(**request)).result)


@pytest.fixture
def report(short, graph):
    """A real estimator's report, from one bearing."""
    reports = graph.listen(topics.REPORT.of("uav1"))
    estimator = graph.start(short().node("estimator", "uav1"))
    graph.publisher(topics.BEARINGS.of("uav1")).publish(frame(1.0))
    graph.publisher(topics.ODOMETRY.of("uav1")).publish(level_at(1.0))
    graph.publisher(topics.SURVEY_END.of("uav1")).publish(header(1.0))
    graph.until(lambda: reports)
    graph.kill(estimator)
    return reports[0]


def test_fusion_refuses_and_counts_what_is_not_a_report_of_its_mission(short, graph, report):
    fusion = graph.start(short().fusion())
    answers, fused = graph.listen(topics.USV_ACKNOWLEDGEMENTS), graph.listen(topics.FUSED)
    foreign, unknown, negative, broken = (copy.deepcopy(report) for _ in range(4))
    foreign.mission_id, unknown.uav = "another", "uav9"
    negative.rows[0], broken.rows[1] = -1.0, math.nan
    publisher = graph.publisher(topics.USV_REPORTS)
    for each in (foreign, unknown, negative, broken, report, report):
        publisher.publish(each)
    graph.until(lambda: len(answers) == 6 and fused)
    refusals = ["other_mission", "unknown_uav", *["invalid_covariance"] * 2, "", ""]
    assert [answer.refusal for answer in answers] == refusals
    _, counts = graph.diagnostics(fusion)
    expected = {
        "other_mission": 1,
        "unknown_uav": 1,
        "invalid_covariance": 2,
        "accepted": 1,
        "repeat": 1,
    }
    assert {key: int(counts[key]) for key in expected} == expected
    (only,) = fused
    assert (only.uavs, only.missing, only.complete) == (["uav1"], ["uav2"], False)
    np.testing.assert_allclose(only.relative[0].position_m, [200, 0], atol=1e-3)
    # Nobody has seen the USV, so its whole cue adds to the target's uncertainty.
    relative_m2 = only.vessels[0].covariance_m2 + np.array([25, 0, 0, 25])
    np.testing.assert_allclose(only.relative[0].covariance_m2, relative_m2, atol=1e-6)


def test_fusion_keeps_an_acknowledged_report_that_nobody_sends_again(short, graph, report):
    fusion, answers = graph.start(short().fusion()), graph.listen(topics.USV_ACKNOWLEDGEMENTS)
    publisher = graph.publisher(topics.USV_REPORTS)
    publisher.publish(report)
    graph.until(lambda: answers)
    graph.probe.destroy_publisher(publisher)
    graph.kill(fusion)
    graph.start(short().fusion())
    fused = graph.listen(topics.FUSED)
    assert graph.until(lambda: fused)[0].uavs == ["uav1"]


def test_a_damaged_saved_state_is_set_aside(short, graph):
    fleet = short()
    fleet.state.mkdir()
    (fleet.state / "usv.fusion.json").write_text('{"start_ns": 0, "fus')
    assert graph.diagnostics(graph.start(fleet.fusion()))[1]["resumed"] == "False"


def test_estimator_counts_each_kind_of_bad_bearing(short, graph):
    estimator = graph.start(short(lockstep=False).estimator("uav1"))
    estimates = graph.listen(topics.ESTIMATE.of("uav1"))
    best_effort = (
        each.of("uav1")._replace(qos=topics.SENSOR) for each in (topics.ODOMETRY, topics.BEARINGS)
    )
    poses, frames = map(graph.publisher, best_effort)
    for t_s in range(1, 21):
        poses.publish(level_at(t_s))
    frames.publish(frame(20.0))
    graph.until(lambda: len(estimates) == 2)
    for each in (
        frame(20.0),
        frame(0.0),
        frame(2.0),
        frame(19.0, "whale"),
        frame(18.0, azimuth_rad=math.nan),
        frame(17.0, elevation_rad=math.nan),
        frame(16.5, elevation_rad=math.nan, azimuth_only=True),
    ):
        frames.publish(each)
    graph.until(lambda: len(estimates) == 8)
    expected = {
        "accepted": 2,
        "repeated": 1,
        "zero_stamp": 1,
        "late": 1,
        "unassociated": 1,
        "not_finite": 2,
    }
    _, counts = graph.diagnostics(estimator)
    assert {key: int(counts[key]) for key in expected} == expected
    assert estimates[-1].vessels[0].sightings == 2
    assert "most bearings are left out: 1 late" in estimator.diagnose()[0]


def test_a_restarted_estimator_resumes_without_its_inputs(short, graph):
    fleet, estimates = short(lockstep=False), graph.listen(topics.ESTIMATE.of("uav1"))
    estimator = graph.start(unlinked(fleet.estimator("uav1")))
    graph.publisher(topics.ODOMETRY.of("uav1")).publish(level_at(1.0))
    graph.publisher(topics.BEARINGS.of("uav1")).publish(frame(1.0))
    graph.until(lambda: len(estimates) == 2)
    graph.kill(estimator)
    graph.start(fleet.estimator("uav1"))
    graph.until(lambda: len(estimates) == 3)
    assert estimates[2] == estimates[1] != estimates[0]


def test_estimator_loads_the_parameter_file_that_tune_writes(short, graph, tmp_path):
    file, own = tmp_path / "params.yaml", FilterSettings(sigma_mrad=4, bias_mrad=(1, 0, -2))
    write_parameters(file, FilterSettings(sigma_mrad=9, outlier_share=0.1), {"uav1": own})
    node = short().node("estimator", "uav1", **{"filter.max_delay_s": 25})
    graph.start(node, "--ros-args", "--params-file", str(file))
    heard = graph.listen(topics.FILTER_SETTINGS.of("uav1"))
    settings = FilterSettings.model_validate_json(graph.until(lambda: heard)[0].data)
    assert settings == own.model_copy(update={"outlier_share": 0.1, "max_delay_s": 25.0})


@pytest.mark.parametrize(
    ("executable", "namespace", "parameters", "named"),
    [
        ("estimator", "uav1", {"filter.sigma_mard": 3}, "did you mean filter.sigma_mrad"),
        ("estimator", "uav1", {"filter.sigma_mrad": -3}, "parameter filter.sigma_mrad"),
        ("origin", "uav1", {"origin_m": [1, 2]}, "parameter origin_m"),
        ("guidance", "uav7", {}, "uav1, uav2"),
    ],
)
def test_a_bad_parameter_is_named(short, graph, executable, namespace, parameters, named):
    with pytest.raises(InputError, match=named):
        graph.start(short().node(executable, namespace, **parameters))


def test_an_executable_exits_2_on_bad_input(graph, tmp_path):
    command = [
        sys.executable,
        executables_folder() / "fusion",
        "--ros-args",
        "-p",
        "scenario:=no.yaml",
    ]
    environment = os.environ | graph.environment
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert ended.returncode == 2 and "bolo: no.yaml" in ended.stderr


def test_every_node_describes_its_parameters_and_publishes_diagnostics(short, graph, tmp_path):
    fleet = short()
    nodes = {n.executable: n for p in mission_processes(fleet, tmp_path / "out") for n in p.nodes}
    for described in (*nodes.values(), fleet.node("origin", "uav1", origin_m=[25, 0, 0])):
        assert (executables_folder() / described.executable).is_file()
        node = graph.start(described)
        names = call(graph, ListParameters, f"{node.full_name}/list_parameters").result.names
        ours = sorted(set(names) - {"use_sim_time"})
        found = call(graph, DescribeParameters, f"{node.full_name}/describe_parameters", names=ours)
        assert "scenario" in ours and all(each.description for each in found.descriptors)
        assert graph.diagnostics(node)[0].name == node.full_name
        node.close()
        graph.kill(node)


def test_a_late_node_gets_the_plan_as_coefficients_and_as_a_path(short, graph):
    graph.start(short().node("planner"))
    plans = graph.listen(topics.PLAN)
    graph.until(lambda: plans)
    trajectories, paths = (graph.listen(t.of("uav2")) for t in (topics.TRAJECTORY, topics.PATH))
    graph.until(lambda: trajectories and paths)
    assert trajectories[0] == plans[0].trajectories[1]
    flight, last = trajectory_of(trajectories[0]), paths[0].poses[-1].pose.position
    assert (last.x, last.y, last.z) == pytest.approx(np.array(flight.sample(flight.end_s)[1:4]))
    assert math.hypot(last.x, last.y) <= 25


def test_planning_action_reports_progress_and_leaves_the_executor_free(short, graph):
    fleet = short()
    graph.start(fleet.node("planner"))
    client, progress = ActionClient(graph.probe, PlanMission, "plan_mission"), []
    graph.until(client.server_is_ready)

    def send(scenario):
        progress.clear()
        sent = client.send_goal_async(PlanMission.Goal(scenario=scenario), progress.append)
        goal = graph.until(sent.result)
        return goal, goal.get_result_async()

    _, result = send("")
    assert graph.until(result.result).status == GoalStatus.STATUS_SUCCEEDED
    assert len(result.result().result.plan.trajectories) == 2

    goal, result = send(short(planner={"effort": 1000}).file.read_text())
    graph.until(lambda: progress)
    assert call(graph, ListParameters, "/planner/list_parameters") and not result.done()
    assert 0 <= progress[0].feedback.done_share < 1
    goal.cancel_goal_async()
    assert graph.until(result.result).status == GoalStatus.STATUS_CANCELED

    _, result = send("format: 1\naera: {}")
    assert graph.until(result.result).status == GoalStatus.STATUS_ABORTED
    assert "aera" in result.result().result.plan.failure


def test_markers_show_zones_paths_footprints_and_ellipses(short, graph, tmp_path):
    fleet, heard = short(guidance={"replan": False}), graph.listen(topics.MARKERS)
    for process in mission_processes(fleet, tmp_path / "out"):
        for node in process.nodes:
            graph.start(node)

    def drawn():
        return {(m.ns, m.id): m.points for m in heard[-1].markers} if heard else {}

    wanted = {(group, 1) for group in ("routes", "tracks", "footprints", "ellipses", "uavs")}
    graph.until(lambda: wanted <= drawn().keys())
    radii_m = [math.hypot(at.x - 200, at.y) for at in drawn()["zones", 0]]
    assert radii_m == pytest.approx([50] * len(radii_m))
