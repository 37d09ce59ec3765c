"""The mathematics of a user's own oracle."""
