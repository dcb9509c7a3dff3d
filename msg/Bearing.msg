# The direction to one vessel in the camera frame: x forward, y left, z up.

string object          # A target's name, or "usv".
float64 azimuth_rad    # atan2(y, x)
float64 elevation_rad  # atan2(z, hypot(x, y))
bool azimuth_only      # The elevation was not measured.
