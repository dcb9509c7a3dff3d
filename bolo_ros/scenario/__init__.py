"""The scenario file: its keys, and reading it."""
