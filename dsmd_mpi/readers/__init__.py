"""Users' files as tables and graphs. Knows nothing of studies."""
