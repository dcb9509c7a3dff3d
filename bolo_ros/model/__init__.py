"""The scenario and the equations of flight and sight, each written once."""
