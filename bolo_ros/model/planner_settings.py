"""The `planner` section of a scenario."""

from bolo_ros.model.section import NotNegative, Section


class PlannerSettings(Section):
    """How the planner searches."""

    frame_margin_deg: NotNegative = 0.5
    """How far inside the frame's edge the plan keeps the vessels that it counts on."""
