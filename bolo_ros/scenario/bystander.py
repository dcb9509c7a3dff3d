"""The `bystanders` section of a scenario."""

from bolo_ros.scenario.section import Name, NotNegative
from bolo_ros.scenario.vessels import Target


class Bystander(Target):
    """A vessel that cameras see, and for which the fleet has no cue."""

    name: Name = "bystander"
    """What a detector that names objects calls it."""
    sigma_m: NotNegative = 0.0
    """The standard deviation per axis with which the simulator draws it about `position_m`."""
    weight: NotNegative = 0.0
    """Has no effect. It is accepted so that a target can be copied here."""
    no_fly_radius_m: NotNegative = 0.0
    """Has no effect either."""
