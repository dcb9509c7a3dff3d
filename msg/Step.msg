# One turn of the lockstep simulation, and the UAVs that it concerns.

std_msgs/Header header
string[] uavs
