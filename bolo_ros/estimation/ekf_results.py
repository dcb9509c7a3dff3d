"""The paper's EKF behind a local filter: its belief, its findings, and its state between them."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation import ekf
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.carry_over import Unknown
from bolo_ros.estimation.filter_model import Belief, Contents, FilterModel, Past, by_filter
from bolo_ros.estimation.fusion.report import Findings, cholesky_rows
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.window import without_known_errors
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import inverse_2x2


def empty_past(model: FilterModel, starts_s: Array) -> Past:
    """Return the state before any bearing, as a past whose matrix is P's inverse, in metres."""
    shares = np.tile(1 / (model.fleet_size * model.sigmas[0] ** 2), len(starts_s))
    return Past.empty(model, starts_s)._replace(
        matrix=shares[:, None, None] * np.eye(2),
        vector=np.zeros((len(shares), 2)),
        mean=np.zeros((len(shares), 2)),
    )


def unknowns_of(model: FilterModel) -> list[list[Unknown]]:
    """Return the columns of such a past."""
    return [[Unknown(name, "position", i, 1.0, True) for i in (0, 1)] for name in model.names]


def fold(model: FilterModel, contents: Contents) -> Contents:
    """Return no bearings, and the state after them all."""
    (x, P, since_s, evidence), start_s = _run(model, [contents]), contents.start.t_s
    past = empty_past(model, np.array([start_s]))._replace(
        matrix=inverse_2x2(P), t_s=start_s + since_s, mean=x, evidence=evidence
    )
    return Contents(contents.table[:0], past, contents.start)


def beliefs(model: FilterModel, contents: Sequence[Contents]) -> list[Belief]:
    """Return each filter's belief, with the whole cue in place of its share."""
    x, P, since_s, evidence = _run(model, contents)
    information = inverse_2x2(P)
    others = (1 - 1 / model.fleet_size) / _cue_variances_m2(model, since_s)
    covariances_m2 = inverse_2x2(information + others * np.eye(2))
    sigmas_m, size = np.tile(model.sigmas[0], len(contents))[:, None], model.layout.size
    mean, covariance = np.zeros((len(x), size)), np.zeros((len(x), size, size))
    mean[:, :2] = np.einsum("nab,nbc,nc->na", covariances_m2, information, x) / sigmas_m
    covariance[:, :2, :2] = covariances_m2 / sigmas_m[..., None] ** 2
    t_s = since_s + np.repeat([each.start.t_s for each in contents], model.objects)
    fields = mean, covariance, t_s, Evidence(*evidence.T).used, t_s, np.ones(len(x))
    return [Belief(*own) for own in by_filter(fields, len(contents))]


def findings(model: FilterModel, contents: Sequence[Contents], times_s: Array) -> list[Findings]:
    """Return what each filter knows at its time beyond its share of the cue."""
    x, P, then_s, evidence = _run(model, contents)
    now_s = np.repeat(times_s - [each.start.t_s for each in contents], model.objects)
    since_s = np.maximum(now_s, then_s)
    before_m2, now_m2 = (model.fleet_size * _cue_variances_m2(model, t) for t in (then_s, since_s))
    information = inverse_2x2(ekf.predict(P, np.ravel(now_m2 - before_m2)))
    seen = (Evidence(*evidence.T).used > 0)[:, None, None]
    vector = np.einsum("nab,nb->na", information, x)
    rows = cholesky_rows(np.dstack([information - np.eye(2) / now_m2, vector]) * seen)
    fields = (now_s - since_s)[:, None], rows, evidence, now_s - then_s
    parts = by_filter((each.astype(np.float32) for each in fields), len(contents))
    return [Findings(ages, root, sums, unseen_s=unseen_s) for ages, root, sums, unseen_s in parts]


def _run(model: FilterModel, contents: Sequence[Contents]) -> ekf.EkfState:
    counts, empty = [len(each.table) for each in contents], empty_past(model, np.zeros(1))
    table = np.concatenate([each.table for each in contents])
    bearings, (camera_m, rotation) = (
        Bearings.of_table(table),
        without_known_errors(model.noise, table),
    )
    bearings = bearings._replace(
        t_s=bearings.t_s - np.repeat([each.start.t_s for each in contents], counts),
        objects=bearings.objects + np.repeat(np.arange(len(contents)) * model.objects, counts),
        camera_m=camera_m,
        map_R_camera=rotation,
    )

    def state_of(past: Past, start_s: float) -> ekf.EkfState:
        return ekf.EkfState(past.mean, inverse_2x2(past.matrix), past.t_s - start_s, past.evidence)

    first = state_of(empty, 0.0)
    states = [state_of(past, start.t_s) if past else first for _, past, start in contents]
    return ekf.run(model, states, bearings)


def _cue_variances_m2(model: FilterModel, since_s: Array) -> Array:
    """Return each track's variance (tracks, 1, 1) at its time, had it had no bearing."""
    rates_m2ps = [prior.process_noise_m2ps for prior in model.priors]
    variances_m2 = model.sigmas[0] ** 2 + rates_m2ps * since_s.reshape(-1, model.objects)
    return np.reshape(variances_m2, (-1, 1, 1))
