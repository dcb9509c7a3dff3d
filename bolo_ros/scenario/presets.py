"""Filter settings for kinds of vehicle, which serve until a log of one's own is tuned."""

from bolo_ros.scenario.filter_settings import FilterSettings

PRESETS = {
    # A consumer drone with a gimbal, a single-point GPS and a magnetic compass.
    "gps_drone": FilterSettings(
        # Half a degree: a lens that is not its calibration, and half a metre of jitter at 50 m.
        sigma_mrad=10.0,
        # Two degrees for a compass among motors, and one for a gimbal's zero.
        compass_sigma_mrad=35.0,
        mount_sigma_mrad=17.0,
        # The horizon and the yaw wander by about a degree as the drone speeds up and turns.
        attitude_sigma_mrad=17.0,
        attitude_time_s=5.0,
        # A GPS fix is off by a metre or two for minutes on end, and a barometer by as much.
        offset_sigma_m=1.5,
        height_sigma_m=2.0,
        # GPS leaves nothing to dead reckoning.
        heading_sigma_mrad=0.0,
        velocity_sigma_mps=0.0,
        drift_m2ps=0.0,
    ),
}
