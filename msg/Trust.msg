# The verdict on one vessel's fused estimate.

string name
bool trusted     # There are no doubts.
string[] doubts

# How many bearings of it each UAV read, and how many of those count, in the order of `uavs`.
uint32[] read
uint32[] used
