"""Running the year under a policy: the simulator, risk statistics and checks."""
