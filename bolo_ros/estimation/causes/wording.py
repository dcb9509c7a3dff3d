"""What to tell the user of a finding: the mistake, and the option or key that mends it."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.causes.case import Case, Mistake, Origin, Scale
from bolo_ros.estimation.causes.search import Finding, Trial
from bolo_ros.estimation.causes.suspects import moved
from bolo_ros.estimation.central_model import Free
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Compass, Delay, Heading, Height, Mount, PoseError

_CONVENTIONS = {
    ("map_axes", "ned"): "the poses are in NED (north, east, down)",
    ("body_axes", "frd"): "the attitude is of an FRD frame (forward, right, down)",
    ("body_axes", "optical"): "the attitude is of an optical frame (z forward)",
    ("quaternion_order", "wxyz"): "the quaternion is in the order w, x, y, z",
    ("quaternion_turns", "map-to-body"): "the quaternion is the inverse, from the map to the body",
    ("angle_order", "elevation-first"): "azimuth and elevation are swapped",
    ("angle_unit", "deg"): "the bearings are in degrees",
    ("azimuth_positive", "right"): "the azimuth's sign is flipped: clockwise, or positive right",
    ("elevation_positive", "down"): "the elevation's sign is flipped: positive down",
    ("gimbal_unit", "deg"): "the gimbal's angles are in degrees",
    ("pan_positive", "right"): "the gimbal's pan is positive right",
    ("tilt_positive", "up"): "the gimbal's tilt is positive up",
    ("pan_from", "east"): "the gimbal's pan is a yaw in the earth's frame, from east",
    ("pan_from", "north"): "the gimbal's pan is a yaw in the earth's frame, from north",
    ("tilt_from", "horizon"): "the gimbal's tilt is from the horizon",
}
#: Of several UAVs' or vessels' own values, those are named that are this many sigmas from 0.
_SIGNIFICANT = 3.0
#: An origin that is known no better than this would pass its error on to the estimate.
_SURE_M = 2.0


class Explanation(NamedTuple):
    """One suspect in words, and the command-line options that mend it, if any do."""

    kinds: tuple[str, ...]
    words: str
    options: tuple[str, ...]
    #: The UAVs whose bearings it spoils, and the objects that it is about.
    uavs: frozenset[str] = frozenset()
    objects: frozenset[int] = frozenset()
    #: By UAV and name: the size of each pose error that it finds, in SI units.
    errors: Mapping[tuple[str, str], Array] = {}


class Cause(NamedTuple):
    """The explanations that the log cannot tell apart, best first."""

    explanations: tuple[Explanation, ...]
    #: Whether the first shrinks the residuals several times.
    gross: bool = False

    @property
    def sentence(self) -> str:
        """The cause, for the user."""
        each = [
            f"{own.words}; give {' '.join(own.options)} to mend it."
            if own.options
            else f"{own.words}."
            for own in self.explanations
        ]
        if len(each) == 1:
            return f"The likely cause: {each[0]}"
        listed = " ".join(f"({number}) {words}" for number, words in enumerate(each, 1))
        return f"These causes explain the bearings equally well: {listed}"


def cause_of(case: Case, finding: Finding) -> Cause | None:
    """Return the finding in words, or None if it has nothing to tell."""
    if finding.named:
        return Cause(tuple(_explain(case, trial) for trial in finding.named), finding.gross)
    return None


def _explain(case: Case, trial: Trial) -> Explanation:
    parts = [_of_mistake(case, trial, mistake) for mistake in trial.suspect]
    return Explanation(
        tuple(mistake.kind for mistake in trial.suspect),
        ", and ".join(part.words for part in parts),
        tuple(option for part in parts for option in part.options),
        frozenset().union(*(part.uavs for part in parts)),
        frozenset().union(*(part.objects for part in parts)),
        {key: value for part in parts for key, value in part.errors.items()},
    )


def _of_mistake(case: Case, trial: Trial, mistake: Mistake) -> Explanation:
    if mistake.kind == "convention":
        items = dict.fromkeys(item for own in mistake.changes.values() for item in own.items())
        words = " and ".join(
            _CONVENTIONS.get((name, str(value)), f"the {_flag(name)} that is given is wrong")
            for name, value in items
        )
        uavs = frozenset(case.uavs[uav] for uav in mistake.changes)
        return Explanation((), _whose(case, uavs) + words, _options(case, mistake.changes), uavs)
    if mistake.kind == "clock":
        uavs = frozenset(case.uavs[uav] for uav in mistake.changes)
        words = f"{_listed(sorted(uavs))} keeps another clock than the rest of the fleet"
        return Explanation((), words, _options(case, mistake.changes), uavs)
    if mistake.kind == "names":
        return _of_names(case, mistake)
    if mistake.kind in ("motion", "cue"):
        return _of_vessels(case, trial, mistake)
    return _of_offset(case, trial, mistake)


def _of_names(case: Case, mistake: Mistake) -> Explanation:
    objects: set[int] = set()
    times_s: list[float] = []
    for uav, named in mistake.names.items():
        raw = case.raw[uav]
        objects.update(raw.objects[wrong := named != raw.objects].tolist(), named[wrong].tolist())
        times_s += raw.t_s[wrong].tolist()
    names = _listed([case.priors[index].name for index in sorted(objects)])
    words = (
        f"the names of {names} are swapped in part of the log: the bearings that disagree with "
        f"the rest lie from {min(times_s):.1f} to {max(times_s):.1f} s after its start; "
        "correct the objects' names in the one part or the other"
    )
    return Explanation((), words, (), objects=frozenset(objects))


def _of_vessels(case: Case, trial: Trial, mistake: Mistake) -> Explanation:
    values = {free: trial.best.value_of(free) for free in mistake.frees}
    sizes = {free.members[0]: float(np.hypot(*values[free][0])) for free in _significant(values)}
    named = {case.priors[index].name: size for index, size in sizes.items()}
    if mistake.kind == "cue":
        each = [f"the cue of {name} is about {size:,.0f} m off" for name, size in named.items()]
        words = f"{_listed(each)}; correct the cue, or widen its sigma_m"
        return Explanation((), words, (), objects=frozenset(sizes))
    each = [f"{name} is moving, at about {size:.2g} m/s" for name, size in named.items()]
    options = tuple(
        "--velocity-sigma-mps " + shlex.quote(f"{name}={min(_round_up(size), 100):g}")
        for name, size in named.items()
    )
    return Explanation((), _listed(each), options, objects=frozenset(sizes))


def _of_offset(case: Case, trial: Trial, mistake: Mistake) -> Explanation:
    kind, guessed = mistake.frees[0].kind, case.corrected(trial.suspect)
    assert issubclass(kind, PoseError)
    changes: dict[int, dict[str, Any]] = {}
    values: dict[Free, tuple[Array, Array]] = {}
    for free in mistake.frees:
        rest, sigmas = trial.best.value_of(free)
        for uav in free.members:
            changes[uav] = dict(moved(guessed[uav], kind, rest))
            whole = _difference(kind, changes[uav], case.corrections[uav]._asdict(), rest)
            values[free] = whole, sigmas
    values = {free: values[free] for free in _significant(values)}
    members = [uav for free in values for uav in free.members]
    phrases = [
        _whose(case, frozenset(case.uavs[uav] for uav in free.members)) + _phrase(kind, value)
        for free, (value, _) in values.items()
    ]
    words, options = ", and ".join(phrases), _options(case, {uav: changes[uav] for uav in members})
    unsure_m = max(float(sigmas.max()) for _, sigmas in values.values())
    if kind is Origin and unsure_m > _SURE_M:
        words += (
            f"; the cues place it only to {unsure_m:.0f} m, so write the cues in the poses' frame, "
            "or put the true origin in place of these numbers"
        )
    if kind is Mount and len(values) == 1 and len(members) == len(case.uavs):
        stated = {survey.noise.bias_rad for survey in case.surveys(())}
        bias_mrad = 1e3 * (next(iter(values.values()))[0] + next(iter(stated)))
        if len(stated) == 1 and abs(bias_mrad).max() <= 1000:
            options = (f"--set 'bias_mrad=[{', '.join(f'{a:.1f}' for a in bias_mrad)}]'",)
    if not options and kind is not Scale:
        largest = max(float(np.abs(value).max()) for value, _ in values.values())
        key = kind.keys[0]
        options = (f"--set {key.name}={min(_round_up(largest / kind.sigma_of(1)), key.most):g}",)
    errors = {(case.uavs[u], kind.name): v for f, (v, _) in values.items() for u in f.members}
    return Explanation((), words, options, frozenset(uav for uav, _ in errors), errors=errors)


def _difference(
    kind: type[PoseError], new: Mapping[str, Any], old: Mapping[str, Any], otherwise: Array
) -> Array:
    """Return the error, in SI units, that a change of corrections takes out."""
    for name, value in new.items():
        step = np.atleast_1d(np.subtract(value, old[name]))
        return -step[:2] if kind is Origin else np.radians(step) if kind is Compass else step
    return otherwise


def _phrase(kind: type[PoseError], value: Array) -> str:
    first, size = float(value[0]), float(np.linalg.norm(value))
    if kind is Height:
        way = "high" if first > 0 else "low"
        return f"the heights are about {size:.1f} m too {way}, as from another altitude datum"
    if kind is Compass:
        return f"the heading has an offset of {math.degrees(first):.1f} deg, as from declination"
    if kind is Delay:
        way = "late" if first > 0 else "early"
        return f"the frames are stamped about {1e3 * size:.0f} ms {way}, a delay or time offset"
    if kind is Origin:
        return f"the poses have another origin, {size:,.0f} m from the map's"
    if kind is Mount:
        return f"the camera's mount is turned by about {1e3 * size:.0f} mrad"
    if kind is Scale:
        way = "long" if first > 0 else "short"
        share = abs(first / (1 - first))
        return f"the distances flown are {share:.0%} too {way}, as by a wrong airspeed"
    if kind is Heading:
        return f"the dead-reckoned path is turned by {math.degrees(first):.1f} deg about its start"
    return f"the dead reckoning has a {kind.name} error of about {size:.2g} {kind.unit}"


def _significant(values: Mapping[Free, tuple[Array, Array]]) -> list[Free]:
    """Return the unknowns that are clearly not 0, or else all."""
    clear = [free for free, (v, sigmas) in values.items() if (abs(v) > _SIGNIFICANT * sigmas).any()]
    return clear or list(values)


def _options(case: Case, changes: Mapping[int, Mapping[str, Any]]) -> tuple[str, ...]:
    """Return the options that make these changes: for the fleet where they can, else by UAV."""
    options = []
    for name in dict.fromkeys(name for own in changes.values() for name in own):
        texts = {case.uavs[u]: _typed(name, own[name]) for u, own in changes.items() if name in own}
        if len(texts) == len(case.uavs) and len(set(texts.values())) == 1:
            options.append(f"{_flag(name)} {texts[case.uavs[0]]}")
        else:
            options += [f"{_flag(name)} {shlex.quote(f'{u}={text}')}" for u, text in texts.items()]
    return tuple(options)


def _typed(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(_typed(name, each) for each in value)
    digits = 4 if name.endswith("_s") else 2
    return value if isinstance(value, str) else f"{round(value, digits) + 0.0:.14g}"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _whose(case: Case, uavs: frozenset[str]) -> str:
    return "" if len(uavs) == len(case.uavs) else f"for {_listed(sorted(uavs))}, "


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _round_up(size: float) -> float:
    """Return a sigma of one digit that holds a size well."""
    return float(f"{1.5 * size:.1g}")
