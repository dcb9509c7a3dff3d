"""Random flights drawn by field_referee.py, and users' mistakes to make in their logs.

It shares no code with the product. A log is a dictionary of each UAV's columns.
"""

import csv
from types import SimpleNamespace

import field_referee
import numpy as np
import referee
from scipy.spatial.transform import Rotation

SIGMA_MRAD = 3.0
#: The pose errors of a cheap autopilot with no GPS.
FIELD = {
    "heading_sigma_mrad": 3,
    "compass_sigma_mrad": 17,
    "mount_sigma_mrad": 10,
    "attitude_sigma_mrad": 8,
    "height_sigma_m": 2,
    "delay_sigma_s": 0.02,
    "drift_m2ps": 0.1,
    "velocity_sigma_mps": 0.5,
}
_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FRD = Rotation.from_euler("X", np.pi)
_OPTICAL = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def flight(random, seconds, gimbal):
    """Return a weaving pass towards (500, 0) or, if it is long, a weaving orbit about it."""
    t = np.arange(0, seconds + 0.01, 0.02)
    orbit, side = seconds > 20, random.uniform(-np.pi, np.pi)
    range_m = random.uniform(200, 300) if orbit else random.uniform(450, 550)
    weave = random.uniform(0.1, 0.3) * np.cos(2 * np.pi * t / random.uniform(6, 12))
    roll = np.arctan(weave - orbit * 25**2 / (referee.GRAVITY * range_m))
    yaw = side + (np.pi / 2 if orbit else np.pi + random.uniform(-0.3, 0.3))
    yaw = yaw - 0.02 * np.cumsum(referee.GRAVITY / 25 * np.tan(roll))
    start = np.array([500 + range_m * np.cos(side), range_m * np.sin(side)])
    xy = start + 0.02 * 25 * np.cumsum(np.c_[np.cos(yaw), np.sin(yaw)], axis=0)
    xyz = np.c_[xy, np.full(len(t), random.uniform(80, 140))]
    pan, tilt = np.full((2, len(t)), [[orbit * np.pi / 2], [random.uniform(0.3, 0.6)]])
    if gimbal:
        x, y, z = Rotation.from_euler("ZX", np.c_[yaw, roll]).inv().apply([500, 0, 0] - xyz).T
        pan, tilt = np.unwrap(np.arctan2(y, x)), -np.arctan2(z, np.hypot(x, y))
    return referee.Flight(t, xyz, yaw, roll, pan, tilt)


def draw(seed, errors=None, *, uavs=2, objects=2, seconds=15, rate_hz=2, gimbal=False, speed=0.0):
    """Return a log, its cues and its truth. The first object moves at `speed`."""
    random = np.random.default_rng(seed)
    cues = np.array([500, 0]) + random.uniform(-60, 60, (objects, 2))
    states = np.c_[cues + random.normal(0, 20, cues.shape), np.zeros_like(cues)]
    course = random.uniform(0, 2 * np.pi)
    states[0, 2:] = speed * np.cos(course), speed * np.sin(course)
    camera = {"rate_hz": rate_hz, "fov_deg": [90, 90], "sigma_mrad": SIGMA_MRAD}
    sizes, log = field_referee.errors_of({"navigation": errors}, {}), {}
    for index in range(uavs):
        flown = flight(random, seconds, gimbal)
        rows = np.array(field_referee.observe(flown, camera, sizes, states, random))
        t, joints = rows[:, 0], np.zeros((len(rows), 2))
        if gimbal:
            joints = np.c_[np.interp(t, flown.t, flown.pan), np.interp(t, flown.t, flown.tilt)]
        log[f"uav{index + 1}"] = SimpleNamespace(
            t_s=t,
            objects=rows[:, 1].astype(int),
            xyz=rows[:, 2:5],
            body=Rotation.from_quat(rows[:, 5:9]) * Rotation.from_euler("ZY", joints).inv(),
            joints=joints,
            angles=rows[:, 9:11],
            rates=rows[:, 11:],
            order=[0, 1, 2, 3],
        )
    return SimpleNamespace(log=log, cues=cues, truth=states[:, :2], gimbal=gimbal)


def write(drawn, folder):
    """Write bearings.csv, priors.csv and truth.csv of a log that has no gimbal."""
    rows = [
        [t_s, uav, f"boat{index}", *numbers]
        for uav, own in drawn.log.items()
        for t_s, index, numbers in zip(
            own.t_s,
            own.objects,
            np.c_[own.xyz, own.body.as_quat()[:, own.order], own.angles, own.rates].tolist(),
            strict=True,
        )
    ]
    tables = {
        "bearings": [field_referee.LOG_COLUMNS.split(), *rows],
        "priors": [["object", "x_m", "y_m", "z_m", "sigma_m"]]
        + [[f"boat{i}", *xy, 0, 20] for i, xy in enumerate(drawn.cues)],
        "truth": [["object", "x_m", "y_m"]]
        + [[f"boat{i}", *xy] for i, xy in enumerate(drawn.truth)],
    }
    for stem, lines in tables.items():
        with (folder / f"{stem}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)


def _ned(own, _):
    own.xyz, own.body = _NED.apply(own.xyz), _NED * own.body * _FRD
    own.rates = np.c_[_NED.apply(own.rates[:, :3]), _NED.apply(own.rates[:, 3:])]


def _yaw(own):
    return own.body.as_euler("ZYX")[:, 0]


def _from_horizon(own, _):
    camera = own.body * Rotation.from_euler("ZY", own.joints)
    ray = camera.apply(_rays(own.angles))
    own.joints = camera.as_euler("ZYX")[:, :2] - np.c_[_yaw(own), 0 * own.t_s]
    level = Rotation.from_euler("ZY", own.joints + np.c_[_yaw(own), 0 * own.t_s])
    x, y, z = level.inv().apply(ray).T
    own.angles = np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]


def _rays(angles):
    return Rotation.from_euler("ZY", angles * [1, -1]).apply([1, 0, 0])


def _late(own, size):
    own.xyz = own.xyz + size * own.rates[:, :3]
    own.body = Rotation.from_rotvec(size * own.rates[:, 3:]) * own.body


def _outliers(own, share):
    random = np.random.default_rng(0)
    wild = random.random(len(own.t_s)) < abs(share)
    own.angles[wild] = random.uniform(-0.7, 0.7, (wild.sum(), 2))


def _set(field, value):
    return lambda own, size: setattr(own, field, value(own, size))


#: By name: what the mistake does to a UAV's columns, the range of its size, and words of its cure.
MISTAKES = {
    "optical": (_set("body", lambda own, _: own.body * _OPTICAL), None, "--body-axes optical"),
    "ned": (_ned, None, "--map-axes ned"),
    "wxyz": (_set("order", lambda *_: [3, 0, 1, 2]), None, "--quaternion-order wxyz"),
    "inverse": (_set("body", lambda own, _: own.body.inv()), None, "--quaternion-turns"),
    "azimuth": (_set("angles", lambda own, _: own.angles * [-1, 1]), None, "--azimuth-positive"),
    "elevation": (_set("angles", lambda o, _: o.angles * [1, -1]), None, "--elevation-positive"),
    "swapped": (_set("angles", lambda own, _: own.angles[:, ::-1]), None, "--angle-order"),
    "degrees": (_set("angles", lambda own, _: np.degrees(own.angles)), None, "--angle-unit deg"),
    "tilt": (_set("joints", lambda own, _: own.joints * [1, -1]), None, "--tilt-positive up"),
    "pan": (_set("joints", lambda own, _: own.joints * [-1, 1]), None, "--pan-positive right"),
    "compass_pan": (
        _set("joints", lambda o, _: np.c_[np.pi / 2 - o.joints[:, 0] - _yaw(o), o.joints[:, 1]]),
        None,
        "--pan-from north",
    ),
    "horizon": (_from_horizon, None, "--tilt-from horizon"),
    "height": (
        _set("xyz", lambda own, m: np.add(own.xyz, [0, 0, m])),
        (5, 500),
        "--height-offset-m",
    ),
    "heading": (
        _set("body", lambda own, deg: Rotation.from_euler("Z", deg, degrees=True) * own.body),
        (1, 180),
        "--heading-offset-deg",
    ),
    "late": (_late, (0.03, 0.8), "--time-offset-s"),
    "origin": (
        _set("xyz", lambda o, m: np.add(o.xyz, [0.6 * m, 0.8 * m, 0])),
        (100, 1e5),
        "--pose-origin",
    ),
    "mount": (
        _set("body", lambda own, rad: own.body * Rotation.from_rotvec([0, rad, 0])),
        (0.02, 0.5),
        "mount",
    ),
    "names": (
        _set(
            "objects",
            lambda o, _: np.where((o.t_s > 6) & (o.objects < 2), 1 - o.objects, o.objects),
        ),
        None,
        "names",
    ),
    "focal_length": (_set("angles", lambda own, k: own.angles * (1 + k)), (0.05, 0.4), "focal"),
    # These are no suspects, so any cause that is named for them is wrong.
    "map_scale": (
        _set("xyz", lambda own, k: own.xyz + k * (own.xyz - own.xyz[0]) * [1, 1, 0]),
        (0.05, 0.4),
        None,
    ),
    "mirrored_map": (_set("xyz", lambda own, _: own.xyz[:, [1, 0, 2]]), None, None),
    "outliers": (_outliers, (0.55, 0.8), None),
}
GIMBAL_MISTAKES = ("tilt", "pan", "compass_pan", "horizon")
