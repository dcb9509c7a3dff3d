"""Fitting the filter's settings to a log: first to the bearings' errors, then to the estimates'."""

from bolo_ros.estimation.tuning.log import Log, Settings
from bolo_ros.estimation.tuning.tuner import Assessment, Tuning, assess, tune

__all__ = ["Assessment", "Log", "Settings", "Tuning", "assess", "tune"]
