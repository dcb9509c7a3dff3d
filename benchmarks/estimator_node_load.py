"""The estimator node's share of a core, with and without pose errors.

    python benchmarks/estimator_node_load.py [--minutes 1] [--rate-hz 30] [--vessels 10]

The node runs in its own process, and is fed the flight of estimator_load.py in real time. It
publishes its estimates, judges them and saves its state. Discovery stays on this machine.
"""

import argparse
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import rclpy
from estimator_load import WORLDS, inputs, world
from rclpy.node import Node

import bolo_ros.msg as msg
from bolo_ros.bringup.deployment import Deployment, apart
from bolo_ros.bringup.discovery import localhost_only, own_domain
from bolo_ros.bringup.supervisor import Supervisor
from bolo_ros.guidance.route import STEP_S
from bolo_ros.interfaces import topics
from bolo_ros.nodes.base import message_type, qos_profile
from bolo_ros.nodes.messages import bearing_message, header, odometry_message, set_pose
from bolo_ros.scenario.scenario import Scenario


def share_of_a_core(scenario: Scenario, minutes: float, feeder: Node) -> float:
    """Return the node's CPU time over the flight's time."""
    uav = scenario.uavs[0].name
    poses, bearings = (
        feeder.create_publisher(message_type(topic), topic.of(uav).name, qos_profile(topic.qos))
        for topic in (topics.ODOMETRY, topics.BEARINGS)
    )
    with tempfile.TemporaryDirectory() as folder, Supervisor({}) as supervisor:
        (file := Path(folder, "scenario.json")).write_text(scenario.model_dump_json())
        (process,) = apart([Deployment(scenario, file, Path(folder, "state")).estimator(uav)])
        supervisor.start(process)
        while not (poses.get_subscription_count() and bearings.get_subscription_count()):
            assert not supervisor.poll()
            time.sleep(0.1)
        node, odometry = (
            psutil.Process(supervisor.running[process.name][1].pid),
            odometry_message(uav),
        )
        before_s, began_s = sum(node.cpu_times()[:2]), time.monotonic()
        for t_s, believed, frames in inputs(scenario, round(minutes * 60 / STEP_S), seed=0):
            time.sleep(max(began_s + t_s - time.monotonic(), 0.0))
            for stamp_s, *found in frames:
                seen = list(map(bearing_message, *found))
                bearings.publish(msg.Bearings(header=header(max(stamp_s, 0.0)), bearings=seen))
            odometry.header = header(t_s)
            set_pose(odometry.pose.pose, *believed[:2])
            poses.publish(odometry)
        share = (sum(node.cpu_times()[:2]) - before_s) / t_s
    for publisher in (poses, bearings):
        feeder.destroy_publisher(publisher)
    return share


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=1.0)
    parser.add_argument("--rate-hz", type=float, default=30.0)
    parser.add_argument("--vessels", type=int, default=10)
    options = parser.parse_args()
    print("| Poses | Cores |\n| --- | --- |")
    with ExitStack() as cleanup:
        os.environ.update(localhost_only() | own_domain(cleanup))
        rclpy.init()
        cleanup.callback(rclpy.shutdown)
        feeder = rclpy.create_node("feeder")
        for kind in WORLDS:
            scenario = world(options.vessels, options.rate_hz, kind)
            share = share_of_a_core(scenario, options.minutes, feeder)
            print(f"| {kind} | {share:.3f} |", flush=True)


if __name__ == "__main__":
    main()
