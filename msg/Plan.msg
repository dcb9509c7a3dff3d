# Trajectories in the map frame: of the fleet, or of one UAV.

std_msgs/Header header     # When the plan was made.
Trajectory[] trajectories  # Of one UAV's trajectories, each takes over at its first knot.
Trajectory[] returns       # In the fleet's plan: what each UAV flies if its report is not yet taken.
string failure             # If there is no feasible plan: the limit at fault.
