"""The mathematics of agents' own models: CVXPY problems and proximal functions."""
