"""The options: one source for flags, TOML keys and Python."""
