"""Vehicles that are not ours: MAVLink, a JSBSim aircraft that speaks it, and pixel detections."""
