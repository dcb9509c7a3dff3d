"""The limits of a flight, one a file. A margin is positive where its limit is kept."""
