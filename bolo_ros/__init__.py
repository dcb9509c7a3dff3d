"""Bearing-only localization of vessels by a fleet of fixed-wing UAVs."""
