"""Time and memory of a large fleet's mission on the ROS 2 nodes, beside the same one without ROS.

python benchmarks/mission.py [--uavs 20] [--processes]
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from planner_scenarios import fleet_of

from bolo_ros.scenario.file import load_scenario

SCENARIO = Path(__file__).parents[1] / "config" / "scenarios" / "fixed_5.yaml"
SAMPLE_S = 0.25


class Usage(NamedTuple):
    """What a command and its descendants took. Memory is the peak of their summed resident sets."""

    wall_s: float
    cpu_s: dict[str, float]
    memory_gb: float
    processes: int


def measure(*arguments: str | Path) -> Usage:
    """Run `bolo` with these arguments."""
    began_s = time.monotonic()
    command = psutil.Popen([Path(sys.executable).with_name("bolo"), *arguments], stdout=sys.stderr)
    cpu_s, memory_gb, most = {}, 0.0, 0
    while command.poll() is None:
        resident = []
        with suppress(psutil.Error):
            for process in (command, *command.children(recursive=True)):
                with suppress(psutil.Error, ValueError):
                    cpu_s[_label(process)] = sum(process.cpu_times()[:2])
                    resident.append(process.memory_info().rss)
        memory_gb, most = max(memory_gb, sum(resident) / 1e9), max(most, len(resident))
        time.sleep(SAMPLE_S)
    if command.returncode:
        sys.exit(f"bolo {arguments[0]} exited with status {command.returncode}")
    return Usage(time.monotonic() - began_s, cpu_s, memory_gb, most)


def _label(process: psutil.Process) -> str:
    program, first = process.cmdline()[1:3]
    name = Path(program).name
    if name == "group":
        name = "+".join(dict.fromkeys(executable for executable, _ in json.loads(first)))
    return f"{'planning helper' if name == '-c' else name} ({process.pid})"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uavs", type=int, default=20)
    parser.add_argument("--processes", action="store_true", help="also list each one's CPU time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        file, output = Path(scratch, "fleet.json"), Path(scratch, "mission")
        file.write_text(fleet_of(load_scenario(SCENARIO), options.uavs).model_dump_json())
        rows = {
            "bolo mission": measure("mission", file, "-o", output),
            "without ROS": measure("montecarlo", file, "--runs", "1", "-o", Path(scratch, "one")),
            "planning alone": measure("plan", file, "-o", Path(scratch, "plan")),
        }
        summary = json.loads((output / "summary.json").read_text())
    flight_s = summary["flight_s"]
    print(
        f"{len(summary['reported'])} of {options.uavs} UAVs reported in {flight_s:.1f} s of flight"
    )
    print("| whole command | wall, s | x real time | CPU, s | memory, GB | processes |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (wall_s, cpu_s, memory_gb, processes) in rows.items():
        print(
            f"| {name} | {wall_s:.1f} | {flight_s / wall_s:.2f} | {sum(cpu_s.values()):.1f} "
            f"| {memory_gb:.2f} | {processes} |"
        )
    if options.processes:
        for name, seconds in rows["bolo mission"].cpu_s.items():
            print(f"{seconds:6.1f} s  {name}")


if __name__ == "__main__":
    main()
