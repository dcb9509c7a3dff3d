"""What a UAV decides on board: path following, replanning, searching and homing."""
