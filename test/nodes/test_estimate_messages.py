"""Estimates and reports through real serialization. No node is started."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.interfaces.estimates import fused_of, own_estimate_of, report_of
from bolo_ros.model.airframe import State
from bolo_ros.model.camera import bearing
from bolo_ros.model.pose import pose_of
from bolo_ros.model.pose_errors import KINDS
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.estimate_messages import estimate_message, fused_message, report_message
from bolo_ros.scenario.filter_settings import FilterSettings

UAV = "u" * 64
ERRORS = {kind.keys[0].name: 0.1 for kind in KINDS}


def surveyed(count, errors, wander=0.0, speed=0.0):
    random = np.random.default_rng(0)
    cues_m, names = random.uniform(-100, 100, (count, 2)), ["usv", *map(str, range(1, count))]
    priors = [
        Prior(n, tuple(at), 0, 20, wander, (0, 0), speed)
        for n, at in zip(names, cues_m, strict=True)
    ]
    t_s, seen = np.arange(1.0, 21).repeat(count), np.tile(np.arange(count), 20)
    turn = t_s / 10
    state = State(t_s, 400 * np.cos(turn), 400 * np.sin(turn), 100.0, turn, 0 * t_s, np.pi, 0.2)
    angles = bearing(state.axes(), state.offset_to(*(cues_m + 5)[seen].T))
    noisy, pose = random.normal(angles, 3e-3), pose_of(state)
    local = LocalFilter.for_log(priors, UAV, FilterSettings(sigma_mrad=3, **errors))
    local.add(Bearings(t_s, seen, pose.position_m, pose.map_R_camera(), *noisy))
    return priors, local


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def fuse(priors, report):
    fusion = Fusion(priors, [UAV])
    assert fusion.add(report).acknowledged
    return fusion.estimate()


@pytest.mark.parametrize("errors", [{}, ERRORS], ids=["exact", "erring"])
@pytest.mark.parametrize(("wander", "speed"), [(0, 0), (0.5, 0), (0, 1), (0.5, 1)])
def test_a_report_arrives_whole_in_under_1_kB_an_object(errors, wander, speed):
    for count in range(1, 11):
        report = (
            surveyed(count, errors, wander, speed)[1].report(20.0)._replace(mission_id="m" * 32)
        )
        assert len(serialize_message(report_message(report))) < 1000 * count
        assert report_of(sent(report_message(report)), count).save() == report.save()


@pytest.mark.parametrize("errors", [{}, {"mount_sigma_mrad": 5, "heading_sigma_mrad": 5}])
def test_the_fixes_alone_give_each_object_as_the_whole_report_does(errors):
    priors, local = surveyed(3, errors)
    message = report_message(local.report(20.0))
    whole, message.rows = fuse(priors, report_of(message, 3)), []
    apart = fuse(priors, report_of(sent(message), 3))
    np.testing.assert_allclose(apart.means_m, whole.means_m, atol=0.3 if errors else 1e-3)
    traces = [np.trace(each.covariances_m2, axis1=1, axis2=2) for each in (apart, whole)]
    np.testing.assert_allclose(*traces, rtol=0.1 if errors else 1e-3)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("groups", 0),
        ("groups", 2),
        ("slots", 0),
        ("slots", 200),
        ("ages_s", []),
        ("evidence", [1.0]),
    ],
)
def test_a_report_whose_sizes_do_not_fit_together_is_refused(field, value):
    priors, local = surveyed(3, {})
    message = report_message(local.report(20.0))
    setattr(message, field, value)
    assert Fusion(priors, [UAV]).add(report_of(message, 3)).value == "invalid_covariance"


def test_estimates_arrive_whole():
    priors, local = surveyed(3, ERRORS, speed=1)
    own, fused = local.estimate(), fuse([*priors], local.report(20.0))
    np.testing.assert_equal(own_estimate_of(sent(estimate_message(own, 10**9)), 10**9), own)
    np.testing.assert_equal(fused_of(sent(fused_message(fused, [20.0], True, 0)), 0), fused)
