"""The margins that a UAV keeps for what it does not know: the targets' motion, and its own."""

import math

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.deconfliction.voronoi import Cell
from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.limits import Limits, circle, inset
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import CameraPose, Source
from bolo_ros.scenario.scenario import Scenario, Uav

#: A margin covers what a target can do in this many turn times, while the UAV turns away.
_MOTION_TURNS = 1.0


def target_margins_m(scenario: Scenario, belief: Belief, envelope: Envelope) -> Array:
    """Return what each target's uncertainty, as seen from the UAV, adds to its zone."""
    ahead_s = _MOTION_TURNS * envelope.turn_time_s
    walks_m2ps = np.array([target.process_noise_m2ps for target in scenario.targets])
    walks_m2ps += scenario.navigation_of(scenario.uav(envelope.uav)).drift_m2ps
    sigmas_m = (belief.sigmas_m + ahead_s * belief.growths_mps)[:-1]
    return scenario.guidance.margin_sigmas * np.sqrt(sigmas_m**2 + ahead_s * walks_m2ps)


def limits_around(
    scenario: Scenario,
    uav: Uav,
    belief: Belief,
    envelope: Envelope,
    margins_m: Array,
    position: complex,
    cell: Cell | None = None,
    scale: float = 1.0,
) -> Limits:
    """Return the limits in the odometry's frame, for a UAV near `position`, with margins scaled.

    A target's zone grows by its entry in `margins_m`. What is fixed in the map grows by the
    uncertainty of the UAV's own position. All grow by the margin for straying.
    """
    stray_m, start = scale * envelope.margin_m, complex(*uav.position_m)

    def drift_m(near: complex) -> float:
        sigma_m = math.hypot(belief.own_sigma_m, belief.heading_sigma_rad * abs(near - start))
        return scale * scenario.guidance.margin_sigmas * sigma_m

    zones = [
        belief.circle(i, target.name, target.no_fly_radius_m + stray_m + scale * margins_m[i])
        for i, target in enumerate(scenario.targets)
        if target.no_fly_radius_m > 0
    ]
    for zone in scenario.no_fly_zones:
        centre = complex(*zone.position_m)
        radius_m = zone.radius_m + stray_m + drift_m(centre)
        zones.append(circle(zone.name, centre + belief.shift_m, 0j, 0.0, radius_m))
    # Half of the area is always left to fly in.
    narrowest_m = min(high - low for low, high in (scenario.area.x_m, scenario.area.y_m))
    edge_m = stray_m + min(drift_m(position), narrowest_m / 4)
    fence = cell.fence(stray_m + drift_m(position), belief.shift_m) if cell else None
    least_m = {zone.name: zone.radius_m + stray_m for zone in scenario.keep_outs}
    return Limits(inset(scenario.area, edge_m, belief.shift_m), tuple(zones), fence, least_m)


def dead_reckoning_sigma_m(scenario: Scenario, uav: Uav, t_s: float, distance_m: float) -> float:
    """Return the standard deviation of a position that no bearing has corrected."""
    pose, variances_m2 = CameraPose(t_s, (distance_m, 0.0, 0.0)), np.zeros(2)
    for error in scenario.navigation_of(uav).errors:
        if error.source is Source.ODOMETRY:
            shifts_m = np.array([twist.shift_m[:2] for twist in error.twists(pose)])
            variances_m2 += error.sigma**2 * error.variance(t_s) * (shifts_m**2).sum(axis=0)
    return math.sqrt(variances_m2.max())
