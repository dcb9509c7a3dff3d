"""Bearing-only localization of vessels by a fleet of fixed-wing UAVs."""

#: The release, as in package.xml.
__version__ = "0.2.0"
