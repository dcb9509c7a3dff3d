"""What a UAV decides on board: path following, replanning and the way home."""
