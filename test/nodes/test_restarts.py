"""A seeded sweep: each node dies in each phase of a mission, and is started again.

The nodes are real and talk over DDS, but share the test's process, where a kill is the loss of a
node with no chance to close. The suite runs a sample; BOLO_SWEEP=all runs every case.
"""

import itertools
import json
import os
import random
from contextlib import ExitStack

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock

from bolo_ros.bringup.arguments import UavArguments, UsvArguments
from bolo_ros.bringup.deployment import mission_processes
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.logs.bag import Bag
from bolo_ros.nodes.messages import time_message
from bolo_ros.planning import planner
from bolo_ros.simulation.sea import Sea

EPOCH_NS = 1_800_000_000 * 10**9
USV = ("planner", "markers", "fusion", "recorder")
UAV = ("vehicle", "camera", "guidance", "estimator", "link")
PHASES = ("planning", "starting", "survey", "homing", "delivered")
FILES = {"plan.csv", "bag", "estimates.csv", "report.html", "summary.json"}
#: The chi-square of two degrees of freedom that one run in ten thousand exceeds.
RARE = 18.4


def sweep(victims, always, drawn):
    cases = list(itertools.product(victims, PHASES))
    if os.environ.get("BOLO_SWEEP") == "all":
        return cases
    return [*always, *random.Random(11).sample([c for c in cases if c not in always], drawn)]


@pytest.fixture(scope="module", autouse=True)
def plan_once():
    """Every case flies one scenario, so the planner's first answer serves them all."""
    solve, plans = planner.plan, []

    def plan(*arguments):
        plans[:] = plans or [solve(*arguments, workers=1)]
        return plans[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "plan", plan)
        yield


@pytest.fixture
def one_uav(short):
    """The link is slow, so that a node can die while a report or its answer is under way."""
    scenario = short().scenario
    return short(
        uavs=[scenario.uavs[0].model_dump()],
        link={"delay_s": 0.5},
        guidance={"replan": False},
    )


class Phases:
    """Tells, from what is published, whether a mission has reached a phase."""

    def __init__(self, graph):
        self.missions, self.fused = graph.listen(topics.MISSION), graph.listen(topics.FUSED)
        self.commands = graph.listen(topics.COMMAND.of("uav1"))

    def reached(self, phase, survey_steps):
        return {
            "planning": True,
            "starting": self.missions,
            "survey": len(self.commands) > survey_steps,
            "homing": self.commands and self.commands[-1].survey_ended,
            "delivered": self.fused,
        }[phase]


class FreeMission:
    """The nodes of usv.launch.py and uav.launch.py, on a clock that the test advances."""

    def __init__(self, graph, cleanup, scenario_file, folder, seed, output="out"):
        common = {"scenario": scenario_file, "state": folder / "state", "use_sim_time": True}
        self.commands = {
            "usv": UsvArguments(**common, output=folder / output, start="ready", start_delay_s=0.5),
            "uav": UavArguments(**common, seed=seed),
        }
        self.graph, self.cleanup, self.phases = graph, cleanup, Phases(graph)
        self.described, self.running, self.step = {}, {}, 0
        self.launch("uav")
        self.launch("usv")
        self.clock = graph.publisher(topics.CLOCK)

    def launch(self, machine):
        for process in self.commands[machine].prepare(self.cleanup).processes:
            self.described[process.executable] = process
            self.start(process.executable)

    def start(self, name):
        self.running[name] = self.graph.start(*self.described[name].nodes)

    def kill(self, *names):
        for name in names:
            assert self.described[name].after_exit(-9, restarts=0) == "restart"
            self.graph.kill(self.running.pop(name))

    def tick(self):
        """Advance by a step, and let the nodes do what there is to do."""
        self.step += 1
        self.clock.publish(Clock(clock=time_message(self.step / 10, EPOCH_NS)))
        self.graph.settle()

    def fly_until(self, condition):
        def flown():
            if not (done := condition()):
                self.tick()
            return done

        self.graph.until(flown)

    def fly_for(self, steps):
        last = self.step + steps
        self.fly_until(lambda: self.step >= last or self.graph.status is not None)

    def finish(self):
        self.fly_until(lambda: self.graph.status is not None)
        return self.graph.status


def assert_right(folder, scenario, seed, mission):
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["reported"]) == ("done", ["uav1"])
    assert summary["mission_id"] == mission.id
    assert {path.name for path in folder.iterdir()} == FILES
    target = summary["objects"]["target"]
    error_m = target["position_m"] - Sea(scenario, seed).positions_m(summary["t_s"])[0]
    assert error_m @ np.linalg.solve(target["covariance_m2"], error_m) < RARE
    assert target["sightings"] > 0 and np.trace(target["covariance_m2"]) < 5**2
    with Bag(folder / "bag") as bag:
        assert {message.id for _, _, message in bag.messages(["/mission"])} == {mission.id}
        stamps = [stamp_ns(it.header.stamp) for _, _, it in bag.messages(["/usv/reports"])]
        assert stamps and not bag.warnings


@pytest.mark.parametrize(
    ("victim", "phase"),
    sweep((*USV, *UAV, "usv", "uav"), [("usv", "survey"), ("uav", "survey")], 3),
)
def test_a_mission_that_runs_free_resumes(one_uav, graph, tmp_path, victim, phase):
    chance = random.Random(f"{victim} {phase}")
    seed, survey_steps, down_steps = (
        chance.randrange(99),
        chance.randint(5, 40),
        chance.randint(1, 12),
    )
    with ExitStack() as cleanup:
        mission = FreeMission(graph, cleanup, one_uav.file, tmp_path, seed)
        mission.fly_until(lambda: mission.phases.reached(phase, survey_steps))
        # With the planner gone as well, nobody tells the UAV its mission: it is out of range.
        silent = victim == "uav" and phase in ("survey", "homing")
        mission.kill(*{"usv": USV, "uav": UAV}.get(victim, [victim]), *["planner"] * silent)
        mission.fly_for(down_steps)
        if graph.status is None:
            (mission.launch if victim in mission.commands else mission.start)(victim)
        assert mission.finish() == 0
    assert_right(tmp_path / "out", one_uav.scenario, seed, mission.phases.missions[0])


@pytest.mark.parametrize(
    ("victim", "phase"), sweep((*USV, "guidance", "estimator"), [("recorder", "survey")], 2)
)
def test_a_restart_leaves_the_result_of_a_lockstep(
    one_uav, graph, tmp_path, numbers, without_ros, victim, phase
):
    phases, out = Phases(graph), tmp_path / "out"
    processes = {each.executable: each for each in mission_processes(one_uav, out)}
    running = {name: graph.start(*process.nodes) for name, process in processes.items()}
    survey_steps = random.Random(f"{victim} {phase}").randint(5, 40)
    graph.until(lambda: phases.reached(phase, survey_steps))
    assert processes[victim].after_exit(-9, restarts=0) == "restart"
    graph.kill(running[victim])
    graph.start(*processes[victim].nodes)
    assert graph.finish() == 0
    # Guidance forgets its last few odometries, which bends the flight by a little.
    live, slack_m = numbers(out / "estimates.csv"), 1e-3 if victim == "guidance" else 1e-6
    np.testing.assert_allclose(live, without_ros(one_uav.scenario), atol=slack_m, rtol=0)
    with Bag(out / "bag") as bag:
        stamps_ns = [at_ns for _, at_ns, _ in bag.raw(["/uav1/odometry"])]
    assert stamps_ns == [step * 10**8 for step in range(len(stamps_ns))]


def test_a_second_mission_with_the_same_state_and_clock_has_its_own_result(
    one_uav, graph, tmp_path
):
    announced = []
    for seed, output in enumerate(("first", "second")):
        with ExitStack() as cleanup:
            mission = FreeMission(graph, cleanup, one_uav.file, tmp_path, seed, output)
            assert mission.finish() == 0
            announced.append(mission.phases.missions[-1])
            for node in list(graph.nodes):
                graph.kill(node)
            graph.probe.destroy_publisher(mission.clock)
            graph.status = None
        assert_right(tmp_path / output, one_uav.scenario, seed, announced[-1])
    assert announced[0].id != announced[1].id
    assert list((tmp_path / "state/earlier").glob("usv.fusion.*.json"))
