"""Opening a filter's or fusion's saved state of `format: 1`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation import ekf
from bolo_ros.estimation.ekf_results import past_of
from bolo_ros.estimation.filter_model import FilterModel, Past, Start
from bolo_ros.estimation.fusion.fixes import FIX, findings_of
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array
from bolo_ros.model.normal_equations import Information
from bolo_ros.model.pose_errors import Drift, Mount


def restore_report(saved: dict[str, Any], objects: int) -> Report:
    """Return a saved report, whether it has findings or only fixes."""
    if "findings" in saved:
        return Report.restore(saved)
    columns = (saved["fixes"][name] for name in FIX.names or ())
    fixes = np.array(list(zip(*columns, strict=True)), FIX)
    t_s, start_s, (x_m, y_m) = saved["t_s"], saved["start_s"], saved["start_m"]
    return Report(
        saved["mission_id"],
        saved["uav"],
        t_s,
        start_s,
        (x_m, y_m),
        saved["heading_sigma_rad"],
        saved["outlier_cost"] or math.inf,
        findings_of(fixes, objects, t_s - start_s, saved["drift_m2ps"], saved["offset_sigma_m"]),
    )


def first_past(model: FilterModel, kind: str, start: Start, fields: Sequence[Array]) -> Past:
    """Return the past that was saved as one 6 x 6 normal matrix for each object.

    Its unknowns were the object's offset from its cue as seen at the object's own time, and the
    mount bias in sigmas. The last line held the values.
    """
    normals, t_s, sightings, support, offsets_m, bias = (np.moveaxis(f, -1, 0) for f in fields)
    evidence = np.zeros((model.objects, len(Evidence._fields)))
    evidence[:, :2] = sightings[:, None]
    rates_m2ps = np.array([prior.process_noise_m2ps for prior in model.priors])
    if kind == "ekf":
        share_m2 = model.fleet_size * (model.sigmas[0] ** 2 + rates_m2ps * (t_s - start.t_s))
        information = normals[:, :2, :2] + np.eye(2) / share_m2[:, None, None]
        return past_of(ekf.Tracks(offsets_m, information, t_s - start.t_s, evidence), start.t_s)

    layout = model.layout
    now_s = t_s.reshape(model.groups, -1).max(axis=1)
    variances = layout.transitions(now_s - start.t_s)[1] + layout.start_variances()
    for place in layout.term_places:
        variances[:, place] *= model.fleet_size
    variances[:, : layout.constant] = np.inf
    (matrix, vector), mean = Information.of_variances(variances), np.zeros(variances.shape)
    for index, normal in enumerate(normals):
        group, member = divmod(index, layout.vessels)
        sigmas = model.sigmas[:, group * layout.vessels :][:, : layout.vessels]
        to_old, rate_m2ps = np.zeros((5, layout.size)), rates_m2ps[index]
        to_old[:2] = layout.to_vessels(layout.levers_m(sigmas, t_s[index] - start.t_s))[member]
        for error, place in zip(model.noise.errors, layout.error_places[0], strict=True):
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
    return Past(matrix, vector, now_s, mean, evidence, support, normals[:, :2, :2])
