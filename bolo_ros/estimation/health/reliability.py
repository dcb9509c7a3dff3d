"""What an estimate rests on: Baarda's minimal detectable error, and how far that would move it."""

from collections.abc import Mapping, Sequence

import numpy as np

from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.consistency import ELLIPSE_95
from bolo_ros.estimation.health.suspects import CHECKED, RELIABILITY, SUSPECTS, TESTED
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.matrices import inverse

#: An error shows once it is this many sigmas of its test, which fails at about 3.35: it is then
#: caught 19 times in 20.
_DETECTED = 5.0


class Reliability:
    """What each suspect would do to the fused objects if one UAV had it, or if all had.

    The UAVs' own estimates are averaged by their information. A shift that sets one against the
    others would show, and so adds to the information. `seen` is by report and object.
    """

    def __init__(self, reports: Sequence[Report], seen: Mask, covariances_m2: Array) -> None:
        numbers = np.reshape([r.findings.reliability for r in reports], (*seen.shape, RELIABILITY))
        own_m2, shifts_m, information, scores = np.split(
            numbers, [3, 3 + 2 * CHECKED, 3 + 3 * CHECKED], axis=2
        )
        known = (seen & (own_m2[..., 0] > 0))[..., None, None]
        own_m2, shifts_m = own_m2[..., [[0, 1], [1, 2]]], shifts_m.reshape(*seen.shape, 2, CHECKED)
        # The ridge is above the rounding of single precision.
        ridge = (1e-6 * np.einsum("ujaa->uj", own_m2)[..., None, None] + ~known) * np.eye(2)
        weights = inverse(own_m2 + ridge) * known
        mean_m2 = inverse(weights.sum(axis=0) + ~known.any(axis=0) * np.eye(2))
        having = np.vstack([np.eye(len(reports)), np.ones(len(reports))])
        pulls = np.tensordot(having, weights @ shifts_m, 1)
        #: The shift (UAVs + 1, objects, 2, suspects) by one SI unit, and its chi-square.
        self._shifts_m = mean_m2 @ pulls
        self._squares = (self._shifts_m * (inverse(covariances_m2) @ self._shifts_m)).sum(axis=2)

        apart = np.tensordot(having, shifts_m * (weights @ shifts_m), 1) - pulls * self._shifts_m
        # What only fusion allows for, such as a heading error, hides so much more disagreement.
        wider = np.einsum("jaa->j", covariances_m2) / np.einsum("jaa->j", mean_m2)
        between = (apart.sum(axis=2) / np.maximum(wider, 1.0)[:, None]).max(axis=1, initial=0.0)
        self._information = having @ information.max(axis=1, initial=0.0) + between + 1e-100
        #: What each UAV's own test found (UAVs, objects, suspects): the error, and its sigmas.
        self._found = scores / (np.abs(information) + 1e-100)
        self._sigmas = np.abs(self._found) * np.sqrt(np.abs(information))

    def harmful_sigmas(self) -> Array:
        """Return the sigmas (UAVs, objects, suspects) of the errors that matter, and elsewhere 0.

        An error matters if, at the size that was found, it moves the object out of its ellipse.
        """
        return np.asarray(self._sigmas * (self._squares[:-1] * self._found**2 > ELLIPSE_95))

    def unchecked(self) -> tuple[dict[str, float], ...]:
        """Return each object's unchecked errors, with the metres that one SI unit moves it.

        An error is unchecked if a gross one would not show, and one that does not show could move
        the object out of its ellipse.
        """
        gross, large = np.array([SUSPECTS[kind][:2] for kind in TESTED[:CHECKED]]).T
        hidden = np.minimum(_DETECTED / np.sqrt(self._information), large)[:, None]
        matters = (hidden > gross) & (self._squares * hidden**2 > ELLIPSE_95)
        metres = (np.linalg.norm(self._shifts_m, axis=2) * matters).max(axis=0)
        unchecked: tuple[dict[str, float], ...] = tuple({} for _ in metres)
        for index, suspect in np.argwhere(metres).tolist():
            own, name = unchecked[index], TESTED[suspect].name
            own[name] = max(own.get(name, 0.0), float(metres[index, suspect]))
        return unchecked


def unchecked_sentence(objects: Sequence[Mapping[str, float]]) -> str:
    """Return one line on all that these objects rest on, or "" if that is nothing."""
    parts = []
    for kind, suspect in SUSPECTS.items():
        if metres := max((own.get(kind.name, 0.0) for own in objects), default=0.0):
            cost = f"{float(f'{metres * suspect.unit_si:.2g}'):g} m per {suspect.unit}"
            parts.append(f"{kind.name} ({cost}; {suspect.check})")
    opening = "Unchecked, with what an error would cost and what would check it"
    return f"{opening}: {', '.join(parts)}." if parts else ""
