"""The `filter` section of a scenario, which is also the estimator node's parameters."""

from bolo_ros.model.section import Section


class FilterSettings(Section):
    """The noise model of a local filter."""
