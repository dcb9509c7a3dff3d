# What a UAV hands over to the USV. It is frozen when the survey ends, and sent until acknowledged.

std_msgs/Header header  # When this copy was sent.
string mission_id
string uav
float64 t_s             # The mission time at which the report holds.

# When the cues hold, and the point about which the heading error turns the UAV's own frame.
float64 start_s
float64[2] start_m
float64 heading_sigma_rad

# One vessel at a time. Fusion reads these only if `rows` is empty, and then adds a drift of the
# frame and a lasting error, per axis, in where this UAV sees each vessel.
float64 drift_m2ps
float64 offset_sigma_m
float64 outlier_cost    # The chi-square per bearing beyond which fusion drops its view of a vessel.
Fix[] fixes

# All vessels together: S y = z + N(0, I), without the cue. Each vessel has `slots` in y, each an
# x and a y less the cue's: its position at each knot and then, if a slot is left, its velocity.
uint16 groups           # 1, or else each vessel has rows of its own.
uint8 slots
float32[] ages_s        # By vessel, how long before the report each knot lies.
float32[] rows          # By group, the upper triangle of [S, z], row by row.

# By vessel, how well its bearings fit: the fields of `Evidence` in estimation/health/evidence.py.
float32[] evidence
string strained_error   # The pose error that is furthest beyond its stated size,
float32 strain          # and by how many sigmas.
float32[] pose_evidence # The tests of fit for the UAV as a whole.

bool heights                # Whether each vessel's slots are followed by its height, less the cue's.
float32[] unseen_s          # By vessel, how long before the report it was last seen.
float32[] intensities_m2ps3 # By vessel, how hard it manoeuvred between its knots.
Cue[] tracks                # The vessels that had no cue, which follow those that had.
float32[] cue_fits          # By vessel, how well it fits each cue. It may be empty.
