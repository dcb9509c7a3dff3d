# The merge of the prior and of every report taken so far.

std_msgs/Header header  # The estimate holds at this time: the latest of the report stamps.
Vessel[] vessels        # The targets, the USV, and then any vessels with no cue, in the map.
Vessel[] relative       # Each target's position minus the USV's.
string[] uavs           # Whose reports were fused.
float64[] report_t_s    # The mission time at which each of those reports holds.
string[] missing        # Who has not reported.
bool complete           # Fusion has ended: nobody is missing, or the deadline has passed.

string mission_id
bool trusted            # Every vessel is.
Trust[] trust           # In the order of `vessels`.
string[] empty          # Those of `uavs` whose reports gave no bearing that counts.
