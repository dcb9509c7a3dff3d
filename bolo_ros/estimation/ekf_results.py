"""The paper's EKF behind a local filter: its belief, its findings, and its state between them."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation import ekf
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.filter_model import Belief, Contents, FilterModel, Past, by_filter
from bolo_ros.estimation.fusion.report import Findings, cholesky_rows
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array


def past_of(tracks: ekf.Tracks, start_s: float) -> Past:
    """Return an EKF's state in the form in which a local filter keeps it."""
    x_m, information, since_s, evidence = tracks
    return Past(
        information, 0 * x_m, start_s + since_s, x_m, evidence, 0 * since_s, 0 * information
    )


def fold(model: FilterModel, contents: Contents) -> Contents:
    """Return no bearings, and the state after them all."""
    past = past_of(_run(model, [contents]), contents.start.t_s)
    return Contents(contents.table[:0], past, contents.start)


def beliefs(model: FilterModel, contents: Sequence[Contents]) -> list[Belief]:
    """Return each filter's belief, with the whole cue in place of its share."""
    x_m, information, since_s, evidence = _run(model, contents)
    others = (1 - 1 / model.fleet_size) / _cue_variances_m2(model, since_s)
    covariances_m2 = ekf.invert(information + others * np.eye(2))
    sigmas_m, size = np.tile(model.sigmas[0], len(contents))[:, None], model.layout.size
    mean, covariance = np.zeros((len(x_m), size)), np.zeros((len(x_m), size, size))
    mean[:, :2] = np.einsum("nab,nbc,nc->na", covariances_m2, information, x_m) / sigmas_m
    covariance[:, :2, :2] = covariances_m2 / sigmas_m[..., None] ** 2
    t_s = since_s + np.repeat([each.start.t_s for each in contents], model.objects)
    fields = mean, covariance, t_s, Evidence(*evidence.T).used
    return [Belief(*own) for own in by_filter(fields, len(contents))]


def findings(model: FilterModel, contents: Sequence[Contents], times_s: Array) -> list[Findings]:
    """Return what each filter knows at its time beyond its share of the cue."""
    x_m, information, then_s, evidence = _run(model, contents)
    now_s = np.repeat(times_s - [each.start.t_s for each in contents], model.objects)
    since_s = np.maximum(now_s, then_s)
    before_m2, now_m2 = (model.fleet_size * _cue_variances_m2(model, t) for t in (then_s, since_s))
    information = ekf.predict(information, np.ravel(now_m2 - before_m2))
    seen = (Evidence(*evidence.T).used > 0)[:, None, None]
    vector = np.einsum("nab,nb->na", information, x_m)
    rows = cholesky_rows(np.dstack([information - np.eye(2) / now_m2, vector]) * seen)
    fields = (each.astype(np.float32) for each in ((now_s - since_s)[:, None], rows, evidence))
    return [Findings(ages, root, sums) for ages, root, sums in by_filter(fields, len(contents))]


def _run(model: FilterModel, contents: Sequence[Contents]) -> ekf.Tracks:
    counts, fresh = [len(each.table) for each in contents], ekf.initial(model)
    bearings = Bearings.of_table(np.concatenate([each.table for each in contents]))
    bearings = bearings._replace(
        t_s=bearings.t_s - np.repeat([each.start.t_s for each in contents], counts),
        objects=bearings.objects + np.repeat(np.arange(len(contents)) * model.objects, counts),
    )
    tracks = [
        ekf.Tracks(past.mean, past.matrix, past.t_s - start.t_s, past.evidence) if past else fresh
        for _, past, start in contents
    ]
    return ekf.run(model, tracks, bearings)


def _cue_variances_m2(model: FilterModel, since_s: Array) -> Array:
    """Return each track's variance (tracks, 1, 1) at its time, had it had no bearing."""
    rates_m2ps = [prior.process_noise_m2ps for prior in model.priors]
    variances_m2 = model.sigmas[0] ** 2 + rates_m2ps * since_s.reshape(-1, model.objects)
    return np.reshape(variances_m2, (-1, 1, 1))
