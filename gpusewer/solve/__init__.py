"""Takes a problem and settings to a result: runs, islands, checkpoints and clusters."""
