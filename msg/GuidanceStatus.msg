# What one UAV's guidance is doing, and what it has learnt of the airframe.

std_msgs/Header header
string mission_id          # Empty until there is a plan.
string phase               # waiting, joining, survey, homing or ended. Once ended, no command follows.
string end_reason          # Why it has ended: acknowledged or deadline.
bool ready                 # The odometry is fresh, and shows flight inside the area.

float64 turn_gain          # The rate of turn, as a share of g tan(roll) / V.
float64 turn_gain_sigma
float64 roll_lag_s         # The time constant with which roll follows its command.
float64 roll_lag_sigma_s
float64 tracking_error_m   # The furthest that the UAV has been from its route.

string paused              # Why the UAV circles and does not follow its route, or empty.
bool has_pose              # Odometry has been heard.
