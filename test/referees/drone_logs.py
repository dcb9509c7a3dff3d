"""Random flights of a consumer drone, and users' mistakes to make in their logs.

It shares no code with the product. The errors are 0.7 of those of `--preset gps_drone`.
"""

import csv
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

FLIGHTS = ("hover", "line", "flyby", "lawn", "orbit")
COMMAND = "replay photos.csv --priors priors.csv --camera camera.yaml --preset gps_drone"
_FOCAL_PX, _CENTRE_PX, _SHARE = 2758.0, np.array([1999.5, 1499.5]), 0.7
#: The origin, and the metres in a degree of latitude and of longitude there (WGS 84).
_ORIGIN_DEG, _METRES = np.array([45.0, 10.0]), np.array([111131.8, 78846.8])
_CAMERA = f"""image_width: 4000
image_height: 3000
camera_matrix: {{rows: 3, cols: 3, data: [{_FOCAL_PX}, 0, 1999.5, 0, {_FOCAL_PX}, 1499.5, 0, 0, 1]}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}}
"""


def _path(kind, random):
    """Return the times, and the positions as complex numbers, about marks near 0."""
    range_m, side = random.uniform(90, 200), np.exp(2j * np.pi * random.random())
    if kind == "hover":
        return 3.0 * np.arange(12), range_m * side + 0.3 * random.normal(size=(12, 2)) @ [1, 1j]
    if kind == "flyby":
        return 3.0 * np.arange(15), side * (range_m + 1j * np.linspace(-90, 90, 15))
    if kind == "orbit":
        return 4.0 * np.arange(24), range_m * side * np.exp(2j * np.pi * np.arange(24) / 24)
    along_m = np.linspace(-80, 80, 9)
    legs = [along_m] if kind == "line" else [(-1) ** k * along_m + 35j * k for k in (-1, 0, 1)]
    return 2.0 * np.arange(9 * len(legs)), side * np.concatenate(legs)


def draw(seed, kind, marks=3, slope_m=0.0):
    """Return a log's columns by frame, its marks and their cues. `slope_m` spreads the heights."""
    random = np.random.default_rng(seed)
    t_s, place = _path(kind, random)
    count, height_m = len(t_s), random.uniform(60, 110)
    truth = np.c_[random.uniform(-30, 30, (marks, 2)), slope_m * random.uniform(-1, 1, marks)]
    if kind in ("line", "lawn"):
        yaw, down = np.angle(np.gradient(place)), np.full(count, np.pi / 2)
    else:
        yaw, down = np.angle(-place), np.arctan2(height_m, abs(place))
        yaw, down = yaw + random.normal(0, 0.07, count), down + random.normal(0, 0.05, count)
    xyz = np.c_[place.real, place.imag, np.full(count, height_m)]

    wander, keep = random.normal(0, _SHARE * 0.017, (count, 3)), np.exp(-(t_s[1] - t_s[0]) / 5)
    for frame in range(1, count):
        wander[frame] = keep * wander[frame - 1] + np.sqrt(1 - keep**2) * wander[frame]
    turn = Rotation.from_rotvec(wander + [0, 0, random.normal(0, _SHARE * 0.035)])
    mount = Rotation.from_rotvec(random.normal(0, _SHARE * 0.017, 3))
    camera = turn * Rotation.from_euler("ZY", np.c_[yaw, down]) * mount
    rays = np.stack([camera.inv().apply(mark - xyz) for mark in truth], axis=1)
    pixels = _CENTRE_PX - _FOCAL_PX * rays[..., 1:] / rays[..., :1]
    pixels += random.normal(0, _SHARE * 0.01 * _FOCAL_PX, pixels.shape)
    seen = (rays[..., 0] > 0) & (abs(pixels - _CENTRE_PX) < _CENTRE_PX).all(axis=-1)
    return SimpleNamespace(
        t_s=t_s,
        xyz=xyz + random.normal(0, _SHARE * np.array([1.5, 1.5, 2])),
        yaw_deg=90 - np.degrees(yaw),
        pitch_deg=-np.degrees(down),
        pixels=pixels,
        seen=seen,
        truth=truth[:, :2],
        cues=truth[:, :2] + random.normal(0, 50, (marks, 2)),
        order=[0, 1],
    )


def degrees_of(xy):
    """Return latitude and longitude."""
    return _ORIGIN_DEG + np.asarray(xy)[..., ::-1] / _METRES


def error_m(own, truth):
    """Return the error, east and north, of an object in summary.json."""
    return (([own["latitude_deg"], own["longitude_deg"]] - degrees_of(truth)) * _METRES)[::-1]


def write(log, folder):
    """Write the files that `COMMAND` reads."""
    places, cues = degrees_of(log.xyz[:, :2])[:, log.order], degrees_of(log.cues)[:, log.order]
    poses = np.c_[places, log.xyz[:, 2], log.yaw_deg, log.pitch_deg, 0 * log.t_s]
    columns = "t_s uav latitude_deg longitude_deg altitude_m yaw_deg pitch_deg roll_deg object"
    tables = {
        "photos": [[*columns.split(), "u_px", "v_px"]]
        + [
            [log.t_s[frame], "drone", *poses[frame], f"mark{mark}", *log.pixels[frame, mark]]
            for frame, mark in np.argwhere(log.seen)
        ],
        "priors": [["object", "latitude_deg", "longitude_deg", "altitude_m", "sigma_m"]]
        + [[f"mark{mark}", *cue, 0, 50] for mark, cue in enumerate(cues)],
    }
    for stem, lines in tables.items():
        with (folder / f"{stem}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)
    (folder / "camera.yaml").write_text(_CAMERA)


def _signed(random, least, most):
    return random.uniform(least, most) * random.choice([-1, 1])


def _height(log, random):
    log.xyz[:, 2] += _signed(random, 20, 45)


def _yaw(log, random):
    log.yaw_deg += _signed(random, 15, 40)


def _yaw_jump(log, random):
    log.yaw_deg[log.t_s > random.uniform(0.25, 0.75) * log.t_s[-1]] += _signed(random, 15, 40)


def _row_late(log, _):
    log.xyz[1:], log.seen[0] = log.xyz[:-1].copy(), False


def _pixels(log, _):
    log.pixels = log.pixels[..., ::-1]


def _nadir(log, _):
    log.pitch_deg += 90


def _coordinates(log, _):
    log.order = [1, 0]


#: By name: what the mistake does to a log, and words of its cause. `slope` is made by `draw`.
MISTAKES = {
    "height": (_height, "heights are"),
    "yaw": (_yaw, "heading is"),
    "yaw_jump": (_yaw_jump, "jumps by"),
    "row_late": (_row_late, "earlier frame's pose"),
    "pixels": (_pixels, "u_px and v_px"),
    "nadir": (_nadir, "straight down"),
    "coordinates": (_coordinates, "latitude and longitude"),
}
