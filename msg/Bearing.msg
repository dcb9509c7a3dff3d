# The direction to one vessel in the camera frame: x forward, y left, z up.

string object          # A cue's name, any other name or id, or empty. See docs/association.md.
float64 azimuth_rad    # atan2(y, x)
float64 elevation_rad  # atan2(z, hypot(x, y))
bool azimuth_only      # The elevation was not measured.
