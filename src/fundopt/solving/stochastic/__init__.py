"""The stochastic search, for programs whose losses come from a simulation."""
