"""Data association: which vessel each detection is of, and which track a cue names."""
