# What a UAV's bearings say of one vessel, without the cue:
#   R (position - cue) + G u = value + N(0, I)
# The position is in the UAV's own frame. u ~ N(0, I) is the mount bias that its fixes share.

uint16 object                # Counts through the targets, and then the USV.
uint16 bearings              # How many bearings this stands for.
float32 age_s                # How long before the report it holds.
float32[3] root_information  # R = [[r0, r1], [0, r2]]
float32[2] value
float32[6] bias_gain         # G, 2 x 3, row by row.
