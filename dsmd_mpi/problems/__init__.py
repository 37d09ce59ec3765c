"""From a study and users' data to each rank's private problem."""
