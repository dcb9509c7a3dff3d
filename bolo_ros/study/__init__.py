"""The case studies of the paper, and the same comparison for any scenario."""
