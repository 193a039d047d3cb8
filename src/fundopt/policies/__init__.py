"""The funding problem, what a policy does in a year, the simulator, and risk statistics."""
