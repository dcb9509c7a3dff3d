"""What a plan minimizes: the PCRLB of its frames, and its time."""
