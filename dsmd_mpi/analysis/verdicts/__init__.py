"""What each kind of problem says about an answer, from results alone."""
