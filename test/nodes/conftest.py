"""Real nodes on real DDS, on localhost and in a domain of their own."""

import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor, TimeoutException

from bolo_ros.bringup.deployment import Deployment
from bolo_ros.bringup.discovery import localhost_only, own_domain
from bolo_ros.interfaces import topics
from bolo_ros.nodes.base import message_type, qos_profile
from bolo_ros.nodes.process import create_node
from bolo_ros.planning.planner import plan
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

PATIENCE_S = 120


class Graph:
    """Nodes that run in the test's process, and a probe that talks to them."""

    def __init__(self, domain):
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=domain)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.probe = rclpy.create_node("probe", context=self.context)
        self.executor.add_node(self.probe)
        self.nodes, self.status = [], None

    def start(self, node, *arguments):
        cli_args = [*node.arguments(), *arguments]
        self.nodes.append(create_node(node.executable, context=self.context, cli_args=cli_args))
        self.executor.add_node(self.nodes[-1])
        return self.nodes[-1]

    def kill(self, node):
        self.nodes.remove(node)
        self.executor.remove_node(node)
        node.destroy_node()

    def listen(self, topic):
        heard = []
        profile = qos_profile(topic.qos)
        self.probe.create_subscription(message_type(topic), topic.name, heard.append, profile)
        return heard

    def publisher(self, topic):
        """Return a publisher, once somebody listens to it."""
        profile = qos_profile(topic.qos)
        publisher = self.probe.create_publisher(message_type(topic), topic.name, profile)
        self.until(publisher.get_subscription_count)
        return publisher

    def diagnostics(self, node):
        """Return the status that a node publishes now, and its values."""
        heard = self.listen(topics.DIAGNOSTICS)

        def statuses():
            node.publish_diagnostics()
            return [each.status[0] for each in heard if each.status[0].name == node.full_name]

        status = self.until(statuses)[0]
        return status, {each.key: each.value for each in status.values}

    def until(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s, [node.diagnose() for node in self.nodes]
            self.executor.spin_once(0.02)
            for node in self.nodes:
                if node.exit_status is not None:
                    self.status = node.exit_status
                    self.kill(node)
        return result

    def settle(self):
        """Run callbacks until none has been ready for a moment."""
        with suppress(TimeoutException):
            for _ in range(1000):
                handler, _, _ = self.executor.wait_for_ready_callbacks(timeout_sec=0.004)
                handler()
                if handler.exception():
                    raise handler.exception()

    def finish(self):
        self.until(lambda: self.status is not None)
        return self.status

    def close(self):
        for node in self.nodes:
            node.close()
        # A node that outlives its test would give its latched topics to the next in this domain.
        for node in (*self.nodes, self.probe):
            node.destroy_node()
        rclpy.shutdown(context=self.context)


@pytest.fixture
def graph(monkeypatch, tmp_path):
    # In the user's own domain, a test would hear what earlier ones have latched.
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    for name, value in {**localhost_only(), "ROS_LOG_DIR": str(tmp_path)}.items():
        monkeypatch.setenv(name, value)
    with ExitStack() as cleanup:
        domain = own_domain(cleanup)["ROS_DOMAIN_ID"]
        graph = Graph(int(domain))
        graph.environment = {"ROS_DOMAIN_ID": domain}
        cleanup.callback(graph.close)
        yield graph


@pytest.fixture
def short(tmp_path):
    """Return a function that gives the short mission's fleet, with these sections replaced."""

    def fleet(lockstep=True, **sections):
        keys = load_scenario(Path(__file__).with_name("short.yaml")).model_dump()
        scenario, file = Scenario.model_validate(keys | sections), tmp_path / "short.json"
        while file.exists():
            file = file.with_stem(file.stem + "_")
        file.write_text(scenario.model_dump_json())
        return Deployment(scenario, file, tmp_path / "state", lockstep=lockstep, use_sim_time=True)

    return fleet


@pytest.fixture(scope="session")
def without_ros():
    """Return a function that gives the means and covariances of a mission flown in plain Python."""

    @cache
    def fly(text, seed):
        scenario = Scenario.model_validate_json(text)
        campaign = run_campaign(
            scenario, plan(scenario, workers=1).trajectories, 1, seed, workers=1
        )
        return np.c_[campaign.means_m[0], campaign.covariances_m2[0].reshape(-1, 4)[:, [0, 1, 3]]]

    return lambda scenario, seed=0: fly(scenario.model_dump_json(), seed)


@pytest.fixture(scope="session")
def numbers():
    """Return a function that gives the numbers of estimates.csv or truth.csv."""
    return lambda path: np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture
def start_bolo(tmp_path):
    """Return a function that starts the installed `bolo`, outside the checkout."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "bolo_ros", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen(command, cwd=tmp_path, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.terminate()
            process.communicate()
