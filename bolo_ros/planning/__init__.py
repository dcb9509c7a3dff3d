"""Informative paths that can be flown."""
