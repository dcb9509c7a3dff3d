"""The USV and each UAV as machines of their own: network namespaces, joined by a bridge."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from bolo_ros.simulation.sea import Sea

MACHINES = ("usv", "uav1", "uav2")
RUN = """
import json, sys
from contextlib import ExitStack
from bolo_ros.bringup import arguments as runs
from bolo_ros.bringup import supervisor
with ExitStack() as cleanup:
    run = getattr(runs, sys.argv[1]).parse(json.loads(sys.argv[2]))
    sys.exit(supervisor.run(*run.prepare(cleanup)[:2], log_level="info").status)
"""


def space(machine):
    return f"bolo-{os.getpid()}-{machine}"


def ip(machine, words):
    subprocess.run(["ip", "-n", space(machine), *words.split()], check=True)


@pytest.fixture
def machines():
    """Three hosts that reach each other, and nothing else, through a switch in a fourth."""
    if not shutil.which("ip"):
        pytest.skip("needs the ip command, from iproute2")
    with ExitStack() as cleanup:
        for machine in ("switch", *MACHINES):
            made = subprocess.run(["ip", "netns", "add", space(machine)], capture_output=True)
            if made.returncode:
                pytest.skip(f"may not make a network namespace: {made.stderr.decode().strip()}")
            cleanup.callback(subprocess.run, ["ip", "netns", "delete", space(machine)])
        ip("switch", "link add name switch up type bridge mcast_snooping 0")
        for number, machine in enumerate(MACHINES, 1):
            ip("switch", f"link add {machine} type veth peer name radio netns {space(machine)}")
            ip("switch", f"link set {machine} master switch up")
            ip(machine, f"address add 192.0.2.{number}/24 dev radio")
            ip(machine, "link set radio up")
            ip(machine, "link set lo up")
        yield


def test_a_report_waits_for_a_cut_link_and_is_fused_when_it_is_restored(
    machines, short, tmp_path, wait_for, numbers
):
    fleet, out = short(guidance={"replan": False}), tmp_path / "out"
    # Shared memory would pass between the namespaces, as it cannot between machines.
    environment = os.environ | {
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": "",
    }

    def start(cleanup, machine, kind, **arguments):
        arguments |= {"scenario": fleet.file, "state": tmp_path / machine, "network": True}
        command = [sys.executable, "-c", RUN, kind, json.dumps(arguments, default=str)]
        process = subprocess.Popen(
            ["ip", "netns", "exec", space(machine), *command],
            cwd=tmp_path,
            env=environment,
            stderr=cleanup.enter_context((tmp_path / f"{machine}.log").open("w")),
        )
        cleanup.callback(process.wait)
        cleanup.callback(process.terminate)
        return process

    def said(machine, words):
        return words in (tmp_path / f"{machine}.log").read_text()

    with ExitStack() as cleanup:
        for uav in MACHINES[1:]:
            start(cleanup, uav, "UavArguments", namespace=uav, link="direct", seed=3)
        usv = start(cleanup, "usv", "UsvArguments", output=out)
        wait_for(lambda: said("uav2", "following the plan"))
        # Each node saves the mission as it hears of it, and needs no link from then on.
        for node in ("vehicle", "camera", "estimator"):
            wait_for((tmp_path / "uav2" / f"uav2.{node}.json").exists)
        ip("switch", "link set uav2 nomaster")
        wait_for(lambda: said("uav1", "acknowledged") and said("uav2", "sending the report"))
        assert not said("usv", "report of uav2") and usv.poll() is None
        ip("switch", "link set uav2 master switch")
        assert usv.wait(120) == 0
        wait_for(lambda: said("uav2", "acknowledged"))
    assert json.loads((out / "summary.json").read_text())["reported"] == ["uav1", "uav2"]
    errors_m = numbers(out / "estimates.csv")[0, :2] - Sea(fleet.scenario, 3).positions_m(0.0)[0]
    assert np.hypot(*errors_m) < 2
