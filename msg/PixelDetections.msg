# One camera frame. A frame that shows no vessel has no detections.

std_msgs/Header header  # The stamp is the time of exposure.
PixelDetection[] detections
