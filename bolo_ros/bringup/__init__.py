"""Which nodes a run starts, and how: from its arguments to supervised or launched processes."""
