"""Two other methods, to compare with."""
