# Where one vessel is in the image that camera_info describes.

string object  # A target's name, or "usv".
float64 u      # Pixels to the right.
float64 v      # Pixels down.
