# The verdict on one vessel's fused estimate.

string name
bool trusted     # There are no doubts.
string[] doubts

# How many bearings of it each UAV read, and how many of those count, in the order of `uavs`.
uint32[] read
uint32[] used

# The pose errors of which a gross one would not show in its bearings, and would move it out of its
# ellipse. They are no doubts. With each, how far one SI unit of the error would move it.
string[] unchecked
float64[] unchecked_m_per_unit
