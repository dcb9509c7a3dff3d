# What a UAV assumed of a vessel that had no cue, when it began to follow it. Sigmas are per axis.

string name
float64 t_s  # When this holds, in seconds after the report's `start_s`.
float64[2] position_m
float32 sigma_m
float32 height_m
float32 z_sigma_m
float32[2] velocity_mps
float32 velocity_sigma_mps
string motion  # straight, adrift or under_way.
