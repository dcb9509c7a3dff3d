"""From streams of poses, gimbal angles and frames to bearings with their poses."""
