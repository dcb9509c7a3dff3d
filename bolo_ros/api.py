"""The public Python API, which needs no ROS. Every other module may change between releases."""

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.errors import InfeasibleError, InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.planning.planner import plan
from bolo_ros.scenario.file import load_scenario, parse_scenario
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.simulation.montecarlo import run_campaign

__all__ = [
    "Bearings",
    "FilterSettings",
    "Fusion",
    "InfeasibleError",
    "InputError",
    "LocalFilter",
    "Prior",
    "load_scenario",
    "parse_scenario",
    "plan",
    "run_campaign",
]
