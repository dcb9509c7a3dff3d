"""The paper's federated Kalman filter (FKF): the merge of the UAVs' EKFs."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.ekf import predict
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import inverse_2x2
from bolo_ros.model.vessel_motion import Prior


def federate(
    priors: Sequence[Prior], reports: Sequence[Report], fleet_size: int, since_s: float
) -> tuple[Array, Array]:
    """Return each vessel's offset from its cue's course, and its covariance, at a time.

    P = (sum of P_i^-1)^-1 is the paper's (45), and x = P (sum of P_i^-1 x_i) is its (44). A UAV
    that has not reported still holds its share of the cue.
    """
    start_s = min(report.start_s for report in reports)
    cue_m2 = fleet_size * np.array([prior.sigma_m**2 for prior in priors])
    noise_m2ps = fleet_size * np.array([prior.process_noise_m2ps for prior in priors])
    share = np.eye(2) / (cue_m2 + noise_m2ps * since_s)[:, None, None]
    total, weighted = (fleet_size - len(reports)) * share, np.zeros((len(priors), 2))
    for report in reports:
        # A report leaves out its UAV's share of the cue, and holds at its own time.
        rows, then_s = report.findings.rows.astype(float), report.t_s - start_s
        beyond = rows[..., :2].transpose(0, 2, 1) @ rows
        information = beyond[..., :2] + np.eye(2) / (cue_m2 + noise_m2ps * then_s)[:, None, None]
        x_m = np.einsum("nab,nb->na", inverse_2x2(information), beyond[..., 2])
        P = predict(inverse_2x2(information), noise_m2ps * max(since_s - then_s, 0.0))
        information = inverse_2x2(P)
        total += information
        weighted += np.einsum("nab,nb->na", information, x_m)
    covariances_m2 = inverse_2x2(total)
    return np.einsum("nab,nb->na", covariances_m2, weighted), covariances_m2
