"""The default local filter: a robust fixed-lag smoother of the vessels and the pose errors."""
