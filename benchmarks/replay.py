"""Time and peak memory of `bolo replay` on a long log and on a tenth of it, as CSV and as a bag.

    python benchmarks/replay.py [--bearings 1000000]

Each row is a whole process. The baseline does no estimating: it only loads the same file into
memory in the usual way, with csv.DictReader or with the rosbags reader. That takes
up to 4 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

UAVS, RATE_HZ, SIGMA_MRAD = 5, 10, 3.0
TRUTH_M = {
    "north": (60.0, 140.0),
    "south": (-30.0, -90.0),
    "usv": (10.0, 5.0),
    "east": (150.0, 0.0),
}

LOAD_CSV = "import csv, sys; rows = list(csv.DictReader(open(sys.argv[1])))"
LOAD_BAG = """
import pathlib, sys
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as bag:
    messages = [bag.deserialize(data, topic.msgtype) for topic, _, data in bag.messages()]
"""


def frames(bearings: int, per_frame: int) -> Iterator[tuple[str, float, list[float], list[tuple]]]:
    """Yield UAV, stamp, pose and sightings of cameras that circle the vessels and face them."""
    import numpy as np

    from bolo_ros.model.airframe import State
    from bolo_ros.model.camera import bearing
    from bolo_ros.model.pose import pose_of

    random, names, truth_m = np.random.default_rng(0), list(TRUTH_M), np.array([*TRUTH_M.values()])
    for index in np.array_split(np.arange(bearings // per_frame), 20):
        uav, t_s = index % UAVS, (index // UAVS + 1) / RATE_HZ
        turn = t_s / 20 + uav
        x_m, y_m = 500 * np.cos(turn), 500 * np.sin(turn)
        state = State(t_s, x_m, y_m, 100.0 + 10 * uav, turn + np.pi, 0 * t_s, 0.0, 0.0)
        seen = (index + np.arange(per_frame)[:, None]) % len(names)
        angles = np.array(bearing(state.axes(), state.offset_to(*np.moveaxis(truth_m[seen], 2, 0))))
        angles += random.normal(0, SIGMA_MRAD * 1e-3, angles.shape)
        poses = np.column_stack(pose_of(state)[:2]).tolist()
        for row, (objects, pairs) in enumerate(zip(seen.T, angles.T.tolist(), strict=True)):
            sightings = [(names[each], *pair) for each, pair in zip(objects, pairs, strict=True)]
            yield f"uav{uav[row] + 1}", float(t_s[row]), poses[row], sightings


def write_log(path: Path, bearings: int, per_frame: int) -> None:
    """Write the flight as a bearing log."""
    from bolo_ros.logs.bearing_log import LOG_COLUMNS
    from bolo_ros.logs.tables import write_table

    rows = (
        (t_s, uav, name, *pose, *angles)
        for uav, t_s, pose, sightings in frames(bearings, per_frame)
        for name, *angles in sightings
    )
    write_table(path, LOG_COLUMNS, rows)


def write_bag(path: Path, bearings: int, per_frame: int) -> None:
    """Write the flight as a bag, with one odometry message for each frame."""
    import numpy as np

    from bolo_ros.interfaces.message_types import typestore
    from bolo_ros.interfaces.topics import BEARINGS, ODOMETRY
    from bolo_ros.logs.bag_writer import BagWriter

    store = typestore()
    new = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    still = new["TwistWithCovariance"](new["Twist"](*[new["Vector3"](0, 0, 0)] * 2), np.zeros(36))
    with BagWriter(path) as bag:
        for topic in (ODOMETRY, BEARINGS):
            for number in range(UAVS):
                bag.add_topic(topic.of(f"uav{number + 1}").name, topic.type)
        for uav, t_s, pose, sightings in frames(bearings, per_frame):
            stamp_ns = round(t_s * 1e9)
            header = new["Header"](new["Time"](*divmod(stamp_ns, 10**9)), "map")
            body = new["Pose"](new["Point"](*pose[:3]), new["Quaternion"](*pose[3:]))
            odometry = new["Odometry"](
                header, "", new["PoseWithCovariance"](body, np.zeros(36)), still
            )
            frame = new["Bearings"](header, [new["Bearing"](*each, False) for each in sightings])
            for topic, message in ((ODOMETRY, odometry), (BEARINGS, frame)):
                bag.write(topic.of(uav).name, stamp_ns, store.serialize_cdr(message, topic.type))


def measure(*arguments: object) -> tuple[float, float, float]:
    """Return the wall seconds, CPU seconds and peak megabytes of a Python process."""
    start_s = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        if status:
            sys.exit(output.read().decode())
    return time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def worst_error_mm(estimates: Path) -> float:
    """Return the largest distance of an estimate from the truth."""
    rows = (line.split(",") for line in estimates.read_text().splitlines()[1:])
    return 1e3 * max(
        abs(complex(float(x), float(y)) - complex(*TRUTH_M[n])) for n, x, y, *_ in rows
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bearings", type=int, default=1_000_000)
    # A child starts with its parent's peak memory, so the files are written by children too.
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        path, per_frame = Path(options.write[0]), int(options.write[1])
        (write_log if path.suffix else write_bag)(path, options.bearings, per_frame)
        return
    print("| Input | Bearings | Wall, s | CPU, s | Peak, MB | Worst error, mm | Loading alone |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    cases = (("CSV", "log.csv", 4), ("bag, 4 a frame", "bag", 4), ("bag, 1 a frame", "bag", 1))
    for title, name, per_frame in cases:
        for bearings in (options.bearings // 10, options.bearings):
            with tempfile.TemporaryDirectory() as scratch:
                log, priors, output = (Path(scratch, each) for each in (name, "priors.csv", "out"))
                cues = "".join(f"{n},{x + 20},{y - 30},0,50\n" for n, (x, y) in TRUTH_M.items())
                priors.write_text("object,x_m,y_m,z_m,sigma_m\n" + cues)
                measure(__file__, "--bearings", bearings, "--write", log, per_frame)
                noise = "--priors", priors, "--sigma-mrad", SIGMA_MRAD
                wall_s, cpu_s, peak = measure("-m", "bolo_ros", "replay", log, *noise, "-o", output)
                load_s, _, load_peak = measure("-c", LOAD_CSV if log.suffix else LOAD_BAG, log)
                print(
                    f"| {title} | {bearings:,} | {wall_s:.1f} | {cpu_s:.1f} | {peak:.0f} "
                    f"| {worst_error_mm(output / 'estimates.csv'):.0f} "
                    f"| {load_s:.1f} s, {load_peak:.0f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
