"""A filter's past as saved data, and opening it under settings that may since have been edited.

Format 3 names each unknown and its sigma. Format 2 has the unknowns of the filter's settings, and
format 1 has one small matrix for each object.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation.carry_over import Unknown, unknowns_of
from bolo_ros.estimation.filter_model import FilterModel, Past
from bolo_ros.estimation.fusion.report import padded_evidence, save_prior
from bolo_ros.estimation.health.suspects import TESTED
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import KINDS, Drift, Mount, Velocity
from bolo_ros.model.state_layout import StateLayout

#: What a past is relative to, and so cannot change: each field of a cue, and the known errors.
_OF_CUE = "position_m", "height_m", "process_noise_m2ps", "velocity_mps", "motion"
_KNOWN = {"bias_rad": "bias_mrad", "delay_s": "delay_s", "height_offset_m": "height_offset_m"}


def assumptions_of(model: FilterModel) -> dict[str, Any]:
    """Return what a past takes as given, by the name under which a user states it."""
    stated = {error.name for error in model.noise.errors}
    assumed: dict[str, Any] = {
        f"whether {kind.keys[0].name} is stated": kind.name in stated for kind in KINDS
    }
    assumed |= {key: np.asarray(getattr(model.noise, f)).tolist() for f, key in _KNOWN.items()}
    for prior, sigmas in zip(model.priors, model.sigmas.T, strict=True):
        saved = dict(zip(prior._fields, save_prior(prior), strict=True))
        assumed |= {f"{field} of {prior.name}": saved[field] for field in _OF_CUE}
        terms = [term.name for term, sigma in zip(model.layout.terms, sigmas, strict=True) if sigma]
        assumed[f"what is unknown of {prior.name}"] = ", ".join(terms)
    return assumed


def opened_past(
    saved: dict[str, Any], model: FilterModel, kind: str, start_s: float
) -> tuple[Past, list[list[Unknown]] | None]:
    """Return a saved past and, unless it is the EKF's, its unknowns."""
    fields, unknowns = [np.array(field, float) for field in saved["past"]], saved.get("unknowns")
    for name, now in assumptions_of(model).items():
        if (then := saved.get("assumed", {}).get(name, now)) != now:
            raise InputError(f"{name} was {then} when the state was saved, and is now {now}")
    if saved["format"] < 3:
        # Those releases knew only vessels that keep their course, and one velocity error.
        priors = [prior._replace(motion="straight", z_sigma_m=0.0) for prior in model.priors]
        model = FilterModel(priors, model.noise._replace(heading_sigma_rad=0.0), model.fleet_size)
        errors = [Velocity(e.sigma) if isinstance(e, Velocity) else e for e in model.noise.errors]
        layout = StateLayout(model.layout.terms, model.layout.vessels, [errors])
        if saved["format"] == 1:
            fields = _first_format(model, layout, kind, start_s, fields)
        elif kind != "ekf" and fields[3].shape[1] != layout.size:
            raise InputError("the saved state is of a filter with other pose errors")
        last_seen_s = fields[2].repeat(layout.vessels)
        fields += [last_seen_s, np.zeros(model.objects)]
        fields.append(np.zeros((model.groups, layout.size + 2, len(TESTED))))
        unknowns = unknowns_of(model, layout)
    past = Past(*fields)._replace(evidence=padded_evidence(fields[4]))
    return past, None if kind == "ekf" else [
        [Unknown(*each) for each in own] for own in unknowns or ()
    ]


def _first_format(
    model: FilterModel, layout: StateLayout, kind: str, start_s: float, fields: Sequence[Array]
) -> list[Array]:
    """Return the fields of format 2, from one 6 x 6 normal matrix for each object.

    Its unknowns were the object's offset from its cue as seen at the object's own time, and the
    mount bias in sigmas. The last line held the values.
    """
    normals, t_s, sightings, majority, offsets_m, bias = (np.moveaxis(f, -1, 0) for f in fields)
    by_object = [np.column_stack([sightings, sightings]), majority, normals[:, :2, :2]]
    rates_m2ps = np.array([prior.process_noise_m2ps for prior in model.priors])
    if kind == "ekf":
        share_m2 = model.fleet_size * (model.sigmas[0] ** 2 + rates_m2ps * (t_s - start_s))
        information = normals[:, :2, :2] + np.eye(2) / share_m2[:, None, None]
        return [information, 0 * offsets_m, t_s, offsets_m, *by_object]

    now_s = t_s.reshape(model.groups, -1).max(axis=1)
    matrix, (vector, mean) = (
        np.zeros((model.groups, layout.size, layout.size)),
        np.zeros((2, model.groups, layout.size)),
    )
    for process, place, vessels in (each for each in layout.variables if each.process.varies):
        variances = process.variance(now_s - start_s) * (model.fleet_size if len(vessels) else 1)
        np.einsum("gii->gi", matrix)[:, place] = 1 / np.maximum(variances, 1e-8).reshape(-1, 1)
    for index, normal in enumerate(normals):
        group, member = divmod(index, layout.vessels)
        sigmas = model.sigmas[:, group * layout.vessels :][:, : layout.vessels]
        to_old, rate_m2ps = np.zeros((5, layout.size)), rates_m2ps[index]
        to_old[:2] = layout.to_states(sigmas, t_s[index] - start_s)[member, :2]
        for error, place in zip(layout.errors[0], layout.error_places[0], strict=True):
            if isinstance(error, Drift):
                to_old[:2, place], rate_m2ps = error.sigma * np.eye(2), rate_m2ps + error.sigma**2
            elif isinstance(error, Mount):
                to_old[2:, place], mean[group, place] = np.eye(3), bias[index]
        # The object's walks go on from its own time to its group's.
        walk_m2 = rate_m2ps * (now_s[group] - t_s[index])
        gain = walk_m2 * np.linalg.inv(np.eye(2) + walk_m2 * normal[:2, :2])
        normal = normal - normal[:, :2] @ gain @ normal[:2]
        matrix[group] += to_old.T @ normal[:5, :5] @ to_old
        vector[group] += to_old.T @ normal[:5, 5]
        mean[group, 2 * member : 2 * member + 2] = offsets_m[index] / sigmas[0, member]
    return [matrix, vector, now_s, mean, *by_object]
