"""The search for the mistake behind a doubted estimate."""
