"""Results, checkpoints, and the output folder with its lock."""
