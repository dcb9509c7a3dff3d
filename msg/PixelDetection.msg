# Where one vessel is in the image that camera_info describes.

string object  # A cue's name, any other name or id, or empty. See docs/association.md.
float64 u      # Pixels to the right.
float64 v      # Pixels down.
