"""What every layer shares: arrays, errors, random numbers and text files."""
