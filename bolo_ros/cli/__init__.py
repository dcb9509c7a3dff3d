"""The `bolo` command."""
