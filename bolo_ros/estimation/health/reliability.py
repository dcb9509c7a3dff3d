"""What an estimate rests on: Baarda's minimal detectable error, and how far that would move it."""

from collections.abc import Mapping, Sequence

import numpy as np

from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.consistency import ELLIPSE_95
from bolo_ros.estimation.health.suspects import CHECKED, SUSPECTS, TESTED
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.matrices import inverse

#: An error shows once it is this many sigmas of its test, which fails at about 3.7: it is then
#: caught 19 times in 20.
_DETECTED = 5.3


def unchecked_of(
    reports: Sequence[Report], seen: Mask, covariances_m2: Array
) -> tuple[dict[str, float], ...]:
    """Return each object's unchecked errors, with the metres that one SI unit of each moves it.

    An error is unchecked if a gross one would not show, and one that does not show could move the
    object out of its ellipse. It may be one UAV's or the whole fleet's. `seen` is by report and
    object.
    """
    unchecked: tuple[dict[str, float], ...] = tuple({} for _ in covariances_m2)
    if not any(report.findings.reliability.any() for report in reports):
        return unchecked
    shifts_m, information = _fused(reports, seen, covariances_m2)
    gross, large = np.array([SUSPECTS[kind][:2] for kind in TESTED[:CHECKED]]).T
    hidden = np.minimum(_DETECTED / np.sqrt(information + 1e-100), large)
    squares = np.einsum("hjak,jab,hjbk->hjk", shifts_m, inverse(covariances_m2), shifts_m)
    matters = (hidden > gross)[:, None] & (squares * hidden[:, None] ** 2 > ELLIPSE_95)
    metres = (np.linalg.norm(shifts_m, axis=2) * matters).max(axis=0)
    for index, suspect in np.argwhere(metres).tolist():
        own, name = unchecked[index], TESTED[suspect].name
        own[name] = max(own.get(name, 0.0), float(metres[index, suspect]))
    return unchecked


def _fused(reports: Sequence[Report], seen: Mask, covariances_m2: Array) -> tuple[Array, Array]:
    """Return what each suspect does if one UAV has it, or last if all do.

    That is its shift of the fused objects (UAVs + 1, objects, 2, suspects), and its information.
    The UAVs' own estimates are averaged by their information, and a shift that sets one against the
    others would show as well.
    """
    numbers = np.array([report.findings.reliability for report in reports])
    own_m2, shifts_m, information = np.split(numbers, [3, 3 + 2 * CHECKED], axis=2)
    known = (seen & (own_m2[..., 0] > 0))[..., None, None]
    own_m2 = own_m2[..., [[0, 1], [1, 2]]]
    # The ridge is above the rounding of single precision.
    ridge = (1e-6 * np.einsum("ujaa->uj", own_m2)[..., None, None] + ~known) * np.eye(2)
    weights = inverse(own_m2 + ridge) * known
    mean_m2 = inverse(weights.sum(axis=0) + ~known.any(axis=0) * np.eye(2))
    shifts_m = shifts_m.reshape(*seen.shape, 2, CHECKED)
    having = np.vstack([np.eye(len(reports)), np.ones(len(reports))])
    pulls = np.tensordot(having, weights @ shifts_m, 1)
    fused_m = mean_m2 @ pulls
    apart = np.tensordot(having, shifts_m * (weights @ shifts_m), 1) - pulls * fused_m
    # What only fusion allows for, such as a heading error, hides as much more of a disagreement.
    wider = np.einsum("jaa->j", covariances_m2) / np.einsum("jaa->j", mean_m2)
    between = (apart.sum(axis=2) / np.maximum(wider, 1.0)[:, None]).max(axis=1, initial=0.0)
    return fused_m, having @ information.max(axis=1) + between


def unchecked_sentence(objects: Sequence[Mapping[str, float]]) -> str:
    """Return one line on all that these objects rest on, or "" if that is nothing."""
    parts = []
    for kind, suspect in SUSPECTS.items():
        if metres := max((own.get(kind.name, 0.0) for own in objects), default=0.0):
            cost = f"{float(f'{metres * suspect.unit_si:.2g}'):g} m per {suspect.unit}"
            parts.append(f"{kind.name} ({cost}; {suspect.check})")
    opening = "Unchecked, with what an error would cost and what would check it"
    return f"{opening}: {', '.join(parts)}." if parts else ""
