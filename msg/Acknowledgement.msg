# The USV's answer to a report.

std_msgs/Header header  # The header of the report that this answers.
string mission_id
string uav
string refusal          # Empty if the report is fused and saved. Otherwise, why it is not.
