"""Filter settings for kinds of vehicle, which serve until a log of one's own is tuned."""

from bolo_ros.scenario.filter_settings import FilterSettings

PRESETS = {
    # A consumer drone with a gimbal, a single-point GPS and a magnetic compass.
    "gps_drone": FilterSettings(
        sigma_mrad=20.0,
        heading_sigma_mrad=35.0,
        mount_sigma_mrad=17.0,
        offset_sigma_m=1.0,
    ),
}
