"""Opening a saved report, which before `format: 2` had only fixes."""

import math
from typing import Any

import numpy as np

from bolo_ros.estimation.fusion.fixes import FIX, findings_of
from bolo_ros.estimation.fusion.report import Report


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
