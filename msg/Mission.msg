# The mission that is being flown.

std_msgs/Header header  # The stamp is mission time 0.
string id               # Reports that carry another id are refused.
string scenario         # The whole scenario, as JSON.
