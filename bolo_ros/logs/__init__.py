"""Bags and CSV files."""
