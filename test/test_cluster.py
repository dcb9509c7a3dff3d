"""A real Dask scheduler and two worker processes, all on loopback and with no dashboard."""

import operator
import os
import socket
import sys
import time

import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

from bolo_ros import cluster
from bolo_ros.cli.main import app
from bolo_ros.cluster import connect
from bolo_ros.model.errors import InputError
from bolo_ros.simulation import montecarlo


def on_loopback(workers):
    # Dask serves health pages even with no dashboard, on port 8787 unless it is told.
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        host="127.0.0.1",
        n_workers=workers,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs=no_dashboard,
    )


@pytest.fixture(scope="module")
def address():
    with on_loopback(2) as local:
        yield local.scheduler_address


@pytest.fixture
def small(scenario, tmp_path, request):
    """Return the file of a short mission."""
    name = getattr(request, "param", "fixed_1")
    own = scenario(name, planner={"effort": 0.1}).changed("usv", comm_range_m=200)
    target = own.targets[0].model_copy(update={"position_m": (250, 0), "no_fly_radius_m": 30})
    own = own.changed("mission", max_time_s=4).model_copy(update={"targets": (target,)})
    (tmp_path / "small.yaml").write_text(own.model_dump_json())
    return tmp_path / "small.yaml"


def bolo(*arguments):
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def calls_made(address):
    with Client(address, set_as_default=False) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize(
    ("small", "command", "calls"),
    [
        ("dead_reckoning", ["montecarlo", "--runs", 4], 2),
        ("fixed_1", ["montecarlo", "--runs", 9, "--no-replan"], 3),
        ("fixed_1", ["study", "--runs", 10, "--max-uavs", 1], 2),
    ],
    indirect=["small"],
)
def test_a_cluster_writes_the_same_files(address, small, tmp_path, monkeypatch, command, calls):
    if command[0] == "montecarlo":
        monkeypatch.setattr(montecarlo, "_BATCH", 3)
    before = calls_made(address)
    bolo(*command, small, "--seed", 7, "-o", tmp_path / "here")
    bolo(*command, small, "--seed", 7, "-o", tmp_path / "there", "--dask", address)
    assert calls_made(address) - before == 1 + calls  # The first call checks the cluster.
    for name in ("runs.csv", "summary.json", "report.html"):
        assert (tmp_path / "there" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()


def test_both_workers_work_in_order_and_a_calls_error_is_raised(address):
    shares = []
    with connect(address) as pool:
        assert len(set(pool.map(os.getpid, [()] * 20)) - {os.getpid()}) == 2
        negated = pool.map(operator.neg, [(i,) for i in range(20)], shares.append)
        assert negated == [-i for i in range(20)] and shares[-1] == 1
        with pytest.raises(ZeroDivisionError):
            pool.map(operator.truediv, [(1, 1), (1, 0)])


def test_a_worker_with_other_code_is_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "_digest", lambda: "of another release")
    with pytest.raises(InputError, match="code differs"), connect(address):
        pass


def test_a_cluster_with_no_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(cluster, "_NO_WORKER_S", 0.1)
    with (
        on_loopback(0) as empty,
        pytest.raises(InputError, match="no worker"),
        connect(empty.scheduler_address),
    ):
        pass


def test_a_scheduler_that_ends_during_the_work_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 2.0)
    with on_loopback(0) as local, Client(local.scheduler_address, timeout=2) as client:
        pool = cluster.Cluster(client, local.scheduler_address)
        with pytest.raises(InputError, match="went away"):
            pool.map(time.sleep, [(0,)], lambda _: local.close())


@pytest.mark.parametrize("command", ["montecarlo", "study"])
def test_no_answer_and_no_dask_are_explained_and_cost_no_file(small, monkeypatch, command):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    earlier = small.with_name("runs.csv")
    earlier.write_text("earlier")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # It never listens, and nobody else can take its port.
        address = "tcp://{}:{}".format(*closed.getsockname())
        arguments = command, small, "-o", small.parent, "--force", "--dask", address
        with pytest.raises(InputError, match=f"{address}: no Dask scheduler answered"):
            bolo(*arguments)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"bolo_ros\[dask\]"):
            bolo(*arguments)
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:8786"), connect(address):
        pass
